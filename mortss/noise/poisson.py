"""Poisson deaths, and the negative binomial: Poisson deaths at a rate with gamma scatter."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from mortss._arrays import Array, Params
from mortss._blocks import ROOT, Parameter, Transform
from mortss._priors import Priors, variance_prior
from mortss.data.mortality import Mortality
from mortss.noise.base import Cells, Noise, censored_counts

_SMALLEST_DISPERSION = 1e-12
_SCATTER_SCALE = 0.2
_SHIFT = 8  # Stirling's series to four terms is good to 1e-11 from here on


@dataclass(frozen=True)
class Poisson(Noise):
    def cells(self, data: Mortality) -> Cells:
        deaths, exposures, weight, suppressed = censored_counts(data)
        return Cells(deaths, exposures, weight, deaths * np.log(exposures) - gammaln(deaths + 1), suppressed)

    def step_up(self, params: Params, predictor: Array, cells: Cells, deaths: int) -> Array:
        return cells.size * jnp.exp(self.link.log_rate(predictor)) / deaths

    def kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        log_rate = self.link.log_rate(predictor)
        return cells.response * log_rate - cells.size * jnp.exp(log_rate)

    def unit_deviance(self, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        deaths, mean = cells.response, cells.size * self.link.rate(predictor)
        return 2 * (xlogy(deaths, deaths) - xlogy(deaths, mean) - deaths + mean)

    def simulate(self, rng: np.random.Generator, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        return rng.poisson(cells.size * self.link.rate(predictor))

    def formula(self, params: Params) -> list[str]:
        return ["deaths[t,x] ~ Poisson(exposure[t,x] m[t,x])"]


@dataclass(frozen=True)
class NegativeBinomial(Noise):
    """Variance = mean + dispersion * mean². The coordinate is its square root, so zero is within reach."""

    prior_sd: float | None = None  # of that square root; if given, a one-step fit uses the prior too

    def log_prior(self, params: Params) -> Array:
        return -params["dispersion"] / (2 * self.prior_sd**2) if self.prior_sd else 0.0

    def cells(self, data: Mortality) -> Cells:
        return Poisson(self.link).cells(data)

    def step_up(self, params: Params, predictor: Array, cells: Cells, deaths: int) -> Array:
        mean, dispersion = cells.size * jnp.exp(self.link.log_rate(predictor)), params["dispersion"]
        return mean / (1 + dispersion * mean) * (1 + (deaths - 1) * dispersion) / deaths

    def kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        log_rate, dispersion = self.link.log_rate(predictor), params["dispersion"]
        excess = jnp.log1p(dispersion * cells.size * jnp.exp(log_rate))
        return cells.response * log_rate - (cells.response + 1 / dispersion) * excess

    def normaliser(self, params: Params, cells: Cells) -> Array:
        return cells.constant + _log_rising_ratio(1 / params["dispersion"], cells.response)

    def unit_deviance(self, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        deaths, mean, size = cells.response, cells.size * self.link.rate(predictor), 1 / params["dispersion"]
        excess = (deaths + size) * np.log1p((deaths - mean) / (mean + size))
        return 2 * (xlogy(deaths, deaths) - xlogy(deaths, mean) - excess)

    def start(self, predictor: NDArray, cells: Cells) -> Params:
        if self.prior_sd:
            return {"dispersion": np.float64(0.3 * self.prior_sd) ** 2}
        mean = cells.size * self.link.rate(predictor)
        excess = ((cells.response - mean) ** 2 - mean) / mean**2
        trust = cells.weight * (1 - cells.suppressed + 1e-9) * (mean / (mean + 100)) ** 2
        return {"dispersion": np.clip(np.average(excess, weights=trust), 1e-4, 1.0)}

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        return Transform({}, np.sqrt([max(params["dispersion"], 1e-8)]) / _SCATTER_SCALE)

    def constrain(self, constants: Params, coords: Array) -> Params:
        return {"dispersion": _SMALLEST_DISPERSION + (_SCATTER_SCALE * coords[0]) ** 2}

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        return {
            "dispersion": _SMALLEST_DISPERSION
            + variance_prior(priors, "dispersion", start["dispersion"], self.prior_sd or 0.3)
        }

    def absorbed(self, params: Params, predictor: NDArray, cells: Cells) -> Params:
        """From Cox and Reid's adjustment, with every cell's leverage alike."""
        mean = (cells.size * self.link.rate(predictor))[cells.weight > 0]
        precision = mean / (1 + params["dispersion"] * mean)
        return {"dispersion": np.nansum(precision) / np.nansum(precision**2)}

    def scatter(self, rng: np.random.Generator, params: Params, predictor: NDArray) -> NDArray:
        dispersion = params["dispersion"][:, None]
        rates = rng.standard_gamma(1 / dispersion, predictor.shape)
        rates *= dispersion
        for year, of_year in enumerate(predictor):  # in place, since the draws may fill much of the memory
            rates[year] *= self.link.rate(of_year)
        return rates

    def simulate(self, rng: np.random.Generator, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        frailty = rng.gamma(1 / params["dispersion"], params["dispersion"], predictor.shape)
        return rng.poisson(cells.size * self.link.rate(predictor) * frailty)

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params["dispersion"], "dispersion")]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {"dispersion": (_SMALLEST_DISPERSION, np.inf)}

    def folds(self, size: int) -> list[str]:
        return [ROOT]

    def boundaries(self, params: Params) -> dict[str, str]:
        poisson = params["dispersion"] < 1e-9
        return {"dispersion": "the dispersion is zero, so the noise is Poisson"} if poisson else {}

    def formula(self, params: Params) -> list[str]:
        return ["deaths[t,x] ~ NegativeBinomial(mean = exposure[t,x] m[t,x], variance = mean + dispersion mean^2)"]


def _log_rising_ratio(size: Array, count: Array) -> Array:
    """log Γ(size + count) - log Γ(size) - count log(size).

    Subtracting log-gammas loses every digit as the size grows, which is the Poisson limit. So the size is
    raised by the recurrence, and the difference of two Stirling series is taken term by term.
    """

    def tail(z: Array) -> Array:
        u = 1 / z
        return u * (1 / 12 - u**2 * (1 / 360 - u**2 * (1 / 1260 - u**2 / 1680)))

    raised = size + _SHIFT
    stirling = (count + raised - 0.5) * jnp.log1p(count / raised) - count + tail(raised + count) - tail(raised)
    skipped = 1 + count * (1 / size)
    for step in range(1, _SHIFT):
        skipped *= 1 + count * (1 / (size + step))
    return stirling + count * jnp.log1p(_SHIFT / size) - jnp.log(skipped)
