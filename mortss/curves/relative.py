"""Another population's log rates, plus a difference that is smooth in age."""

from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess
from mortss.curves.smooth import SmoothCurve
from mortss.curves.static_effects import StaticPrior, static_params, static_prior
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
    size_priors = ()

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
        return Guess(params | {"offset": repeated(pad_years(self.offset), len(data))}, factors)

    def with_static(
        self, params: Params, data: Batch, grid: AgeGrid, first_remembered: int
    ) -> tuple[Params, StaticPrior | None]:
        """The dynamics hold the smooth part of the difference."""
        if not self.effects_size:
            return params, None
        prior = static_prior(data, grid, first_remembered, self.effects_size, 0.0)
        return params | static_params(data, grid, first_remembered), prior

    def static_sizes(self, params: Params, prior: StaticPrior) -> Array:
        return jnp.ones_like(params["static"])

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        intercept, loadings = super().design(params, grid, years)
        rows = np.minimum(np.arange(years), len(params["offset"]) - 1)
        return jnp.atleast_2d(intercept) + params["offset"][rows], loadings

    def ahead(self, params: Params, shocks: Array, grid: AgeGrid) -> Params:
        return super().ahead(params, shocks, grid) | {"offset": 0 * params["offset"][:1]}

    def formula(self, params: Params) -> list[str]:
        cohort = " + weight[x] cohort[t - x]" * ("static" in params)
        return [self.link.equation(f"the reference's log m[t,x] + a[x]{cohort} + the spline through f[t] at x")]
