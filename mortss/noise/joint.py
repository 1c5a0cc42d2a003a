"""The same noise for several populations, each with its own parameters."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.joint import PerPopulation
from mortss.data.batch import Batch
from mortss.data.layout import side_by_side
from mortss.noise.base import Cells, Data, Noise
from mortss.runtime.numbers import Numbers
from mortss.statespace.arrays import Array, Params


@dataclass(frozen=True)
class JointNoise(PerPopulation, Noise):
    @property
    def quadratic(self) -> bool:
        return self.member.quadratic

    def split_batch(self, factors: NDArray) -> NDArray:
        return factors.repeat(len(self.populations), axis=0)  # a noise's transform does not look at them

    def cells(self, data: Data) -> Cells:
        return Cells(*map(side_by_side, self.member.cells(data)))

    def cautions(self, data: Batch) -> list[list[str]]:
        separate = data.by_population()
        found: list[list[str]] = [[] for _ in data.names]
        for row, cautions in enumerate(self.member.cautions(separate)):
            found[row // len(self.populations)] += [f"{separate.names[row]}: {caution}" for caution in cautions]
        return found

    def kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        return self.member.kernel(self._by_age(params, cells.weight.shape[-1]), predictor, cells)

    def censored_kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        return self.member.censored_kernel(self._by_age(params, cells.weight.shape[-1]), predictor, cells)

    def normaliser(self, params: Params, cells: Cells) -> Array:
        return self.member.normaliser(self._by_age(params, cells.weight.shape[-1]), cells)

    def unit_deviance(self, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        separate = self.member.unit_deviance(self.flattened(params), *self._apart((predictor, cells)))
        return side_by_side(self.folded(separate))

    def simulate(self, rng: np.random.Generator, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        return self.member.simulate(rng, self._by_age(params, cells.weight.shape[-1]), predictor, cells)

    def condensed(self, cells: Cells) -> Cells:
        return Cells(*map(side_by_side, self.folded(self.member.condensed(self._apart(cells)))))

    def start(self, predictor: NDArray, cells: Cells) -> Params:
        return self.folded(self.member.start(*self._apart((predictor, cells))))

    def absorbed(self, params: Params, predictor: NDArray, cells: Cells) -> Params:
        return self.folded(self.member.absorbed(self.flattened(params), *self._apart((predictor, cells))))

    def scatter(self, params: Params, predictor: Array, numbers: Numbers) -> Array:
        return self.member.scatter(self._by_age(params, predictor.shape[1]), predictor, numbers)

    def _apart(self, tables: Any) -> Any:
        """A batch's (member, year, age), with a member for each population of each."""
        count = len(self.populations)
        return self.flattened(jax.tree.map(lambda table: np.stack(np.split(table, count, axis=2), axis=1), tables))

    def _by_age(self, params: Params, width: int) -> Params:
        ages = width // len(self.populations)
        return {name: value.repeat(ages, axis=0)[None] for name, value in params.items()}
