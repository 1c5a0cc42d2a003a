"""What every curve provides."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.blocks.base import Block
from mortss.cointegration.restrictions import Identification
from mortss.curves.ages import AgeGrid
from mortss.data.batch import Batch
from mortss.noise.base import Noise, counts, positive_rates
from mortss.noise.links import Link
from mortss.statespace.arrays import Array, Params


class Guess(NamedTuple):
    params: Params
    factors: NDArray  # (member, year, factor)


class Normalised(NamedTuple):
    """The textbook's parameters, which go with the factors scale * (internal factors - shift)."""

    params: Params
    scale: Any
    shift: Any


@dataclass(frozen=True)
class Curve(Block):
    """A curve needs its `factor_names`, a `guess`, a `predictor` and a `formula`. The rest have defaults."""

    link: Link
    guess_is_first_step: ClassVar[bool] = False  # whether `guess` is itself the classical estimator

    @property
    @abstractmethod
    def factor_names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        """Rough values to start from, finite in every year. It refuses members whose data cannot pin the curve."""

    @abstractmethod
    def predictor(
        self, params: Params, factors: Float[Array, "year factor"], grid: AgeGrid
    ) -> Float[Array, "year age"]:
        """The curve on the scale of its link."""

    def shape_keys(self, data: Batch, grid: AgeGrid) -> NDArray:
        """A row for each member. Those whose rows differ need other shapes or settings, and are fitted apart."""
        return np.zeros((len(data), 1))

    @property
    def constants_by_age(self) -> tuple[str, ...] | None:
        """The names of its arrays that have an axis of ages, if its ages may be padded; see AgePadding."""
        return None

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

    def from_pilot(self, yearly: dict[str, NDArray]) -> "Curve":
        """The same curve with that choice made for each member, from the pilot's `readable` factors."""
        raise NotImplementedError

    def restarts(self, factors: NDArray) -> list[NDArray]:
        """For a batch: other places to start the yearly fits from, if they can have local minima."""
        return []

    def readable(self, params: Params, factors: NDArray, grid: AgeGrid) -> dict[str, NDArray]:
        """A batch's factors as `formula` uses them, each (member, year)."""
        return dict(zip(self.factor_names, np.moveaxis(factors, -1, 0), strict=True))

    def normalise(self, params: Params, mean_factors: Array) -> Normalised:
        return Normalised(params, jnp.ones_like(mean_factors), jnp.zeros_like(mean_factors))

    @property
    def own_shocks(self) -> int:
        """Standard normal numbers that `ahead` needs for each year."""
        return 0

    def ahead(self, params: Params, shocks: Float[Array, "year shock"], grid: AgeGrid) -> Params:
        """The parameters for the years after the data. The first row of `shocks` is for the last year of the data."""
        return params

    def drawn(self, params: Params, factors: Array, shocks: Array, grid: AgeGrid) -> Float[Array, "year age draw"]:
        """The `predictor` with the parameters `ahead`, for factors and shocks that have the draws on a last axis."""

        def of_one_draw(factors: Array, shocks: Array) -> Array:
            return self.predictor(self.ahead(params, shocks, grid), factors, grid)

        return jax.vmap(of_one_draw, in_axes=-1, out_axes=-1)(factors, shocks)

    def with_static(self, params: Params, data: Batch, grid: AgeGrid, first_remembered: int) -> tuple[Params, Any]:
        """A batch's parameters with any static effects, which the likelihood integrates out; and their prior."""
        return params, None

    def unused(self, params: Params) -> dict[str, NDArray]:
        """For reported parameters with elements that stand for nothing, a mask of those."""
        return {}

    def adjust(self, params: Params, factors: NDArray, data: Batch) -> NDArray:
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


def observed_predictor(data: Batch, link: Link) -> tuple[NDArray, NDArray]:
    """The observed rates on the link's scale, and their weights. Only for guesses: extremes are tamed."""
    return link.predictor(np.minimum(positive_rates(data), 0.9 * link.largest_rate)), counts(data)[2]


def regress_years(values: NDArray, weight: NDArray, loadings: NDArray) -> NDArray:
    """Least-squares factors for each year of each member. What a year's cells leave open comes from the pooled fit."""
    members, ages, factors = loadings.shape
    products = (loadings[..., None] * loadings[:, :, None]).reshape(members, ages, -1)
    moments = (weight @ products).reshape(members, -1, factors, factors)
    targets = ((weight * values) @ loadings)[..., None]
    moments += 1e-9 * moments.mean(axis=1, keepdims=True)
    targets += 1e-9 * targets.mean(axis=1, keepdims=True)
    return np.linalg.solve(moments, targets)[..., 0]


def require_deaths(data: Batch, years: int) -> None:
    """For curves with free parameters at each age."""
    sparse = (counts(data)[0] > 0).sum(axis=1) < years
    labels = np.array(data.labels.age_labels)
    data.refuse(
        sparse.any(axis=1),
        lambda row: (
            f"this curve needs deaths in {counted(years, 'year')} or more at every age, and finds fewer at "
            f"{listing(labels[sparse[row]])}. Narrow the ages, group them, or use SmoothTrend."
        ),
    )


def require_whole_life(curve: str, data: Batch) -> None:
    """For curves with terms for childhood, the accident hump and old age."""
    seen = data._seen.any(axis=1)
    groups = seen.sum(axis=1)
    youngest = np.where(seen, data.ages, data.ages[-1]).min(axis=1)
    oldest = np.where(seen, data.ages, 0).max(axis=1)
    data.refuse(
        (youngest > 1) | (oldest < 50) | (groups < 10),
        lambda row: (
            f"{curve} describes the whole of life, so it needs 10 or more age groups from age 0 or 1 to 50 or above, "
            f"not {groups[row]} from {youngest[row]} to {oldest[row]}. Widen the ages, or use LeeCarter or CBD."
        ),
    )
