"""Another population's log rates, plus a difference that is smooth in age."""

from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess
from mortss.curves.smooth import Regression, SmoothCurve
from mortss.data.batch import Batch
from mortss.runtime.padding import pad_years
from mortss.runtime.trees import repeated
from mortss.statespace.arrays import Array, Params


@dataclass(frozen=True)
class RelativeCurve(SmoothCurve):
    """Its forecasts are of the difference alone, which the reference's then multiply."""

    offset: NDArray = field(compare=False, repr=False)  # (year, age)
    pattern: NDArray = field(compare=False, repr=False)  # (age), towards which the difference is shrunk
    effects_size: float = field(compare=False, repr=False)  # of its own effects by age and cohort; 0 for none

    @property
    def fewest_ages(self) -> int:
        return 1

    @property
    def constants_by_age(self) -> tuple[str, ...] | None:
        return None  # its offset has the years first

    def baseline(self, data: Batch, grid: AgeGrid) -> tuple[NDArray, NDArray | float]:
        return repeated(self.pattern, len(data)), self.offset

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        params, factors = super().guess(data, grid)
        kept = {name: own for name, own in params.items() if self.effects_size or not name.startswith("cohort")}
        return Guess(kept | {"offset": repeated(pad_years(self.offset), len(data))}, factors)

    def regression(self, params: Params, grid: AgeGrid, years: range) -> Regression | None:
        if not self.effects_size or (usual := super().regression(params, grid, years)) is None:
            return None
        shrinkage = self.effects_size**2
        return Regression(usual.by_cohort, shrinkage * usual.age_variance, shrinkage * usual.cohort_cov)

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        intercept, loadings = super().design(params, grid, years)
        rows = np.minimum(np.arange(years), len(params["offset"]) - 1)
        return jnp.atleast_2d(intercept) + params["offset"][rows], loadings

    def ahead(self, params: Params, shocks: Array, grid: AgeGrid) -> Params:
        return super().ahead(params, shocks, grid) | {"offset": 0 * params["offset"][:1]}

    def formula(self, params: Params) -> list[str]:
        cohort = " + weight[x] cohort[t - x]" * ("cohort" in params)
        return [self.link.equation(f"the reference's log m[t,x] + a[x]{cohort} + the spline through f[t] at x")]
