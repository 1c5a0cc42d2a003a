"""The Kalman filter on collapsed observations.

Covariances do not depend on the observed values, so they have a pass of their own, which any number of
passes over the means can share.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from mortss.statespace.arrays import Array
from mortss.statespace.linalg import matmul, matvec, outer, rank_one_terms, sandwich, transposed
from mortss.statespace.system import Evidence, System, as_states


class Covariances(NamedTuple):
    filtered: Float[Array, "year state state"]
    gain: Float[Array, "year state factor"]
    log_determinant: Float[Array, " year"]  # of I + precision @ predicted covariance
    definite: Bool[Array, ""]  # whether prior and evidence together have a maximum


def filter_covariances(system: System, precision: Float[Array, "year factor factor"]) -> Covariances:
    """Absorb each year's precision one rank-one term at a time, which needs no matrix inverse."""
    years, factors = precision.shape[:2]
    weights, rows = rank_one_terms(jnp.moveaxis(precision, 0, 2))
    weights = jnp.moveaxis(weights, 1, 0)
    rows = as_states(jnp.moveaxis(rows, 2, 0), len(system.drift), axis=2)

    def absorb(cov: Array, term: tuple[Array, Array]) -> tuple[Array, Array]:
        weight, row = term
        spread = matvec(cov, row)
        pivot = 1 + weight * matvec(row[None], spread)[0]
        return cov - outer(spread, spread) * (weight / pivot)[None, None], pivot

    def year(predicted: Array, inputs: tuple[tuple, Array | None]) -> tuple[Array, tuple[Array, Array]]:
        terms, scale = inputs
        # Rounding leaves an asymmetry that explosive dynamics would amplify.
        filtered, pivots = lax.scan(absorb, (predicted + transposed(predicted)) / 2, terms)
        innovation_cov = system.innovation_cov if scale is None else outer(scale, scale) * system.innovation_cov
        return sandwich(system.transition, filtered) + innovation_cov, (filtered, pivots)

    _, (filtered, pivots) = lax.scan(year, system.initial_cov, ((weights, rows), system.scales_after_first(years)))
    # A negative pivot marks an eigenvalue crossing zero: downwards if its weight is negative, else back up.
    crossings = jnp.where(pivots < 0, jnp.sign(weights), 0.0).sum(axis=(0, 1))
    return Covariances(
        filtered=filtered,
        gain=jax.vmap(matmul)(filtered[:, :, :factors], precision),
        log_determinant=jnp.log(jnp.abs(pivots)).sum(axis=1),
        definite=crossings == 0,
    )


def filter_means(
    system: System,
    covariances: Covariances,
    evidence: Evidence,
    shocks: Float[Array, "year state"] | None = None,
) -> Float[Array, "year state"]:
    """The mean of each year's state given the evidence so far. `shocks[t]` is added to its prediction."""
    factors = evidence.centre.shape[1]
    pulls = (covariances.filtered[:, :, :factors] * evidence.score[:, None]).sum(axis=2)

    def year(predicted: Array, inputs: tuple[Array, Array, Array, Array | None]) -> tuple[Array, Array]:
        gain, centre, pull, shock = inputs
        if shock is not None:
            predicted = predicted + shock
        filtered = predicted + matvec(gain, centre - predicted[:factors]) + pull
        return matvec(system.transition, filtered) + system.drift, filtered

    return lax.scan(year, system.initial_mean, (covariances.gain, evidence.centre, pulls, shocks))[1]


def predictive_terms(system: System, covariances: Covariances, evidence: Evidence) -> Float[Array, " year"]:
    """The logarithm of the mean of each year's evidence, over its factors as the years before predict them."""
    factors = evidence.centre.shape[1]
    onward = filter_means(system, covariances, evidence)[:-1] @ system.transition.T + system.drift[None]
    predicted = jnp.concatenate([system.initial_mean[None], onward])[:, :factors]
    slope = evidence.slope(predicted)
    gain = (slope * jax.vmap(matvec)(covariances.filtered[:, :factors, :factors], slope)).sum(axis=1)
    return evidence.log_density(predicted) + (gain - covariances.log_determinant) / 2
