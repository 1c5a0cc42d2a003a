"""The Kalman filter on collapsed observations.

Covariances do not depend on the observed values, so they have a pass of their own, which any number of
passes over the means can share.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Bool, Float

from mortss._arrays import Array
from mortss.statespace.linalg import matvec, rank_one_terms, sandwich
from mortss.statespace.system import Evidence, System, as_states

MANY_FACTORS = 10  # above this, LAPACK on one population is faster than plain operations on a batch


class Covariances(NamedTuple):
    filtered: Float[Array, "year state state"]
    gain: Float[Array, "year state factor"]
    log_determinant: Float[Array, " year"]  # of I + precision @ predicted covariance
    definite: Bool[Array, ""]  # whether prior and evidence together have a maximum


def filter_covariances(system: System, precision: Float[Array, "year factor factor"]) -> Covariances:
    onward = None if system.innovation_scale is None else system.scale_into(1, 1 + len(precision))
    passes = _by_solving if precision.shape[-1] > MANY_FACTORS else _by_rank_one_terms
    filtered, log_determinant, definite = passes(system, precision, onward)
    return Covariances(filtered, filtered[:, :, : precision.shape[-1]] @ precision, log_determinant, definite)


def _over_years(update: Callable, system: System, evidence: Any, onward: Array | None) -> tuple[Array, Array]:
    def year(predicted: Array, inputs: tuple[Any, Array | None]) -> tuple[Array, tuple[Array, Array]]:
        own, scale = inputs
        # Rounding leaves an asymmetry that explosive dynamics would amplify.
        filtered, pivots = update((predicted + predicted.T) / 2, own)
        innovation_cov = system.innovation_cov if scale is None else jnp.outer(scale, scale) * system.innovation_cov
        return sandwich(system.transition, filtered) + innovation_cov, (filtered, pivots)

    return lax.scan(year, system.initial_cov, (evidence, onward))[1]


def _by_rank_one_terms(system: System, precision: Array, onward: Array | None) -> tuple[Array, Array, Array]:
    """Absorb each year's precision one rank-one term at a time, which needs no matrix inverse."""
    weights, rows = rank_one_terms(precision)

    def absorb(cov: Array, term: tuple[Array, Array]) -> tuple[Array, Array]:
        weight, row = term
        spread = matvec(cov, row)
        pivot = 1 + weight * (row * spread).sum()
        return cov - jnp.outer(spread, spread) * (weight / pivot), pivot

    terms = (weights, as_states(rows, system.drift.size))
    filtered, pivots = _over_years(partial(lax.scan, absorb), system, terms, onward)
    # A negative pivot marks an eigenvalue crossing zero: downwards if its weight is negative, else back up.
    crossings = jnp.where(pivots < 0, jnp.sign(weights), 0.0).sum()
    return filtered, jnp.log(jnp.abs(pivots)).sum(axis=1), crossings == 0


@custom_vmap
def _by_solving(system: System, precision: Array, onward: Array | None) -> tuple[Array, Array, Array]:
    """One LU decomposition a year. Its signs show any odd number of eigenvalues that cross zero in a year."""
    n = precision.shape[-1]

    def update(cov: Array, own: Array) -> tuple[Array, Array]:
        lu, swaps, order = lax.linalg.lu(jnp.eye(n) + cov[:n, :n] @ own)
        half = lax.linalg.triangular_solve(lu, cov[order], left_side=True, lower=True, unit_diagonal=True)
        top = lax.linalg.triangular_solve(lu, half, left_side=True)  # the factors' rows of the filtered covariance
        rest = cov[n:, n:] - cov[n:, :n] @ (own @ top[:, n:])
        filtered = jnp.block([[top], [top[:, n:].T, rest]])
        return (filtered + filtered.T) / 2, jnp.diag(lu) * jnp.where(swaps == jnp.arange(n), 1, -1)

    filtered, pivots = _over_years(update, system, precision, onward)
    return filtered, jnp.log(jnp.abs(pivots)).sum(axis=1), (jnp.sign(pivots).prod(axis=1) > 0).all()


@_by_solving.def_vmap
def _in_a_batch(size: int, batched: list, *arguments: Any) -> tuple[tuple, tuple]:
    """Batched LAPACK calls can deadlock."""
    axes = jax.tree.map(lambda own: 0 if own else None, tuple(batched))
    return jax.vmap(_by_rank_one_terms, axes, axis_size=size)(*arguments), (True, True, True)


def filter_means(
    system: System,
    covariances: Covariances,
    evidence: Evidence,
    shocks: Float[Array, "year state"] | None = None,
) -> Float[Array, "year state"]:
    """The mean of each year's state given the evidence so far. `shocks[t]` is added to its prediction."""
    factors = evidence.centre.shape[-1]
    pull = matvec(covariances.filtered[:, :, :factors], evidence.score)

    def year(predicted: Array, inputs: tuple[Array, Array, Array, Array | None]) -> tuple[Array, Array]:
        gain, centre, pull, shock = inputs
        if shock is not None:
            predicted = predicted + shock
        filtered = predicted + matvec(gain, centre - predicted[:factors]) + pull
        return matvec(system.transition, filtered) + system.drift, filtered

    return lax.scan(year, system.initial_mean, (covariances.gain, evidence.centre, pull, shocks))[1]


def predictive_terms(system: System, evidence: Evidence) -> Float[Array, " year"]:
    """The logarithm of the mean of each year's evidence, over its factors as the years before predict them."""
    factors, covariances = evidence.centre.shape[-1], filter_covariances(system, evidence.precision)
    onward = filter_means(system, covariances, evidence)[:-1] @ system.transition.T + system.drift[None]
    predicted = jnp.concatenate([system.initial_mean[None], onward])[:, :factors]
    slope = evidence.slope(predicted)
    gain = (slope * matvec(covariances.filtered[:, :factors, :factors], slope)).sum(axis=1)
    return evidence.log_density(predicted) + (gain - covariances.log_determinant) / 2
