"""The estimators of the benchmark models, which work on the observed log rates (year, age) directly."""

import warnings

import numpy as np
from numpy.typing import NDArray

from mortss.forecast.origin import Origin
from mortss.forecast.trends import trend_origin

_DAMPING = (0.8, 0.98)
_PENALTIES = 10.0 ** np.arange(-2, 7.0)


def walk_by_age(logs: NDArray, with_drift: bool) -> Origin:
    """Each age's shocks are its own past changes, so the ages move together as they have. Gaps are bridged."""
    years, seen = np.arange(len(logs)), np.isfinite(logs)
    first, last, ages = seen.argmax(axis=0), len(logs) - 1 - seen[::-1].argmax(axis=0), np.arange(logs.shape[1])
    drift = with_drift * (logs[last, ages] - logs[first, ages]) / (last - first)
    changes = np.diff(logs, axis=0) - drift
    count = np.isfinite(changes).sum(axis=0)
    shocks = np.nan_to_num(changes) / np.sqrt(np.maximum(count - with_drift, 1))
    return trend_origin(
        start=logs[last, ages] + (years[-1] - last) * drift,
        loadings=np.eye(len(ages)),
        slope=drift,
        damping=np.ones(len(ages)),
        level_shocks=shocks,
        slope_shocks=0 * shocks,
        slope_error=with_drift / np.sqrt(last - first),
        scatter=0 * drift,
    )


def functional_model(logs: NDArray, trust: NDArray, places: NDArray, order: int) -> tuple[Origin, NDArray, NDArray]:
    """Hyndman and Ullah (2007): smooth each year, take principal components, and forecast each score by a damped trend.

    `trust` is each cell's precision, and `places` the ages on the scale on which the curves are smooth. Also returns
    the scores, and the fitted log rates. Years without data are bridged.
    """
    known = trust.any(axis=1)
    smooth = _smoothed(np.nan_to_num(logs[known]), trust[known], places)
    mean = smooth.mean(axis=0)
    components = np.linalg.svd(smooth - mean, full_matrices=False)[2][:order]
    components *= np.where(components.sum(axis=1, keepdims=True) < 0, -1, 1)
    scores = (smooth - mean) @ components.T
    scatter = (smooth - mean - scores @ components).std(axis=0)
    scores = np.transpose([np.interp(np.arange(len(logs)), np.flatnonzero(known), column) for column in scores.T])
    end = np.flatnonzero(known)[-1] + 1
    level, slope, damping, level_shock, slope_shock, passing = np.transpose(
        [_damped_trend(own[:end]) for own in scores.T]
    )
    for _ in range(end, len(logs)):
        level, slope = level + damping * slope, damping * slope
    trends = trend_origin(
        mean + level @ components,
        components,
        slope,
        damping,
        np.diag(level_shock),
        np.diag(slope_shock),
        0 * slope,
        np.sqrt(scatter**2 + passing**2 @ components**2),
    )
    return trends, scores, mean + scores @ components


def _smoothed(logs: NDArray, trust: NDArray, places: NDArray) -> NDArray:
    """Weighted penalised regression, with one penalty for all years, by generalised cross-validation."""
    steps = np.diff(places)[:, None] / np.diff(places).mean()
    bends = np.diff(np.diff(np.eye(len(places)), axis=0) / steps, axis=0)
    sample = np.unique(np.linspace(0, len(logs) - 1, 5).astype(int))

    def hat(penalty: float, rows: NDArray) -> NDArray:
        weights = (trust[rows] + 1e-9)[:, :, None] * np.eye(len(places))
        return np.linalg.solve(weights + penalty * bends.T @ bends, weights)

    def criterion(penalty: float) -> float:
        smoother = hat(penalty, sample)
        errors = logs[sample] - (smoother @ logs[sample, :, None])[..., 0]
        return (trust[sample] * errors**2).sum() / ((trust[sample] > 0).sum() - np.einsum("tii", smoother).sum()) ** 2

    return (hat(min(_PENALTIES, key=criterion), np.arange(len(logs))) @ logs[..., None])[..., 0]


def _damped_trend(series: NDArray) -> tuple[float, ...]:
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    scale = np.diff(series).std() + 1e-12
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a smoothing weight on its bound is an ordinary estimate
        fit = ETSModel(series / scale, trend="add", damped_trend=True, bounds={"damping_trend": _DAMPING}).fit(
            disp=False
        )
    sd = scale * np.sqrt(fit.mse)
    return (
        scale * fit.level[-1],
        scale * fit.slope[-1],
        fit.damping_trend,
        sd * fit.alpha,
        sd * fit.beta,
        sd * (1 - fit.alpha),
    )
