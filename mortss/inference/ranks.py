"""One-step fits of a VECM at each of its ranks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mortss.core.problem import Problem
from mortss.core.structure import Structure
from mortss.curves.ages import age_grid
from mortss.data.batch import Batch
from mortss.inference.coordinates import parameters
from mortss.inference.first_step import AS_A_START
from mortss.inference.initial import fit_curve, initial
from mortss.inference.one_step import Maxima, SearchOptions, climb, one_step
from mortss.inference.starts import Starts
from mortss.noise.base import filled
from mortss.runtime.trees import concatenate, take


def fit_ranks(structures: Sequence[Structure], data: Batch, search: SearchOptions) -> list[tuple[Problem, Maxima]]:
    """`structures` are of one rank after another."""
    first = fit_curve(structures[-1], data, age_grid(filled(data)), AS_A_START)
    by_rank: list[tuple[Problem, Maxima]] = []
    for structure in structures:
        problem = initial(structure, data, first)
        maxima = one_step(problem, search)
        if by_rank:
            maxima = _not_below(problem, maxima, *by_rank[-1], search)
        by_rank.append((problem, maxima))
    return by_rank


def _not_below(problem: Problem, maxima: Maxima, simpler: Problem, below: Maxima, search: SearchOptions) -> Maxima:
    """Each rank contains the one below, so a lower likelihood marks a poor local maximum; it then starts from below."""
    heights = maxima.solution.loglik[maxima.best]
    fallen = np.flatnonzero(heights < below.solution.loglik[below.best] - 1e-6)
    if not len(fallen):
        return maxima
    reached = take(below.solution, below.best[fallen])
    params = parameters(take(simpler, fallen).at(reached.transforms))
    again = take(problem, fallen)
    params = params._replace(process=again.structure.process.extend(params.process, parameters(again).process))
    again = again.at(again.structure.unconstrain(params, again.factors[:, : again.years[0]]))
    found = climb(again, Starts.one_each(again, reached.factors), search)

    higher = found.solution.loglik > heights[fallen]
    found = take(found._replace(member=fallen), higher)
    merged = concatenate([take(maxima, ~np.isin(maxima.member, found.member)), found])
    return take(merged, np.argsort(merged.member, kind="stable"))


def criteria(problem: Problem, maxima: Maxima) -> tuple[NDArray, NDArray, NDArray]:
    """Each member's log-likelihood, number of parameters and BIC."""
    best = take(maxima.solution, maxima.best)
    count = best.root.shape[2] + best.static_count
    cells = (problem.observed.cells.weight > 0).sum(axis=(1, 2))
    return best.loglik, np.broadcast_to(count, cells.shape), np.log(cells) * count - 2 * best.loglik
