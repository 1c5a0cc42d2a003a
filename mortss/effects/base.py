"""What every effect provides, and a model's effects as one block of parameters."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array, Params
from mortss._blocks import Block, Parameter, Transform
from mortss._priors import Draw
from mortss.curves.ages import AgeGrid
from mortss.data.mortality import Mortality
from mortss.statespace.system import System

PASSING = ("shock", "transitory")  # the effects that are no part of the trend


@dataclass(frozen=True)
class Effect(Block):
    """It adds `params["loadings"] @ its first states` to the curve. It estimates the sizes of its innovations."""

    name: ClassVar[str]
    size_priors: ClassVar[dict[str, float]] = {}  # standard deviations of their logarithms

    @abstractmethod
    def constants(self, data: Mortality, grid: AgeGrid) -> Params:
        """The loadings (age, factor), and whatever else `system` needs."""

    @abstractmethod
    def system(self, params: Params) -> System: ...

    def start(self, data: Mortality, grid: AgeGrid) -> Params:
        return self.constants(data, grid) | dict.fromkeys(self.size_priors, np.float64(1))

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        constants = {name: value for name, value in params.items() if name not in self.size_priors}
        return Transform(constants, np.log([params[name] for name in self.size_priors]))

    def constrain(self, constants: Params, coords: Array) -> Params:
        return constants | dict(zip(self.size_priors, jnp.exp(coords), strict=True))

    def log_prior(self, params: Params) -> Array:
        return -sum((jnp.log(params[name]) / sd) ** 2 for name, sd in self.size_priors.items()) / 2

    def prior(self, constants: Params, start: Params, draw: Draw) -> Params:
        return start | {name: draw.log_normal(name, start[name], 1.0, sd) for name, sd in self.size_priors.items()}

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params[name], name) for name in self.size_priors]


@dataclass(frozen=True)
class Effects(Block):
    """Its parameters are its members', by their names. Their factors follow the curve's, in alphabetical order."""

    members: tuple[Effect, ...] = ()

    def start(self, data: Mortality, grid: AgeGrid) -> Params:
        return {own.name: own.start(data, grid) for own in self.members}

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

    def prior(self, constants: Params, start: Params, draw: Draw) -> Params:
        return {own.name: own.prior(constants[own.name], start[own.name], draw) for own in self.members}

    def report(self, params: Params) -> list[Parameter]:
        return [parameter for own in self.members for parameter in own.report(params[own.name])]

    def formula(self, params: Params) -> list[str]:
        return [line for own in self.members for line in own.formula(params[own.name])]
