"""What a gradient and a Hessian say about a point: how to precondition, and whether it is a maximum."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

_LONGEST_STEP = 10.0  # in units of the coordinates: the standard error given to a direction that the data leave open
_BLIND_STEP = 0.3  # in units of the coordinates
_RISING = -0.01  # curvature, relative to the whitened one, below which a point is no maximum


class Curvature(NamedTuple):
    basis: NDArray  # basis @ basis.T is the covariance of the estimates
    change: NDArray  # basis = the old basis @ change
    step: NDArray  # Newton's
    gain: Any  # the rise in log-likelihood that it promises
    escape: NDArray  # a direction in which the likelihood curves upwards, or zeros
    flat: int  # directions that the data leave open


def analyse(basis: NDArray, gradient: NDArray, hessian: NDArray) -> Curvature:
    """`gradient` and `hessian` are those of a log-likelihood in the coefficients of `basis`."""
    information, ridge = -(hessian + hessian.T) / 2, basis.T @ basis / _LONGEST_STEP**2
    if (change := _whitener_if_firm(information, ridge)) is not None:
        new, slope = basis @ change, gradient @ change
        return Curvature(new, change, new @ slope, float(slope @ slope / 2), 0 * slope, 0)
    values, vectors = np.linalg.eigh(information)
    sizes, axes = np.linalg.eigh(vectors * np.abs(values) @ vectors.T + ridge)
    change = axes / np.sqrt(np.maximum(sizes, 1e-14 * sizes.max(initial=0)))
    share, turn = np.linalg.eigh(change.T @ (vectors * values @ vectors.T) @ change)
    change = change @ turn
    new, slope = basis @ change, gradient @ change
    escape = new[:, 0] * (1 if slope[0] >= 0 else -1) if share.size and share[0] < _RISING else 0 * slope
    return Curvature(new, change, new @ slope, float(slope @ slope / 2), escape, int((share < 0.5).sum()))


def newton_step(gradient: NDArray, hessian: NDArray) -> tuple[NDArray, float]:
    """The step and the gain of `analyse` in the identity basis, at a fifth of its cost.

    Where the Hessian has no maximum the step's length means little, and a long one can land on another hill.
    """
    if gradient.size:
        _, step, failed = lapack.dposv(np.eye(gradient.size) / _LONGEST_STEP**2 - hessian, gradient)
        if not failed:
            return step, float(gradient @ step / 2)
    curvature = analyse(np.eye(gradient.size), gradient, hessian)
    return curvature.step / max(np.abs(curvature.step).max(initial=0) / _BLIND_STEP, 1), curvature.gain


def _whitener_if_firm(information: NDArray, ridge: NDArray) -> NDArray | None:
    """Where the data outweigh the ridge in every direction, Cholesky does in a tenth of the time of eigenvalues."""
    if not information.size or lapack.dpotrf(information - ridge)[1]:
        return None
    return lapack.dtrtri(lapack.dpotrf(information + ridge)[0])[0]
