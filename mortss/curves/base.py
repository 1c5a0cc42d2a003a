"""What every curve provides."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import NDArray

from mortss._arrays import Array, Params
from mortss._blocks import Block
from mortss._words import counted, listing
from mortss.cointegration.restrictions import Identification
from mortss.curves.ages import AgeGrid
from mortss.data.mortality import Mortality
from mortss.errors import DataError
from mortss.noise.base import Noise, counts, positive_rates
from mortss.noise.links import Link


class Guess(NamedTuple):
    params: Params
    factors: NDArray  # (year, factor)


class Regression(NamedTuple):
    """Static effects on the predictor, with a normal prior round zero."""

    first_year: NDArray  # (age, effect)
    fixed: int  # the effects whose columns are the same in all years. The others, the cohorts, move on by one a year
    prior_cov: NDArray


class Normalised(NamedTuple):
    """The textbook's parameters, which go with the factors scale * (internal factors - shift)."""

    params: Params
    scale: Any
    shift: Any


@dataclass(frozen=True)
class Curve(Block):
    link: Link
    guess_is_first_step: ClassVar[bool] = False  # whether `guess` is itself the classical estimator

    @property
    @abstractmethod
    def factor_names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def guess(self, data: Mortality, grid: AgeGrid) -> Guess:
        """Rough values to start from, finite in every year. Raises DataError if the data cannot pin the curve."""

    @abstractmethod
    def predictor(
        self, params: Params, factors: Float[Array, "year factor"], grid: AgeGrid
    ) -> Float[Array, "year age"]:
        """The curve on the scale of its link."""

    @property
    def fewest_ages(self) -> int:
        return len(self.factor_names) + 1

    @property
    def identification(self) -> Identification:
        return Identification()

    @property
    def prior_sd(self) -> NDArray:
        """For each factor, a change that would move log rates by about 1."""
        return np.ones(len(self.factor_names))

    @property
    def factor_bounds(self) -> tuple[NDArray, NDArray]:
        """Limits on the yearly fits of the first step."""
        return -np.inf * self.prior_sd, np.inf * self.prior_sd

    def criterion(self, noise: Noise) -> Noise:
        """What the first of two steps optimises."""
        return noise

    @property
    def pilot(self) -> "Curve | None":
        """If some choice is left to the data, the curve whose yearly fits decide it."""
        return None

    def settled(self, yearly: dict[str, NDArray]) -> "Curve":
        """The same curve with that choice made, from the pilot's readable factors."""
        raise NotImplementedError

    def restarts(self, factors: NDArray) -> list[NDArray]:
        """Other places to start the yearly fits from, if they can have local minima."""
        return []

    def readable(self, params: Params, factors: NDArray, grid: AgeGrid) -> dict[str, NDArray]:
        """The factors as `formula` uses them."""
        return dict(zip(self.factor_names, factors.T, strict=True))

    def normalise(self, params: Params, mean_factors: Array) -> Normalised:
        return Normalised(params, jnp.ones_like(mean_factors), jnp.zeros_like(mean_factors))

    @property
    def own_shocks(self) -> int:
        """Standard normal numbers that `ahead` needs for each year."""
        return 0

    def ahead(self, params: Params, shocks: Float[Array, "year shock"], grid: AgeGrid) -> Params:
        """The parameters for the years after the data. The first row of `shocks` is for the last year of the data."""
        return params

    def regression(self, params: Params, grid: AgeGrid, years: range) -> Regression | None:
        """Any effects that are to be estimated from those years beforehand."""
        return None

    def with_regression(
        self, params: Params, grid: AgeGrid, years: range, estimates: NDArray, sd: NDArray, count: float
    ) -> Params:
        """`count` is the effective number of those effects."""
        raise NotImplementedError

    def preset_count(self, params: Params) -> int:
        """Parameters that are taken from the data beforehand."""
        return 0

    def unused(self, params: Params) -> dict[str, NDArray]:
        """For reported parameters with elements that stand for nothing, a mask of those."""
        return {}

    def adjust(self, params: Params, factors: NDArray, data: Mortality) -> NDArray:
        """A last word on the two-step factors."""
        return factors


@dataclass(frozen=True)
class LinearCurve(Curve):
    """intercept[x] + loadings[x] @ factors[t]."""

    @abstractmethod
    def design(
        self, params: Params, grid: AgeGrid, years: int
    ) -> tuple[Float[Array, "*year age"], Float[Array, "age factor"]]:
        """The intercept, which may differ between that many years, and the loadings."""

    def predictor(
        self, params: Params, factors: Float[Array, "year factor"], grid: AgeGrid
    ) -> Float[Array, "year age"]:
        intercept, loadings = self.design(params, grid, len(factors))
        return jnp.atleast_2d(intercept) + factors @ loadings.T


def observed_predictor(data: Mortality, link: Link) -> tuple[NDArray, NDArray]:
    """The observed rates on the link's scale, and their weights. Only for guesses: extremes are tamed."""
    return link.predictor(np.minimum(positive_rates(data), 0.9 * link.largest_rate)), counts(data)[2]


def regress_years(values: NDArray, weight: NDArray, loadings: NDArray) -> NDArray:
    """Least-squares factors for each year. What a year's cells leave open is taken from the pooled fit."""
    moments = np.einsum("tx,xi,xj->tij", weight, loadings, loadings, optimize=True)
    targets = (weight * values) @ loadings
    pooled = 1e-9 * moments.mean(axis=0), 1e-9 * targets.mean(axis=0)
    return np.linalg.solve(moments + pooled[0], (targets + pooled[1])[..., None])[..., 0]


def require_deaths(data: Mortality, years: int) -> None:
    """For curves with free parameters at each age."""
    if (sparse := (counts(data)[0] > 0).sum(axis=0) < years).any():
        raise DataError(
            f"{data.name}: this curve needs deaths in {counted(years, 'year')} or more at every age, and finds fewer "
            f"at {listing(np.array(data.age_labels)[sparse])}. Narrow the ages, group them, or use SmoothTrend."
        )


def require_whole_life(curve: str, data: Mortality) -> None:
    """For curves with terms for childhood, the accident hump and old age."""
    seen = data.ages[data._seen.any(axis=0)]
    if seen[0] > 1 or seen[-1] < 50 or len(seen) < 10:
        raise DataError(
            f"{data.name}: {curve} describes the whole of life, so it needs 10 or more age groups from age 0 or 1 "
            f"to 50 or above, not {len(seen)} from {seen[0]} to {seen[-1]}. Widen the ages, or use LeeCarter or CBD."
        )
