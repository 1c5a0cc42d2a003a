"""Period terms with given functions of age, and perhaps a free level for each age."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import Parameter, Transform
from mortss.blocks.priors import Priors
from mortss.cointegration.restrictions import Identification
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve, Normalised, observed_predictor, regress_years, require_deaths
from mortss.curves.sideways import at_right_angles, level_prior
from mortss.data.batch import Batch
from mortss.statespace.arrays import Array, Params


def magnitudes(loadings: NDArray) -> NDArray:
    """For (..., age, factor), each factor's nearest power of ten."""
    return 10.0 ** np.round(np.log10(np.sqrt((loadings**2).mean(axis=-2))))


@dataclass(frozen=True)
class AgeFunctionsCurve(LinearCurve):
    names: tuple[str, ...]
    intercept: bool
    written: tuple[str, ...]  # each function, as the formula shows it
    sizes: tuple[float, ...]  # their orders of magnitude
    # From the groups' mean ages to (age, factor), which reaches compiled code through the constants.
    values_at: Callable[[NDArray], NDArray] = field(compare=False, repr=False)

    @property
    def factor_names(self) -> tuple[str, ...]:
        return self.names

    @property
    def prior_sd(self) -> NDArray:
        return 1 / np.array(self.sizes)

    @property
    def identification(self) -> Identification:
        return Identification(shifts=self.intercept)

    @property
    def constants_by_age(self) -> tuple[str, ...] | None:
        return None if self.intercept else ("a", "loadings", "across")

    def shape_keys(self, data: Batch, grid: AgeGrid) -> NDArray:
        return magnitudes(self._loadings(grid))

    def _loadings(self, grid: AgeGrid) -> NDArray:
        ages, which = np.unique(grid.mean_ages, axis=0, return_inverse=True)  # they differ only in wide groups
        return np.array([self.values_at(mean_ages) for mean_ages in ages])[which.ravel()]

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        values, weight = observed_predictor(data, self.link)
        level = np.zeros_like(values[:, 0])
        if self.intercept:
            require_deaths(data, 1)
            level = np.average(values, axis=1, weights=weight)
        loadings = self._loadings(grid)
        return Guess({"a": level, "loadings": loadings}, regress_years(values - level[:, None], weight, loadings))

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        return params["a"], params["loadings"]

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        across = at_right_angles(params["loadings"])
        if not self.intercept:
            across = across[..., :0]
        constants = {"a": params["a"], "loadings": params["loadings"], "across": across}
        return Transform(constants, np.zeros((len(across), across.shape[2])))

    def constrain(self, constants: Params, coords: Array) -> Params:
        return {"a": constants["a"] + constants["across"] @ coords, "loadings": constants["loadings"]}

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        return start | ({"a": level_prior(priors, start["a"], constants["across"])} if self.intercept else {})

    def normalise(self, params: Params, mean_factors: Array) -> Normalised:
        shift = self.intercept * mean_factors
        return Normalised(params | {"a": params["a"] + params["loadings"] @ shift}, jnp.ones_like(shift), shift)

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params["a"], "a", ("age",))] if self.intercept else []

    def formula(self, params: Params) -> list[str]:
        terms = [f"{name}[t] {function}".strip() for name, function in zip(self.names, self.written, strict=True)]
        return [self.link.equation(" + ".join(["a[x]"] * self.intercept + terms))]
