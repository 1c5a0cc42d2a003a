"""The same noise for several populations, each with its own parameters."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array, Params
from mortss._joint import PerPopulation
from mortss.data.layout import members
from mortss.data.mortality import Mortality
from mortss.noise.base import Cells, Noise
from mortss.runtime.batches import stack


@dataclass(frozen=True)
class JointNoise(PerPopulation, Noise):
    @property
    def quadratic(self) -> bool:
        return self.member.quadratic

    def split(self, factors: Array) -> Array:
        return [factors] * len(self.populations)  # a noise's transform does not look at them

    def cells(self, data: Mortality) -> Cells:
        return Cells(*map(np.hstack, zip(*map(self.member.cells, members(data)), strict=True)))

    def cautions(self, data: Mortality) -> list[str]:
        return [f"{each.name}: {caution}" for each in members(data) for caution in self.member.cautions(each)]

    def kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        return self.member.kernel(self._by_age(params, cells), predictor, cells)

    def censored_kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        return self.member.censored_kernel(self._by_age(params, cells), predictor, cells)

    def normaliser(self, params: Params, cells: Cells) -> Array:
        return self.member.normaliser(self._by_age(params, cells), cells)

    def unit_deviance(self, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        return self.member.unit_deviance(self._by_age(params, cells), predictor, cells)

    def simulate(self, rng: np.random.Generator, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        return self.member.simulate(rng, self._by_age(params, cells), predictor, cells)

    def start(self, predictor: NDArray, cells: Cells) -> Params:
        return stack([self.member.start(*own) for own in self._apart(predictor, cells)])

    def absorbed(self, params: Params, predictor: NDArray, cells: Cells) -> Params:
        pairs = zip(self.each(params), self._apart(predictor, cells), strict=True)
        return stack([self.member.absorbed(own, *tables) for own, tables in pairs])

    def scatter(self, rng: np.random.Generator, params: Params, predictor: NDArray) -> NDArray:
        by_population = self.each({name: value.T for name, value in params.items()})
        count = len(self.populations)
        parts = zip(rng.spawn(count), by_population, np.split(predictor, count, axis=-1), strict=True)
        return np.concatenate([self.member.scatter(*part) for part in parts], axis=-1)

    def _apart(self, predictor: NDArray, cells: Cells) -> list[tuple[NDArray, Cells]]:
        parts = zip(*(np.hsplit(table, len(self.populations)) for table in (predictor, *cells)), strict=True)
        return [(own, Cells(*rest)) for own, *rest in parts]

    def _by_age(self, params: Params, cells: Cells) -> Params:
        ages = cells.weight.shape[1] // len(self.populations)
        return {name: value.repeat(ages)[None, :] for name, value in params.items()}
