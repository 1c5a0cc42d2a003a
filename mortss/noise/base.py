"""What every noise provides."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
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
    suppressed: Any  # 1 where the count is only known to be small; the response is then 0


@dataclass(frozen=True)
class Noise(Block):
    link: Link
    # A count that was withheld is at least the first and less than the second.
    suppressed_from: int = field(default=0, kw_only=True)
    suppressed_below: int = field(default=0, kw_only=True)

    @property
    def quadratic(self) -> bool:
        """Whether the log-density is quadratic in the predictor."""
        return False

    @abstractmethod
    def cells(self, data: Mortality) -> Cells: ...

    @abstractmethod
    def kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        """The part of each cell's log-density that depends on the predictor."""

    def step_up(self, params: Params, predictor: Array, cells: Cells, deaths: int) -> Array:
        """The chance of so many deaths over that of one fewer. A noise without it takes no suppressed counts."""
        raise NotImplementedError

    def censored_kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        """The kernel, where a suppressed cell has the chance of all the counts that it could be."""
        kernel = self.kernel(params, predictor, cells)
        possible = range(self.suppressed_from, self.suppressed_below)
        if not possible:
            return kernel
        # The kernel is that of no deaths. By Horner's rule, this is the chance of 1 or more over the chance of 1.
        multiple = 1.0
        for deaths in range(possible[-1], 1, -1):
            multiple = 1 + multiple * cells.suppressed * self.step_up(params, predictor, cells, deaths)
        if 1 in possible:
            multiple = multiple * self.step_up(params, predictor, cells, 1)
            if 0 in possible:
                multiple = multiple + 1
        return kernel + jnp.log(jnp.where(cells.suppressed > 0, multiple, 1.0))

    @abstractmethod
    def unit_deviance(self, params: Params, predictor: NDArray, cells: Cells) -> NDArray: ...

    def normaliser(self, params: Params, cells: Cells) -> Array:
        """The rest of each cell's log-density."""
        return jnp.asarray(cells.constant)

    def start(self, predictor: NDArray, cells: Cells) -> Params:
        return {}

    def absorbed(self, params: Params, predictor: NDArray, cells: Cells) -> Params:
        """By reported name, the bias for each parameter that the curve has per cell: they take up some scatter."""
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


def censored_counts(data: Mortality) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The same, with the suppressed cells as ones of no deaths; and which they are."""
    return (*counts(filled(data, 0.0)), 1.0 * data._suppressed)


def filled(data: Mortality, share: float = 0.4) -> Mortality:
    """With each suppressed count at that share of its limit, for starting values."""
    if not data.suppressed_below:
        return data
    return replace(data, deaths=data.deaths.where(~data._suppressed, share * data.suppressed_below))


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
