"""Loadings, dynamics and noise together, by maximising the Kalman-filter likelihood."""

import numpy as np
from numpy.typing import NDArray

from mortss._observation import observe
from mortss._structure import Parts, dimension
from mortss._words import counted
from mortss.errors import DataError
from mortss.inference.estimate import Estimate, Normal
from mortss.inference.likelihood import Problem, Target, target_of
from mortss.inference.optimiser import Optimum, maximise, with_narrowing
from mortss.inference.regression import with_regression_effects
from mortss.inference.rounds import evaluate_once
from mortss.inference.several_starts import SAME_MAXIMUM, Start, explore
from mortss.inference.start import Case
from mortss.runtime.batches import Members, each, for_all, in_batches
from mortss.runtime.padding import pad_years

_BINDS = 1e-6  # a barrier of stability below this has moved nothing
NO_START = (
    "The likelihood cannot be evaluated at the two-step estimates. The data may be too sparse for this model: try "
    "fewer ages, simpler dynamics or another curve."
)


def one_step(
    cases: Members[Case], most_evaluations: int, count: int | None, below: Members[Estimate] = ()
) -> Members[Estimate]:
    """From `count` starts round the two-step estimates, or from those of the model nested just `below` this one."""
    starts = each(starting_point, cases, *[below] * bool(below))
    chosen = each(lambda start: [(start, 1)], starts) if below else explore(starts, count, most_evaluations)

    def climb(items: Members[tuple[Case, Start, int]]) -> Members[Estimate]:
        optima = in_batches(_maximise_for_draws, each(lambda item: item[1], items), most_evaluations)
        return each(
            lambda item, own: _estimate(item[0], _over_all_years(item[0], item[1], own), item[2], most_evaluations),
            items,
            optima,
        )

    return each(_best, for_all(climb, each(lambda case, own: [(case, *start) for start in own], cases, chosen)))


def _maximise_for_draws(target: Target, problem: Problem, factors: NDArray, start: NDArray, most_steps: int) -> Optimum:
    return with_narrowing(target, problem, maximise(target, problem, factors, start, most_steps))


def _best(found: list[Estimate]) -> Estimate:
    """With the other distinct maxima beside it."""
    distinct: list[Estimate] = []
    for own in sorted(found, key=lambda own: -own.loglik - SAME_MAXIMUM / 2 * own.converged):
        if distinct and distinct[-1].loglik - own.loglik < SAME_MAXIMUM:
            distinct[-1] = distinct[-1]._replace(starts=distinct[-1].starts + own.starts)
        else:
            distinct.append(own)
    best, spent = distinct[0], sum(own.evaluations for own in found)
    among = f"; all the starts took {spent:,}, and reached {counted(len(distinct), 'end point')}" * (len(found) > 1)
    return best._replace(verdict=best.verdict + among, others=tuple(distinct[1:]))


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


def _estimate(case: Case, optimum: Optimum, starts: int, most_evaluations: int) -> Estimate:
    best, size = optimum.best, len(optimum.best.state_cov)
    if np.isnan(best.loglik):
        raise DataError(NO_START)
    penalised = any(own.size_priors for own in case.effects)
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
        verdict="; ".join([_verdict(optimum, most_evaluations), *how_estimated(case, penalised)]),
        narrowing=optimum.narrowing,
        params=best.params,
        flat=int(optimum.curvature.flat),
        starts=starts,
        evaluations=int(optimum.evaluations),
        held_stable=bool(best.barrier < -_BINDS),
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
