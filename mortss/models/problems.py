"""The Problem of a user's data, which may have populations of several batches."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from mortss.core.problem import Problem
from mortss.core.structure import dimension
from mortss.data.batch import Batch, batches_of
from mortss.data.mortality import Mortality
from mortss.errors import ModelError
from mortss.inference.initial import initial
from mortss.models.choices import with_choices_made
from mortss.models.omissions import Omissions
from mortss.runtime.resources import Resources
from mortss.runtime.trees import take


def problem_of(model: Any, data: Mortality, omissions: Omissions) -> Problem:
    batches = batches_of(data) if model._separately(data) else [Batch.of(data)]
    with Resources().alone():
        groups = [group for batch in batches for group in with_choices_made(model, batch, omissions)]
        with_shocks = any(members.shocks.any() for _, members in groups)
        problems = [
            initial(chosen._structure_for(members, omissions, with_shocks), members) for chosen, members in groups
        ]
    if not model._separately(data):
        return take(problems[0], 0)
    return _stacked(problems, [members.names for _, members in groups], data.populations)


def recent_problem(model: Any, data: Mortality) -> Problem:
    """Of one fit, with only the years from which its parameters are estimated."""
    omissions = Omissions()
    with Resources().alone():
        ((chosen, member),) = with_choices_made(model, Batch.of(data), omissions)
        problem = initial(chosen._structure_for(member, omissions), member)
        return take(chosen._recent_problem(problem, member, omissions), 0)


def _stacked(problems: list[Problem], names: list[list[str]], order: list[str]) -> Problem:
    """With the populations in `order`. Shorter series are padded to the longest, with cells of no weight."""
    first = problems[0]
    for problem, members in zip(problems, names, strict=True):
        same_tree = jax.tree.structure(problem) == jax.tree.structure(first)  # type: ignore[operator]
        if not same_tree or dimension(problem.transforms) != dimension(first.transforms):
            raise ModelError(
                f"{members[0]} and {names[0][0]} need different models, so they make no single problem. Give any "
                "orders of the dynamics, and for cohort effects select the same years; or make a problem for each."
            )
    lengths = np.concatenate([np.full(len(problem.years), problem.factors.shape[1]) for problem in problems])
    whole = jax.tree.map(_padded_together, *problems)
    if whole.static_prior is not None:  # the nodes that pad are standard normal, and no cell has them
        counts = np.concatenate([np.full(len(one.years), one.static_prior.root.shape[1]) for one in problems])
        pads = np.arange(whole.static_prior.root.shape[1]) >= counts[:, None]
        for matrices in whole.static_prior.root, whole.static_prior.inverse_root:
            matrices[...] = np.where(pads[:, None] | pads[..., None], np.eye(pads.shape[1]), matrices)
    cells = whole.observed.cells
    weight = cells.weight * (np.arange(cells.weight.shape[1]) < lengths[:, None])[..., None]
    whole = replace(whole, observed=whole.observed._replace(cells=cells._replace(weight=weight)))
    rows = {name: row for row, name in enumerate(name for members in names for name in members)}
    return take(whole, [rows[name] for name in order])


def _padded_together(*arrays: NDArray) -> NDArray:
    """Only an axis of years, cohorts or nodes can differ in length, and the last entry is repeated along it."""
    shape = np.max([array.shape for array in arrays], axis=0)
    padded = []
    for array in arrays:
        widths = [(0, 0), *((0, extra) for extra in (shape - array.shape)[1:])]
        padded.append(np.pad(array, widths, "edge"))
    return np.concatenate(padded)
