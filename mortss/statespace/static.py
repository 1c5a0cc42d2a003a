"""Static effects beside the states, by the augmented Kalman filter (Durbin and Koopman, section 6.2).

As states they would make every year's matrices far larger. Here they share the states' pass over the covariances, and
each is one more column in the passes over the means.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from mortss.statespace.arrays import Array
from mortss.statespace.filter import Covariances
from mortss.statespace.linalg import inverse_in_blocks
from mortss.statespace.system import Evidence, System, as_states


class StaticTerms(NamedTuple):
    """The effects' part of an expansion, with their own prior in it."""

    log_prior: Float[Array, ""]
    score: Float[Array, " effect"]
    precision: Float[Array, "effect effect"]
    cross: Float[Array, "year factor effect"]  # minus the second derivatives in a factor and an effect


class Responses(NamedTuple):
    """How the smoothed path moves with each effect, and how well the effects are known with the states left open."""

    states: Float[Array, "year state effect"]
    duals: Float[Array, "year state effect"]
    cov: Float[Array, "effect effect"]
    log_determinant: Float[Array, ""]  # of its inverse; NaN if the effects have no maximum


def responses_of(system: System, covariances: Covariances, precision: Array, terms: StaticTerms) -> Responses:
    """`smooth_means` for a column of scores from each effect.

    Products are taken year by year: fresh memory for those of all the years would cost more than their arithmetic.
    """
    size, factors = covariances.gain.shape[1:]
    transition = system.transition

    def kept(gain: Array) -> Array:
        """What a year's prediction keeps of its own error."""
        return jnp.eye(size) - as_states(gain, size, axis=1)

    def forward(filtered: Array, year: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        gain, cov, cross = year
        filtered = (kept(gain) @ transition) @ filtered - cov[:, :factors] @ cross
        return filtered, filtered

    def backward(later: tuple[Array, Array], year: tuple[Array, ...]) -> tuple[tuple, tuple[Array, Array]]:
        later_dual, information = later
        gain, cov, cross, precision, filtered = year
        unexplained = as_states(cross + precision @ filtered[:factors], size, axis=0)
        dual = (transition @ kept(gain)).T @ later_dual - unexplained
        state = filtered + (cov @ transition.T) @ later_dual
        return (dual, information + cross.T @ state[:factors]), (state, dual)

    none = jnp.zeros((size, len(terms.score)))
    by_year = covariances.gain, covariances.filtered, terms.cross
    _, filtered = lax.scan(forward, none, by_year)
    last = none, terms.precision
    (_, information), (states, duals) = lax.scan(backward, last, (*by_year, precision, filtered), reverse=True)
    cov, log_determinant = inverse_in_blocks((information + information.T) / 2)
    return Responses(states, duals, cov, log_determinant)


def pushed_by(move: Float[Array, " effect"], cross: Array, evidence: Evidence) -> Evidence:
    """The evidence on the factors once the effects have made that `move`."""
    return evidence._replace(score=evidence.score - cross @ move)


def determinant_gradient(system: System, responses: Responses, factors: int) -> tuple[Array, tuple, System]:
    """Of `-log_determinant / 2`: in the factors' precisions, the effects' `precision` and `cross`, and the system.

    The responses make the effects' information stationary, so their own changes do not enter.
    """
    states, duals, cov, _ = responses
    minus_cov = -cov

    def year(earlier: Array, columns: tuple[Array, Array]) -> tuple[Array, tuple[Array, ...]]:
        state, dual = columns
        weighted = dual @ cov
        by_cross = state[:factors] @ minus_cov
        return state, (by_cross @ state[:factors].T / 2, by_cross, weighted @ dual.T, weighted @ earlier.T)

    _, (by_precision, by_cross, dual_covs, lagged) = lax.scan(year, jnp.zeros_like(states[0]), (states, duals))
    by_innovation = dual_covs[1:]
    if (scales := system.scales_after_first(len(duals) - 1)) is not None:
        by_innovation = by_innovation * scales[:, :, None] * scales[:, None]
    by_system = jax.tree.map(jnp.zeros_like, system)._replace(
        transition=lagged.sum(axis=0),
        innovation_cov=by_innovation.sum(axis=0) / 2,
        initial_cov=dual_covs[0] / 2,
    )
    return by_precision, (minus_cov / 2, by_cross), by_system
