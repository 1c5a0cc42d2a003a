"""The state equation, and what the data say about the states."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from mortss._arrays import Array
from mortss.statespace.linalg import matvec


class System(NamedTuple):
    """s[t+1] = transition s[t] + drift + N(0, innovation_cov), with s[0] ~ N(initial_mean, initial_cov).

    The factors, which are all that the observations depend on, are the first states. Either covariance may
    be singular.
    """

    transition: Float[Array, "state state"]
    drift: Float[Array, " state"]
    innovation_cov: Float[Array, "state state"]
    initial_mean: Float[Array, " state"]
    initial_cov: Float[Array, "state state"]


class Evidence(NamedTuple):
    """Each year's observations, collapsed to the log-density score'd - d'precision d / 2, d = f - centre.

    The precision may be singular, and is zero in a year without data.
    """

    centre: Float[Array, "year factor"]
    score: Float[Array, "year factor"]
    precision: Float[Array, "year factor factor"]

    def log_density(self, factors: Float[Array, "year factor"]) -> Float[Array, " year"]:
        offset = factors - self.centre
        return (offset * (self.score - matvec(self.precision, offset) / 2)).sum(axis=1)

    def slope(self, factors: Float[Array, "year factor"]) -> Float[Array, "year factor"]:
        return self.score - matvec(self.precision, factors - self.centre)


def propagate(
    system: System, state: Float[Array, " state"], shocks: Float[Array, "year state"]
) -> Float[Array, "year state"]:
    """The states in the years that follow `state`."""

    def advance(current: Array, shock: Array) -> tuple[Array, Array]:
        following = matvec(system.transition, current) + system.drift + shock
        return following, following

    return lax.scan(advance, state, shocks)[1]


def as_states(factors: Float[Array, "*batch factor"], size: int) -> Float[Array, "*batch state"]:
    """Extend the last axis with zeros for the states that are not factors."""
    return jnp.pad(factors, [(0, 0)] * (factors.ndim - 1) + [(0, size - factors.shape[-1])])
