"""A curve, a factor process, a noise and any effects, put together."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array
from mortss._blocks import Transform
from mortss._observation import Emission, Observation
from mortss.curves.base import Curve
from mortss.dynamics.base import Dynamics, Process
from mortss.effects.base import Effect, Effects
from mortss.noise.base import Noise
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

    def unconstrain(self, params: Parts, factors: NDArray) -> Parts:
        """`factors` give the coordinates their scale."""
        own = factors[:, : len(self.process.names)]
        return Parts(*(block.unconstrain(values, own) for block, values in zip(self.blocks, params, strict=True)))

    def recentred(self, transforms: Parts, params: Parts, factors: NDArray) -> Parts:
        """The transforms laid out afresh, after a long walk to `params`."""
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

    def form(self, params: Parts) -> Form:
        loadings = {name: own["loadings"] for name, own in params.effects.items()}
        systems = [
            self.process.system(params.process),
            *(own.system(params.effects[own.name]) for own in self.effects.members),
        ]
        factors = [len(self.process.names), *(loadings[own.name].shape[1] for own in self.effects.members)]
        return Form(Emission(params.curve, params.noise, loadings), side_by_side(systems, factors))


def moved(transforms: Parts, move: Any) -> Parts:
    """For one member or a batch."""
    ends = np.cumsum([own.coords.shape[-1] for own in transforms])
    pairs = zip(transforms, ends, strict=True)
    return Parts(
        *(Transform(own.constants, own.coords + move[..., end - own.coords.shape[-1] : end]) for own, end in pairs)
    )


def dimension(transforms: Parts) -> int:
    return sum(own.coords.shape[-1] for own in transforms)
