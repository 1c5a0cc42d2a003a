"""What a gradient and a Hessian say about a point: how to precondition, and whether it is a maximum.

Every array has the members of a batch on its first axis.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

_LONGEST_STEP = 10.0  # in units of the coordinates: the standard error given to a direction that the data leave open
_BLIND_STEP = 0.3  # in units of the coordinates
_RISING = -0.01  # curvature, relative to the whitened one, below which a point is no maximum


class Curvature(NamedTuple):
    basis: NDArray  # basis @ basis.T is the covariance of the estimates
    change: NDArray  # basis = the old basis @ change
    gradient: NDArray  # in the coefficients of the new basis
    step: NDArray  # Newton's
    gain: NDArray  # the rise in log-likelihood that it promises
    escape: NDArray  # a direction in which the likelihood curves upwards, or zeros
    flat: NDArray  # the number of directions that the data leave open


def analyse(basis: NDArray, gradient: NDArray, hessian: NDArray) -> Curvature:
    """`gradient` and `hessian` are those of a log-likelihood in the coefficients of `basis`."""
    information = -(hessian + hessian.mT) / 2
    ridge = basis.mT @ basis / _LONGEST_STEP**2
    change = np.empty_like(information)
    shares = np.ones(gradient.shape)  # of each new direction's curvature that is the data's, lowest first
    # Where the data outweigh the ridge in every direction, Cholesky does in a tenth of the time of eigenvalues.
    firm = _is_definite(information - ridge)
    change[firm] = _inverse_cholesky((information + ridge)[firm])
    if not firm.all():
        change[~firm], shares[~firm] = _whitener(information[~firm], ridge[~firm])

    whitened = basis @ change
    slope = (gradient[:, None] @ change)[:, 0]
    uphill = np.where(slope[:, :1] >= 0, 1, -1) * (shares[:, :1] < _RISING)
    return Curvature(
        basis=whitened,
        change=change,
        gradient=slope,
        step=(whitened @ slope[..., None])[..., 0],
        gain=(slope**2).sum(axis=1) / 2,
        escape=(whitened[..., :1] @ uphill[..., None])[..., 0],
        flat=(shares < 0.5).sum(axis=1),
    )


def covariance_root(hessian: NDArray) -> NDArray:
    """Of the estimates, at a maximum."""
    return analyse(_identities(hessian), np.zeros(hessian.shape[:2]), hessian).basis


def newton_step(gradient: NDArray, hessian: NDArray) -> tuple[NDArray, NDArray]:
    """The step and the gain of `analyse` in the identity basis, at a fifth of its cost.

    Where the Hessian has no maximum the step's length means little, and a long one can land on another hill.
    """
    damped = _identities(hessian) / _LONGEST_STEP**2 - hessian
    peaked = _is_definite(damped)
    step = np.empty_like(gradient)
    step[peaked] = np.linalg.solve(damped[peaked], gradient[peaked, :, None])[..., 0]
    gain = np.empty(len(gradient))
    gain[peaked] = (gradient[peaked] * step[peaked]).sum(axis=1) / 2
    if not peaked.all():
        curvature = analyse(_identities(hessian)[~peaked], gradient[~peaked], hessian[~peaked])
        step[~peaked] = curvature.step / np.maximum(np.abs(curvature.step).max(axis=1, keepdims=True) / _BLIND_STEP, 1)
        gain[~peaked] = curvature.gain
    return step, gain


def _whitener(information: NDArray, ridge: NDArray) -> tuple[NDArray, NDArray]:
    """For the ridge plus the information with its eigenvalues made positive; and the information that it leaves."""
    values, vectors = np.linalg.eigh(information)
    sizes, axes = np.linalg.eigh(vectors * np.abs(values)[:, None] @ vectors.mT + ridge)
    change = axes / np.sqrt(np.maximum(sizes, 1e-14 * sizes.max(axis=1, keepdims=True)))[:, None]
    shares, turn = np.linalg.eigh(change.mT @ information @ change)
    return change @ turn, shares


def _identities(like: NDArray) -> NDArray:
    return np.broadcast_to(np.eye(like.shape[1]), like.shape)


# NumPy's own Cholesky would fail for the whole batch where one member does.
def _is_definite(matrices: NDArray) -> NDArray:
    return np.array([not matrix.size or not lapack.dpotrf(matrix)[1] for matrix in matrices], bool)


def _inverse_cholesky(matrices: NDArray) -> NDArray:
    if not matrices.size:
        return matrices
    return np.array([lapack.dtrtri(lapack.dpotrf(matrix)[0])[0] for matrix in matrices])
