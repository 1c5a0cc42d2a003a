"""What every effect provides, and a model's effects as one block of parameters."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array, Params
from mortss._blocks import Block, Parameter, Sized, Transform
from mortss._priors import Priors
from mortss.curves.ages import AgeGrid
from mortss.data.mortality import Mortality
from mortss.statespace.system import System

PASSING = ("shock", "transitory")  # the effects that are no part of the trend


@dataclass(frozen=True)
class Effect(Sized):
    """It adds `params["loadings"] @ its first states` to the curve. It estimates the sizes of its innovations."""

    name: ClassVar[str]

    @abstractmethod
    def constants(self, data: Mortality, grid: AgeGrid) -> Params:
        """The loadings (age, factor), and whatever else `system` needs."""

    @abstractmethod
    def system(self, params: Params) -> System: ...

    def guess(self, params: Params, data: Mortality) -> NDArray:
        """(year, factor), for the search for the mode to start from."""
        return np.zeros((len(data.years), params["loadings"].shape[1]))


@dataclass(frozen=True)
class Effects(Block):
    """Its parameters are its members', by their names. Their factors follow the curve's, in alphabetical order."""

    members: tuple[Effect, ...] = ()

    def start(self, data: Mortality, grid: AgeGrid) -> Params:
        return {own.name: own.constants(data, grid) | own.unit_sizes for own in self.members}

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        found = {own.name: own.unconstrain(params[own.name], factors) for own in self.members}
        coords = np.concatenate([np.zeros(0), *(own.coords for own in found.values())])
        return Transform({name: own.constants for name, own in found.items()}, coords)

    def constrain(self, constants: Params, coords: Array) -> Params:
        ends = np.cumsum([len(own.size_priors) for own in self.members], dtype=int)
        pairs = zip(self.members, ends, strict=True)
        return {
            own.name: own.constrain(constants[own.name], coords[end - len(own.size_priors) : end]) for own, end in pairs
        }

    def log_prior(self, params: Params) -> Array:
        return sum(own.log_prior(params[own.name]) for own in self.members)

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        return {own.name: own.prior(constants[own.name], start[own.name], priors) for own in self.members}

    def report(self, params: Params) -> list[Parameter]:
        return [parameter for own in self.members for parameter in own.report(params[own.name])]

    def formula(self, params: Params) -> list[str]:
        return [line for own in self.members for line in own.formula(params[own.name])]
