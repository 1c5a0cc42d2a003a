"""A curve, a factor process, a noise and any effects, put together."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import Parameter, Transform
from mortss.core.observation import Emission, Observation
from mortss.curves.base import Curve
from mortss.dynamics.base import Dynamics, Process
from mortss.effects.base import Effect, Effects
from mortss.noise.base import Noise
from mortss.statespace.arrays import Array
from mortss.statespace.system import System, side_by_side


class Parts(NamedTuple):
    """One of something for each block."""

    curve: Any
    process: Any
    noise: Any
    effects: Any


class Form(NamedTuple):
    """A state-space model as arrays, which need neither the dynamics' code nor its coordinates."""

    emission: Emission
    system: System


@dataclass(frozen=True)
class Structure:
    """All that is static about a model, and so the key under which its programs are compiled."""

    curve: Curve
    process: Process
    noise: Noise
    effects: Effects = Effects()  # noqa: RUF009  (it is frozen)

    @classmethod
    def of(cls, curve: Curve, dynamics: Dynamics, noise: Noise, effects: tuple[Effect, ...] = ()) -> "Structure":
        process = dynamics._process(curve.factor_names)
        dynamics._check(curve.factor_names, curve.identification)
        return cls(curve, process, noise, Effects(tuple(sorted(effects, key=lambda own: own.name))))

    @property
    def blocks(self) -> tuple[Curve, Process, Noise, Effects]:
        return self.curve, self.process, self.noise, self.effects

    @property
    def observation(self) -> Observation:
        return Observation(self.curve, self.noise)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Those of the curve's parameters and the noise's."""
        return self.curve.bounds | self.noise.bounds

    @property
    def is_penalised(self) -> bool:
        """Whether a one-step fit has priors on the sizes of its effects."""
        return any(effect.size_priors for effect in self.effects.members)

    def unconstrain(self, params: Parts, factors: NDArray) -> Parts:
        """A batch's transforms. `factors` give the coordinates their scale."""
        of_curve = factors[..., : len(self.process.names)]
        return Parts(*(block.unconstrain(values, of_curve) for block, values in zip(self.blocks, params, strict=True)))

    def recentred(self, transforms: Parts, params: Parts, factors: NDArray) -> Parts:
        """The transforms laid out afresh, after a long walk to `params`. A posterior's keep their `transforms`."""
        return self.unconstrain(params, factors)

    def constrain(self, transforms: Parts, move: Array) -> Parts:
        """The parameters at the transforms' coordinates plus `move`, which runs through the blocks in order."""
        return Parts(*(block.constrain(*own) for block, own in zip(self.blocks, moved(transforms, move), strict=True)))

    def folds(self, transforms: Parts) -> list[str]:
        """For each coordinate, as in `Block.folds`."""
        pairs = zip(self.blocks, transforms, strict=True)
        return [fold for block, transform in pairs for fold in block.folds(transform.coords.shape[-1])]

    def with_log_prior(self, transforms: Parts, move: Array) -> tuple[Parts, Array]:
        """The parameters, and what an estimator adds to their log-likelihood."""
        params = self.constrain(transforms, move)
        return params, sum(block.log_prior(own) for block, own in zip(self.blocks, params, strict=True))

    def normalise(self, params: Parts, mean_factors: Array) -> tuple[Parts, Array, Array]:
        """The textbook's parameters, such as a b that sums to 1; and the scale and shift of `Normalised`."""
        curve, scale, shift = self.curve.normalise(params.curve, mean_factors[: len(self.process.names)])
        return params._replace(curve=curve, process=self.process.rescale(params.process, scale, shift)), scale, shift

    def report(self, textbook: Parts) -> list[Parameter]:
        """In the order of fit.params."""
        return [
            *self.curve.report(textbook.curve),
            *self.noise.report(textbook.noise),
            *self.process.report(textbook.process),
            *self.effects.report(textbook.effects),
        ]

    def form(self, params: Parts) -> Form:
        systems = [self.process.system(params.process)]
        factors = [len(self.process.names)]
        loadings = {}
        for effect in self.effects.members:
            loadings[effect.name] = params.effects[effect.name]["loadings"]
            systems.append(effect.system(params.effects[effect.name]))
            factors.append(loadings[effect.name].shape[1])
        return Form(Emission(params.curve, params.noise, loadings), side_by_side(systems, factors))


@dataclass(frozen=True)
class AtParameters(Structure):
    """With nothing to estimate: its transforms' constants are the parameters themselves."""

    def constrain(self, transforms: Parts, move: Array) -> Parts:
        return Parts(*(transform.constants for transform in transforms))

    def folds(self, transforms: Parts) -> list[str]:
        return []


def moved(transforms: Parts, move: Any) -> Parts:
    """For one member or a batch."""
    blocks = []
    for constants, coords in transforms:
        size = coords.shape[-1]
        blocks.append(Transform(constants, coords + move[..., :size]))
        move = move[..., size:]
    return Parts(*blocks)


def coordinates(transforms: Parts) -> NDArray:
    return np.concatenate([transform.coords for transform in transforms], axis=-1)


def dimension(transforms: Parts) -> int:
    return sum(transform.coords.shape[-1] for transform in transforms)
