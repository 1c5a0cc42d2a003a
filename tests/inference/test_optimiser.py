"""The optimiser on its own, on functions whose maxima are known."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mortss.blocks.base import Transform
from mortss.core.problem import Evaluation, Problem
from mortss.core.structure import Parts, coordinates
from mortss.inference.optimiser import maximise
from mortss.inference.rounds import SLACK, heights_at
from mortss.inference.solution import Status
from mortss.runtime.resources import Plan, following
from mortss.statespace.mode import select


class PlainCoordinates:
    """What the optimiser asks of a structure and an observation."""

    shape = "linear"

    def constrain(self, transforms, move):
        return transforms.curve.coords + move

    def recentred(self, transforms, params, factors):
        return transforms


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Toy(Problem):
    function: Callable = field(default=None, metadata={"static": True})
    rough: Callable = field(default=None, metadata={"static": True})  # takes its place in a step with much slack

    def evaluate(self, move, guess, slack=0.0):
        point = self.transforms.curve.coords + move
        height, gradient = jax.value_and_grad(self.function)(point)
        if self.rough is not None:
            height, gradient = select(slack > SLACK, jax.value_and_grad(self.rough)(point), (height, gradient))
        return Evaluation(height, 0.0, 0.0, gradient, guess, jnp.zeros(2), jnp.ones((1, 1)), jnp.ones((1, 1)))


def toy_at(function, starts, rough=None):
    starts = np.array(starts, float)
    transforms = Parts(Transform({}, starts), *[Transform({}, starts[:, :0])] * 3)
    years = np.ones(len(starts), int)
    factors = np.zeros((len(starts), 1, 1))
    return Toy(PlainCoordinates(), PlainCoordinates, None, years, transforms, factors, function=function, rough=rough)


def lanes_of(width):
    return following(Plan(tuple(jax.devices()[:1]), 1, (width,)))


def solve(function, starts, width=1, rough=None, **options):
    toy = toy_at(function, starts, rough)
    with lanes_of(width):
        solution = maximise(toy, toy.factors, **options)
    return coordinates(solution.transforms), solution


def banana(point):
    return -100 * (point[1] - point[0] ** 2) ** 2 - (1 - point[0]) ** 2


def test_it_finds_the_maximum_and_its_covariance():
    (point,), solution = solve(banana, [[-1.2, 1]])
    assert solution.status == [Status.CONVERGED]
    assert_allclose(point, [1, 1], atol=3e-3)
    assert_allclose(solution.root[0] @ solution.root[0].T, np.linalg.inv([[802, -400], [-400, 200]]), rtol=0.05)


def test_it_leaves_a_saddle_on_which_it_starts():
    (point,), solution = solve(lambda at: -(at[0] ** 2) + at[1] ** 2 - at[1] ** 4, [[0, 0]])
    assert solution.status == [Status.CONVERGED]
    assert_allclose(np.abs(point), [0, np.sqrt(0.5)], atol=1e-3)


def test_it_steps_back_from_where_the_function_is_nan():
    """From 1 the first step goes below 0. A member that starts there stops no other."""
    points, solution = solve(lambda at: jnp.log(at[0]) - 100 * at[0], [[1], [-1]], width=2)
    assert solution.status.tolist() == [Status.CONVERGED, Status.NO_LIKELIHOOD]
    assert points[0, 0] == pytest.approx(0.01, rel=2e-3)


def test_a_flat_ridge_is_reported_and_not_followed():
    (point,), solution = solve(lambda at: -50 * (at[0] + at[1] - 1) ** 2, [[0, 0]])
    assert solution.status == [Status.CONVERGED] and solution.flat == [1]
    assert_allclose(point, [0.5, 0.5], atol=1e-3)


def test_a_hopeless_search_stops_early():
    """The gradient promises a rise that the function never gives."""
    _, solution = solve(lambda at: at[0] - jax.lax.stop_gradient(at[0]) - at[0] ** 2 / 1e6, [[0]])
    assert solution.status == [Status.STALLED] and solution.evaluations < 150


def test_it_says_when_it_has_used_its_evaluations():
    _, solution = solve(banana, [[-1.2, 1]], most_steps=5)
    assert solution.status == [Status.OUT_OF_EVALUATIONS] and solution.gain > 1e-3


@pytest.mark.slow
def test_members_in_lanes_take_the_steps_that_they_take_alone():
    starts = np.random.default_rng(0).normal(size=(11, 2))
    _, one_by_one = solve(banana, starts)
    together, in_lanes = solve(banana, starts, width=4)
    assert np.ptp(one_by_one.evaluations) > 10 and (in_lanes.evaluations == one_by_one.evaluations).all()
    # By the same program, since another may round differently and the Hessian's differences magnify that.
    alone = [solve(banana, [start], width=4)[0][0] for start in starts]
    assert_allclose(together, alone, atol=1e-7)


def test_a_rise_that_the_rough_likelihood_hides_is_found_exactly():
    (point,), solution = solve(lambda at: -((at[0] - 1) ** 2), [[0]], rough=lambda at: -1 - at[0])
    assert solution.status == [Status.CONVERGED]
    assert point[0] == pytest.approx(1, abs=1e-3)


def test_a_round_that_a_rough_likelihood_leads_astray_is_tried_again():
    """Roughly, the height rises into a region where there is none."""

    def rough(at):
        return -((at[0] - 3) ** 2) / 200

    def exact(at):
        return jnp.where(at[0] < 1.5, -((at[0] - 1) ** 2) / 200, jnp.nan)

    (point,), solution = solve(exact, [[0]], rough=rough)
    assert solution.status == [Status.CONVERGED]
    assert point[0] == pytest.approx(1, abs=1e-2)


def test_each_member_is_probed_at_its_own_moves():
    starts = np.random.default_rng(0).normal(size=(5, 2))
    tops, solution = solve(banana, starts, width=4)
    rows = np.array([0, 2, 2, 3, 4, 4])
    moves = np.random.default_rng(1).normal(size=(6, 2))
    with lanes_of(4):
        heights = heights_at(toy_at(banana, tops), solution, rows, moves)
    assert_allclose(heights, banana((tops[rows] + moves).T))
