"""An age pattern, cohort effects, and changes that are smooth across age: a spline through the factors."""

from dataclasses import dataclass, field
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mortss.blocks.age_scale import spline_loadings
from mortss.blocks.base import HEAVY_TAILS, Parameter, Sized
from mortss.curves import static_effects
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve
from mortss.curves.static_effects import Regressors, StaticPrior
from mortss.data.batch import Batch
from mortss.noise.base import counts
from mortss.runtime.trees import repeated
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
class SmoothCurve(Sized, LinearCurve):
    """The factors are the changes at the knots. Its parameter `a` is the standard pattern, without the static effects.

    Fits from files of formats 1 and 2 have no static effects. The latter have their cohorts' in `known_effects`.
    """

    knots: tuple[float, ...] = field(compare=False, repr=False)  # they reach compiled code through the loadings
    guess_is_first_step = True
    size_priors: ClassVar[tuple[tuple[str, float], ...]] = (("pattern_size", 0.3), ("cohort_size", 0.2))
    degrees_of_freedom = HEAVY_TAILS

    @property
    def factor_names(self) -> tuple[str, ...]:
        return tuple(f"age_{knot:g}" for knot in self.knots)

    @property
    def fewest_ages(self) -> int:
        return 3  # the dynamics' smoothness pins the rest

    @property
    def constants_by_age(self) -> tuple[str, ...] | None:
        return ("a", "loadings", "known_effects", *static_effects.BY_AGE)

    def shape_keys(self, data: Batch, grid: AgeGrid) -> NDArray:
        return static_effects.cohort_places(grid)

    def baseline(self, data: Batch, grid: AgeGrid) -> tuple[NDArray, NDArray | float]:
        """a, and what is added to it in each cell."""
        deaths, exposures, weight = counts(data)
        standard = grid.mean(standard_log_rates(grid.ages, data.labels.sex)[:, None])
        ratio = (weight * deaths).sum(axis=(1, 2)) / (weight * exposures * np.exp(standard)).sum(axis=(1, 2))
        return standard[:, 0] + np.log(ratio)[:, None], 0.0

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        deaths, exposures, weight = counts(data)
        level, offset = self.baseline(data, grid)
        loadings = grid.grouped(spline_loadings(self.knots, grid.ages))
        expected = weight * exposures * np.exp(level[:, None] + offset)
        calendar = repeated({"first_year": 0.0, "years": float(len(data.years))}, len(data))
        params = {"a": level, "loadings": loadings} | calendar | self.unit_sizes(len(data))
        return Guess(params, _yearly_splines(weight * deaths, expected, loadings))

    def with_static(
        self, params: Params, data: Batch, grid: AgeGrid, first_remembered: int
    ) -> tuple[Params, StaticPrior | None]:
        prior = static_effects.static_prior(data, grid, first_remembered, 1.0, static_effects.SHAPE_SD)
        return params | static_effects.static_params(data, grid, first_remembered), prior

    def static_sizes(self, params: Params, prior: StaticPrior) -> Array:
        """The standard deviations of the prior's components."""
        size = jnp.where(params["is_cohort"], params["cohort_size"], params["pattern_size"])
        of_smooth = size**static_effects.SMOOTH_POWER
        return jnp.sqrt((1 - prior.smooth_share) * size**2 + prior.smooth_share * of_smooth**2)

    def regressors(self, params: Params, years: int) -> Regressors:
        return static_effects.regressors(params, _indices(params, years))

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        intercept = params["a"]
        if "static" in params:
            intercept = intercept[None] + self.regressors(params, years).times(params["static"])
        if "known_effects" in params:
            intercept = intercept[None] + jnp.take(params["known_effects"].T, _indices(params, years), 0, mode="clip")
        return intercept, params["loadings"]

    def ahead(self, params: Params, shocks: Array, grid: AgeGrid) -> Params:
        params = params | {"first_year": params.get("years", 0)}
        if "steep_steps" in params:
            params["static"] = params["static"] - params["steep_steps"]
        return params

    def drawn(self, params: Params, factors: Array, shocks: Array, grid: AgeGrid) -> Array:
        """The same as any curve's, and faster."""
        intercept, loadings = self.design(self.ahead(params, shocks, grid), grid, len(factors))
        return jnp.atleast_2d(intercept)[..., None] + each_year_times(loadings, factors)

    def static_ahead(self, params: Params, static: Array, years: int) -> Array:
        """(year, age, draw): what `static` (node, draw) adds in the years after the data."""
        coming = params["years"] + np.arange(years)
        return static_effects.age_pattern(params, static)[None] + static_effects.cohort_effects(params, static, coming)

    def report(self, params: Params) -> list[Parameter]:
        a = params["a"]
        if "static" in params:
            a = a + static_effects.age_pattern(params, params["static"])
        return [Parameter(a, "a", ("age",)), *super().report(params)]

    def from_report(self, params: Params, reported: Params) -> Params:
        """The reported a is a result, as the factors are."""
        return params | {name: reported[name] for name in self.size_names}

    def formula(self, params: Params) -> list[str]:
        return [
            self.link.equation("a[x] + weight[x] cohort[t - x] + the spline through f[t] at x"),
            "a[x] less a standard pattern, and cohort[t - x], are normal, and scaled by pattern_size and cohort_size",
        ]


def _indices(params: Params, years: int) -> Array:
    """Of so many years, counted from the first of the data."""
    return jnp.asarray(params["first_year"]).astype(int) + np.arange(years)


def _yearly_splines(deaths: NDArray, expected: NDArray, loadings: NDArray) -> NDArray:
    """(member, year, knot). Each year's is shrunk towards that of all the years together."""
    pooled = smooth_log_ratios(deaths.sum(axis=1, keepdims=True), expected.sum(axis=1, keepdims=True), loadings)
    return pooled + smooth_log_ratios(deaths, expected * np.exp(pooled @ loadings.mT), loadings)
