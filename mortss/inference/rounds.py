"""One round of the optimiser: some steps of L-BFGS, and then the Hessian at the top.

One compiled program does both, in a loop with a single call of the likelihood. A call takes each member only a few
steps on. Those that need more then fill the lanes of the next call, so that none waits long for a slower one.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int
from numpy.typing import NDArray

from mortss.core.problem import Evaluation, Problem
from mortss.core.structure import Parts
from mortss.inference import lbfgs
from mortss.inference.coordinates import walked
from mortss.inference.curvature import Curvature, analyse
from mortss.runtime.programs import Program, lanes
from mortss.runtime.stacks import put, take
from mortss.statespace.arrays import Array
from mortss.statespace.mode import select

_LONGEST_STEP = 2.0  # that is tried first, in the coordinates' units
_PROBE = 1e-4  # in standard errors, once the basis whitens
_STEPS_AT_ONCE = 10
_MANY_FACTORS = 10  # with more, one member's matrices fill a processor's vector lanes


class Round(NamedTuple):
    transforms: Parts  # moved to the top
    top: Evaluation  # its height is NaN if the round failed
    curvature: Curvature
    sensitivity: NDArray  # of top.watched to the coefficients of curvature.basis
    steps: NDArray  # evaluations spent on climbing


class _Progress(NamedTuple):
    """What one call gives for one member. Gradients are in the coefficients of the round's basis."""

    search: lbfgs.Search
    top: Evaluation  # NaN unless this call moved the search
    steps: Int[Array, ""]
    probes: Int[Array, ""]
    probed_gradients: Float[Array, "probe coefficient"]
    probed_watched: Float[Array, "probe watched"]


def run_round(problem: Problem, basis: NDArray, guess: NDArray, budget: NDArray) -> Round:
    """Climb along `basis`, for at most `budget` evaluations after the first. `guess` is one at the factors."""
    members, _, size = basis.shape
    search, top, steps = _climb(problem, basis, guess, budget)
    probed = _advance_all(problem, basis, search, top.factors, np.zeros(members, int), np.full(members, size))
    hessian = (probed.probed_gradients - top.gradient[:, None]) / _PROBE
    sensitivity = (probed.probed_watched - top.watched[:, None]).mT / _PROBE

    failed = ~np.isfinite(top.height + top.gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
    top.height[failed] = np.nan
    top.gradient[failed] = 0
    hessian[failed] = 0
    transforms, basis = walked(problem, basis, search.point)
    curvature = analyse(basis, top.gradient, hessian)
    return Round(transforms, top, curvature, sensitivity @ curvature.change, steps)


def evaluate(problem: Problem, basis: NDArray, guess: NDArray) -> Evaluation:
    """At the transforms' own coordinates, by the program that is compiled already."""
    _, top, _ = _climb(problem, basis, guess, np.zeros(len(guess), int))
    return top


def _climb(
    problem: Problem, basis: NDArray, guess: NDArray, budget: NDArray
) -> tuple[lbfgs.Search, Evaluation, NDArray]:
    members, _, size = basis.shape
    allowed = budget + 1
    at_once = _STEPS_AT_ONCE if lanes(_is_large(guess)) > 1 else allowed.max()
    no_probes = np.zeros(members, int)
    search, top, steps, *_ = _advance_all(
        problem, basis, lbfgs.begin(members, size), guess, np.minimum(allowed, at_once), no_probes
    )
    while len(rows := np.flatnonzero(~search.stopped & (steps < allowed))):
        more = _advance_all(
            problem, basis, search, top.factors, np.minimum(allowed - steps, at_once), no_probes, rows=rows
        )
        put(search, rows, more.search)
        rose = np.isfinite(more.top.height)
        put(top, rows[rose], take(more.top, rose))
        steps[rows] += more.steps
    return search, top, steps


def _advance_all(*arguments: Any, rows: NDArray | None = None) -> _Progress:
    return advance_climb.batch(*arguments, rows=rows, large=_is_large(arguments[0].factors))


def _is_large(factors: NDArray) -> bool:
    return bool(factors.shape[2] > _MANY_FACTORS)


@Program
def advance_climb(
    problem: Problem,
    basis: Float[Array, "coordinate coefficient"],
    search: lbfgs.Search,
    guess: Float[Array, "year factor"],
    steps: int,
    probes: int,
) -> _Progress:
    """Take so many `steps`, unless the search stops. Then evaluate `probes` points that are nudged from where it is."""
    size = basis.shape[1]
    likelihood = jax.jit(type(problem).evaluate)  # so that it is traced once, for its shapes too

    def is_climbing(state: _Progress) -> Array:
        return (state.steps < steps) & ~state.search.stopped

    def tick(state: _Progress) -> _Progress:
        nudged = state.search.point + _PROBE * (jnp.arange(size) == state.probes)
        point = jnp.where(is_climbing(state), lbfgs.trial(state.search), nudged)
        new = likelihood(problem, basis @ point, state.top.factors)
        new = new._replace(gradient=new.gradient @ basis)
        return lax.cond(is_climbing(state), climb, probe, state, new)

    def climb(state: _Progress, new: Evaluation) -> _Progress:
        search, accepted = lbfgs.advance(state.search, new.height, new.gradient)
        # A poor Hessian can propose a leap to where rounding, not the data, decides the likelihood.
        reach = jnp.abs(basis @ search.direction).max(initial=0)
        search = search._replace(step=jnp.where(accepted, jnp.minimum(1, _LONGEST_STEP / reach), search.step))
        return state._replace(search=search, top=select(accepted, new, state.top), steps=state.steps + 1)

    def probe(state: _Progress, new: Evaluation) -> _Progress:
        if not size:
            return state
        gradient = jnp.where(jnp.isnan(new.height), jnp.nan, new.gradient)
        return state._replace(
            probed_gradients=state.probed_gradients.at[state.probes].set(gradient),
            probed_watched=state.probed_watched.at[state.probes].set(new.watched),
            probes=state.probes + 1,
        )

    shapes = likelihood.eval_shape(problem, basis @ search.point, guess)
    blank = jax.tree.map(lambda leaf: jnp.full(leaf.shape, jnp.nan, float), shapes)
    blank = blank._replace(factors=guess, gradient=jnp.zeros(size))
    none = jnp.zeros((), int)
    first = _Progress(search, blank, none, none, jnp.zeros((size, size)), jnp.zeros((size, blank.watched.size)))
    return lax.while_loop(lambda state: is_climbing(state) | (state.probes < probes), tick, first)
