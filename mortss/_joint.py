"""One block of parameters for each of several populations."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from numpy.typing import NDArray

from mortss._arrays import Array, Params
from mortss._blocks import Block, Parameter, Transform
from mortss._priors import Priors
from mortss.runtime.batches import stack


@dataclass(frozen=True)
class PerPopulation(Block):
    """Each of the member's arrays gains a first axis, so what is compiled does not grow with the populations.

    The age axis runs through the populations in turn. The factors run through the populations fastest.
    """

    member: Any
    populations: tuple[str, ...]

    def each(self, params: Params) -> list[Params]:
        return [jax.tree.map(lambda array, at=at: array[at], params) for at in range(len(self.populations))]

    def split(self, factors: Array) -> Array:
        """(..., factor) as (population, ..., the member's factor)."""
        separated = factors.reshape(*factors.shape[:-1], -1, len(self.populations))
        return separated.transpose(-1, *range(factors.ndim))

    def mapped(self, function: Any) -> Any:
        return jax.vmap(function, axis_size=len(self.populations))

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        constants, coords = stack(list(map(self.member.unconstrain, self.each(params), self.split(factors))))
        return Transform(constants, coords.ravel())

    def constrain(self, constants: Params, coords: Array) -> Params:
        count = len(self.populations)
        return self.mapped(self.member.constrain)(constants, coords.reshape(count, coords.size // count))

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        drawn = map(self.member.prior, self.each(constants), self.each(start), map(priors.within, self.populations))
        return jax.tree.map(lambda *arrays: jnp.stack(arrays), *drawn)

    def report(self, params: Params) -> list[Parameter]:
        return [replace(each, dims=("population", *each.dims)) for each in self.mapped(self.member.report)(params)]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return self.member.bounds

    def folds(self, size: int) -> list[str]:
        return self.member.folds(size // len(self.populations)) * len(self.populations)

    def boundaries(self, params: Params) -> dict[str, str]:
        return {
            f"{name}[{population}]": f"for {population}, {phrase}"
            for population, own in zip(self.populations, self.each(params), strict=True)
            for name, phrase in self.member.boundaries(own).items()
        }

    def formula(self, params: Params) -> list[str]:
        return [f"for each population: {line}" for line in self.member.formula(self.each(params)[0])]


def merge(factors: Any) -> Any:
    """The inverse of `split`."""
    return factors.transpose(*range(1, factors.ndim), 0).reshape(*factors.shape[1:-1], -1)
