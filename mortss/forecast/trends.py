"""The benchmark models as state-space forms: log rates that are linear in a few damped trends."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mortss.core.observation import Emission, Observation
from mortss.core.structure import Form
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve
from mortss.data.batch import Batch
from mortss.forecast.origin import Origin, Slopes, Values
from mortss.noise.gaussian import Gaussian
from mortss.noise.links import LINKS
from mortss.statespace.arrays import Array, Params
from mortss.statespace.system import System


def trend_origin(
    start: NDArray,
    loadings: NDArray,
    slope: NDArray,
    damping: NDArray,
    level_shocks: NDArray,
    slope_shocks: NDArray,
    slope_error: NDArray,
    scatter: NDArray,
) -> Origin:
    """log m = start + change @ loadings + Normal(0, scatter²), with e standard normal in

    slope[t] = damping slope[t-1] + e @ slope_shocks,  change[t] = change[t-1] + damping slope[t-1] + e @ level_shocks

    The first slope is uncertain by `slope_error` times a draw of the level's shocks.
    """
    count, error = len(slope), (slope_error * level_shocks).T
    if (damping == 1).all() and not slope_shocks.any():  # a drift needs no states
        transition, drift, state, shocks = np.eye(count), slope, 0 * slope, level_shocks
        slopes = Slopes(0 * error, drift=error)
    else:
        transition = np.block([[np.eye(count), np.diag(damping)], [np.zeros((count, count)), np.diag(damping)]])
        drift, state, shocks = np.zeros(2 * count), np.append(0 * slope, slope), np.hstack([level_shocks, slope_shocks])
        slopes = Slopes(np.vstack([0 * error, error]))
    curve, noise = (
        {"a": start[None], "loadings": loadings.T[None]},
        {"sigma2": scatter[None] ** 2, "counting": 0 * scatter[None]},
    )
    system = System(transition[None], drift[None], (shocks.T @ shocks)[None], None, None)
    ones = np.ones((1, count))
    values = Values(Form(Emission(curve, noise), system), 0 * ones[None], state[None], state[None], ones, 0 * ones)
    return Origin(values, AgeGrid(np.zeros(0)), slopes=slopes)


@dataclass(frozen=True)
class _GivenLoadings(LinearCurve):
    factor_names = ()

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        return params["a"], params["loadings"]

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        raise TypeError("A benchmark's loadings come from its own estimator.")

    def formula(self, params: Params) -> list[str]:
        return []


TRENDS = Observation(_GivenLoadings(LINKS["log"]), Gaussian(LINKS["log"]))
