"""What every noise provides."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array, Params
from mortss._blocks import Block
from mortss._words import counted
from mortss.data.mortality import Mortality
from mortss.noise.links import Link

ZERO_DEATHS_COUNT_AS = 0.5  # wherever a logarithm of the observed rate is needed


class Cells(NamedTuple):
    """The data as a noise needs them, each (year, age). A missing cell has harmless values and no weight."""

    response: Any
    size: Any
    weight: Any
    constant: Any  # the part of the log-density that no parameter touches


@dataclass(frozen=True)
class Noise(Block):
    link: Link

    @property
    def quadratic(self) -> bool:
        """Whether the log-density is quadratic in the predictor."""
        return False

    @abstractmethod
    def cells(self, data: Mortality) -> Cells: ...

    @abstractmethod
    def kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        """The part of each cell's log-density that depends on the predictor."""

    @abstractmethod
    def unit_deviance(self, params: Params, predictor: NDArray, cells: Cells) -> NDArray: ...

    def normaliser(self, params: Params, cells: Cells) -> Array:
        """The rest of each cell's log-density."""
        return jnp.asarray(cells.constant)

    def start(self, predictor: NDArray, cells: Cells) -> Params:
        return {}

    def scatter(self, rng: np.random.Generator, params: Params, predictor: NDArray) -> NDArray:
        """Rates (year, draw, age) with the variation that is not the chance in counting deaths."""
        return self.link.rate(predictor)

    @abstractmethod
    def simulate(self, rng: np.random.Generator, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        """Deaths (year, age) at the cells' exposures."""

    def cautions(self, data: Mortality) -> list[str]:
        """What `cells` does to the data that the user must be told."""
        return []


def counts(data: Mortality) -> tuple[NDArray, NDArray, NDArray]:
    """Deaths, exposures and weights, with no NaN."""
    observed = data._seen & (data.deaths.values > 0) if data.rates_only else data._seen
    weight = observed * (1.0 if data._weights is None else data._weights)
    return np.where(weight > 0, data.deaths.values, 0.0), np.where(weight > 0, data.exposures.values, 1.0), weight


def positive_rates(data: Mortality) -> NDArray:
    deaths, exposures, _ = counts(data)
    return np.where(deaths > 0, deaths, ZERO_DEATHS_COUNT_AS) / exposures


def floored_log_rates(data: Mortality) -> NDArray:
    """What forecasts are scored against: NaN where missing, and never fewer than half a death."""
    deaths, exposures, weight = counts(data)
    return np.where(weight > 0, np.log(np.maximum(deaths, ZERO_DEATHS_COUNT_AS) / exposures), np.nan)


def zero_deaths_caution(data: Mortality, reason: str) -> list[str]:
    zeros = int((data._seen & (data.deaths.values == 0)).sum())
    rule = f"{reason} counts each as {ZERO_DEATHS_COUNT_AS} deaths. Count noise takes zeros as they are."
    if data.rates_only:
        rule = "a rate of zero has no logarithm, and is treated as missing."
    return [f"{counted(zeros, 'cell')} with zero deaths: {rule}"] if zeros else []
