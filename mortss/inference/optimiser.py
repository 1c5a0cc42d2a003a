"""Maximum likelihood by rounds of L-BFGS, each whitened by the Hessian at its start. With static effects a Hessian is
cheap and an evaluation dear, so a round is then a single step.

Every array has the members of a batch on its first axis. Those that have finished leave between the rounds.
"""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss.core.problem import Evaluation, Problem
from mortss.core.structure import coordinates, moved
from mortss.inference import lbfgs
from mortss.inference.coordinates import free_directions, laid_out_afresh
from mortss.inference.rounds import SLACK, Round, run_round
from mortss.inference.scoring import scoring_round
from mortss.inference.solution import Moments, Solution, Static, Status
from mortss.runtime.trees import copied, put, take

_log = logging.getLogger("mortss")

MOST_STEPS = 3000
TOLERANCE = 1e-6  # the rise in log-likelihood that a Newton step may still promise at convergence
_FIRST_BASIS = 1e-2
_FAR = 2.0  # in the coordinates' units; beyond this they are laid out afresh
_ESCAPE_STEP = 0.1  # standard errors
_NO_GAIN = 1e-5
_AS_GOOD = 1e-3  # a later round that ends less than this below the best replaces it
_PATIENCE = 5  # rounds without a gain, after which a member is hopeless
_SCORING_PATIENCE = 20  # its rounds are single steps, and the last ones gain little each


def maximise(problem: Problem, guess: NDArray, most_steps: int = MOST_STEPS) -> Solution:
    """Climb from the problem's transforms. `guess` is one at the factors. The Hessians' probes count as no steps."""
    members = len(guess)
    basis = _FIRST_BASIS * free_directions(problem)
    size = basis.shape[2]
    no_steps = np.zeros(members, int)
    is_scored = problem.static_prior is not None
    one_round = scoring_round if is_scored else run_round
    patience = _SCORING_PATIENCE if is_scored else _PATIENCE
    unbegun = lbfgs.unbegun(members, size)
    latest = copied(one_round(problem, basis, problem.guess_from(guess), unbegun, no_steps, np.full(members, SLACK)))
    best = copied(latest)
    steps = latest.steps.copy()
    rounds = np.ones(members, int)
    idle_rounds = np.zeros(members, int)
    last_gain_at = latest.top.height.copy()
    laid_out_at = coordinates(problem.transforms)

    searching = np.isfinite(latest.top.height) & (size > 0)
    while len(rows := np.flatnonzero(searching & (steps < most_steps) & (idle_rounds < patience))):
        _log.debug("%d of %d still searching", len(rows), members)
        before = take(latest, rows)
        onward, search = _leaving_saddles(take(problem, rows), before)
        basis = before.curvature.basis
        budget = most_steps - steps[rows]

        far = np.abs(coordinates(onward.transforms) - laid_out_at[rows]).max(axis=1) > _FAR
        if far.any():
            fresh = laid_out_afresh(take(onward.at(before.transforms), far))
            put(onward.transforms, far, fresh.transforms)
            laid_out_at[rows[far]] = coordinates(fresh.transforms)
            basis[far] = _FIRST_BASIS * free_directions(fresh)
            budget[far] = 0  # the new coordinates need a Hessian first

        # A rough likelihood can hide a small rise, or lead to where there is none. The round is then tried exactly.
        is_rough = idle_rounds[rows] == 0
        new = one_round(onward, basis, before.top.latent, search, budget, SLACK * is_rough)
        steps[rows] += new.steps
        rounds[rows] += 1
        found = np.isfinite(new.top.height)
        put(latest, rows[found], take(new, found))
        as_good = new.top.height > best.top.height[rows] - _AS_GOOD
        put(best, rows[as_good], take(new, as_good))
        converged = as_good & new.near_top & _is_at_maximum(new)
        searching[rows] = ~converged & (found | is_rough & ~far)

        gained = new.top.height > last_gain_at[rows] + _NO_GAIN
        last_gain_at[rows[gained]] = new.top.height[gained]
        idle_rounds[rows[~far]] += 1
        idle_rounds[rows[gained]] = 0

    status = np.select(
        [np.isnan(best.top.height), _is_at_maximum(best), steps >= most_steps, idle_rounds >= patience],
        [Status.NO_LIKELIHOOD, Status.CONVERGED, Status.OUT_OF_EVALUATIONS, Status.STALLED],
        Status.STOPPED_SHORT,
    )
    return _solution(best, status, steps + (1 if is_scored else (1 + size) * rounds))


def _leaving_saddles(problem: Problem, before: Round) -> tuple[Problem, lbfgs.Search]:
    """Where the next round begins: at the last one's top, or a short way up from a saddle."""
    curvature = before.curvature
    at_saddle = (curvature.gain < _ESCAPE_STEP**2) & curvature.escape.any(axis=1)
    escape = _ESCAPE_STEP * at_saddle[:, None] * curvature.escape
    height = np.where(at_saddle, -np.inf, before.top.height)  # beyond a saddle it is not known
    gradient = np.where(at_saddle[:, None], 0.0, curvature.gradient)
    return problem.at(moved(before.transforms, escape)), lbfgs.begin(height, gradient)


def _is_at_maximum(found: Round) -> NDArray:
    return (found.curvature.gain < TOLERANCE) & ~found.curvature.escape.any(axis=1)


def _solution(best: Round, status: NDArray, evaluations: NDArray) -> Solution:
    return Solution(
        transforms=best.transforms,
        root=best.curvature.basis,
        step=best.curvature.step,
        status=status,
        gain=best.curvature.gain,
        on_saddle=best.curvature.escape.any(axis=1),
        flat=best.curvature.flat,
        evaluations=evaluations,
        quadratic=best.quadratic,
        **solution_fields(best.top, best.sensitivity),
    )


def solution_fields(top: Evaluation, sensitivity: NDArray) -> dict[str, Any]:
    """The fields of a Solution that hold the likelihood and the states at its estimates."""
    cuts = np.cumsum([top.state_cov.shape[1], top.total_precision.shape[1]])
    state, mean_factors, effects = np.split(top.watched, cuts, axis=1)
    state_slope, mean_slope, effects_slope = np.split(sensitivity, cuts, axis=1)
    shift_cov = np.linalg.pinv(np.nan_to_num(top.total_precision), hermitian=True)  # of a shift common to all years
    static = None
    if (spread := top.static_spread) is not None:
        static = Static(Moments(effects, effects_slope, spread.cov), spread.state_response, spread.count)
    return {
        "factors": top.latent.factors,
        "state": Moments(state, state_slope, top.state_cov),
        "mean_factors": Moments(mean_factors, mean_slope, shift_cov),
        "static": static,
        "loglik": top.height - top.log_prior,
        "log_prior": top.log_prior,
        "barrier": top.barrier,
    }
