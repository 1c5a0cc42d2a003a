"""A fixed age pattern, cohort effects, and changes that are smooth across age: a spline through the factors."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mortss.blocks.age_scale import matern, profile, spline_loadings
from mortss.blocks.base import Parameter
from mortss.curves.ages import AgeGrid, Bands
from mortss.curves.base import Guess, LinearCurve
from mortss.data.batch import Batch
from mortss.noise.base import counts
from mortss.runtime.padding import padded_length
from mortss.statespace.arrays import Array, Params
from mortss.statespace.linalg import each_year_times

# Log death rates of the sixteen countries of docs/accuracy.md in 2005-2019, made to level off above age 100.
_STANDARD_AGES = (0, 1, 2, 4, 9, 12, 15, 18, 21, 30, 40, 50, 60, 70, 80, 90, 95, 100, 105, 110, 120)
_STANDARD = {
    "female": (
        -5.54, -8.15, -8.68, -9.15, -9.45, -9.32, -8.76, -8.28, -8.16, -7.78, -7.04,
        -6.09, -5.26, -4.40, -3.26, -1.94, -1.37, -0.90, -0.55, -0.30, -0.05,
    ),
    "male": (
        -5.35, -7.99, -8.45, -8.93, -9.24, -9.03, -8.28, -7.38, -7.13, -6.98, -6.48,
        -5.60, -4.72, -3.88, -2.83, -1.67, -1.15, -0.73, -0.44, -0.24, -0.04,
    ),
}  # fmt: skip
# Priors, by age as in `profile`; benchmarks/tuning.py chose them.
_ROUGHNESS = (0.1, 0.045, 0.018, 0.009, 0.006, 0.01, 0.002)  # of an age's own lasting departure from the standard
_COHORT_WEIGHT = (1.0, 0.4, 0.8, 1.8, 1.45, 0.4, 0.05)
_COHORT_SD = (0.0065, 0.0085, 0.08)  # of an independent, a short and a smooth part
_COHORT_LENGTHS = (6.0, 33.0)  # years of birth
_ADULT = 35
_STEEPEST_STEP = 0.06  # in log rates, from one cohort to the next; more could make a rate fall with age
_COMING_COHORTS = 128  # after so many, the past says nothing of a cohort
_SHOCK_ROWS, _SHOCK_COLUMNS = 32, 5  # of a forecast's random numbers, those that every horizon has


class Regression(NamedTuple):
    """A batch's static effects on the log rates, with normal priors round zero: one for each age, then the cohorts'."""

    by_cohort: NDArray  # (member, age, cohort) in the first year; each year it moves on by one cohort
    age_variance: NDArray  # (member, age)
    cohort_cov: NDArray


def standard_log_rates(ages: ArrayLike, sex: str) -> NDArray:
    from scipy.interpolate import PchipInterpolator

    logs = _STANDARD.get(sex) or np.mean(list(_STANDARD.values()), axis=0)
    return PchipInterpolator(_STANDARD_AGES, logs)(np.minimum(ages, _STANDARD_AGES[-1]))


def smooth_log_ratios(deaths: NDArray, expected: NDArray, loadings: NDArray) -> NDArray:
    """(..., row, knot): each row's spline for log(deaths / expected).

    It takes damped Newton steps of a penalised Poisson fit. `loadings` are (..., age, knot).
    """
    knots = loadings.shape[-1]
    bends = np.diff(np.eye(knots), axis=0)
    penalty = bends.T @ bends / 0.3**2 + np.eye(knots) / 2**2
    products = (loadings[..., None] * loadings[..., None, :]).reshape(*loadings.shape[:-1], knots**2)
    factors = np.zeros((*deaths.shape[:-1], knots))
    for _ in range(8):
        means = expected * np.exp(factors @ loadings.mT) + 1e-300
        trust = 1 / (1 / means + 1e-3)
        error = (deaths / means - 1).clip(max=1.5)
        moments = (trust @ products).reshape(*factors.shape, knots)
        moments += penalty
        slope = (trust * error) @ loadings - factors @ penalty
        factors += np.linalg.solve(moments, slope[..., None])[..., 0]
    return factors


@dataclass(frozen=True)
class SmoothCurve(LinearCurve):
    """The factors are the changes from a at the knots.

    `cohort` runs over the years of birth, oldest first: a cell's place in it is its year's plus its age's
    `cohort_place`. Fits from mortss 0.1 have none.
    """

    knots: tuple[float, ...] = field(compare=False, repr=False)  # they reach compiled code through the loadings
    guess_is_first_step = True

    @property
    def factor_names(self) -> tuple[str, ...]:
        return tuple(f"age_{knot:g}" for knot in self.knots)

    @property
    def fewest_ages(self) -> int:
        return 3  # the dynamics' smoothness pins the rest

    @property
    def constants_by_age(self) -> tuple[str, ...] | None:
        return ("a", "loadings", "cohort_place", "cohort_weight", "heaping")

    def preset_count(self, params: Params) -> Any:
        return np.round(params["effective_count"]).astype(int)

    def shape_keys(self, data: Batch, grid: AgeGrid) -> NDArray:
        return _cohort_places(grid)

    def baseline(self, data: Batch, grid: AgeGrid) -> tuple[NDArray, NDArray | float]:
        """a before its regression effects, and what is added to it in each cell."""
        deaths, exposures, weight = counts(data)
        standard = grid.mean(standard_log_rates(grid.ages, data.labels.sex)[:, None])
        ratio = (weight * deaths).sum(axis=(1, 2)) / (weight * exposures * np.exp(standard)).sum(axis=(1, 2))
        return standard[:, 0] + np.log(ratio)[:, None], 0.0

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        deaths, exposures, weight = counts(data)
        level, offset = self.baseline(data, grid)
        loadings = grid.grouped(spline_loadings(self.knots, grid.ages))
        years = len(data.years)
        expected = weight * exposures * np.exp(level[:, None] + offset)
        cohorts = padded_length(years) + padded_length(int(data.ages[-1] - data.ages[0]) + 1) + _COMING_COHORTS + 40
        params = {
            "a": level,
            "loadings": loadings,
            "cohort": np.zeros((len(data), cohorts)),
            "cohort_sd": np.zeros((len(data), cohorts)),
            "cohort_place": _cohort_places(grid),
            "cohort_weight": profile(_COHORT_WEIGHT, grid.ages),
            "years": np.full(len(data), float(years)),
            "effective_count": np.zeros(len(data)),
        }
        return Guess(params, _yearly_splines(weight * deaths, expected, loadings))

    def regression(self, params: Params, grid: AgeGrid, years: range) -> Regression | None:
        """Each age's departure from the standard, and the effects of the cohorts that are alive in those years."""
        places = params["cohort_place"][0].astype(int)
        by_node = params["cohort_weight"][..., None] * (places[:, None] == np.arange(places[0] + 1))
        born = np.arange(len(years) + places[0])
        return Regression(grid.grouped(by_node), profile(_ROUGHNESS, grid.mean_ages) ** 2, _cohort_cov(born, born))

    def with_regression(
        self, params: Params, grid: AgeGrid, years: range, estimates: NDArray, sd: NDArray, count: NDArray
    ) -> Params:
        """`count` is the effective number of effects. Cohorts outside those years take what their neighbours say."""
        ages = params["a"].shape[1]
        born = np.arange(params["cohort"].shape[1])
        seen = years[0] + np.arange(estimates.shape[1] - ages)
        cohort = np.linalg.solve(_cohort_cov(seen, seen), estimates[:, ages:].T).T @ _cohort_cov(seen, born)
        cohort[:, seen[-1] + _COMING_COHORTS :] = 0
        return params | {
            "a": params["a"] + estimates[:, :ages],
            "heaping": _heaping(estimates[:, :ages], grid),
            "cohort": cohort,
            "cohort_jags": _jags(cohort, params),
            "cohort_sd": sd[:, ages + born.clip(seen[0], seen[-1]) - seen[0]],
            "effective_count": count,
        }

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        if "cohort" not in params:
            return params["a"], params["loadings"]
        places = np.arange(years)[:, None] + params["cohort_place"].astype(int)[None, :]
        effects = jnp.take(params["cohort"], places, mode="clip") * params["cohort_weight"][None, :]
        return params["a"][None, :] + grid.mean(effects), params["loadings"]

    @property
    def own_shocks(self) -> int:
        return 1 + _SHOCK_COLUMNS

    def ahead(self, params: Params, shocks: Array, grid: AgeGrid) -> Params:
        if "cohort" not in params:
            return params
        mean = _coming(params, "cohort", len(shocks)) - _coming(params, "cohort_jags", len(shocks))
        return params | {
            "cohort": mean + _cohort_errors(params, shocks[..., None])[:, 0],
            "a": params["a"] - params["heaping"],
        }

    def drawn(self, params: Params, factors: Array, shocks: Array, grid: AgeGrid, bands: Bands | None) -> Array:
        """The same as any curve's, and faster: the cohorts' errors go straight to the age groups that hold them."""
        years = len(factors)
        intercept, loadings = self.design(self.ahead(params, jnp.zeros(shocks.shape[:2]), grid), grid, years)
        predictor = jnp.atleast_2d(intercept)[..., None] + each_year_times(loadings, factors)
        if "cohort" not in params:
            return predictor
        errors = _cohort_errors(params, shocks)
        if bands is None:
            bands = Bands(np.arange(len(loadings))[:, None], np.ones((len(loadings), 1)))
        for nodes, weights in zip(bands.nodes.T, bands.weights.T, strict=True):
            places = np.arange(years)[:, None] + params["cohort_place"][nodes].astype(int)[None, :]
            weights = weights * params["cohort_weight"][nodes]
            predictor += weights[None, :, None] * jnp.take(errors, places, axis=0, mode="clip")
        return predictor

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params["a"], "a", ("age",))]

    def boundaries(self, params: Params) -> dict[str, str]:
        """a is estimated beforehand, and has no standard error."""
        return {"a": "forecasts smooth the steepest steps between cohorts" * bool(np.any(params.get("cohort_jags")))}

    def formula(self, params: Params) -> list[str]:
        return [self.link.equation("a[x] + weight[x] cohort[t - x] + the spline through f[t] at x")]


def _coming(params: Params, name: str, rows: int) -> Array:
    """For the cohorts that so many `rows` of shocks serve, from the oldest in the first forecast year."""
    places = params["years"].astype(int) + np.arange(_SHOCK_ROWS * _SHOCK_COLUMNS + rows - 1)
    return jnp.take(params[name], places, mode="clip")


def _cohort_errors(params: Params, shocks: Array) -> Array:
    """(cohort, draw), from shocks with the draws on a last axis."""
    numbers = jnp.vstack([shocks[:_SHOCK_ROWS, 1:].reshape(-1, shocks.shape[2]), shocks[1:, 0]])
    return _coming(params, "cohort_sd", len(shocks))[:, None] * numbers


def _yearly_splines(deaths: NDArray, expected: NDArray, loadings: NDArray) -> NDArray:
    """(member, year, knot). Each year's is shrunk towards that of all the years together."""
    pooled = smooth_log_ratios(deaths.sum(axis=1, keepdims=True), expected.sum(axis=1, keepdims=True), loadings)
    return pooled + smooth_log_ratios(deaths, expected * np.exp(pooled @ loadings.mT), loadings)


def _cohort_places(grid: AgeGrid) -> NDArray:
    return np.round(grid.ages[:, -1:] - grid.ages)


def _heaping(departures: NDArray, grid: AgeGrid) -> NDArray:
    """Their jagged part at single adult ages. It comes from ages that were rounded, so forecasts leave it out."""
    ages = grid.mean_ages
    single = (ages >= _ADULT) & (np.diff(ages, append=np.inf) == 1) & (np.diff(ages, prepend=ages[:, :1] - 1) == 1)
    near = np.exp(-((ages[:, :, None] - ages[:, None]) ** 2) / 4)
    return single * (departures - (near @ departures[..., None])[..., 0] / near.sum(axis=2))


def _jags(cohort: NDArray, params: Params) -> NDArray:
    """What to take from the living cohorts' effects, so that at no coming age is one far above the cohort before."""
    from scipy.optimize import isotonic_regression

    first = int(params["years"][0])
    living = np.arange(cohort.shape[1] - first)
    places = params["cohort_place"][0, ::-1]
    weights = np.array([np.interp(living, places, by_age[::-1]) for by_age in params["cohort_weight"]])
    falling = cohort[:, first:] - np.cumsum(_STEEPEST_STEP / np.maximum.accumulate(weights, axis=1), axis=1)
    jags = np.zeros_like(cohort)
    for row in np.flatnonzero((np.diff(falling) > 0).any(axis=1)):
        jags[row, first:] = falling[row] - isotonic_regression(falling[row], increasing=False).x
    return jags


def _cohort_cov(born: NDArray, others: NDArray) -> NDArray:
    lag = np.arange(max(born.max(), others.max()) + 1)
    shapes = lag == 0, np.exp(-lag / _COHORT_LENGTHS[0]), matern(lag / _COHORT_LENGTHS[1])
    return (np.square(_COHORT_SD) @ shapes)[np.abs(np.subtract.outer(born, others))]
