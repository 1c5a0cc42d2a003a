"""Free parameters by age. Moving them along the loadings would only shift or rescale the factors."""

import numpy as np
from numpy.typing import NDArray

from mortss.blocks.priors import Priors
from mortss.statespace.arrays import Array


def at_right_angles(vectors: NDArray) -> NDArray:
    return np.linalg.svd(vectors)[0][..., vectors.shape[-1] :]


def level_prior(priors: Priors, start: Array, across: Array) -> Array:
    return _sideways(priors, "a", start, across, 2.0, 1.0)


def response_prior(priors: Priors, name: str, start: Array, across: Array) -> Array:
    """Inside, b has a root mean square of 1, so a standard deviation of 1 leaves its shape open."""
    return _sideways(priors, name, start, across, 1.0, start.sum())


def _sideways(priors: Priors, name: str, start: Array, across: Array, sd: float, unit: Array) -> Array:
    """`across` has orthonormal columns. Of a user's draw, only the part in their span is used."""
    if priors.replaced(name):
        return start + (across @ ((unit * priors.sample(name, start / unit) - start).ravel() @ across)).reshape(
            start.shape
        )
    return start + (across @ (sd * priors.auxiliary(name, 0 * across[0]))).reshape(start.shape)
