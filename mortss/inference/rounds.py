"""One round of the optimiser: some steps of L-BFGS, and then the Hessian at the top.

One compiled program does both, in a loop with a single call of the likelihood. A call takes each member only a few
steps on. Those that need more then fill the lanes of the next call, so that none waits long for a slower one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int
from numpy.typing import ArrayLike, NDArray

from mortss.core.problem import Evaluation, Problem
from mortss.core.structure import Parts, moved
from mortss.inference import lbfgs
from mortss.inference.coordinates import walked
from mortss.inference.curvature import Curvature, analyse
from mortss.inference.solution import Solution
from mortss.runtime.programs import Program, lanes
from mortss.runtime.trees import put, take
from mortss.statespace.arrays import Array
from mortss.statespace.lanes import any_lane
from mortss.statespace.mode import select

_LONGEST_STEP = 2.0  # that is tried first, in the coordinates' units
_PROBE = 1e-4  # in standard errors, once the basis whitens
_STEPS_AT_ONCE = 10
_SLACK = 1e-2  # in the search for the factors' mode, which then mostly takes one step
_MOST_SLACK = 5.0
_NEARLY_THERE = 1e-3  # twice the rise that L-BFGS still expects
_MANY_FACTORS = 10  # with more, one member's matrices fill a processor's vector lanes


class Round(NamedTuple):
    transforms: Parts  # moved to the top
    top: Evaluation  # its height is NaN if the round failed
    curvature: Curvature
    sensitivity: NDArray  # of top.watched to the coefficients of curvature.basis
    is_exact: NDArray  # whether the Hessian is, and not only good enough to precondition
    steps: NDArray  # evaluations spent on climbing


class _Progress(NamedTuple):
    """What one call gives for one member. Gradients are in the coefficients of the round's basis."""

    search: lbfgs.Search
    factors: Float[Array, "year factor"]  # smoothed, where the search stands
    steps: Int[Array, ""]
    probes: Int[Array, ""]
    top: Evaluation  # the first probe, which is not nudged
    probed_gradients: Float[Array, "probe coefficient"]
    probed_watched: Float[Array, "probe watched"]


def run_round(problem: Problem, basis: NDArray, guess: NDArray, budget: NDArray) -> Round:
    """Climb along `basis`, for at most `budget` evaluations. `guess` is one at the factors."""
    size = basis.shape[2]
    search, factors, steps = _climb(problem, basis, guess, budget)

    is_exact = (steps > 0) & (search.stopped | (search.slope < _NEARLY_THERE))
    order = np.argsort(is_exact, kind="stable")  # so that exact probes, which take longer, share their lanes
    slack = np.where(is_exact, 0.0, _SLACK)
    probed = _advance(problem, basis, search, factors, probes=1 + size, slack=slack, rows=order)
    top, gradients, watched = take((probed.top, probed.probed_gradients, probed.probed_watched), np.argsort(order))
    hessian = (gradients[:, 1:] - gradients[:, :1]) / _PROBE
    sensitivity = (watched[:, 1:] - watched[:, :1]).mT / _PROBE

    failed = ~np.isfinite(top.height + gradients.sum(axis=(1, 2)))
    top.height[failed] = np.nan
    top.gradient[failed] = 0
    hessian[failed] = 0
    transforms, basis = walked(problem, basis, search.point)
    curvature = analyse(basis, top.gradient, hessian)
    return Round(transforms, top, curvature, sensitivity @ curvature.change, is_exact, steps)


def evaluate(problem: Problem, basis: NDArray, guess: NDArray, slack: float = 0.0) -> Evaluation:
    """At the transforms' own coordinates, by the program that is compiled already."""
    members, _, size = basis.shape
    return _advance(problem, basis, lbfgs.begin(members, size), guess, probes=1, slack=slack).top


def heights_at(problem: Problem, solution: Solution, rows: NDArray, moves: NDArray) -> NDArray:
    """Roughly, for each of `rows` at its move from the solution. A member may have many, so few are copied at once."""
    heights = np.empty(len(rows))
    at_once = 4 * lanes(_is_large(problem))
    for start in range(0, len(rows), at_once):
        some = slice(start, start + at_once)
        there = take(problem, rows[some])
        there = there.at(moved(there.transforms, moves[some]))
        heights[some] = evaluate(there, solution.root[rows[some]], solution.factors[rows[some]], _SLACK).height
    return heights


def _climb(problem: Problem, basis: NDArray, guess: NDArray, budget: NDArray) -> tuple[lbfgs.Search, NDArray, NDArray]:
    """Where each search ends, the factors there, and its steps."""
    members, _, size = basis.shape
    search = lbfgs.begin(members, size)
    factors = guess.copy()
    steps = np.zeros(members, int)
    at_once = _STEPS_AT_ONCE if lanes(_is_large(problem)) > 1 else lbfgs.longest_search(size)
    allowed = np.minimum(budget, lbfgs.longest_search(size))
    while len(rows := np.flatnonzero(~search.stopped & (steps < allowed))):
        more = np.minimum(allowed - steps, at_once)
        found = _advance(problem, basis, search, factors, steps=more, rows=rows)
        put((search, factors), rows, (found.search, found.factors))
        steps[rows] += found.steps
    return search, factors, steps


def _advance(
    problem: Problem,
    basis: NDArray,
    search: lbfgs.Search,
    guess: NDArray,
    *,
    steps: ArrayLike = 0,
    probes: ArrayLike = 0,
    slack: ArrayLike = _SLACK,
    rows: NDArray | None = None,
) -> _Progress:
    """`advance_climb` for a batch, or for its `rows`."""
    if problem.observation.shape == "curved":  # where a rough step can lead to another maximum
        slack = 0.0
    limits = (np.full(len(guess), limit) for limit in (steps, probes, slack))
    return advance_climb.batch(problem, basis, search, guess, *limits, rows=rows, large=_is_large(problem))


def _is_large(problem: Problem) -> bool:
    return bool(problem.factors.shape[2] > _MANY_FACTORS)


@Program
def advance_climb(
    problem: Problem,
    basis: Float[Array, "coordinate coefficient"],
    search: lbfgs.Search,
    guess: Float[Array, "year factor"],
    steps: int,
    probes: int,
    slack: float,
) -> _Progress:
    """Take so many `steps`, unless the search stops. Then probe where it stands, and along each direction."""
    size = basis.shape[1]
    likelihood = jax.jit(type(problem).evaluate)  # so that it is traced once, for its shapes too

    def is_climbing(state: _Progress) -> Array:
        return (state.steps < steps) & ~state.search.stopped

    def tick(state: _Progress) -> _Progress:
        climbing = is_climbing(state)
        at_top = ~climbing & (state.probes == 0)
        nudged = state.search.point + _PROBE * (jnp.arange(size) == state.probes - 1)
        point = jnp.where(climbing, lbfgs.trial(state.search), nudged)
        # A step that promises a large rise can do with a rougher likelihood. The Hessian's base point is exact.
        promised = state.search.step * state.search.slope
        own_slack = jnp.where(climbing & (slack > 0), jnp.clip(100 * promised, slack, _MOST_SLACK), slack)
        new = likelihood(problem, basis @ point, state.factors, jnp.where(at_top & (probes > 1), 0, own_slack))
        new = new._replace(gradient=new.gradient @ basis)
        climbed = lax.cond(any_lane(climbing), climb, lambda _, same: same, new, state)
        probed = select(state.probes < probes, probe(new, at_top, state), state)
        return select(climbing, climbed, probed)

    def climb(new: Evaluation, state: _Progress) -> _Progress:
        search, accepted = lbfgs.advance(state.search, new.height, new.gradient)
        # A poor Hessian can propose a leap to where rounding, not the data, decides the likelihood.
        reach = jnp.abs(basis @ search.direction).max(initial=0)
        search = search._replace(step=jnp.where(accepted, jnp.minimum(1, _LONGEST_STEP / reach), search.step))
        return state._replace(
            search=search, factors=select(accepted, new.factors, state.factors), steps=state.steps + 1
        )

    def probe(new: Evaluation, at_top: Array, state: _Progress) -> _Progress:
        gradient = jnp.where(jnp.isnan(new.height), jnp.nan, new.gradient)
        return state._replace(
            factors=select(at_top, new.factors, state.factors),
            probes=state.probes + 1,
            top=select(at_top, new, state.top),
            probed_gradients=state.probed_gradients.at[state.probes].set(gradient),
            probed_watched=state.probed_watched.at[state.probes].set(new.watched),
        )

    shapes = likelihood.eval_shape(problem, basis @ search.point, guess, slack)
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), shapes)._replace(gradient=jnp.zeros(size))
    none = jnp.zeros((), int)
    rows = jnp.zeros((1 + size, size)), jnp.zeros((1 + size, blank.watched.size))
    first = _Progress(search, guess, none, none, blank, *rows)
    return lax.while_loop(lambda state: any_lane(is_climbing(state) | (state.probes < probes)), tick, first)
