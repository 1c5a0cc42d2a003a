"""The covariance of the factors' innovations."""

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array, Params
from mortss._blocks import Chart, Parameter

_NEGLIGIBLE = 1e-6  # of the variance of the first estimates' yearly changes


def change_scale(factors: NDArray) -> NDArray:
    """A square root of the covariance of the yearly changes, kept clear of singular."""
    changes = np.diff(factors[np.isfinite(factors[:, 0])], axis=0)
    cov = np.atleast_2d(np.cov(changes, rowvar=False))
    return np.linalg.cholesky(cov + np.diag(1e-6 * np.diag(cov) + 1e-14))


def chart(cov: NDArray, scale: NDArray) -> Chart:
    """cov = scale M M scale' with M symmetric and otherwise free.

    A singular covariance is then an ordinary point. Unlike a Cholesky factor, M stays identified there.
    """
    relative = np.linalg.solve(scale, np.linalg.solve(scale, cov).T)
    values, vectors = np.linalg.eigh(relative)
    middle = vectors * np.sqrt(np.maximum(values, 1e-8)) @ vectors.T  # at zero the gradient vanishes
    return Chart({"cov_scale": scale}, middle[np.tril_indices(len(cov))])


def size(factors: int) -> int:
    return factors * (factors + 1) // 2


def unpack(anchor: Params, coords: Array) -> Params:
    scale = anchor["cov_scale"]
    place = np.zeros(scale.shape, dtype=int)
    place[np.tril_indices(len(scale))] = np.arange(coords.size)
    root = scale @ coords[np.maximum(place, place.T)]
    return {"cov": root @ root.T, "cov_scale": scale}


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
    scale = params["cov_scale"]
    values = np.linalg.eigvalsh(np.linalg.solve(scale, np.linalg.solve(scale, params["cov"]).T))
    rank = int((values > _NEGLIGIBLE).sum())
    if rank == len(values):
        return {}
    if rank == 0:
        return {"cov": "the innovation variance is zero, so the factors follow a fixed path"}
    return {"cov rank": f"the innovation covariance has rank {rank} of {len(values)}"}
