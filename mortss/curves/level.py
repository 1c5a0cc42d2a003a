"""No age structure at all: one rate a year."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve, observed_predictor, regress_years
from mortss.data.batch import Batch
from mortss.statespace.arrays import Array, Params


@dataclass(frozen=True)
class LevelCurve(LinearCurve):
    @property
    def factor_names(self) -> tuple[str, ...]:
        return ("level",)

    @property
    def fewest_ages(self) -> int:
        return 1

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        groups = len(data.ages)
        data.refuse(groups > 1, lambda _: f"Level takes one age group, such as standardised rates, not {groups}.")
        return Guess({}, regress_years(*observed_predictor(data, self.link), np.ones((len(data), 1, 1))))

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        return jnp.zeros(1), jnp.ones((1, 1))

    def formula(self, params: Params) -> list[str]:
        return [self.link.equation("level[t]")]
