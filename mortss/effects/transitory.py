"""A year's own luck, such as a mild or a hard winter, which says nothing of the next year."""

from dataclasses import dataclass

import jax.numpy as jnp

from mortss.blocks.age_scale import cosines
from mortss.blocks.base import HEAVY_TAILS
from mortss.curves.ages import AgeGrid
from mortss.data.batch import Batch
from mortss.effects.base import Effect
from mortss.statespace.arrays import Params
from mortss.statespace.system import System

# By age as in `profile`; benchmarks/tuning.py chose them.
_SD, _LENGTH, _COSINES = (0.014, 0.013, 0.01, 0.01, 0.015, 0.03, 0.03), 0.32, 3


@dataclass(frozen=True)
class Transitory(Effect):
    name = "transitory"
    size_priors = (("transitory_size", 0.5),)
    degrees_of_freedom = HEAVY_TAILS

    def constants(self, data: Batch, grid: AgeGrid) -> Params:
        return {"loadings": grid.grouped(cosines(_SD, _LENGTH, _COSINES, grid.ages))}

    def system(self, params: Params) -> System:
        cov, zeros = params["transitory_size"] ** 2 * jnp.eye(_COSINES), jnp.zeros(_COSINES)
        return System(jnp.diag(zeros), zeros, cov, zeros, cov)

    def formula(self, params: Params) -> list[str]:
        return ["added: transitory[t,x] = transitory_size w[t,x],  with w normal, smooth in age, and new each year"]
