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
    """`smooth_means` for a column of scores from each effect, written as products of whole matrices."""
    size, factors = covariances.gain.shape[1:]
    # What a year's prediction keeps of its own error, and what it takes from the year's scores.
    keeps = jnp.eye(size)[None] - as_states(covariances.gain, size, axis=2)
    takes = -covariances.filtered[:, :, :factors]

    def forward(filtered: Array, year: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        onward, taken, cross = year
        filtered = onward @ filtered + taken @ cross
        return filtered, filtered

    def backward(later: Array, year: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        back, spread, precision, cross, filtered = year
        dual = back @ later - as_states(cross + precision @ filtered[:factors], size, axis=0)
        return dual, (filtered + spread @ later, dual)

    none = jnp.zeros((size, len(terms.score)))
    _, filtered = lax.scan(forward, none, (keeps @ system.transition, takes, terms.cross))
    backs = keeps.mT @ system.transition.T
    spreads = covariances.filtered @ system.transition.T
    _, (states, duals) = lax.scan(backward, none, (backs, spreads, precision, terms.cross, filtered), reverse=True)
    information = terms.precision + jnp.tensordot(terms.cross, states[:, :factors], axes=([0, 1], [0, 1]))
    cov, log_determinant = inverse_in_blocks((information + information.T) / 2)
    return Responses(states, duals, cov, log_determinant)


def pushed_by(move: Float[Array, " effect"], cross: Array, evidence: Evidence) -> Evidence:
    """The evidence on the factors once the effects have made that `move`."""
    return evidence._replace(score=evidence.score - cross @ move)


def determinant_gradient(system: System, responses: Responses, factors: int) -> tuple[Array, tuple, System]:
    """Of `log_determinant`: in the factors' precisions, in the effects' `precision` and `cross`, and in the system.

    The responses make the effects' information stationary, so their own changes do not enter.
    """
    states, duals, cov, _ = responses

    # Year by year, since fresh memory for the products of all years would cost more than their arithmetic.
    def year(earlier: Array, columns: tuple[Array, Array]) -> tuple[Array, tuple[Array, ...]]:
        state, dual = columns
        weighted = dual @ cov
        by_cross = state[:factors] @ cov
        return state, (by_cross @ state[:factors].T, 2 * by_cross, weighted @ dual.T, weighted @ earlier.T)

    _, (by_precision, by_cross, dual_covs, lagged) = lax.scan(year, jnp.zeros_like(states[0]), (states, duals))
    by_innovation = dual_covs[1:]
    if (scales := system.scales_after_first(len(duals) - 1)) is not None:
        by_innovation = by_innovation * scales[:, :, None] * scales[:, None]
    by_system = jax.tree.map(jnp.zeros_like, system)._replace(
        transition=-2 * lagged.sum(axis=0),
        innovation_cov=-by_innovation.sum(axis=0),
        initial_cov=-dual_covs[0],
    )
    return by_precision, (cov, by_cross), by_system
