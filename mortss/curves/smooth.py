"""A fixed age pattern, and changes from it that are smooth across age: a spline through the factors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mortss._arrays import Array, Params
from mortss._blocks import Parameter
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve
from mortss.data.mortality import Mortality
from mortss.noise.base import counts

_KNOT_SPACING = 0.07  # on the stretched scale
_BENDING = 50.0  # how fast the slope of the mean log rate may change along that scale
_ROUGHNESS = 0.03  # standard deviation of an age's own lasting departure from the spline
_HALF_LIFE = 8.0  # years; recent ones say most about that departure


def stretched(ages: ArrayLike) -> NDArray:
    """Age from 0 to 1 at 110, with childhood and youth drawn out, since their mortality has finer features."""
    x = np.asarray(ages, float)
    return (x + 8 * np.log1p(x) - 18 * np.expm1(-x / 20)) / 165


def knots_between(youngest: float, oldest: float) -> tuple[float, ...]:
    ends, ages = stretched([youngest, oldest]), np.linspace(youngest, oldest, 2000)
    count = max(int(np.ceil((ends[1] - ends[0]) / _KNOT_SPACING)), 2) + 1
    return tuple(np.interp(np.linspace(ends[0], ends[1], count), stretched(ages), ages).round(1).tolist())


@dataclass(frozen=True)
class SmoothCurve(LinearCurve):
    """a is taken from the data beforehand. The factors are the changes from it at the knots."""

    knots: tuple[float, ...]
    guess_is_first_step = True

    @property
    def factor_names(self) -> tuple[str, ...]:
        return tuple(f"age_{knot:g}" for knot in self.knots)

    @property
    def fewest_ages(self) -> int:
        return 3  # the dynamics' smoothness pins the rest

    def preset_count(self, params: Params) -> int:
        return params["a"].size

    def guess(self, data: Mortality, grid: AgeGrid) -> Guess:
        from scipy.interpolate import CubicSpline

        knots, (deaths, exposures, weight) = stretched(self.knots), counts(data)
        spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
        loadings = grid.mean(spline(stretched(grid.ages).clip(knots[0], knots[-1])).T).T
        level = self._mean_pattern(weight * deaths, weight * exposures, stretched(grid.mean(grid.ages)))
        factors, penalty = np.zeros((len(deaths), len(knots))), np.diff(np.eye(len(knots)), axis=0)
        penalty = penalty.T @ penalty / 0.5**2 + np.eye(len(knots)) / 3**2
        for _ in range(8):  # damped Newton steps of each year's penalised Poisson fit
            expected = exposures * self.link.rate(level + factors @ loadings.T)
            trust, error = weight / (1 / expected + 1e-3), (deaths / expected - 1).clip(max=1.5)
            moments = (trust[:, None, :] * loadings.T) @ loadings + penalty
            factors += np.linalg.solve(moments, ((trust * error) @ loadings - factors @ penalty)[..., None])[..., 0]
        recent = trust * 0.5 ** (np.arange(len(deaths))[::-1, None] / _HALF_LIFE)
        rough = (recent * error).sum(axis=0) / (recent.sum(axis=0) + _ROUGHNESS**-2)
        return Guess({"a": level + rough, "loadings": loadings}, factors)

    def _mean_pattern(self, deaths: NDArray, exposures: NDArray, places: NDArray) -> NDArray:
        """Whittaker's smoother of the pooled rates. It changes little but the ages with few deaths."""
        total = deaths.sum(axis=0) + 0.5
        values = self.link.predictor(np.minimum(total / (exposures.sum(axis=0) + 1), 0.9 * self.link.largest_rate))
        trust, steps = exposures.any(axis=0) / (1 / total + 1e-4) + 1e-9, np.diff(places)[:, None]
        bends = np.diff(np.diff(np.eye(len(places)), axis=0) / steps, axis=0) / np.sqrt(steps[1:]) / _BENDING
        return np.linalg.solve(np.diag(trust) + bends.T @ bends, trust * values)

    def design(self, params: Params, grid: AgeGrid) -> tuple[Array, Array]:
        return params["a"], params["loadings"]

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params["a"], "a", ("age",))]

    def formula(self, params: Params) -> list[str]:
        return [self.link.equation("a[x] + the spline through f[t] at x")]
