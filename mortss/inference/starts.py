"""Better starts for the dynamics, from the first-step factors taken as noisy measurements.

With each year's log-density frozen as a quadratic, this surrogate likelihood costs a fraction of the true one. Nearly
all of the optimiser's long walk is in the dynamics, and so are the several maxima, so both are explored here.
Starts are further members of a batch.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import Transform
from mortss.core.problem import Problem
from mortss.core.surrogate import frozen_in_factors, frozen_structure
from mortss.data.batch import alike
from mortss.inference.coordinates import parameters
from mortss.inference.optimiser import maximise
from mortss.inference.solution import Solution
from mortss.runtime.programs import Program
from mortss.runtime.trees import concatenate, put, take

SAME_MAXIMUM = 0.01  # log-likelihoods closer than this are taken for one maximum
_MOST_SURROGATE_STEPS = 600
_WITHIN_REACH = 6.0  # of the best, on the surrogate; a lower maximum is not taken on to the true likelihood

_frozen = Program(frozen_in_factors)


class Starts(NamedTuple):
    """A row for each start."""

    problem: Problem
    guess: NDArray  # at the smoothed factors
    member: NDArray  # whose start it is
    tally: NDArray  # how many of the starts that were asked for led to it

    @classmethod
    def one_each(cls, problem: Problem, guess: NDArray) -> "Starts":
        return cls(problem, guess, np.arange(len(guess)), np.ones(len(guess), int))


def several_starts(problem: Problem, count: int | None, most_steps: int) -> Starts:
    """The points to climb from on the true likelihood. By default as many are tried as the dynamics need."""
    count = count or problem.structure.process.default_starts
    # For a single start, only a nonlinear curve saves more time than the surrogate takes to compile.
    if count == 1 and problem.observation.shape != "curved":
        return Starts.one_each(problem, problem.factors)

    owner, solution = _explored(_frozen.batch(problem), count, min(most_steps, _MOST_SURROGATE_STEPS))
    heights = solution.loglik + solution.log_prior
    chosen = []  # (member, its row among those found or -1 for the two-step estimates, count)
    for rows in alike(owner):
        member = owner[rows[0]]
        distinct = _distinct(rows, heights)
        chosen += [(member, row, tally) for row, tally in distinct]
        # A linear curve also climbs from the two-step estimates themselves, which the surrogate may lead elsewhere.
        if not distinct or problem.observation.shape != "curved":
            chosen.append((member, -1, 1))
    member, row, tally = np.transpose(chosen)
    starts = Starts(take(problem, member), problem.factors[member], member, tally)
    explored = row >= 0
    if explored.any():
        reached = take(solution, row[explored])
        put(starts.problem.transforms.process, explored, _process_at(take(problem, member[explored]), reached))
        starts.guess[explored] = reached.factors
    return starts


def _explored(surrogate: Problem, count: int, most_steps: int) -> tuple[NDArray, Solution]:
    """Where `count` starts end, and whose they are: the two-step estimates, random ones, and nested models' optima."""
    process = surrogate.structure.process
    members = len(surrogate.years)
    nested = (process.nested * count)[: min(max(count // 3, len(process.nested)), count - 1)]
    whole = count - len(nested)
    classical = surrogate.transforms.process
    factors = _curve_factors(surrogate)
    rng = np.random.default_rng(0)
    transforms = [classical, *(process.scattered(classical, factors, rng) for _ in range(whole - 1))]
    for number, kept in enumerate(nested):
        start = classical if number < len(process.nested) else process.scattered(classical, factors, rng)
        transforms.append(process.keeping(start, kept))
    member = np.tile(np.arange(members), count)
    solution = _climbed(take(surrogate, member), concatenate(transforms), surrogate.factors[member], most_steps)

    of_whole = np.arange(whole * members)
    of_nested = np.setdiff1d(np.flatnonzero(np.isfinite(solution.loglik)), of_whole)
    if not len(of_nested):
        return member[of_whole], take(solution, of_whole)
    simpler = take(solution, of_nested)
    problem = take(surrogate, member[of_nested])
    released = _climbed(problem, process.keeping(_process_at(problem, simpler)), simpler.factors, most_steps)
    return member[np.append(of_whole, of_nested)], concatenate([take(solution, of_whole), released])


def _climbed(surrogate: Problem, process: Transform, guess: NDArray, most_steps: int) -> Solution:
    return maximise(surrogate.at(surrogate.transforms._replace(process=process)), guess, most_steps)


def _process_at(problem: Problem, reached: Solution) -> Transform:
    """The dynamics' coordinates, laid out round a solution of the surrogate."""
    params = parameters(replace(problem, structure=frozen_structure(problem.structure), transforms=reached.transforms))
    return problem.structure.process.unconstrain(params.process, _curve_factors(problem))


def _distinct(rows: NDArray, heights: NDArray) -> list[tuple[int, int]]:
    """Of one member's rows, those at its highest few maxima, with how many starts ended at each."""
    peaks = distinct_peaks(rows[np.isfinite(heights[rows])], heights, 5 * SAME_MAXIMUM)
    close = [peak for peak in peaks if heights[peak[0]] > heights[peaks[0][0]] - _WITHIN_REACH]
    return [(peak[0], len(peak)) for peak in close[: 1 + len(rows) // 5]]


def distinct_peaks(rows: NDArray, heights: NDArray, tolerance: float, bonus: NDArray | float = 0.0) -> list[list[int]]:
    """`rows` gathered by the height at which they ended, highest first. A `bonus` only decides their order."""
    peaks: list[list[int]] = []
    for row in rows[np.argsort(-(heights + bonus)[rows], kind="stable")].tolist():
        if peaks and heights[peaks[-1][0]] - heights[row] < tolerance:
            peaks[-1].append(row)
        else:
            peaks.append([row])
    return peaks


def _curve_factors(problem: Problem) -> NDArray:
    return problem.factors[:, : problem.years[0], : len(problem.structure.process.names)]
