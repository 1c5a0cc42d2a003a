"""The negative binomial's scatter: gamma variables with a mean of 1, as a smooth function of normal numbers.

An exact sampler would accept or reject, and rounding could then give a wholly different draw on another device.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.ndimage import map_coordinates
from numpy.typing import NDArray
from scipy.special import gammaincinv, ndtr

from mortss.statespace.arrays import Array
from mortss.statespace.lanes import any_lane

_SMALL_VARIANCE = 0.02  # up to here the cube's quantiles from 0.5% to 99.5% are right to 0.1%
# The table's axes. At its last variance most draws are zero, and the forecast warns of that.
_LOG_VARIANCES = np.linspace(np.log(_SMALL_VARIANCE), np.log(1000), 256)
_NORMALS = np.linspace(-5.5, 5.5, 201)


def unit_gamma(normal: Array, variance: Array) -> Array:
    """A small `variance` takes Wilson and Hilferty's cube, and a larger one a table of the exact quantiles."""
    cube = (1 - variance / 9 + normal * (jnp.sqrt(variance) / 3)) ** 3
    large = variance > _SMALL_VARIANCE

    def from_table() -> Array:
        places = jnp.broadcast_arrays(_place(jnp.log(variance), _LOG_VARIANCES), _place(normal, _NORMALS))
        logs = map_coordinates(jnp.asarray(_log_quantiles()), places, order=1, mode="nearest")
        return jnp.where(large, jnp.exp(logs), cube)

    return lax.cond(any_lane(large.any()), from_table, lambda: cube)


def _place(values: Array, axis: NDArray) -> Array:
    return (values - axis[0]) / (axis[1] - axis[0])


@cache
def _log_quantiles() -> NDArray:
    variances = np.exp(_LOG_VARIANCES)[:, None]
    quantiles = variances * gammaincinv(1 / variances, ndtr(_NORMALS))
    return np.where(quantiles > 0, np.log(np.maximum(quantiles, 1e-323)), -1000)
