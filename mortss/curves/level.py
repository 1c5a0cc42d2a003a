"""No age structure at all: one rate a year."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from mortss._arrays import Array, Params
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve, observed_predictor, regress_years
from mortss.data.mortality import Mortality
from mortss.errors import DataError


@dataclass(frozen=True)
class LevelCurve(LinearCurve):
    @property
    def factor_names(self) -> tuple[str, ...]:
        return ("level",)

    @property
    def fewest_ages(self) -> int:
        return 1

    def guess(self, data: Mortality, grid: AgeGrid) -> Guess:
        if len(data.ages) > 1:
            raise DataError(
                f"{data.name}: Level takes one age group, such as standardised rates, not {len(data.ages)}."
            )
        return Guess({}, regress_years(*observed_predictor(data, self.link), np.ones((1, 1))))

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        return jnp.zeros(1), jnp.ones((1, 1))

    def formula(self, params: Params) -> list[str]:
        return [self.link.equation("level[t]")]
