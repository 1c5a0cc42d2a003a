"""The problems of several batches as one, with the populations in the user's order."""

from dataclasses import replace

import jax
import numpy as np
from numpy.typing import NDArray

from mortss.core.problem import Problem
from mortss.core.structure import dimension
from mortss.errors import ModelError
from mortss.runtime.stacks import take


def stacked_problem(problems: list[Problem], names: list[list[str]], order: list[str]) -> Problem:
    """Shorter series are padded to the longest, with cells of no weight."""
    first = problems[0]
    for problem, members in zip(problems, names, strict=True):
        same_tree = jax.tree.structure(problem) == jax.tree.structure(first)
        if not same_tree or dimension(problem.transforms) != dimension(first.transforms):
            raise ModelError(
                f"{members[0]} and {names[0][0]} need different models, so they make no single problem. Give any "
                "orders of the dynamics, and for cohort effects select the same years; or make a problem for each."
            )
    lengths = np.concatenate([np.full(len(problem.years), problem.factors.shape[1]) for problem in problems])
    whole = jax.tree.map(_padded_together, *problems)
    cells = whole.observed.cells
    weight = cells.weight * (np.arange(cells.weight.shape[1]) < lengths[:, None])[..., None]
    whole = replace(whole, observed=whole.observed._replace(cells=cells._replace(weight=weight)))
    rows = {name: row for row, name in enumerate(name for members in names for name in members)}
    return take(whole, [rows[name] for name in order])


def _padded_together(*arrays: NDArray) -> NDArray:
    """Only an axis of years or of cohorts can differ in length, and the last entry is repeated along it."""
    shape = np.max([array.shape for array in arrays], axis=0)
    padded = []
    for array in arrays:
        widths = [(0, 0), *((0, extra) for extra in (shape - array.shape)[1:])]
        padded.append(np.pad(array, widths, "edge"))
    return np.concatenate(padded)
