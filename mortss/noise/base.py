"""What every noise provides."""

from abc import abstractmethod
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._words import counted
from mortss.blocks.base import Block
from mortss.data.batch import Batch
from mortss.data.mortality import Mortality
from mortss.noise.links import Link
from mortss.runtime.numbers import Numbers
from mortss.statespace.arrays import Array, Params

ZERO_DEATHS_COUNT_AS = 0.5  # wherever a logarithm of the observed rate is needed

Data = TypeVar("Data", Mortality, Batch)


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
    def cells(self, data: Data) -> Cells: ...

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
    def unit_deviance(self, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        """For a batch."""

    def normaliser(self, params: Params, cells: Cells) -> Array:
        """The rest of each cell's log-density."""
        return jnp.asarray(cells.constant)

    def condensed(self, cells: Cells) -> Cells:
        """For a batch: a few cells whose weighted normalisers have the same sum as those of all `cells`."""
        weight = cells.weight.sum(axis=(1, 2), keepdims=True)
        constant = (cells.weight * cells.constant).sum(axis=(1, 2), keepdims=True) / np.maximum(weight, 1e-300)
        zeros = np.zeros_like(weight)
        return Cells(zeros, zeros, weight, constant, zeros)

    def start(self, predictor: NDArray, cells: Cells) -> Params:
        """For a batch: rough parameters, given the rates."""
        return {}

    def absorbed(self, params: Params, predictor: NDArray, cells: Cells) -> Params:
        """For a batch, by reported name: the bias for each parameter per cell, as the curve takes up scatter."""
        return {}

    def scatter(self, params: Params, predictor: Array, numbers: Numbers) -> Array:
        """Rates (year, age), with the variation that is not the chance in counting. Draws may be a last axis."""
        return self.link.rate(predictor)

    @abstractmethod
    def simulate(self, rng: np.random.Generator, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        """Deaths (year, age) at the cells' exposures."""

    def cautions(self, data: Batch) -> list[list[str]]:
        """For each member, what `cells` does to its data that the user must be told."""
        return [[] for _ in data.names]


def counts(data: Data) -> tuple[NDArray, NDArray, NDArray]:
    """Deaths, exposures and weights, with no NaN."""
    deaths = np.asarray(data.deaths)
    observed = data._seen & (deaths > 0) if data.rates_only else data._seen
    weight = observed * (1.0 if data._weights is None else data._weights)
    return np.where(weight > 0, deaths, 0.0), np.where(weight > 0, np.asarray(data.exposures), 1.0), weight


def censored_counts(data: Data) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The same, with the suppressed cells as ones of no deaths; and which they are."""
    return (*counts(filled(data, 0.0)), 1.0 * data._suppressed)


def filled(data: Data, share: float = 0.4) -> Data:
    """With each suppressed count at that share of its limit, for starting values."""
    if not data.suppressed_below:
        return data
    deaths = np.where(data._suppressed, share * data.suppressed_below, data.deaths)
    return data._with_cells(deaths, np.asarray(data.exposures))


def without_years(data: Data, left_out: NDArray) -> Data:
    """`left_out` marks the years, alike for all or with a row for each member of a batch."""
    if not left_out.any():
        return data
    marked = left_out[..., None, :, None] if data.populations else left_out[..., None]
    exposures = np.asarray(data.exposures)
    if data.suppressed_below:  # beside an exposure, a missing count would pass for a suppressed one
        exposures = np.where(marked, np.nan, exposures)
    return data._with_cells(np.where(marked, np.nan, data.deaths), exposures)


def positive_rates(data: Data) -> NDArray:
    deaths, exposures, _ = counts(data)
    return np.where(deaths > 0, deaths, ZERO_DEATHS_COUNT_AS) / exposures


def floored_log_rates(data: Data) -> NDArray:
    """What forecasts are scored against: NaN where missing, and never fewer than half a death."""
    deaths, exposures, weight = counts(data)
    return np.where(weight > 0, np.log(np.maximum(deaths, ZERO_DEATHS_COUNT_AS) / exposures), np.nan)


def cell_cautions(marked: NDArray, kind: str, remark: str) -> list[list[str]]:
    """For each member of a batch, a sentence that counts its `marked` cells, if it has any."""
    totals = marked.reshape(len(marked), -1).sum(axis=1).tolist()
    return [[f"{counted(total, kind)} {remark}"] if total else [] for total in totals]


def joined_cautions(*sources: list[list[str]]) -> list[list[str]]:
    """Each source has a list for each member."""
    return [list(chain(*lists)) for lists in zip(*sources, strict=True)]


def zero_deaths_cautions(data: Batch, reason: str) -> list[list[str]]:
    rule = f"{reason} counts each as {ZERO_DEATHS_COUNT_AS} deaths. Count noise takes zeros as they are."
    if data.rates_only:
        rule = "a rate of zero has no logarithm, and is treated as missing."
    return cell_cautions(data._seen & (data.deaths == 0), "cell", f"with zero deaths: {rule}")
