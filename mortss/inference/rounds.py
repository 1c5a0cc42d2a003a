"""One round of the optimiser: some steps of L-BFGS, and then the Hessian at the top.

One compiled program does both, in a loop with a single call of the likelihood. A call ends soon after one of its
members does. Those that need more then fill the lanes of the next call, so that none waits long for a slower one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int
from numpy.typing import ArrayLike, NDArray

from mortss.core.information import InParameters
from mortss.core.problem import Evaluation, Problem
from mortss.core.structure import Parts
from mortss.inference import lbfgs
from mortss.inference.coordinates import walked
from mortss.inference.curvature import Curvature, analyse
from mortss.inference.solution import Solution
from mortss.runtime.programs import Program
from mortss.runtime.trees import copied, put
from mortss.statespace.arrays import Array
from mortss.statespace.lanes import any_lane
from mortss.statespace.mode import Latent, select

LONGEST_STEP = 2.0  # that is tried first, in the coordinates' units
_PROBE = 1e-4  # in standard errors, once the basis whitens
_FEWEST_STEPS = 5  # of a call, so that its own cost is spread
# A slack is the squared length, in standard errors, of a Newton step that may be the last towards the factors' mode.
SLACK = 1e-2  # with which one step is mostly enough
SLACK_BY_PROMISE = 100.0  # for each unit of the rise that a step promises
_ROUGH_SLACK = 1.0  # for a height that is needed to a hundredth
_NEARLY_THERE = 1e-3  # twice the rise that L-BFGS still expects
_MANY_FACTORS = 10  # with more, one member's matrices fill a processor's vector lanes


class Round(NamedTuple):
    transforms: Parts  # moved to the top
    top: Evaluation  # its height is NaN if the round failed
    curvature: Curvature
    sensitivity: NDArray  # of top.watched to the coefficients of curvature.basis
    near_top: NDArray  # whether the climb ended so; the Hessian is then exact, and not only good enough to precondition
    steps: NDArray  # evaluations spent on climbing
    quadratic: InParameters | None = None  # from a round of scoring.py


class _Progress(NamedTuple):
    """What one call gives for one member. Gradients are in the coefficients of the round's basis."""

    search: lbfgs.Search
    latent: Latent  # smoothed, where the search stands
    steps: Int[Array, ""]
    probes: Int[Array, ""]
    last: Evaluation  # the last probe
    heights: Float[Array, " probe"]
    gradients: Float[Array, "probe coefficient"]
    watched: Float[Array, "probe watched"]


def run_round(
    problem: Problem, basis: NDArray, guess: Latent, search: lbfgs.Search, budget: NDArray, slack: NDArray
) -> Round:
    """Climb along `basis`, for at most `budget` evaluations. `guess` and `slack` are as in `marginal_loglik`."""
    search, latent, steps = _climb(problem, basis, guess, search, budget, slack)
    transforms, basis = walked(problem, basis, search.point)
    problem = problem.at(transforms)
    top = _advance(problem, basis, latent, probes=1, slack=0.0).last

    near_top = (budget > 0) & (search.stopped | (search.slope < _NEARLY_THERE))
    hessian, sensitivity = _differences(problem, basis, top, np.where(near_top, 0.0, slack))
    return finished_round(transforms, basis, top, hessian, sensitivity, near_top, steps)


def finished_round(
    transforms: Parts,
    basis: NDArray,
    top: Evaluation,
    hessian: NDArray,
    sensitivity: NDArray,
    near_top: NDArray,
    steps: NDArray,
) -> Round:
    """The derivatives are in the coefficients of `basis`."""
    failed = ~np.isfinite(top.height + top.gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
    top.height[failed] = np.nan
    top.gradient[failed] = 0
    hessian[failed] = 0
    curvature = analyse(basis, top.gradient, hessian)
    return Round(transforms, top, curvature, sensitivity @ curvature.change, near_top, steps)


def heights_at(problem: Problem, solution: Solution, rows: NDArray, moves: NDArray) -> NDArray:
    """Roughly, for each of the sorted `rows` at its move from the solution.

    A member may have as many moves as it has free parameters.
    """
    assert (np.diff(rows) >= 0).all()
    place = np.arange(len(rows)) - np.searchsorted(rows, rows)  # each move's number within its member
    by_member = np.zeros(solution.root.mT.shape)
    by_member[rows, place] = moves
    counts = np.bincount(rows, minlength=len(by_member))
    order = np.argsort(-counts, kind="stable")  # so that lanes finish together
    order = order[counts[order] > 0]
    probed = _advance(
        problem, solution.root, solution.latent, moves=by_member, probes=counts, slack=_ROUGH_SLACK, rows=order
    )
    heights = np.empty(by_member.shape[:2])
    heights[order] = probed.heights
    return heights[rows, place]


def _climb(
    problem: Problem, basis: NDArray, guess: Latent, search: lbfgs.Search, budget: NDArray, slack: NDArray
) -> tuple[lbfgs.Search, Latent, NDArray]:
    """Where each search ends, the factors there, and its steps."""
    if problem.observation.shape == "curved":  # its factors may have several modes, and a rough step can change them
        slack = np.zeros_like(slack)
    search, latent = copied((search, guess))
    steps = np.zeros(len(basis), int)
    allowed = np.minimum(budget, lbfgs.longest_search(basis.shape[2]))
    while len(rows := np.flatnonzero(~search.stopped & (steps < allowed))):
        found = _advance(problem, basis, latent, search=search, steps=allowed - steps, slack=slack, rows=rows)
        put((search, latent), rows, (found.search, found.latent))
        steps[rows] += found.steps
    return search, latent, steps


def _differences(problem: Problem, basis: NDArray, top: Evaluation, slack: NDArray) -> tuple[NDArray, NDArray]:
    """The Hessian in the coefficients of `basis`, and the slopes of `top.watched`."""
    size = basis.shape[2]
    order = np.argsort(slack, kind="stable")  # so that exact probes, which take longer, share their lanes
    probed = _advance(problem, basis, top.latent, moves=_PROBE * basis.mT, probes=size, slack=slack, rows=order)
    unsorted = np.argsort(order)
    hessian = (probed.gradients[unsorted, :size] - top.gradient[:, None]) / _PROBE
    sensitivity = (probed.watched[unsorted, :size] - top.watched[:, None]).mT / _PROBE
    return hessian, sensitivity


def _advance(
    problem: Problem,
    basis: NDArray,
    guess: Latent,
    *,
    search: lbfgs.Search | None = None,
    steps: ArrayLike = 0,
    moves: NDArray | None = None,
    probes: ArrayLike = 0,
    slack: ArrayLike,
    rows: NDArray | None = None,
) -> _Progress:
    """`advance_climb` for a batch, or for its `rows`."""
    members, coordinates, size = basis.shape
    if search is None:
        search = lbfgs.unbegun(members, size)
    if moves is None or not size:  # JAX cannot index an empty axis, so there is always one move
        moves = np.zeros((members, max(size, 1), coordinates))
    steps = np.full(members, steps)
    probes = np.full(members, probes)
    slack = np.full(members, slack)
    return advance_climb.batch(
        problem, basis, guess, search, steps, moves, probes, slack, rows=rows, large=_is_large(problem)
    )


def _is_large(problem: Problem) -> bool:
    return bool(problem.factors.shape[2] > _MANY_FACTORS)


def _within_reach(search: lbfgs.Search, basis: Array) -> lbfgs.Search:
    """Shorten a line search's first step. A poor Hessian can propose a leap to where rounding decides the height."""
    reach = jnp.abs(basis @ search.direction).max(initial=0)
    return search._replace(step=jnp.where(search.trials == 0, jnp.minimum(1, LONGEST_STEP / reach), search.step))


@Program
def advance_climb(
    problem: Problem,
    basis: Float[Array, "coordinate coefficient"],
    guess: Latent,
    search: lbfgs.Search,
    steps: int,
    moves: Float[Array, "probe coordinate"],
    probes: int,
    slack: float,
) -> _Progress:
    """Take up to so many `steps` of the search, or probe the likelihood at so many of the `moves`."""
    likelihood = jax.jit(type(problem).evaluate)  # so that it is traced once, for its shapes too

    def is_climbing(state: _Progress) -> Array:
        return (state.steps < steps) & ~state.search.stopped

    def goes_on(state: _Progress) -> Array:
        climbing = is_climbing(state)
        worth_refilling = any_lane(~climbing) & any_lane(state.steps >= _FEWEST_STEPS)
        keeps_climbing = any_lane(climbing) & ~worth_refilling
        return keeps_climbing | any_lane(state.probes < probes)

    def tick(state: _Progress) -> _Progress:
        climbing = is_climbing(state)
        state = state._replace(search=_within_reach(state.search, basis))
        probing = state.probes < probes
        # A member that has finished stays where its factors are known, so that it holds up no other.
        point = jnp.where(climbing, lbfgs.trial(state.search), state.search.point)
        move = jnp.where(probing, moves[state.probes], basis @ point)
        # A step that promises a large rise can do with a rougher likelihood.
        promised = state.search.step * state.search.slope
        step_slack = jnp.where(climbing & (slack > 0), jnp.maximum(SLACK_BY_PROMISE * promised, slack), slack)
        new = likelihood(problem, move, state.latent, step_slack)
        new = new._replace(gradient=new.gradient @ basis)
        climbed = lax.cond(any_lane(climbing), take_step, lambda _, same: same, new, state)
        probed = select(probing, probe(new, state), state)
        return select(climbing, climbed, probed)

    def take_step(new: Evaluation, state: _Progress) -> _Progress:
        search, accepted = lbfgs.advance(state.search, new.height, new.gradient)
        latent = select(accepted, new.latent, state.latent)
        return state._replace(search=search, latent=latent, steps=state.steps + 1)

    def probe(new: Evaluation, state: _Progress) -> _Progress:
        gradient = jnp.where(jnp.isnan(new.height), jnp.nan, new.gradient)
        return state._replace(
            probes=state.probes + 1,
            last=new,
            heights=state.heights.at[state.probes].set(new.height),
            gradients=state.gradients.at[state.probes].set(gradient),
            watched=state.watched.at[state.probes].set(new.watched),
        )

    size = basis.shape[1]
    shapes = likelihood.eval_shape(problem, moves[0], guess, slack)
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), shapes)._replace(gradient=jnp.zeros(size))
    first = _Progress(
        search=search,
        latent=guess,
        steps=jnp.zeros((), int),
        probes=jnp.zeros((), int),
        last=blank,
        heights=jnp.zeros(len(moves)),
        gradients=jnp.zeros((len(moves), size)),
        watched=jnp.zeros((len(moves), blank.watched.size)),
    )
    return lax.while_loop(goes_on, tick, first)
