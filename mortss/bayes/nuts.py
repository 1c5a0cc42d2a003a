"""NumPyro's No-U-Turn trees, as a program that takes a chain several steps on without returning to the host.

With a surrogate, the trees grow on that, and a Metropolis step on the true likelihood takes or refuses where each one
ends (Liu's surrogate transitions). A poor surrogate then costs efficiency, but leaves the posterior as it is.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpyro.infer.hmc_util import IntegratorState, build_tree, dual_averaging, euclidean_kinetic_energy

from mortss.core.information import InParameters, quadratic_height
from mortss.core.problem import Problem
from mortss.core.structure import dimension
from mortss.core.surrogate import Quadratic, with_surrogate
from mortss.inference.conditional import as_key
from mortss.runtime.programs import Program
from mortss.statespace.arrays import Array
from mortss.statespace.mode import Latent, select

STEPS_AT_ONCE = 25


class Chain(NamedTuple):
    move: Any  # from the transforms' coordinates
    log_density: Any  # this and the gradient are the surrogate's, if there is one
    gradient: Any
    excess: Any  # of the true log-density over that
    latent: Any  # smoothed at `move`
    key: Any
    averaging: tuple  # NumPyro's state of dual averaging; its first two numbers are the log step size and its mean


class Tuning(NamedTuple):
    basis: Any  # basis @ basis.T is the inverse mass matrix
    target_accept: float
    adapting: bool
    surrogate: Quadratic | InParameters | None = None


class Trace(NamedTuple):
    move: Any
    gradient: Any
    latent: Any
    stats: dict[str, Any]  # under ArviZ's names


@dataclass(frozen=True)
class Depth:
    """Of the trees. A program is compiled for each."""

    most: int


def _evaluate(
    problem: Problem, surrogate: Quadratic | InParameters | None, move: Array, guess: Latent
) -> tuple[Array, Array, Latent]:
    """The log-density, its gradient, and the next guess."""
    if isinstance(surrogate, InParameters):
        height, gradient = jax.value_and_grad(quadratic_height)(move, problem, surrogate)
        return height, gradient, guess
    if surrogate is None:
        found = problem.evaluate(move, guess)
    else:
        found = with_surrogate(problem, surrogate).evaluate(move, Latent(surrogate.evidence.centre))
    return found.height, found.gradient, found.latent


@Program
def at_origin(problem: Problem, surrogate: Quadratic | InParameters) -> tuple[Array, Array]:
    """The surrogate's log-density and gradient."""
    return _evaluate(problem, surrogate, np.zeros(dimension(problem.transforms)), Latent(problem.factors))[:2]


@Program
def advance(depth: Depth, problem: Problem, tuning: Tuning, chain: Chain, count: int) -> tuple[Chain, Trace]:
    """`count` transitions, at most STEPS_AT_ONCE. The rest of the trace is zeros."""
    unit_mass = jnp.ones_like(chain.move)
    surrogate = tuning.surrogate

    def leapfrog(size: Array, mass: Array, state: tuple) -> IntegratorState:
        """The tree carries the gradient without looking at it, so the factors ride along as the next start."""
        move, momentum, _, (gradient, latent) = state
        momentum = momentum + size / 2 * (gradient @ tuning.basis)
        move = move + size * (tuning.basis @ momentum)
        height, gradient, latent = _evaluate(problem, surrogate, move, latent)
        momentum = momentum + size / 2 * (gradient @ tuning.basis)
        return IntegratorState(move, momentum, -height, (gradient, latent))

    @jax.jit  # so that it is traced once, for its shapes too
    def transition(chain: Chain) -> tuple[Chain, Trace]:
        key, momentum_key, tree_key, metropolis_key = jax.random.split(as_key(chain.key), 4)
        key = jax.random.key_data(key)
        momentum, size = jax.random.normal(momentum_key, unit_mass.shape), jnp.exp(chain.averaging[0])
        start = IntegratorState(chain.move, momentum, -chain.log_density, (chain.gradient, chain.latent))
        tree = build_tree(
            leapfrog, euclidean_kinetic_energy, start, unit_mass, size, tree_key, max_tree_depth=depth.most
        )
        accepted = tree.sum_accept_probs / tree.num_proposals
        adapted = dual_averaging()[1](tuning.target_accept - accepted, chain.averaging)
        averaging = jax.tree.map(lambda new, old: jnp.where(tuning.adapting, new, old), adapted, chain.averaging)
        gradient, latent = tree.z_proposal_grad
        onward, correction = Chain(tree.z_proposal, -tree.z_proposal_pe, gradient, 0.0, latent, key, averaging), {}
        if surrogate:
            true = problem.evaluate(onward.move, latent)
            onward = onward._replace(excess=true.height - onward.log_density, latent=true.latent)
            taken = jnp.log(jax.random.uniform(metropolis_key)) < onward.excess - chain.excess
            onward = select(taken, onward, chain)._replace(key=key, averaging=averaging)
            correction = {"taken": taken}
        lp = onward.log_density + onward.excess
        stats = correction | {
            "lp": lp,
            "energy": tree.z_proposal_energy - tree.z_proposal_pe - lp,
            "acceptance_rate": accepted,
            "diverging": tree.diverging,
            "tree_depth": tree.depth,
            "n_steps": tree.num_proposals,
            "step_size": size,
        }
        return onward, Trace(onward.move, onward.gradient, onward.latent, stats)

    def step(number: Array, carry: tuple[Chain, Trace]) -> tuple[Chain, Trace]:
        onward, row = transition(carry[0])
        return onward, jax.tree.map(lambda rows, value: rows.at[number].set(value), carry[1], row)

    shapes = transition.eval_shape(chain)[1]
    blank = jax.tree.map(lambda leaf: jnp.zeros((STEPS_AT_ONCE, *leaf.shape), leaf.dtype), shapes)
    return lax.fori_loop(0, count, step, (chain, blank))
