"""What every effect provides, and a model's effects as one block of parameters."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import Block, Parameter, Sized, Transform, as_coords
from mortss.blocks.priors import Priors
from mortss.curves.ages import AgeGrid
from mortss.data.batch import Batch
from mortss.statespace.arrays import Array, Params
from mortss.statespace.system import System

PASSING = ("shock", "transitory")  # the effects that are no part of the trend


@dataclass(frozen=True)
class Effect(Sized):
    """It adds `params["loadings"] @ its first states` to the curve. It estimates the sizes of its innovations."""

    name: ClassVar[str]
    mimics_the_curve: ClassVar[bool] = False  # whether it can undo a lasting change in the curve's factors

    @abstractmethod
    def constants(self, data: Batch, grid: AgeGrid) -> Params:
        """The loadings (member, age, factor), and whatever else `system` needs."""

    @abstractmethod
    def system(self, params: Params) -> System: ...

    def guess(self, params: Params, data: Batch) -> NDArray:
        """(member, year, factor), for the search for the mode to start from."""
        return np.zeros((len(data), len(data.years), params["loadings"].shape[2]))


@dataclass(frozen=True)
class Effects(Block):
    """Its parameters are its members', by their names. Their factors follow the curve's, in alphabetical order."""

    members: tuple[Effect, ...] = ()

    def start(self, data: Batch, grid: AgeGrid) -> Params:
        return {effect.name: effect.constants(data, grid) | effect.unit_sizes(len(data)) for effect in self.members}

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        transforms = {effect.name: effect.unconstrain(params[effect.name], factors) for effect in self.members}
        coords = as_coords([transform.coords for transform in transforms.values()], len(factors))
        return Transform({name: transform.constants for name, transform in transforms.items()}, coords)

    def constrain(self, constants: Params, coords: Array) -> Params:
        params = {}
        for effect in self.members:
            size = len(effect.size_priors)
            params[effect.name] = effect.constrain(constants[effect.name], coords[:size])
            coords = coords[size:]
        return params

    def log_prior(self, params: Params) -> Array:
        return sum(effect.log_prior(params[effect.name]) for effect in self.members)

    def surprises(self, params: Params) -> Params:
        return {name: far for effect in self.members for name, far in effect.surprises(params[effect.name]).items()}

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        return {
            effect.name: effect.prior(constants[effect.name], start[effect.name], priors) for effect in self.members
        }

    def report(self, params: Params) -> list[Parameter]:
        return [parameter for effect in self.members for parameter in effect.report(params[effect.name])]

    def from_report(self, params: Params, reported: Params) -> Params:
        return {effect.name: effect.from_report(params[effect.name], reported) for effect in self.members}

    def formula(self, params: Params) -> list[str]:
        return [line for effect in self.members for line in effect.formula(params[effect.name])]
