"""Any linear curve, plus an effect for each year of birth.

The effects are static parameters. As states they would add one for each age to the filter.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import Parameter, Transform
from mortss.blocks.priors import Priors
from mortss.cointegration.restrictions import Identification
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve, Normalised
from mortss.curves.cohort_process import Order, continued
from mortss.curves.sideways import at_right_angles
from mortss.data.batch import Batch
from mortss.noise.base import counts
from mortss.runtime.padding import padded_length
from mortss.runtime.trees import repeated, take
from mortss.statespace.arrays import Array, Params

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

    def shape_keys(self, data: Batch, grid: AgeGrid) -> NDArray:
        return np.hstack([_by_cohort(counts(data)[2]) > 0, self.member.shape_keys(data, grid)])

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        grouped = (data.widths[:-1] != 1).any() or 1 < data.widths[-1] < np.inf
        data.refuse(grouped, lambda _: "cohort effects need single years of age, and these data are grouped.")
        period = self.member.guess(data, grid)
        deaths, _, weight = counts(data)
        estimated = _by_cohort(weight) > 0
        barren = estimated & (_by_cohort(deaths) == 0)
        data.refuse(
            barren.any(axis=1),
            lambda row: (
                f"the cohort born in {data.years[0] - data.ages[-1] + barren[row].argmax()} has no deaths, so its "
                "effect is minus infinity. Narrow the ages, or leave the outermost cohorts out with clip=."
            ),
        )
        years = len(data.years)
        loadings = np.asarray(self.member.design(*take((period.params, grid), 0), years)[1])
        degree = _mimicked_degree(_cohorts(years, len(data.ages)), loadings, self.identification.shifts)
        if self.trendless:
            degree = max(degree, 1)
        params = {"member": period.params, "gamma": np.zeros(estimated.shape), "estimated": 1.0 * estimated}
        return Guess(params | repeated({"years": float(years), "degree": float(degree)}, len(data)), period.factors)

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        intercept, loadings = self.member.design(params["member"], grid, years)
        ages = len(loadings)
        return intercept[None, :] + params["gamma"][_cohorts(years, ages)], loadings

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        period = self.member.unconstrain(params["member"], factors)
        members, cohorts = params["gamma"].shape
        places = np.array([np.flatnonzero(estimated) for estimated in params["estimated"]])
        centred = (places - places.mean(axis=1, keepdims=True)) / places.shape[1]
        polynomials = centred[..., None] ** np.arange(int(params["degree"][0]), -1, -1)
        moves = np.eye(cohorts)[places].mT @ at_right_angles(polynomials)
        constants = params | {"member": period.constants, "moves": moves}
        return Transform(constants, np.hstack([np.zeros((members, moves.shape[2])), period.coords]))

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

    def from_report(self, params: Params, reported: Params) -> Params:
        return params | {"member": self.member.from_report(params["member"], reported), "gamma": reported["cohort"]}

    def unused(self, params: Params) -> dict[str, NDArray]:
        return {"cohort": params["estimated"] == 0}

    def formula(self, params: Params) -> list[str]:
        left, comma, conversion = self.member.formula(params["member"])[0].partition(",  ")
        return [f"{left} + cohort[t - x]{comma}{conversion}", f"forecasts continue cohort as an ARIMA{self.order}"]


def _cohorts(years: int, ages: int) -> NDArray:
    return np.subtract.outer(np.arange(years), np.arange(ages)) + ages - 1


def _by_cohort(cells: NDArray) -> NDArray:
    """(member, cohort): the sums of (member, year, age), for the cohorts of the padded years."""
    members, years, ages = cells.shape
    sums = np.zeros((members, padded_length(years) + ages - 1))
    for year in range(years):
        sums[:, year : year + ages] += cells[:, year, ::-1]
    return sums


def _mimicked_degree(born: NDArray, loadings: NDArray, has_level: bool) -> int:
    """The highest power of the year of birth that is a sum of the other terms; -1 if not even a constant is."""
    for degree in range(_HIGHEST_DEGREE + 1):
        power = (born / born.max() - 0.5) ** degree
        rest = power - power @ np.linalg.pinv(loadings).T @ loadings.T
        if np.abs(rest - has_level * rest.mean(axis=0)).max() > 1e-9:
            return degree - 1
    return _HIGHEST_DEGREE
