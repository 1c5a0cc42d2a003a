"""Heligman and Pollard's loss, the squared relative error in q, dressed as a noise for the first step."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array, Params
from mortss.data.mortality import Mortality
from mortss.noise.base import Cells, counts, positive_rates, zero_deaths_caution
from mortss.noise.gaussian import Gaussian


@dataclass(frozen=True)
class RelativeError(Gaussian):
    by_deaths: bool

    @property
    def quadratic(self) -> bool:
        return False

    def cells(self, data: Mortality) -> Cells:
        deaths, _, weight = counts(data)
        importance = deaths if self.by_deaths else weight
        return Cells(self.link.probability(positive_rates(data)), importance, weight, 0 * weight, 0 * weight)

    def cautions(self, data: Mortality) -> list[str]:
        return [] if self.by_deaths else zero_deaths_caution(data, "the relative error divides by them, so it")

    def kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        error = jnp.exp(self.link.log_probabilities(predictor)[0]) / cells.response - 1
        return -cells.size * error**2 * (0.5 / params["sigma2"])

    def unit_deviance(self, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        return cells.size * (self.link.probability(self.link.rate(predictor)) / cells.response - 1) ** 2

    def start(self, predictor: NDArray, cells: Cells) -> Params:
        return {
            "sigma2": np.average(self.unit_deviance({}, predictor, cells), weights=cells.weight),
            "counting": 0.0,
        }
