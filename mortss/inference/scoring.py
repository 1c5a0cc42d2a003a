"""A round of the optimiser where each evaluation brings a Hessian with it: one Newton step, halved until it rises."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mortss.core.information import InParameters, Scored, quadratic_height, scored
from mortss.core.problem import Problem
from mortss.core.structure import dimension
from mortss.inference import lbfgs
from mortss.inference.coordinates import walked
from mortss.inference.rounds import LONGEST_STEP, SLACK, SLACK_BY_PROMISE, Round, finished_round
from mortss.runtime.programs import Program
from mortss.runtime.trees import copied, put, take
from mortss.statespace.mode import Latent

_MOST_HALVINGS = 8
_SHORT_STEP = 2.0  # standard errors
_ROUNDING = 1e-6  # in a height whose factors were found with some slack
_FIRST_SLACK = 1e4  # the first step is a long one, and needs no exact start

_scored = Program(scored)
_quadratic_height = Program(quadratic_height)


def scoring_round(
    problem: Problem, basis: NDArray, guess: Latent, search: lbfgs.Search, budget: NDArray, slack: NDArray
) -> Round:
    """The arguments are those of `run_round`. The basis whitens, so the search's direction is Newton's step."""
    reach = np.abs(basis @ search.direction[..., None]).max(axis=(1, 2), initial=0)
    point = search.direction * ((budget > 0) / np.maximum(reach / LONGEST_STEP, 1))[:, None]
    is_first = np.isinf(search.value) & bool(basis.shape[2])
    slack = np.where(slack > 0, np.maximum(SLACK_BY_PROMISE * search.slope, SLACK), 0.0)
    slack = np.where(is_first, _FIRST_SLACK, slack)

    def at_point(rows: NDArray | None = None) -> Scored:
        return _scored.batch(problem, (basis @ point[..., None])[..., 0], guess, slack, rows=rows, large=True)

    found = copied(at_point())
    steps = (budget > 0).astype(int)
    for _ in range(_MOST_HALVINGS):
        # A rough mode leaves the height rough too, by a small part of its slack.
        lowest = search.value - _ROUNDING - 1e-4 * slack
        rows = np.flatnonzero(~(found.evaluation.height >= lowest) & point.any(axis=1) & (steps < budget))
        if not len(rows):
            break
        point[rows] /= 2
        put(found, rows, at_point(rows))
        steps[rows] += 1

    transforms, moved_basis = walked(problem, basis, point)
    top = found.evaluation._replace(gradient=(found.evaluation.gradient[:, None] @ basis)[:, 0])
    hessian = _by_secant(moved_basis.mT @ found.hessian @ moved_basis, point, top.gradient - search.direction)
    done = finished_round(transforms, moved_basis, top, hessian, found.sensitivity @ moved_basis, slack <= 1, steps)
    return done._replace(quadratic=found.quadratic)


def _by_secant(hessian: NDArray, step: NDArray, change: NDArray) -> NDArray:
    """BFGS's update, by which a short step's `change` in the gradient mends the curvature along it.

    Where the priors' tails take most of the curvature away, the average information alone would creep.
    """
    expected = (hessian @ step[..., None])[..., 0]
    supposed = (expected * step).sum(axis=1)
    seen = (change * step).sum(axis=1)
    trusted = (supposed < 0) & (supposed > -(_SHORT_STEP**2)) & (seen < supposed / 10) & (seen > 10 * supposed)
    change, expected = change[trusted], expected[trusted]
    hessian[trusted] += change[:, None] * change[..., None] / seen[trusted, None, None]
    hessian[trusted] -= expected[:, None] * expected[..., None] / supposed[trusted, None, None]
    return hessian


def scored_here(problem: Problem, guess: Latent) -> Scored:
    """At the transforms' own coordinates."""
    members = len(problem.years)
    still = np.zeros((members, dimension(problem.transforms)))
    return _scored.batch(problem, still, guess, np.ones(members), large=True)


def quadratic_falls(problem: Problem, quadratic: InParameters, rows: NDArray, moves: NDArray) -> NDArray:
    """How far the height falls for each of the `rows` at its move from the transforms' coordinates."""
    light = take((replace(problem, observed=None, factors=None, fixed=None), quadratic), np.tile(rows, 2))
    at_top, at_moves = np.split(_quadratic_height.batch(np.vstack([0 * moves, moves]), *light), 2)
    return at_top - at_moves
