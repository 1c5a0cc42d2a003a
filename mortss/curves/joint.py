"""The same curve for several populations, each with its own parameters and factors."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.joint import PerPopulation, merge
from mortss.cointegration.restrictions import Identification
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Curve, Guess, LinearCurve, Normalised
from mortss.data.batch import Batch
from mortss.errors import ModelError
from mortss.noise.base import Noise
from mortss.noise.joint import JointNoise
from mortss.runtime.trees import repeated_rows, stack
from mortss.statespace.arrays import Array, Params


def joint_curve(member: Curve, populations: tuple[str, ...]) -> Curve:
    return (_JointLinear if isinstance(member, LinearCurve) else _Joint)(member.link, member, populations)


def joint_names(names: tuple[str, ...], populations: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{name}_{population}" for name in names for population in populations)


@dataclass(frozen=True)
class _Joint(PerPopulation, Curve):
    @property
    def factor_names(self) -> tuple[str, ...]:
        return joint_names(self.member.factor_names, self.populations)

    @property
    def fewest_ages(self) -> int:
        return self.member.fewest_ages

    @property
    def prior_sd(self) -> NDArray:
        return self.member.prior_sd.repeat(len(self.populations))

    @property
    def factor_bounds(self) -> tuple[NDArray, NDArray]:
        low, high = np.repeat(self.member.factor_bounds, len(self.populations), axis=1)
        return low, high

    @property
    def identification(self) -> Identification:
        mixings, shifts = self.member.identification
        return Identification(
            tuple(np.kron(m, np.diag(one)) for m in mixings for one in np.eye(len(self.populations))), shifts
        )

    def criterion(self, noise: Noise) -> Noise:
        assert isinstance(noise, JointNoise)
        return replace(noise, member=self.member.criterion(noise.member))

    @property
    def pilot(self) -> None:
        if self.member.pilot is not None:
            raise ModelError("In a joint model, fix a parameter at a number, or leave it constant and estimated.")

    def shape_keys(self, data: Batch, grid: AgeGrid) -> NDArray:
        return self.member.shape_keys(data.by_population(), self._for_each(grid)).reshape(len(data), -1)

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        params, factors = self.member.guess(data.by_population(), self._for_each(grid))
        return Guess(self.folded(params), self.merge_batch(factors))

    def _for_each(self, grid: AgeGrid) -> AgeGrid:
        return repeated_rows(grid, len(self.populations))

    def restarts(self, factors: NDArray) -> list[NDArray]:
        """One population at a time, since a year's restart is kept or dropped as a whole."""
        old = self.split_batch(factors)
        population = np.arange(len(old))[:, None, None] % len(self.populations)
        return [
            self.merge_batch(np.where(population == place, new, old))
            for place in range(len(self.populations))
            for new in self.member.restarts(old)
        ]

    def predictor(self, params: Params, factors: Array, grid: AgeGrid) -> Array:
        return jnp.hstack(
            self.mapped(lambda own, path: self.member.predictor(own, path, grid))(params, self.split(factors))
        )

    def normalise(self, params: Params, mean_factors: Array) -> Normalised:
        params, scale, shift = self.mapped(self.member.normalise)(params, self.split(mean_factors))
        return Normalised(params, merge(scale), merge(shift))

    @property
    def own_shocks(self) -> int:
        return self.member.own_shocks * len(self.populations)

    def ahead(self, params: Params, shocks: Array, grid: AgeGrid) -> Params:
        if not self.own_shocks:
            return params
        return self.mapped(lambda own, theirs: self.member.ahead(own, theirs, grid))(params, self.split(shocks))

    def unused(self, params: Params) -> dict[str, NDArray]:
        return stack(list(map(self.member.unused, self.by_population(params))))

    def adjust(self, params: Params, factors: NDArray, data: Batch) -> NDArray:
        adjusted = self.member.adjust(self.flattened(params), self.split_batch(factors), data.by_population())
        return self.merge_batch(adjusted)

    def readable(self, params: Params, factors: NDArray, grid: AgeGrid) -> dict[str, NDArray]:
        tables = self.member.readable(self.flattened(params), self.split_batch(factors), self._for_each(grid))
        columns = [column for table in tables.values() for column in self.folded(table).swapaxes(0, 1)]
        return dict(zip(joint_names(tuple(tables), self.populations), columns, strict=True))


@dataclass(frozen=True)
class _JointLinear(_Joint, LinearCurve):
    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        intercept, loadings = self.mapped(lambda own: self.member.design(own, grid, years))(params)
        spread = loadings[..., None] * np.eye(len(self.populations))[:, None, None, :]
        return jnp.hstack(intercept), spread.reshape(loadings[..., 0].size, -1)
