"""Keeping draws of the parameters within what their priors and their likelihood allow.

Bounds are folds in the coordinates: a variance is a square, and a parameter between two bounds is a sine. Near a fold
the curvature can vanish while the likelihood, a short way off, falls steeply. The normal that the Hessian gives is
then far too wide. Every array has the members of a batch on its first axis.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import ANGLE, ROOT

_ANGLE_SD = np.sqrt(np.pi**2 / 4 - 2)  # under its prior, by which its sine is uniform
_REACH = 2.0  # standard deviations, at which a normal log-likelihood has fallen by 2
_NORMAL_FALL = 2.0
_LARGEST_FALL = 3.0
_NO_LIKELIHOOD = 1e3  # the fall that is taken where there is none
_NEAR_A_FOLD = 4.0  # standard deviations
_MOST_TRIALS = 12

# From some members' rows and a move of each one's coordinates, to the fall in its log-likelihood.
Fall = Callable[[NDArray, NDArray], NDArray]


def narrowing(roots: NDArray, coords: NDArray, folds: list[str], fall: Fall) -> NDArray:
    """The matrices by which to multiply `roots`, the square roots of the estimates' covariances, for drawing."""
    kinds = np.array(folds, str)
    _, spreads, axes = np.linalg.svd(roots[:, kinds == ANGLE], full_matrices=False)
    by_priors = _shrinking(axes, _ANGLE_SD / np.maximum(spreads, _ANGLE_SD))
    roots = roots @ by_priors

    directions, spreads, axes = np.linalg.svd(roots[:, kinds == ROOT], full_matrices=False)
    from_fold = np.einsum("mi,mik->mk", coords[:, kinds == ROOT], directions)
    # Each axis is followed away from the fold, towards larger variances. The other way they stop at zero.
    steps = _REACH * np.where(from_fold < 0, -1, 1)[..., None] * (axes @ roots.swapaxes(1, 2))
    shares = np.ones(spreads.shape)
    member, axis = np.nonzero(np.abs(from_fold) < _NEAR_A_FOLD * spreads)
    for _ in range(_MOST_TRIALS):
        if not len(member):
            break
        falls = fall(member, shares[member, axis, None] * steps[member, axis])
        falls = np.nan_to_num(falls, nan=_NO_LIKELIHOOD, posinf=_NO_LIKELIHOOD)
        steep = falls > _LARGEST_FALL
        member = member[steep]
        axis = axis[steep]
        # The fall grows at most as the fourth power of the step, so this does not overshoot.
        shares[member, axis] *= (_NORMAL_FALL / falls[steep]) ** 0.25
    return by_priors @ _shrinking(axes, shares)


def _shrinking(axes: NDArray, shares: NDArray) -> NDArray:
    """The matrices that keep `shares` of a vector along the orthonormal `axes`, and all of it across them."""
    return np.eye(axes.shape[-1]) - np.einsum("mki,mk,mkj->mij", axes, 1 - shares, axes, optimize=True)
