"""An observation whose log-density is a quadratic that was worked out beforehand, and so costs almost nothing."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from mortss._arrays import Array
from mortss._observation import Emission
from mortss.statespace.mode import Expansion
from mortss.statespace.system import Evidence


class Quadratic(NamedTuple):
    """In each year's factors, and in the parameters of the curve and the noise."""

    params: Float[Array, " parameter"]  # where it is expanded
    evidence: Evidence
    score_slope: Float[Array, "year factor parameter"]
    gradient: Float[Array, " parameter"]
    hessian: Float[Array, "parameter parameter"]

    @classmethod
    def in_factors(cls, evidence: Evidence) -> "Quadratic":
        """With no parameters."""
        return cls(np.zeros(0), evidence, np.zeros((*evidence.score.shape, 0)), np.zeros(0), np.zeros((0, 0)))


@dataclass(frozen=True)
class Expanded:
    """Has the methods of an Observation, and takes a Quadratic for its data."""

    shape = "quadratic"

    def expand(self, terms: Quadratic, emission: Emission, factors: Array) -> Expansion:
        move = ravel_pytree(emission[:2])[0] - terms.params
        evidence = terms.evidence._replace(score=terms.evidence.score + terms.score_slope @ move)
        each_year = (terms.gradient + terms.hessian @ move / 2) @ move / len(factors)
        return Expansion(evidence.log_density(factors) + each_year, evidence.slope(factors), evidence.precision)

    def normaliser(self, terms: Quadratic, params: Any) -> Array:
        return jnp.zeros(1)
