"""One round of optimisation as one compiled program: climb, then measure the curvature at the top.

Both phases share a loop with a single call of the likelihood, so it is compiled once, and nothing returns to
the host until the round ends.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float, Int

from mortss._arrays import Array
from mortss.inference import lbfgs
from mortss.inference.likelihood import Evaluation, Problem, Target, evaluate
from mortss.runtime.programs import Program
from mortss.statespace.mode import select

_LONGEST_STEP = 2.0  # that is tried first, in the coordinates' units
_PROBE = 1e-4  # in standard errors, once the basis whitens


class Round(NamedTuple):
    """Derivatives are with respect to the coefficients of the round's basis."""

    search: Any  # lbfgs.Search while it runs, then only its point
    best: Evaluation
    hessian: Float[Array, "parameter parameter"]  # by differences of the exact gradient
    sensitivity: Float[Array, "parameter watched"]
    steps: Int[Array, ""]  # evaluations spent on climbing
    probes: Int[Array, ""]


@Program
def run_round(
    target: Target,
    problem: Problem,
    basis: Float[Array, "parameter parameter"],
    start: Float[Array, "year factor"],
    budget: int,
    probes: int,
) -> Round:
    """Climb for at most `budget` evaluations after the first, in the coordinates basis @ point.

    Then measure `probes` columns of the Hessian: all, or none.
    """
    size = len(basis)
    likelihood = jax.jit(partial(evaluate, target))  # so that it is traced once, for its shapes too

    def step(state: Round) -> Round:
        probing = state.search.stopped | (state.steps > budget)
        nudged = state.search.point + _PROBE * (jnp.arange(size) == state.probes)
        point = jnp.where(probing, nudged, lbfgs.trial(state.search))
        new = likelihood(problem, basis @ point, state.best.factors)
        new = new._replace(gradient=new.gradient @ basis)

        def probe() -> Round:
            column = jnp.where(jnp.isnan(new.loglik), jnp.nan, new.gradient - state.best.gradient) / _PROBE
            return state._replace(
                hessian=state.hessian.at[state.probes].set(column),
                sensitivity=state.sensitivity.at[state.probes].set((new.watched - state.best.watched) / _PROBE),
                probes=state.probes + 1,
            )

        def climb() -> Round:
            search, accepted = lbfgs.advance(state.search, new.loglik, new.gradient)
            # A poor Hessian can propose a leap to where rounding, not the data, decides the likelihood.
            reach = jnp.abs(basis @ search.direction).max(initial=0)
            search = search._replace(step=jnp.where(accepted, jnp.minimum(1, _LONGEST_STEP / reach), search.step))
            return state._replace(search=search, best=select(accepted, new, state.best), steps=state.steps + 1)

        return lax.cond(probing, probe, climb)

    shapes = likelihood.eval_shape(problem, basis[0], start)
    blank = jax.tree.map(lambda leaf: jnp.full(leaf.shape, jnp.nan, float), shapes)._replace(factors=start)
    none = jnp.zeros((), int)
    first = Round(lbfgs.begin(size), blank, jnp.zeros_like(basis), jnp.zeros((size, blank.watched.size)), none, none)
    done = lax.while_loop(lambda state: (state.steps == 0) | (state.probes < probes), step, first)
    return done._replace(search=done.search.point)


def evaluate_once(target: Target, problem: Problem, basis: Array, start: Array) -> Evaluation:
    """Through a round without a budget, which is compiled already."""
    return run_round(target, problem, basis, start, 0, 0).best
