"""Heligman and Pollard's loss, the squared relative error in q, dressed as a noise for the first step."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.data.batch import Batch
from mortss.noise.base import Cells, Data, counts, positive_rates, zero_deaths_cautions
from mortss.noise.gaussian import Gaussian
from mortss.statespace.arrays import Array, Params


@dataclass(frozen=True)
class RelativeError(Gaussian):
    by_deaths: bool

    @property
    def quadratic(self) -> bool:
        return False

    def cells(self, data: Data) -> Cells:
        deaths, _, weight = counts(data)
        importance = deaths if self.by_deaths else weight
        return Cells(self.link.probability(positive_rates(data)), importance, weight, 0 * weight, 0 * weight)

    def cautions(self, data: Batch) -> list[list[str]]:
        if self.by_deaths:
            return [[] for _ in data.names]
        return zero_deaths_cautions(data, "the relative error divides by them, so it")

    def kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        error = jnp.exp(self.link.log_probabilities(predictor)[0]) / cells.response - 1
        return -cells.size * error**2 * (0.5 / params["sigma2"])

    def unit_deviance(self, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        return cells.size * (self.link.probability(self.link.rate(predictor)) / cells.response - 1) ** 2

    def start(self, predictor: NDArray, cells: Cells) -> Params:
        return {
            "sigma2": np.average(self.unit_deviance({}, predictor, cells), (1, 2), cells.weight),
            "counting": np.zeros(len(predictor)),
        }
