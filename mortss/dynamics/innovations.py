"""The covariance of the factors' innovations."""

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import Parameter, Transform
from mortss.blocks.priors import Priors
from mortss.statespace.arrays import Array, Params
from mortss.statespace.linalg import inverse, sandwich

PRIOR_MEAN = 4.0  # times the covariance of the first estimates' yearly changes
DRIFT_SD = 3.0  # of its prior, in standard deviations of those changes
_NEGLIGIBLE = 1e-6  # of the variance of the first estimates' yearly changes


def change_scale(factors: NDArray) -> NDArray:
    """A square root of the covariance of each member's yearly changes, kept clear of singular."""
    changes = np.diff(factors[:, np.isfinite(factors[0, :, 0])], axis=1)
    changes = changes - changes.mean(axis=1, keepdims=True)
    cov = changes.mT @ changes / (changes.shape[1] - 1)
    return np.linalg.cholesky(cov + np.eye(cov.shape[1]) * (1e-6 * cov + 1e-14))


def unconstrain(cov: NDArray, scale: NDArray) -> Transform:
    """cov = scale M M scale' with M symmetric and otherwise free.

    A singular covariance is then an ordinary point. Unlike a Cholesky factor, M stays identified there.
    """
    values, vectors = np.linalg.eigh(_relative(cov, scale))
    middle = vectors * np.sqrt(np.maximum(values, 1e-8))[:, None] @ vectors.mT  # at zero the gradient vanishes
    rows, columns = np.tril_indices(cov.shape[1])
    return Transform({"cov_scale": scale, "cov_axes": scale @ vectors[..., ::-1]}, middle[:, rows, columns])


def _relative(cov: NDArray, scale: NDArray) -> NDArray:
    inverse_scale = np.linalg.inv(scale)
    return inverse_scale @ cov @ inverse_scale.mT


def size(factors: int) -> int:
    return factors * (factors + 1) // 2


def constrain(constants: Params, coords: Array) -> Params:
    scale = constants["cov_scale"]
    place = np.zeros(scale.shape, dtype=int)
    place[np.tril_indices(len(scale))] = np.arange(coords.size)
    root = scale @ coords[np.maximum(place, place.T)]
    return {"cov": root @ root.T, "cov_scale": scale}


def prior(constants: Params, start: Params, priors: Priors) -> Params:
    """Wishart with one degree of freedom more than factors, whose density is flat near a singular covariance.

    Bartlett's factor is laid along the start's own axes, weakest last, which leaves NUTS no funnel.
    """
    from numpyro.distributions import Chi2

    n, units = len(start["cov"]), jnp.outer(constants["units"], constants["units"])
    if priors.replaced("cov"):
        return {"cov": priors.sample("cov", units * start["cov"]) / units, "cov_scale": start["cov_scale"]}
    axes = constants["cov_axes"] * np.sqrt(PRIOR_MEAN / (n + 1))
    variances = jnp.maximum(jnp.diag(sandwich(inverse(axes), start["cov"])), 0.01)
    lower = jnp.diag(jnp.sqrt(priors.auxiliary("cov", variances, Chi2(n + 1.0 - jnp.arange(n)))))
    if n > 1:
        lower = lower.at[np.tril_indices(n, -1)].set(priors.auxiliary("cov_between", jnp.zeros(size(n - 1))))
    return {"cov": sandwich(axes, lower @ lower.T), "cov_scale": start["cov_scale"]}


def rescale(params: Params, scale: Array, shift: Array) -> Params:
    """The covariance, and the first year's prior, whose first row is that of the levels."""
    return {
        "cov": params["cov"] * jnp.outer(scale, scale),
        "cov_scale": scale[:, None] * params["cov_scale"],
        "initial_mean": params["initial_mean"].at[0].add(-shift) * scale[None, :],
        "initial_sd": params["initial_sd"] * jnp.abs(scale)[None, :],
    }


def report(params: Params) -> Parameter:
    return Parameter(params["cov"], "cov", ("factor", "other_factor"), symmetric=True)


def boundaries(params: Params) -> dict[str, str]:
    values = np.linalg.eigvalsh(_relative(params["cov"], params["cov_scale"]))
    rank = int((values > _NEGLIGIBLE).sum())
    if rank == len(values):
        return {}
    if rank == 0:
        return {"cov": "the innovation variance is zero, so the factors follow a fixed path"}
    return {"cov rank": f"the innovation covariance has rank {rank} of {len(values)}"}
