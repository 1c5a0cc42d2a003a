"""One-step fits at each cointegration rank in turn."""

from collections.abc import Iterable, Iterator

import numpy as np

from mortss._structure import Structure
from mortss.curves.ages import AgeGrid
from mortss.inference.first_step import FirstStep
from mortss.inference.one_step import one_step
from mortss.inference.solution import Solution
from mortss.noise.base import Cells


def climb_ranks(
    structures: Iterable[Structure], cells: Cells, grid: AgeGrid, first: FirstStep, most_evaluations: int
) -> Iterator[Solution]:
    """Each rank contains the one below, so a lower likelihood marks a poor local maximum; it then starts from below."""
    below = None
    for structure in structures:
        solution = one_step(structure, cells, grid, first, most_evaluations)
        if below is not None and solution.loglik < below.loglik - 1e-6:
            again = one_step(structure, cells, grid, first, most_evaluations, below)
            solution = max(solution, again, key=lambda each: each.loglik)
        yield (below := solution)


def bic(solution: Solution, cells: Cells) -> float:
    return float(np.log(cells.weight.sum()) * solution.n_params - 2 * solution.loglik)
