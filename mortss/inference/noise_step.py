"""The noise's parameters by maximum likelihood, with the rates given."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import Transform
from mortss.inference.curvature import covariance_root
from mortss.inference.newton import maximise_rows
from mortss.noise.base import Cells, Noise
from mortss.runtime.programs import Program
from mortss.statespace.arrays import Array, Params
from mortss.statespace.mode import Expansion

_TOLERANCE = 1e-13


class NoiseFit(NamedTuple):
    transform: Transform
    params: Params
    root: NDArray  # root @ root.T is the covariance of the transform's coordinates
    loglik: NDArray


def fit_noise(noise: Noise, predictor: NDArray, cells: Cells) -> NoiseFit:
    """For a batch, over its padded years."""
    transform = noise.unconstrain(noise.start(predictor, cells), predictor)
    coords, params, top = _climb.batch(noise, transform, predictor, cells)
    root = covariance_root(-top.precision[:, 0])
    return NoiseFit(Transform(transform.constants, coords), params, root, top.loglik[:, 0])


@Program
def noise_loglik(noise: Noise, transform: Transform, predictor: Array, cells: Cells) -> Array:
    params = noise.constrain(*transform)
    return (cells.weight * (noise.censored_kernel(params, predictor, cells) + noise.normaliser(params, cells))).sum()


@Program
def _climb(noise: Noise, transform: Transform, predictor: Array, cells: Cells) -> tuple[Array, Params, Expansion]:
    def loglik(coords: Array) -> Array:
        return noise_loglik.function(noise, Transform(transform.constants, coords), predictor, cells)

    def expand(row: Array) -> Expansion:
        """Each population has one coordinate at most, so the Hessian is diagonal."""
        (value, slope), (_, curvature) = jax.jvp(jax.value_and_grad(loglik), (row[0],), (jnp.ones_like(row[0]),))
        return Expansion(value[None], slope[None], -jnp.diag(curvature)[None])

    row, ones = transform.coords[None], np.ones(transform.coords.size)
    if ones.size:
        row = maximise_rows(expand, row, (-np.inf * ones, np.inf * ones), ones, _TOLERANCE).point
    return row[0], noise.constrain(transform.constants, row[0]), expand(row)
