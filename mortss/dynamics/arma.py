"""One stationary ARMA series: its estimation, and coefficients that stay stationary and invertible."""

import warnings
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.priors import Priors
from mortss.statespace.arrays import Array

LARGEST_PARTIAL = 0.999


class Arma(NamedTuple):
    mean: float
    ar: NDArray
    ma: NDArray
    residuals: NDArray  # NaN where the series is
    aic: float
    bic: float
    converged: bool

    @property
    def admissible(self) -> bool:
        """Roots at the unit circle come of AR and MA terms that cancel, and flatter the likelihood."""
        roots = np.concatenate([np.roots([1, *-self.ar]), np.roots([1, *self.ma])])
        return self.converged and bool((np.abs(roots) < 0.99).all())


def fit_arma(series: NDArray, p: int, q: int, with_mean: bool) -> Arma:
    """Exact maximum likelihood by statsmodels."""
    from statsmodels.tsa.arima.model import ARIMA

    centre, scale = np.nanmean(series) * with_mean, np.nanstd(series) + 1e-12
    model = ARIMA((series - centre) / scale, order=(p, 0, q), trend="c" if with_mean else "n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they concern starting values; convergence is read off the result
        fit = model.fit(method_kwargs={"maxiter": 300}, cov_type="none")
        if not fit.mle_retvals["converged"]:
            fit = model.fit(fit.params, method_kwargs={"method": "nm", "maxiter": 3000}, cov_type="none")
    innovations = scale * np.sqrt(fit.params[-1]) * fit.standardized_forecasts_error[0]
    return Arma(
        mean=centre + scale * fit.params[0] * with_mean,
        ar=fit.arparams if p else np.zeros(0),
        ma=fit.maparams if q else np.zeros(0),
        residuals=np.where(np.isnan(series), np.nan, innovations),
        aic=fit.aic,
        bic=fit.bic,
        converged=bool(fit.mle_retvals["converged"]),
    )


def coefficients(coords: Array) -> Array:
    """c with all roots of 1 - c[0] z - c[1] z² - ... outside the unit circle."""
    return _from_partials(LARGEST_PARTIAL * jnp.sin(coords))


def _from_partials(partials: Array) -> Array:
    """Durbin and Levinson's recursion."""
    result = partials[:0]
    for partial in partials:
        result = jnp.append(result - partial * result[::-1], partial)
    return result


def partials(polynomial: Array) -> Array:
    """The partial autocorrelations behind `coefficients`, for NumPy's arrays or JAX's."""
    found = polynomial[:0]
    while len(polynomial):
        last = polynomial[-1:].clip(-LARGEST_PARTIAL, LARGEST_PARTIAL)
        polynomial = (polynomial[:-1] + last * polynomial[:-1][::-1]) / (1 - last**2)
        found = last.__array_namespace__().concatenate([last, found])
    return found


def coords(polynomial: NDArray) -> NDArray:
    return np.arcsin(np.clip(partials(polynomial) / LARGEST_PARTIAL, -0.99999, 0.99999))


def prior(priors: Priors, name: str, start: Array, sign: int) -> Array:
    """Uniform partial autocorrelations. `sign` is -1 for a moving average."""
    from numpyro.distributions import Uniform

    if not start.size:
        return start
    if priors.replaced(name):
        return priors.sample(name, start)
    first = jnp.clip(partials(sign * start), -0.98 * LARGEST_PARTIAL, 0.98 * LARGEST_PARTIAL)
    return sign * _from_partials(priors.auxiliary(name, first, Uniform(-LARGEST_PARTIAL, LARGEST_PARTIAL + 0 * first)))
