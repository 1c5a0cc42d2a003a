"""The local trend for the factors of a smooth curve: covariances of fixed shapes across age, and estimated sizes.

The states are the factors, this year's transitory effect, the slope's departure from its long-run value, and that
value. The last three are coefficients of a few cosines over stretched age, weighted as in a Matérn process.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from mortss._arrays import Array, Params
from mortss._blocks import Parameter, Transform
from mortss._priors import Draw
from mortss.dynamics.base import Dynamics, Process
from mortss.statespace.system import System

_AGES = (0, 10, 25, 50, 75, 95)


class _Component(NamedTuple):
    sd: tuple[float, ...]  # at _AGES, when its size is 1
    length: float  # on the stretched scale
    cosines: int = 0


_LEVEL = _Component((0.02, 0.026, 0.045, 0.02, 0.01, 0.014), 0.05)
_TRANSITORY = _Component((0.015, 0.015, 0.014, 0.011, 0.017, 0.025), 0.4, 3)
_SLOPE = _Component((0.002, 0.0035, 0.003, 0.0028, 0.0028, 0.0012), 0.5, 6)
_LONG_RUN = _Component((0.01,) * 6, 1.5, 3)
_COMMON_SHARE = 0.4  # of the level's innovations, which all ages have together
_DAMPING = 0.95
_USUAL_SLOPE = -0.015
# Of the logarithms of the sizes. Few decades say little about the slope's, on which long forecasts depend.
_PRIOR_SD = {"level_size": 0.1, "slope_size": 0.1, "transitory_size": 0.5}


@dataclass(frozen=True)
class SmoothLocalTrend(Dynamics):
    ages: tuple[float, ...]
    places: tuple[float, ...]  # the same, stretched

    def _process(self, names: tuple[str, ...]) -> Process:
        return _SmoothLocalTrend(names, self.ages, self.places)


@dataclass(frozen=True)
class _SmoothLocalTrend(Process):
    ages: tuple[float, ...]
    places: tuple[float, ...]

    @property
    def fewest_years(self) -> int:
        return 5

    def estimate(self, factors: NDArray, prior_sd: NDArray) -> Params:
        return dict.fromkeys(_PRIOR_SD, np.float64(1))

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        return Transform({}, np.log([params[name] for name in _PRIOR_SD]))

    def constrain(self, constants: Params, coords: Array) -> Params:
        return dict(zip(_PRIOR_SD, jnp.exp(coords), strict=True))

    def log_prior(self, params: Params) -> Array:
        return -sum((jnp.log(params[name]) / sd) ** 2 for name, sd in _PRIOR_SD.items()) / 2

    def prior(self, constants: Params, start: Params, draw: Draw) -> Params:
        return {name: draw.log_normal(name, start[name], 1.0, sd) for name, sd in _PRIOR_SD.items()}

    def system(self, params: Params) -> System:
        n, (passing, slope, long_run) = len(self.names), map(self._cosines, (_TRANSITORY, _SLOPE, _LONG_RUN))
        counts = [n, *(part.cosines for part in (_TRANSITORY, _SLOPE, _LONG_RUN))]
        transition = np.diag(np.repeat([1, 0, _DAMPING, 1], counts))
        transition[:n, n:] = np.hstack([-passing, slope, long_run])
        is_factor, is_passing, is_slope, is_long_run = np.repeat(np.eye(4), counts, axis=1)
        enters = np.diag(is_passing)
        enters[:n, n : n + counts[1]] = passing
        shared = params["transitory_size"] ** 2 * (enters @ enters.T)
        slope_cov = params["slope_size"] ** 2 * np.diag(is_slope)
        level_cov = params["level_size"] ** 2 * block_diag(self._level_cov(), np.zeros((sum(counts[1:]),) * 2))
        return System(
            transition=jnp.asarray(transition),
            drift=jnp.asarray(_USUAL_SLOPE * is_factor),
            innovation_cov=level_cov + shared + slope_cov,
            initial_mean=jnp.zeros(sum(counts)),
            initial_cov=np.diag(is_factor + is_long_run) + shared + slope_cov / (1 - _DAMPING**2),
        )

    def _sd(self, component: _Component) -> NDArray:
        return np.exp(np.interp(self.ages, _AGES, np.log(component.sd)))

    def _level_cov(self) -> NDArray:
        distance = np.sqrt(3) * np.abs(np.subtract.outer(self.places, self.places)) / _LEVEL.length
        matern = (1 + distance) * np.exp(-distance)
        return np.outer(*[self._sd(_LEVEL)] * 2) * (_COMMON_SHARE + (1 - _COMMON_SHARE) * matern)

    def _cosines(self, component: _Component) -> NDArray:
        order = np.arange(component.cosines)
        weights = np.where(order, 1, np.sqrt(0.5)) / (1 + (order * component.length) ** 2)
        waves = np.cos(np.pi * np.outer(self.places, order)) * weights / np.sqrt((weights**2).sum() / 2)
        return self._sd(component)[:, None] * waves

    def rescale(self, params: Params, scale: Array, shift: Array) -> Params:
        return params  # the smooth curve has nothing to normalise

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params[name], name) for name in _PRIOR_SD]

    def formula(self, params: Params) -> list[str]:
        return [
            "f[t] = level[t] + transitory_size w[t],  level[t] = level[t-1] + long_run + slope[t-1] + level_size e[t]",
            f"slope[t] = {_DAMPING} slope[t-1] + slope_size u[t],  with e, u, w and long_run normal and smooth in age",
        ]
