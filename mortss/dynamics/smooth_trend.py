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
from mortss.blocks.base import HEAVY_TAILS, Parameter, Sized, Transform, as_coords
from mortss.blocks.priors import Priors
from mortss.dynamics.base import Dynamics, Process
from mortss.runtime.trees import repeated
from mortss.statespace.arrays import Array, Params
from mortss.statespace.system import System


class Slope(NamedTuple):
    sd: tuple[float, ...]  # of its innovations
    length: float  # on the stretched scale of age
    cosines: int
    damping: float


MEMORY = 75  # the latest years, from which the parameters are estimated
# By age as in `profile`. Rich countries' fits have about this level; benchmarks/tuning.py chose the slopes.
LEVEL_SD = (0.025, 0.022, 0.055, 0.0135, 0.005, 0.0078, 0.008)
DEPARTURE_SD = (0.022, 0.019, 0.065, 0.011, 0.005, 0.0075, 0.0075)  # the same from another curve or population
_LEVEL_LENGTH = 0.03
_COMMON_SHARE = 0.47  # of the level's innovations, which all ages have together
SLOPE = Slope((0.0015, 0.0034, 0.0026, 0.0033, 0.0026, 0.0013, 0.0005), 2.0, 4, 0.87)
SLOW_SLOPE = Slope((0.001, 0.0015, 0.0004, 0.0008, 0.00045, 0.0004, 0.0001), 1.2, 2, 0.972)
_FIRST_SD = 0.02
LONG_RUN = (0.033, 0.027, 0.017, 0.012, 0.0185, 0.006, 0.003)  # the yearly fall in log rates
_LONG_RUN_SCALE = 0.07  # of Student's prior for the multiple of that fall which these data have
_LONG_RUN_FREEDOM = 10  # with heavier tails, two slow decades would be taken for the long run
# A series of fewer years cannot show how far its trend can turn, so its slopes are expected to be larger.
_PROVEN_YEARS, _UNPROVEN_POWER = 30, 0.7
_YEARS_SD = 20.0  # how far the first year may be from the standard age pattern, in years of long-run change
# How much of young_ratio and of old_ratio each age takes, in logarithms
_RATIO_AGES, _YOUNG_SHARE, _OLD_SHARE = (25, 60, 90), (1, 0, 0), (0, 0, 1)
SLOPE_POWER = 0.8  # the power of the level's size at each age that the slopes take
FIRST_SLOPE = 3.0  # times its usual spread: a series may begin in a time of fast change, as after a war


def trend_shapes(knots: tuple[float, ...], level_sd: tuple[float, ...], slopes: list[Slope]) -> Params:
    """The matrices of a local trend whose sizes are 1."""
    n = len(knots)
    sd = profile(level_sd, knots)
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
    memory = MEMORY
    # Few decades say little about the slope's size, on which long forecasts depend.
    size_priors = (("level_size", 0.2), ("slope_size", 0.09), ("young_ratio", 0.2), ("old_ratio", 0.2))
    degrees_of_freedom = HEAVY_TAILS

    @property
    def fewest_years(self) -> int:
        return 5

    def estimate(self, factors: NDArray, prior_sd: NDArray) -> Params:
        """The standard age pattern has the level of the middle year, or so."""
        fall = profile(LONG_RUN, self.knots)
        constants = {
            "fall": fall,
            "first_cov": 1 + _YEARS_SD**2 * np.outer(fall, fall) + _FIRST_SD**2 * np.eye(len(fall)),
            "head_start": factors.shape[1] / 2,
            "young_share": np.interp(self.knots, _RATIO_AGES, _YOUNG_SHARE),
            "old_share": np.interp(self.knots, _RATIO_AGES, _OLD_SHARE),
        }
        constants |= trend_shapes(self.knots, LEVEL_SD, [SLOPE, SLOW_SLOPE])
        constants["slope_variance"][: SLOPE.cosines] *= FIRST_SLOPE**2
        # Before the first observed year and after the last, the starting factors stand still.
        years = 1 + np.diff(factors, axis=1).any(axis=2).sum(axis=1)
        by_member = self.unit_sizes(len(factors)) | {"slope_unit": (_PROVEN_YEARS / years).clip(1) ** _UNPROVEN_POWER}
        return by_member | repeated(constants | {"long_run": 1.0}, len(factors))

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        constants, coords = super().unconstrain(params, factors)
        return Transform(constants, as_coords([coords, params["long_run"]], len(factors)))

    def constrain(self, constants: Params, coords: Array) -> Params:
        return super().constrain(constants, coords[:-1]) | {"long_run": coords[-1]}

    def log_prior(self, params: Params) -> Array:
        """The long run has a prior of its own, since a rough past says nothing against it."""
        square = ((params["long_run"] - 1) / _LONG_RUN_SCALE) ** 2
        return super().log_prior(params) - (_LONG_RUN_FREEDOM + 1) / 2 * jnp.log1p(square / _LONG_RUN_FREEDOM)

    def surprises(self, params: Params) -> Params:
        return super().surprises(params) | {"long_run": (params["long_run"] - 1) / _LONG_RUN_SCALE}

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        from numpyro.distributions import StudentT

        long_run = priors.sample("long_run", start["long_run"], StudentT(_LONG_RUN_FREEDOM, 1.0, _LONG_RUN_SCALE))
        return super().prior(constants, start, priors) | {"long_run": long_run}

    def report(self, params: Params) -> list[Parameter]:
        return [*super().report(params), Parameter(params["long_run"], "long_run")]

    def system(self, params: Params) -> System:
        fall = params["fall"]
        n = len(fall)
        by_age = params["young_ratio"] ** params["young_share"] * params["old_ratio"] ** params["old_share"]
        by_age *= params["level_size"]
        pushes = jnp.asarray(params["transition"]).at[:n, n:]
        shapes = params | {
            "level_cov": jnp.outer(by_age, by_age) * params["level_cov"],
            "transition": pushes.multiply(by_age[:, None] ** SLOPE_POWER),
        }
        system = local_trend(shapes, jnp.ones(()), params["slope_unit"] * params["slope_size"], params["first_cov"])
        drift = system.drift.at[:n].set(-params["long_run"] * fall)
        # The standard's shape is that of recent years, so the first year's is expected to be that of earlier times.
        first = system.drift.at[:n].set(params["head_start"] * (2 * fall - fall.mean()))
        return system._replace(drift=drift, initial_mean=first)

    def rescale(self, params: Params, scale: Array, shift: Array) -> Params:
        return params  # the smooth curve has nothing to normalise

    def formula(self, params: Params) -> list[str]:
        return [
            "f[t] = f[t-1] - long_run fall[x] + slope[t-1] + slow[t-1] + level_size e[t],  e, u and v smooth in age",
            f"slope[t] = {SLOPE.damping} slope[t-1] + slope_size u[t],  "
            f"slow[t] = {SLOW_SLOPE.damping} slow[t-1] + slope_size v[t]",
        ]
