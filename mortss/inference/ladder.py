"""One-step fits at each cointegration rank in turn."""

from collections.abc import Iterable

import numpy as np

from mortss._structure import Structure
from mortss.curves.ages import AgeGrid
from mortss.inference.first_step import FirstStep
from mortss.inference.one_step import one_step
from mortss.inference.solution import Solution
from mortss.noise.base import Cells
from mortss.runtime.programs import Steps


def climb_ranks(
    structures: Iterable[Structure], cells: Cells, grid: AgeGrid, first: FirstStep, most_evaluations: int
) -> Steps[list[Solution]]:
    """Each rank contains the one below, so a lower likelihood marks a poor local maximum; it then starts from below."""
    solutions: list[Solution] = []
    for structure in structures:
        solution = yield from one_step(structure, cells, grid, first, most_evaluations)
        if solutions and solution.loglik < solutions[-1].loglik - 1e-6:
            again = yield from one_step(structure, cells, grid, first, most_evaluations, solutions[-1])
            solution = max(solution, again, key=lambda each: each.loglik)
        solutions.append(solution)
    return solutions


def bic(solution: Solution, cells: Cells) -> float:
    return float(np.log(cells.weight.sum()) * solution.n_params - 2 * solution.loglik)
