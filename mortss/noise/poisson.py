"""Poisson deaths, and the negative binomial: Poisson deaths at a rate with gamma scatter."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from mortss.blocks.base import ROOT, Parameter, Transform
from mortss.blocks.priors import Priors, variance_prior
from mortss.noise.base import Cells, Data, Noise, censored_counts
from mortss.noise.gamma import unit_gamma
from mortss.runtime.numbers import Numbers
from mortss.statespace.arrays import Array, Params

_SMALLEST_DISPERSION = 1e-12
_SCATTER_SCALE = 0.2
_SHIFT = 8  # Stirling's series to four terms is good to 1e-11 from here on
_NODES = 63  # they interpolate the normaliser to about its own rounding error


@dataclass(frozen=True)
class Poisson(Noise):
    def cells(self, data: Data) -> Cells:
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

    def cells(self, data: Data) -> Cells:
        return Poisson(self.link).cells(data)

    def step_up(self, params: Params, predictor: Array, cells: Cells, deaths: int) -> Array:
        mean, dispersion = cells.size * jnp.exp(self.link.log_rate(predictor)), params["dispersion"]
        return mean / (1 + dispersion * mean) * (1 + (deaths - 1) * dispersion) / deaths

    def kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        log_rate = self.link.log_rate(predictor)
        dispersion = params["dispersion"]
        excess = _log1p_scaled(log_rate + jnp.log(dispersion), cells.size)
        return cells.response * log_rate - (cells.response + 1 / dispersion) * excess

    def normaliser(self, params: Params, cells: Cells) -> Array:
        return cells.constant + _log_rising_ratio(1 / params["dispersion"], cells.response)

    def condensed(self, cells: Cells) -> Cells:
        """The normaliser is smooth in the count, so its values at a few counts give it at all the others."""
        members = len(cells.weight)
        nodes, weights = _quadrature(cells.response.reshape(members, -1), cells.weight.reshape(members, -1))
        zeros = np.zeros((members, _NODES, 1))
        by_count = Cells(nodes[..., None], zeros, weights[..., None], zeros, zeros)
        return Cells(*(np.concatenate(pair, axis=1) for pair in zip(super().condensed(cells), by_count, strict=True)))

    def unit_deviance(self, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        deaths = cells.response
        mean = cells.size * self.link.rate(predictor)
        size = 1 / np.asarray(params["dispersion"])[..., None, None]
        excess = (deaths + size) * np.log1p((deaths - mean) / (mean + size))
        return 2 * (xlogy(deaths, deaths) - xlogy(deaths, mean) - excess)

    def start(self, predictor: NDArray, cells: Cells) -> Params:
        if self.prior_sd:
            return {"dispersion": np.full(len(predictor), (0.3 * self.prior_sd) ** 2)}
        mean = cells.size * self.link.rate(predictor)
        # A weighted mean of each cell's ((deaths - mean)² - mean) / mean², with little trust in small counts.
        trust = cells.weight * (1 + 1e-9 - cells.suppressed) / (mean + 100) ** 2
        excess = np.einsum("mtx,mtx->m", trust, (cells.response - mean) ** 2 - mean)
        return {"dispersion": np.clip(excess / np.einsum("mtx,mtx,mtx->m", trust, mean, mean), 1e-4, 1.0)}

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        return Transform({}, np.sqrt(np.maximum(params["dispersion"], 1e-10))[:, None] / _SCATTER_SCALE)

    def constrain(self, constants: Params, coords: Array) -> Params:
        return {"dispersion": _SMALLEST_DISPERSION + (_SCATTER_SCALE * coords[0]) ** 2}

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        return {
            "dispersion": _SMALLEST_DISPERSION
            + variance_prior(priors, "dispersion", start["dispersion"], self.prior_sd or 0.3)
        }

    def absorbed(self, params: Params, predictor: NDArray, cells: Cells) -> Params:
        """From Cox and Reid's adjustment, with every cell's leverage alike."""
        mean = np.where(cells.weight > 0, cells.size * self.link.rate(predictor), 0)
        precision = mean / (1 + params["dispersion"][:, None, None] * mean)
        return {"dispersion": np.nansum(precision, axis=(1, 2)) / np.nansum(precision**2, axis=(1, 2))}

    def scatter(self, params: Params, predictor: Array, numbers: Numbers) -> Array:
        years, ages, *draws = predictor.shape
        return self.link.rate(predictor) * unit_gamma(
            numbers.normal(years, ages), params["dispersion"].reshape(1, -1, *draws)
        )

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


# The likelihood's gradient takes three derivatives of the kernel. In closed form they need one division between them.
@jax.custom_jvp
def _log1p_scaled(exponent: Array, size: Array) -> Array:
    return jnp.log1p(size * jnp.exp(exponent))


@jax.custom_jvp
def _share(exponent: Array, size: Array) -> Array:
    odds = size * jnp.exp(exponent)
    return odds / (1 + odds)


_log1p_scaled.defjvps(lambda change, _, exponent, size: change * _share(exponent, size), None)
_share.defjvps(lambda change, share, exponent, size: change * share * (1 - share), None)


def _quadrature(counts: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Nodes and their weights (member, node), with which any smooth f has the weighted sum that it has over `counts`.

    They come from interpolating f / (1 + count) by Chebyshev polynomials in log(1 + count).
    """
    logs = np.log1p(counts)
    top = logs.max(axis=1, keepdims=True, initial=1)
    doubled = 4 * logs / top - 2  # twice the counts' places in [-1, 1]
    moments = np.empty((len(counts), _NODES))
    terms = weights * (1 + counts)
    previous = terms * doubled / 2
    for degree in range(_NODES):
        moments[:, degree] = terms.sum(axis=1)
        terms, previous = doubled * terms - previous, terms
    moments[:, 0] /= 2
    angles = np.pi * (np.arange(_NODES) + 0.5) / _NODES
    nodes = np.expm1(top * (1 + np.cos(angles)) / 2)
    return nodes, 2 / _NODES * moments @ np.cos(np.outer(np.arange(_NODES), angles)) / (1 + nodes)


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
    dispersion = 1 / size
    with_count = math.prod(1 + (step + count) * dispersion for step in range(_SHIFT))
    without = math.prod(1 + step * dispersion for step in range(_SHIFT))
    return stirling + count * jnp.log1p(_SHIFT * dispersion) - jnp.log(with_count) + jnp.log(without)
