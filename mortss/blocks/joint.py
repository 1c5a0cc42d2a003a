"""One block of parameters for each of several populations."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from numpy.typing import NDArray

from mortss.blocks.base import Block, Parameter, Transform
from mortss.blocks.priors import Priors
from mortss.runtime.trees import unstack
from mortss.statespace.arrays import Array, Params


@dataclass(frozen=True)
class PerPopulation(Block):
    """Each of the member's arrays gains a first axis, so what is compiled does not grow with the populations.

    The age axis runs through the populations in turn. The factors run through the populations fastest.
    """

    member: Any
    populations: tuple[str, ...]

    def by_population(self, params: Params) -> list[Params]:
        return unstack(params, len(self.populations))

    def split(self, factors: Array) -> Array:
        """(..., factor) as (population, ..., the member's factor)."""
        separated = factors.reshape(*factors.shape[:-1], -1, len(self.populations))
        return separated.transpose(-1, *range(factors.ndim))

    def flattened(self, arrays: Any) -> Any:
        """From (member, population, ...) to a batch with a member for each population of each."""
        return jax.tree.map(lambda array: array.reshape(array.shape[0] * array.shape[1], *array.shape[2:]), arrays)

    def folded(self, arrays: Any) -> Any:
        """The inverse of `flattened`."""
        count = len(self.populations)
        return jax.tree.map(lambda array: array.reshape(len(array) // count, count, *array.shape[1:]), arrays)

    def split_batch(self, factors: NDArray) -> NDArray:
        """A batch's factors (member, year, factor), `flattened`."""
        return self.flattened(self.split(factors).swapaxes(0, 1))

    def merge_batch(self, factors: NDArray) -> NDArray:
        return merge(self.folded(factors).swapaxes(0, 1))

    def mapped(self, function: Any) -> Any:
        return jax.vmap(function, axis_size=len(self.populations))

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        constants, coords = self.member.unconstrain(self.flattened(params), self.split_batch(factors))
        return Transform(self.folded(constants), coords.reshape(len(factors), len(self.populations) * coords.shape[1]))

    def constrain(self, constants: Params, coords: Array) -> Params:
        count = len(self.populations)
        return self.mapped(self.member.constrain)(constants, coords.reshape(count, coords.size // count))

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        separate = self.by_population(constants), self.by_population(start), map(priors.within, self.populations)
        drawn = map(self.member.prior, *separate)
        return jax.tree.map(lambda *arrays: jnp.stack(arrays), *drawn)

    def report(self, params: Params) -> list[Parameter]:
        return [replace(each, dims=("population", *each.dims)) for each in self.mapped(self.member.report)(params)]

    def from_report(self, params: Params, reported: Params) -> Params:
        mine = {parameter.name: reported[parameter.name] for parameter in self.report(params)}
        return self.mapped(self.member.from_report)(params, mine)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return self.member.bounds

    def folds(self, size: int) -> list[str]:
        return self.member.folds(size // len(self.populations)) * len(self.populations)

    def boundaries(self, params: Params) -> dict[str, str]:
        return {
            f"{name}[{population}]": f"for {population}, {phrase}"
            for population, own in zip(self.populations, self.by_population(params), strict=True)
            for name, phrase in self.member.boundaries(own).items()
        }

    def formula(self, params: Params) -> list[str]:
        return [f"for each population: {line}" for line in self.member.formula(self.by_population(params)[0])]


def merge(factors: Any) -> Any:
    """The inverse of `split`."""
    return factors.transpose(*range(1, factors.ndim), 0).reshape(*factors.shape[1:-1], -1)
