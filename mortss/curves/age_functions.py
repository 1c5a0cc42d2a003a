"""Period terms with given functions of age, and perhaps a free level for each age."""

from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array, Params
from mortss._blocks import Parameter, Transform
from mortss._priors import Priors
from mortss.cointegration.restrictions import Identification
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve, Normalised, observed_predictor, regress_years, require_deaths
from mortss.curves.sideways import at_right_angles, level_prior
from mortss.data.mortality import Mortality


@dataclass(frozen=True)
class AgeFunctionsCurve(LinearCurve):
    names: tuple[str, ...]
    intercept: bool
    written: tuple[str, ...]  # each function, as the formula shows it
    sizes: tuple[float, ...]  # their orders of magnitude
    values: NDArray = field(compare=False, repr=False)  # (age, factor); it reaches compiled code through the constants

    @property
    def factor_names(self) -> tuple[str, ...]:
        return self.names

    @property
    def prior_sd(self) -> NDArray:
        return 1 / np.array(self.sizes)

    @property
    def identification(self) -> Identification:
        return Identification(shifts=self.intercept)

    def guess(self, data: Mortality, grid: AgeGrid) -> Guess:
        values, weight = observed_predictor(data, self.link)
        if self.intercept:
            require_deaths(data, 1)
        level = np.average(values, axis=0, weights=weight) if self.intercept else np.zeros(len(self.values))
        return Guess({"a": level, "loadings": self.values}, regress_years(values - level, weight, self.values))

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        return params["a"], params["loadings"]

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        across = at_right_angles(params["loadings"])[:, : None if self.intercept else 0]
        return Transform(
            {"a": params["a"], "loadings": params["loadings"], "across": across}, np.zeros(across.shape[1])
        )

    def constrain(self, constants: Params, coords: Array) -> Params:
        return {"a": constants["a"] + constants["across"] @ coords, "loadings": constants["loadings"]}

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        return start | ({"a": level_prior(priors, start["a"], constants["across"])} if self.intercept else {})

    def normalise(self, params: Params, mean_factors: Array) -> Normalised:
        shift = self.intercept * mean_factors
        return Normalised(params | {"a": params["a"] + params["loadings"] @ shift}, jnp.ones_like(shift), shift)

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params["a"], "a", ("age",))] * self.intercept

    def formula(self, params: Params) -> list[str]:
        terms = [f"{name}[t] {function}".strip() for name, function in zip(self.names, self.written, strict=True)]
        return [self.link.equation(" + ".join(["a[x]"] * self.intercept + terms))]
