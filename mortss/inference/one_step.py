"""Loadings, dynamics and noise together, by maximising the Kalman-filter likelihood."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._observation import observe
from mortss._structure import Parts, dimension
from mortss.errors import DataError
from mortss.inference.estimate import Estimate, Normal
from mortss.inference.likelihood import Problem, Target, target_of
from mortss.inference.optimiser import Optimum, maximise
from mortss.inference.regression import with_regression_effects
from mortss.inference.rounds import evaluate_once
from mortss.inference.start import Case
from mortss.inference.warm_start import warm_start
from mortss.runtime.batches import Members, each, in_batches
from mortss.runtime.padding import pad_years

NO_START = (
    "The likelihood cannot be evaluated at the two-step estimates. The data may be too sparse for this model: try "
    "fewer ages, simpler dynamics or another curve."
)


class Start(NamedTuple):
    """The arguments of `maximise`. The years are padded."""

    target: Target
    problem: Problem
    factors: NDArray  # the first step's, with any gaps bridged
    guess: NDArray  # at the smoothed factors


def one_step(cases: Members[Case], most_evaluations: int, below: Members[Estimate] = ()) -> Members[Estimate]:
    """Start from the two-step estimates, or from those of the model nested just `below` this one."""
    starts = each(starting_point, cases, *[below] * bool(below))
    # Only for a nonlinear curve does the time that this saves outweigh compiling it.
    if not below and any(isinstance(own, Start) and own.target.observation.shape == "curved" for own in starts):
        warmed = in_batches(warm_start, each(lambda start: start[:3], starts), most_evaluations)
        starts = each(lambda start, own: start._replace(problem=own[0], guess=own[1]), starts, warmed)
    optima = each(_over_all_years, cases, starts, in_batches(maximise, starts, most_evaluations))
    return each(partial(_estimate, most_evaluations), cases, optima)


def starting_point(case: Case, below: Estimate | None = None) -> Start:
    """Its data have no weight before the process's memory."""
    structure, first, factors = case.structure, case.first, bridge_gaps(case.first.factors)
    process, effects = (
        structure.process.estimate(factors, case.curve.prior_sd),
        structure.effects.start(case.data, case.grid),
    )
    factors = np.hstack([factors, *(own.guess(effects[own.name], case.data) for own in structure.effects.members)])
    params, padded = Parts(first.params, process, first.noise_params, effects), pad_years(factors)
    observed, remembered = observe(case.cells, case.grid), _remembered(case)
    observed.cells.weight[: remembered[0]] = 0
    params = params._replace(curve=with_regression_effects(structure, params, observed, padded, remembered))
    if below is not None:
        params = below.params._replace(process=structure.process.extend(below.params.process, process))
    problem = Problem(observed, structure.unconstrain(params, factors), len(factors))
    return Start(target_of(structure), problem, padded, padded if below is None else pad_years(below.factors))


def _remembered(case: Case) -> range:
    last = int(np.flatnonzero(case.cells.weight.any(axis=1))[-1]) + 1
    return range(max(last - (case.structure.process.memory or last), 0), len(case.data.years))


def _over_all_years(case: Case, start: Start, optimum: Optimum) -> Optimum:
    """The same estimates, with the factors and the likelihood of the distant years too."""
    if not (forgotten := _remembered(case)[0]) or np.isnan(optimum.best.loglik):
        return optimum
    problem = Problem(observe(case.cells, case.grid), optimum.transforms, start.problem.years)
    guess = np.vstack([start.guess[:forgotten], optimum.best.factors[forgotten:]])
    return optimum._replace(best=evaluate_once(start.target, problem, optimum.basis, guess))


def bridge_gaps(factors: NDArray) -> NDArray:
    years, known = np.arange(len(factors)), np.isfinite(factors[:, 0])
    return np.stack([np.interp(years, years[known], column[known]) for column in factors.T], axis=1)


def _estimate(most_evaluations: int, case: Case, optimum: Optimum) -> Estimate:
    best, size = optimum.best, len(optimum.best.state_cov)
    if np.isnan(best.loglik):
        raise DataError(NO_START)
    state = best.watched[:size], optimum.sensitivity[:size], best.state_cov
    # The covariance is that of a shift common to all years.
    mean = best.watched[size:], optimum.sensitivity[size:], np.linalg.pinv(best.total_precision, hermitian=True)
    return Estimate(
        case=case,
        normal=Normal(optimum.transforms, optimum.curvature.basis, *state, *mean),
        factors=best.factors[: len(case.data.years)],
        loglik=float(best.loglik - best.log_prior),
        n_params=dimension(optimum.transforms) + case.curve.preset_count(best.params.curve),
        converged=bool(optimum.converged),
        verdict="; ".join([_verdict(optimum, most_evaluations), *how_estimated(case, bool(best.log_prior))]),
        params=best.params,
        flat=int(optimum.curvature.flat),
    )


def how_estimated(case: Case, penalised: bool) -> list[str]:
    """Where it is not plain maximum likelihood on all the years."""
    first = _remembered(case)[0]
    return ["the likelihood is penalised by priors"] * penalised + [
        f"the parameters are estimated from {case.data.years[first]} on"
    ] * (first > 0)


def _verdict(optimum: Optimum, most_evaluations: int) -> str:
    spent = f"after {optimum.evaluations:,} evaluations of the likelihood"
    if optimum.converged:
        return f"Converged {spent}"
    if optimum.curvature.escape.any():
        symptom = "it is on a ridge or a saddle, not at a maximum"
    else:
        symptom = f"it could still rise by about {optimum.curvature.gain:.2g}"
    more = "raise max_evaluations, or " if optimum.steps >= most_evaluations else ""
    return f"Did not converge: {spent} {symptom}; {more}try simpler dynamics or more years"
