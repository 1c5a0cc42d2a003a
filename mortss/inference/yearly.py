"""The factors of each year on its own, with the curve's other parameters given. All years move at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from mortss.curves.base import Curve
from mortss.statespace.mode import Expansion

_MOST_ITERATIONS = 300


class Years(NamedTuple):
    factors: NDArray
    loglik: NDArray  # (year,)
    inverse: NDArray  # of minus the Hessian; zero for a factor held by a bound
    settled: NDArray  # (year,)


def fit_years(expand: Callable[[NDArray], Expansion], curve: Curve, start: NDArray, tolerance: float) -> Years:
    """Levenberg-Marquardt within the curve's bounds, each year with its own damping."""
    low, high = curve.factor_bounds
    metric = np.diag(curve.vagueness**-2)
    factors = np.clip(start, low, high)
    current, damping = expand(factors), np.full(len(start), 1e-8)
    for _ in range(_MOST_ITERATIONS):
        free = ~((factors <= low) & (current.score < 0) | (factors >= high) & (current.score > 0))
        mask = free[:, :, None] & free[:, None, :]
        hessian = _definite(current, mask, metric)
        inverse = np.linalg.inv(hessian + 1e-10 * metric) * mask
        settled = np.einsum("ti,tij,tj->t", current.score, inverse, current.score) < 2 * tolerance
        if (settled | (damping > 1e12)).all():
            break
        step = np.linalg.solve(hessian + damping[:, None, None] * metric, (free * current.score)[..., None])[..., 0]
        step /= np.maximum(np.abs(step / curve.vagueness).max(axis=1, keepdims=True), 1)
        candidate = np.clip(factors + step, low, high)
        trial = expand(candidate)
        rounding = 1e-14 * np.abs(current.loglik)
        better = (trial.loglik >= current.loglik - rounding) & np.isfinite(trial.precision).all(axis=(1, 2))
        factors, current = choose(better, (candidate, trial), (factors, current))
        damping = np.where(better, damping / 5, np.maximum(damping * 8, 1e-2))
    return Years(factors, current.loglik, inverse, settled)


def choose(years: NDArray, if_true: tuple, if_false: tuple) -> tuple:
    return jax.tree.map(lambda yes, no: np.where(years.reshape(-1, *[1] * (yes.ndim - 1)), yes, no), if_true, if_false)


def _definite(expansion: Expansion, mask: NDArray, metric: NDArray) -> NDArray:
    """Minus the Hessian of the free factors, or Gauss-Newton's stand-in for it where it has no minimum."""
    precision = np.where(mask, expansion.precision, metric)
    whole = precision if expansion.bend is None else precision + mask * expansion.bend
    values, vectors = np.linalg.eigh(precision)
    stand_in = vectors * np.abs(values)[:, None, :] @ vectors.swapaxes(1, 2)
    return np.where((np.linalg.eigvalsh(whole)[:, 0] > 0)[:, None, None], whole, stand_in)
