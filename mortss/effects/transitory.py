"""A year's own luck, such as a mild or a hard winter, which says nothing of the next year."""

from dataclasses import dataclass

import jax.numpy as jnp

from mortss._age_scale import cosines
from mortss._arrays import Params
from mortss.curves.ages import AgeGrid
from mortss.data.mortality import Mortality
from mortss.effects.base import Effect
from mortss.statespace.system import System

# By age as in `profile`; benchmarks/tuning.py chose them.
_SD, _LENGTH, _COSINES = (0.014, 0.013, 0.01, 0.01, 0.015, 0.03, 0.03), 0.32, 3


@dataclass(frozen=True)
class Transitory(Effect):
    name = "transitory"
    size_priors = (("transitory_size", 0.5),)

    def constants(self, data: Mortality, grid: AgeGrid) -> Params:
        return {"loadings": grid.mean(cosines(_SD, _LENGTH, _COSINES, grid.ages).T).T}

    def system(self, params: Params) -> System:
        cov, zeros = params["transitory_size"] ** 2 * jnp.eye(_COSINES), jnp.zeros(_COSINES)
        return System(jnp.diag(zeros), zeros, cov, zeros, cov)

    def formula(self, params: Params) -> list[str]:
        return ["added: transitory[t,x] = transitory_size w[t,x],  with w normal, smooth in age, and new each year"]
