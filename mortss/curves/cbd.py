"""Cairns, Blake and Dowd (2006): a straight line in age, k1[t] + k2[t] (x - mean age)."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve, observed_predictor, regress_years
from mortss.data.batch import Batch
from mortss.statespace.arrays import Array, Params


@dataclass(frozen=True)
class CBDCurve(LinearCurve):
    @property
    def factor_names(self) -> tuple[str, ...]:
        return ("k1", "k2")

    @property
    def prior_sd(self) -> NDArray:
        return np.array([1.0, 0.1])

    @property
    def constants_by_age(self) -> tuple[str, ...] | None:
        return ()

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        ages = grid.mean_ages
        centre = ages.mean(axis=1)
        loadings = np.stack([np.ones_like(ages), ages - centre[:, None]], axis=2)
        return Guess({"centre": centre}, regress_years(*observed_predictor(data, self.link), loadings))

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        offset = grid.mean_ages - params["centre"]
        return jnp.zeros_like(offset), jnp.stack([jnp.ones_like(offset), offset], axis=1)

    def formula(self, params: Params) -> list[str]:
        return [self.link.equation(f"k1[t] + k2[t] (x - {params['centre']:.8g})")]
