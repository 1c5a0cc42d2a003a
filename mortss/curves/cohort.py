"""Any linear curve, plus an effect for each year of birth.

The effects are static parameters. As states they would add one for each age to the filter.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from mortss._arrays import Array, Params
from mortss._blocks import Parameter, Transform
from mortss._priors import Priors
from mortss.cointegration.restrictions import Identification
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve, Normalised
from mortss.curves.cohort_process import Order, continued
from mortss.data.mortality import Mortality
from mortss.errors import DataError
from mortss.noise.base import counts
from mortss.runtime.padding import padded_length

_HIGHEST_DEGREE = 3
_PRIOR_SD = 0.5
_SPARE = 32  # years of shocks that every forecast has


@dataclass(frozen=True)
class WithCohort(LinearCurve):
    """gamma runs over the cohorts of the padded years, oldest first, and is 0 for those without data.

    It is orthogonal to the polynomials in the year of birth that the member's terms can mimic.
    """

    member: LinearCurve
    order: Order  # of the ARIMA process that continues gamma
    trendless: bool = False  # whether gamma is orthogonal to a straight line, even if the member cannot mimic one

    @property
    def factor_names(self) -> tuple[str, ...]:
        return self.member.factor_names

    @property
    def prior_sd(self) -> NDArray:
        return self.member.prior_sd

    @property
    def identification(self) -> Identification:
        return self.member.identification

    @property
    def fewest_ages(self) -> int:
        return self.member.fewest_ages + 1

    def guess(self, data: Mortality, grid: AgeGrid) -> Guess:
        if (data.widths[:-1] != 1).any() or 1 < data.widths[-1] < np.inf:
            raise DataError(f"{data.name}: cohort effects need single years of age, and these data are grouped.")
        (years, ages), own = data.deaths.shape, self.member.guess(data, grid)
        deaths, _, weight = counts(data)
        born = _cohorts(years, ages)
        cells, died = (np.bincount(born.ravel(), t.ravel(), padded_length(years) + ages - 1) for t in (weight, deaths))
        if len(barren := np.flatnonzero((cells > 0) & (died == 0))):
            raise DataError(
                f"{data.name}: the cohort born in {data.years[0] - data.ages[-1] + barren[0]} has no deaths, so its "
                "effect is minus infinity. Narrow the ages, or leave the outermost cohorts out with clip=."
            )
        loadings, has_level = np.asarray(self.member.design(own.params, grid, years)[1]), self.identification.shifts
        params = {"member": own.params, "gamma": 0 * cells, "estimated": 1.0 * (cells > 0), "years": np.float64(years)}
        degree = max(_mimicked_degree(born, loadings, has_level), 1 if self.trendless else -1)
        return Guess(params | {"degree": np.float64(degree)}, own.factors)

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        intercept, loadings = self.member.design(params["member"], grid, years)
        ages = len(loadings)
        return intercept[None, :] + params["gamma"][_cohorts(years, ages)], loadings

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        own, places = self.member.unconstrain(params["member"], factors), np.flatnonzero(params["estimated"])
        polynomials = np.vander((places - places.mean()) / len(places), int(params["degree"]) + 1)
        moves = np.eye(len(params["gamma"]))[:, places] @ null_space(polynomials.T)
        constants = params | {"member": own.constants, "moves": moves}
        return Transform(constants, np.concatenate([np.zeros(moves.shape[1]), own.coords]))

    def constrain(self, constants: Params, coords: Array) -> Params:
        cohort, own = jnp.split(coords, [constants["moves"].shape[1]])
        return {name: constants[name] for name in ("estimated", "years", "degree")} | {
            "member": self.member.constrain(constants["member"], own),
            "gamma": constants["gamma"] + constants["moves"] @ cohort,
        }

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        from numpyro.distributions import Normal

        moves = constants["moves"]
        coefficients = priors.sample("cohort", start["gamma"] @ moves, Normal(0.0, _PRIOR_SD))
        own = self.member.prior(constants["member"], start["member"], priors)
        return start | {"member": own, "gamma": moves @ coefficients}

    def normalise(self, params: Params, mean_factors: Array) -> Normalised:
        own = self.member.normalise(params["member"], mean_factors)
        return own._replace(params=params | {"member": own.params})

    @property
    def own_shocks(self) -> int:
        return 2

    def ahead(self, params: Params, shocks: Array, grid: AgeGrid) -> Params:
        """Cohorts younger than the last with data continue the process of this draw's gamma."""
        gamma, estimated, ages = params["gamma"], params["estimated"], len(grid.ages)
        horizon, last = len(shocks) - 1, jnp.argmax(jnp.cumsum(estimated))
        # Each year's shock goes to the cohort that enters in it. Those that were clipped use the spare column.
        clipped, order = params["years"].astype(int) + ages - 2 - last, np.arange(horizon + ages)
        spare, entering = (
            shocks[1 + jnp.minimum(order, _SPARE - 1), 0],
            shocks[jnp.clip(1 + order - clipped, 1, horizon), 1],
        )
        coming = continued(gamma, estimated, self.order, shocks[0, 0], jnp.where(order < clipped, spare, entering))
        window = params["years"].astype(int) + np.arange(horizon + ages - 1)
        future = jnp.where(window <= last, gamma[jnp.minimum(window, last)], coming[jnp.maximum(window - last - 1, 0)])
        return params | {"gamma": future}

    def report(self, params: Params) -> list[Parameter]:
        return [*self.member.report(params["member"]), Parameter(params["gamma"], "cohort", ("cohort",))]

    def unused(self, params: Params) -> dict[str, NDArray]:
        return {"cohort": params["estimated"] == 0}

    def formula(self, params: Params) -> list[str]:
        left, comma, conversion = self.member.formula(params["member"])[0].partition(",  ")
        return [f"{left} + cohort[t - x]{comma}{conversion}", f"forecasts continue cohort as an ARIMA{self.order}"]


def _cohorts(years: int, ages: int) -> NDArray:
    return np.subtract.outer(np.arange(years), np.arange(ages)) + ages - 1


def _mimicked_degree(born: NDArray, loadings: NDArray, has_level: bool) -> int:
    """The highest power of the year of birth that is a sum of the other terms; -1 if not even a constant is."""
    for degree in range(_HIGHEST_DEGREE + 1):
        power = (born / born.max() - 0.5) ** degree
        rest = power - power @ np.linalg.pinv(loadings).T @ loadings.T
        if np.abs(rest - has_level * rest.mean(axis=0)).max() > 1e-9:
            return degree - 1
    return _HIGHEST_DEGREE
