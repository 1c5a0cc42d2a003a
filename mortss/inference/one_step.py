"""Loadings, dynamics and noise together, by maximising the Kalman-filter likelihood."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._words import counted
from mortss.core.age_padding import AgePadding
from mortss.core.problem import Problem
from mortss.core.structure import Parts, coordinates
from mortss.data.batch import alike
from mortss.inference.coordinates import Wanted, holding, started_at
from mortss.inference.initial import remembered
from mortss.inference.narrowing import narrowing
from mortss.inference.optimiser import MOST_STEPS, maximise, solution_fields
from mortss.inference.rounds import heights_at
from mortss.inference.scoring import quadratic_falls, scored_here
from mortss.inference.solution import Solution, Status
from mortss.inference.starts import SAME_MAXIMUM, Starts, distinct_peaks, several_starts
from mortss.runtime.trees import take

NO_START = (
    "The likelihood cannot be evaluated at the two-step estimates. The data may be too sparse for this model: try "
    "fewer ages, simpler dynamics or another curve."
)


class SearchOptions(NamedTuple):
    """How a one-step fit looks for its maximum."""

    most_steps: int = MOST_STEPS  # evaluations that each start may spend on climbing
    starts: int | None = None  # by default as many as the dynamics need
    start: Wanted | None = None
    fixed: Wanted | None = None


class Maxima(NamedTuple):
    """A row for each distinct point at which a member's starts ended. A member's best comes first."""

    solution: Solution
    member: NDArray
    starts: NDArray  # that ended there
    verdict: NDArray  # the start of the status sentence

    @property
    def best(self) -> NDArray:
        """Each member's row."""
        return np.unique(self.member, return_index=True)[1]


def one_step(problem: Problem, search: SearchOptions) -> Maxima:
    """For a batch. A member without a likelihood keeps one row, with that status."""
    started = problem if search.start is None else started_at(problem, search.start)
    if search.start is not None and search.starts is None:
        starts = Starts.one_each(started, problem.factors)
    else:
        starts = several_starts(started, search.starts, search.most_steps)
    return climb(problem, starts, search)


def climb(problem: Problem, starts: Starts, search: SearchOptions) -> Maxima:
    climbing = starts.problem
    padding = AgePadding.of(problem.structure.curve, problem.observed.grid)
    if search.fixed is not None:
        climbing = holding(climbing, search.fixed._replace(values=search.fixed.values[starts.member]))
        padding = AgePadding()  # they are found by their places among the parameters, which it would move
    climbing = padding.pad(climbing)
    solution = maximise(climbing, starts.guess, search.most_steps)
    solution = _with_narrowing(climbing.at(solution.transforms), solution)
    return _distinct(solution._replace(transforms=padding.trim(solution.transforms)), starts)


def _with_narrowing(problem: Problem, solution: Solution) -> Solution:
    """With the matrices that keep its draws within the likelihood, and their evaluations counted."""
    evaluations = solution.evaluations.copy()
    heights = solution.loglik + solution.log_prior

    def fall(rows: NDArray, moves: NDArray) -> NDArray:
        if solution.quadratic is not None:
            return quadratic_falls(problem, solution.quadratic, rows, moves)
        np.add.at(evaluations, rows, 1)
        return heights[rows] - heights_at(problem, solution, rows, moves)

    folds = problem.structure.folds(solution.transforms)
    roots = solution.root * np.isfinite(heights)[:, None, None]
    matrices = narrowing(roots, coordinates(solution.transforms), folds, fall)
    return solution._replace(narrowing=matrices, evaluations=evaluations)


def over_all_years(problem: Problem, solution: Solution) -> Solution:
    """The estimates that its remembered years gave, with the factors and the likelihood of the distant years too."""
    pairs = zip(problem.transforms, solution.transforms, strict=True)
    transforms = Parts(*(whole._replace(coords=estimated.coords) for whole, estimated in pairs))
    padded = AgePadding.of(problem.structure.curve, problem.observed.grid).pad(problem.at(transforms))
    top, _, sensitivity, _ = scored_here(padded, problem.guess_from(problem.factors))
    status = np.where(np.isnan(top.height), Status.NO_LIKELIHOOD, solution.status)
    return solution._replace(transforms=transforms, status=status, **solution_fields(top, sensitivity @ solution.root))


def _distinct(solution: Solution, starts: Starts) -> Maxima:
    verdicts = np.array(
        list(map(_verdict, solution.status, solution.evaluations, solution.gain, solution.on_saddle)), object
    )
    if len(set(starts.member)) == len(starts.member):
        return Maxima(solution, starts.member, starts.tally, verdicts)
    bonus = SAME_MAXIMUM / 2 * (solution.status == Status.CONVERGED)
    kept = []
    tallies = []
    for rows in alike(starts.member):
        reached = rows[solution.status[rows] != Status.NO_LIKELIHOOD]
        peaks = distinct_peaks(reached, solution.loglik, SAME_MAXIMUM, bonus) or [[rows[0]]]
        if len(reached) > 1:
            spent = solution.evaluations[reached].sum()
            verdicts[peaks[0][0]] += f"; all the starts took {spent:,}, and reached {counted(len(peaks), 'end point')}"
        kept += [peak[0] for peak in peaks]
        tallies += [starts.tally[peak].sum() for peak in peaks]
    rows = np.array(kept)
    return Maxima(take(solution, rows), starts.member[rows], np.array(tallies), verdicts[rows])


def _verdict(status: Status, evaluations: int, gain: float, on_saddle: bool) -> str:
    spent = f"after {counted(evaluations, 'evaluation')} of the likelihood"
    if status == Status.CONVERGED:
        return f"Converged {spent}"
    symptom = f"it could still rise by about {gain:.2g}"
    if on_saddle:
        symptom = "it is on a ridge or a saddle, not at a maximum"
    advice = "try simpler dynamics or more years"
    if status == Status.OUT_OF_EVALUATIONS:
        advice = f"raise max_evaluations, or {advice}"
    if status == Status.STALLED:
        advice = f"the search was stopped, since it had long gained nothing; {advice}"
    return f"Did not converge: {spent} {symptom}; {advice}"


def how_estimated(problem: Problem, years: NDArray, penalised: bool) -> list[str]:
    """Where it is not plain maximum likelihood on all the `years`."""
    remarks = []
    if penalised:
        remarks.append("the likelihood is penalised by priors")
    if first := remembered(problem)[0]:
        remarks.append(f"the parameters are estimated from {years[first]} on")
    return remarks
