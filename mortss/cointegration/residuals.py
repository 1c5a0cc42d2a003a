"""Tests on the residuals of a vector autoregression."""

import numpy as np
from numpy.typing import NDArray

from mortss._words import require_integer
from mortss.cointegration.hypothesis import ChiSquared


def portmanteau(residuals: NDArray, lags: int, coefficients: int) -> ChiSquared:
    """With the small-sample adjustment. `coefficients` counts alpha and gamma; gaps are rows of NaN."""
    observed, n = np.isfinite(residuals[:, 0]), residuals.shape[1]
    require_integer("lags", lags, coefficients // n**2 + 1, int(observed.sum()) - 1)
    white = np.zeros_like(residuals)
    white[observed] = _whitened(residuals[observed])
    pairs = [(white[lag:].T @ white[:-lag], (observed[lag:] & observed[:-lag]).sum()) for lag in range(1, lags + 1)]
    statistic = sum((products**2).sum() / max(count, 1) for products, count in pairs)
    return ChiSquared(f"Adjusted portmanteau, {lags} lags", float(statistic), n**2 * lags - coefficients)


def normality(residuals: NDArray) -> dict[str, ChiSquared]:
    """The residuals are whitened by a Cholesky factor, so the result depends on the order of the series."""
    residuals = residuals[np.isfinite(residuals[:, 0])]
    white, (count, n) = _whitened(residuals - residuals.mean(axis=0)), residuals.shape
    skewness = count * ((white**3).mean(axis=0) ** 2).sum() / 6
    kurtosis = count * (((white**4).mean(axis=0) - 3) ** 2).sum() / 24
    return {
        "skewness": ChiSquared("Skewness", float(skewness), n),
        "kurtosis": ChiSquared("Kurtosis", float(kurtosis), n),
        "jarque_bera": ChiSquared("Jarque-Bera", float(skewness + kurtosis), 2 * n),
    }


def _whitened(residuals: NDArray) -> NDArray:
    return np.linalg.solve(np.linalg.cholesky(residuals.T @ residuals / len(residuals)), residuals.T).T
