"""Free parameters by age. Moving them along the loadings would only shift or rescale the factors."""

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array
from mortss._priors import Draw


def at_right_angles(vectors: NDArray) -> NDArray:
    return np.linalg.svd(vectors)[0][:, vectors.shape[1] :]


def level_prior(draw: Draw, start: Array, across: Array) -> Array:
    return _sideways(draw, "a", start, across, 2.0, 1.0)


def response_prior(draw: Draw, name: str, start: Array, across: Array) -> Array:
    """Inside, b has a root mean square of 1, so a standard deviation of 1 leaves its shape open."""
    return _sideways(draw, name, start, across, 1.0, start.sum())


def _sideways(draw: Draw, name: str, start: Array, across: Array, sd: float, unit: Array) -> Array:
    """`across` has orthonormal columns. Of a user's draw, only the part in their span is used."""
    if draw.replaced(name):
        return start + (across @ ((unit * draw.users(name, start / unit) - start).ravel() @ across)).reshape(
            start.shape
        )
    return start + (across @ (sd * draw.standard(name, 0 * across[0]))).reshape(start.shape)
