"""The local trend for the factors of a smooth curve: covariances of fixed shapes across age, and estimated sizes.

The states are the factors, then the slope's departures from its long-run value: one that fades within a decade or two,
and one that fades slowly. Both are coefficients of a few cosines over age.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from numpy.typing import NDArray

from mortss.blocks.age_scale import correlations, cosines, profile
from mortss.blocks.base import Sized
from mortss.dynamics.base import Dynamics, Process
from mortss.runtime.trees import repeated
from mortss.statespace.arrays import Array, Params
from mortss.statespace.system import System


class Slope(NamedTuple):
    sd: tuple[float, ...]  # of its innovations
    length: float  # on the stretched scale of age
    cosines: int
    damping: float


# By age as in `profile`; benchmarks/tuning.py chose them.
LEVEL_SD = (0.022, 0.019, 0.065, 0.011, 0.005, 0.0075, 0.0075)
_LEVEL_LENGTH = 0.03
_COMMON_SHARE = 0.47  # of the level's innovations, which all ages have together
SLOPE = Slope((0.0015, 0.003, 0.004, 0.004, 0.003, 0.001, 0.0005), 1.4, 4, 0.88)
_SLOW_SLOPE = Slope((0.0012, 0.0012, 0.001, 0.001, 0.0008, 0.0004, 0.0001), 1.2, 2, 0.98)
_LONG_RUN = (0.035, 0.03, 0.017, 0.016, 0.0175, 0.006, 0.003)  # the yearly fall in log rates
# How far the first year may be from the standard age pattern: in shape, and in years of long-run change.
_SHAPE_SD, _SHAPE_LENGTH, _YEARS_SD = 0.3, 0.15, 20.0


def trend_shapes(knots: tuple[float, ...], slopes: list[Slope]) -> Params:
    """The matrices of a local trend whose sizes are 1."""
    n = len(knots)
    sd = profile(LEVEL_SD, knots)
    damping = np.concatenate([np.full(slope.cosines, slope.damping) for slope in slopes])
    transition = np.diag(np.append(np.ones(n), damping))
    transition[:n, n:] = np.hstack([cosines(slope.sd, slope.length, slope.cosines, knots) for slope in slopes])
    level_cov = np.outer(sd, sd) * correlations(knots, _LEVEL_LENGTH, _COMMON_SHARE)
    return {"transition": transition, "level_cov": level_cov, "slope_variance": 1 / (1 - damping**2)}


def local_trend(shapes: Params, level_size: Array, slope_size: Array, first_cov: Array) -> System:
    """Levels at the knots, with no drift but their fading slopes."""
    zeros = jnp.zeros(len(shapes["transition"]))
    slope_cov = slope_size**2 * jnp.eye(len(shapes["slope_variance"]))
    return System(
        transition=jnp.asarray(shapes["transition"]),
        drift=zeros,
        innovation_cov=block_diag(level_size**2 * shapes["level_cov"], slope_cov),
        initial_mean=zeros,
        initial_cov=block_diag(first_cov, jnp.diag(shapes["slope_variance"])),
    )


@dataclass(frozen=True)
class SmoothLocalTrend(Dynamics):
    knots: tuple[float, ...]

    def _process(self, names: tuple[str, ...]) -> Process:
        return _SmoothLocalTrend(names, self.knots)


@dataclass(frozen=True)
class _SmoothLocalTrend(Sized, Process):
    # The knots reach compiled code through arrays, so that nearby ranges of ages share it.
    names: tuple[str, ...] = field(compare=False, repr=False)
    knots: tuple[float, ...] = field(compare=False, repr=False)
    memory = 75
    # Few decades say little about the slope's size, on which long forecasts depend.
    size_priors = (("level_size", 0.2), ("slope_size", 0.15))

    @property
    def fewest_years(self) -> int:
        return 5

    def estimate(self, factors: NDArray, prior_sd: NDArray) -> Params:
        """The age pattern a has the level of the middle year, or so."""
        fall = profile(_LONG_RUN, self.knots)
        first_cov = 1 + _SHAPE_SD**2 * correlations(self.knots, _SHAPE_LENGTH) + _YEARS_SD**2 * np.outer(fall, fall)
        constants = {"fall": fall, "first_cov": first_cov, "head_start": factors.shape[1] / 2}
        constants |= trend_shapes(self.knots, [SLOPE, _SLOW_SLOPE])
        return self.unit_sizes(len(factors)) | repeated(constants, len(factors))

    def system(self, params: Params) -> System:
        fall = params["fall"]
        system = local_trend(params, params["level_size"], params["slope_size"], params["first_cov"])
        drift = system.drift.at[: len(fall)].set(-fall)
        # The standard's shape is that of recent years, so the first year's is expected to be that of earlier times.
        first = system.drift.at[: len(fall)].set(params["head_start"] * (2 * fall - fall.mean()))
        return system._replace(drift=drift, initial_mean=first)

    def rescale(self, params: Params, scale: Array, shift: Array) -> Params:
        return params  # the smooth curve has nothing to normalise

    def formula(self, params: Params) -> list[str]:
        return [
            "f[t] = f[t-1] - long_run + slope[t-1] + slow[t-1] + level_size e[t],  e, u and v smooth in age",
            f"slope[t] = {SLOPE.damping} slope[t-1] + slope_size u[t],  "
            f"slow[t] = {_SLOW_SLOPE.damping} slow[t-1] + slope_size v[t]",
        ]
