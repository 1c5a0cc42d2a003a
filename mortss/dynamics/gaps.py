"""How the gap between a population and its reference moves."""

from dataclasses import dataclass, field
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.age_scale import correlations
from mortss.blocks.base import Sized
from mortss.dynamics.base import Dynamics, Process
from mortss.dynamics.smooth_trend import DEPARTURE_SD, MEMORY, Slope, local_trend, trend_shapes
from mortss.statespace.arrays import Array, Params
from mortss.statespace.system import System

# A scheme's log rates against a country's: their level, their slope in age, their bends, and each year's drift.
_LEVEL_SD, _SLOPE_SD, _BEND_SD, _DRIFT_SD = 1.0, 0.01, 0.05, 0.007
_SLOPE = Slope((0.0015, 0.003, 0.004, 0.004, 0.003, 0.001, 0.0005), length=1.4, cosines=4, damping=0.88)
_BEND_LENGTH, _COMMON_DRIFT = 0.2, 0.7
# A member's against its pool's, before the pool's own sizes are estimated.
_SPREAD, _SHAPE_LENGTH = 0.15, 0.15
_CLOSING = 0.99  # the share of a member's gap that is left after a year
POOLED_SIZES, BETWEEN_MEMBERS = ("level_spread", "shape_spread", "level_size", "slope_size"), 0.3


@dataclass(frozen=True)
class Gap(Dynamics):
    """With `typical` sizes, in the order of POOLED_SIZES, it is that of a pool's member."""

    knots: tuple[float, ...]
    typical: tuple[float, ...] | None = None

    def _process(self, names: tuple[str, ...]) -> Process:
        return _Drifting(names, self.knots) if self.typical is None else _Closing(names, self.knots, self.typical)


@dataclass(frozen=True)
class _Drifting(Sized, Process):
    knots: tuple[float, ...]
    size_priors: ClassVar[tuple[tuple[str, float], ...]] = (("shape_size", 0.7), ("drift_size", 0.5))

    @property
    def fewest_years(self) -> int:
        return 1

    def estimate(self, factors: NDArray, prior_sd: NDArray) -> Params:
        return self.unit_sizes(len(factors))

    def system(self, params: Params) -> System:
        n, ages = len(self.knots), np.subtract(self.knots, np.mean(self.knots))
        shape = _SLOPE_SD**2 * np.outer(ages, ages) + _BEND_SD**2 * correlations(self.knots, _BEND_LENGTH)
        drift = (_DRIFT_SD * params["drift_size"]) ** 2 * correlations(self.knots, _BEND_LENGTH, _COMMON_DRIFT)
        return System(jnp.eye(n), jnp.zeros(n), drift, jnp.zeros(n), _LEVEL_SD**2 + params["shape_size"] ** 2 * shape)

    def rescale(self, params: Params, scale: Array, shift: Array) -> Params:
        return params

    def formula(self, params: Params) -> list[str]:
        return ["f[t] = f[t-1] + drift_size e[t],  from a constant + shape_size times a smooth function of age"]


@dataclass(frozen=True)
class _Closing(_Drifting):
    typical: tuple[float, ...] = field(compare=False, repr=False)  # they reach compiled code as an array
    memory = MEMORY
    size_priors = tuple((name, BETWEEN_MEMBERS) for name in POOLED_SIZES)

    def estimate(self, factors: NDArray, prior_sd: NDArray) -> Params:
        return self.unit_sizes(len(factors)) | {"typical": np.tile(self.typical, (len(factors), 1))}

    def system(self, params: Params) -> System:
        level, shape, *sizes = params["typical"] * jnp.stack([params[name] for name in POOLED_SIZES])
        first_cov = _SPREAD**2 * (level**2 + shape**2 * correlations(self.knots, _SHAPE_LENGTH))
        system = local_trend(trend_shapes(self.knots, DEPARTURE_SD, [_SLOPE]), sizes[0], sizes[1], first_cov)
        knots = np.arange(len(self.knots))
        return system._replace(transition=system.transition.at[knots, knots].set(_CLOSING))

    def formula(self, params: Params) -> list[str]:
        typical = ", ".join(f"{name} {size:.2g}" for name, size in zip(POOLED_SIZES, params["typical"], strict=True))
        return [
            f"f[t] = {_CLOSING} f[t-1] + slope[t-1] + level_size e[t]",
            f"slope[t] = {_SLOPE.damping} slope[t-1] + slope_size u[t]",
            f"the sizes multiply those of the whole pool: {typical}",
        ]
