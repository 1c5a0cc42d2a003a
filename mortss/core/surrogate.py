"""A surrogate likelihood, in which each year's log-density is a quadratic that was worked out beforehand.

The dynamics and the priors stay exact, and an evaluation costs almost nothing. Several starts explore the dynamics on
it, and NUTS lays a nonlinear curve's long trajectories on it.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from mortss.blocks.base import Block, Transform
from mortss.core.observation import Emission
from mortss.core.problem import Problem
from mortss.core.structure import Parts, Structure, dimension
from mortss.statespace.arrays import Array, Params
from mortss.statespace.filter import filter_covariances
from mortss.statespace.linalg import rank_one_terms
from mortss.statespace.mode import Expansion
from mortss.statespace.smoother import smooth_covariances
from mortss.statespace.system import Evidence


class Quadratic(NamedTuple):
    """In each year's factors, and in the parameters of the curve and the noise."""

    params: Float[Array, " parameter"]  # where it is expanded
    evidence: Evidence
    score_slope: Float[Array, "year factor parameter"]
    gradient: Float[Array, " parameter"]
    hessian: Float[Array, "parameter parameter"]


@dataclass(frozen=True)
class _Expanded:
    """Has the methods of an Observation, and takes a Quadratic for its data."""

    shape = "quadratic"

    def expand(self, terms: Quadratic, emission: Emission, factors: Array) -> Expansion:
        move = ravel_pytree((emission.curve, emission.noise))[0] - terms.params
        evidence = terms.evidence._replace(score=terms.evidence.score + terms.score_slope @ move)
        each_year = (terms.gradient + terms.hessian @ move / 2) @ move / len(factors)
        return Expansion(evidence.log_density(factors) + each_year, evidence.slope(factors), evidence.precision)

    def total_normaliser(self, terms: Quadratic, params: Params) -> Array:
        return jnp.zeros(())


@dataclass(frozen=True)
class _Frozen(Block):
    """Takes the place of the curve and the noise, and has no parameters."""

    def formula(self, params: Params) -> list[str]:
        return []


def with_surrogate(problem: Problem, quadratic: Quadratic) -> Problem:
    return replace(problem, observation=_Expanded(), observed=quadratic)


def frozen_structure(structure: Structure) -> Structure:
    frozen: Any = _Frozen()
    return replace(structure, curve=frozen, noise=frozen)


def frozen_in_factors(problem: Problem) -> Problem:
    """Expanded at the first step's factors, with the curve and the noise held where they start."""
    params = problem.structure.constrain(problem.transforms, np.zeros(dimension(problem.transforms)))
    expansion = problem.observation.expand(problem.observed, problem.structure.form(params).emission, problem.factors)
    evidence = Evidence(problem.factors, expansion.score, expansion.precision)
    none = np.zeros(0)
    quadratic = Quadratic(none, evidence, jnp.zeros((*evidence.score.shape, 0)), none, jnp.zeros((0, 0)))
    transforms = problem.transforms._replace(curve=Transform({}, none), noise=Transform({}, none))
    return replace(
        with_surrogate(problem, quadratic), structure=frozen_structure(problem.structure), transforms=transforms
    )


def expanded_at(problem: Problem, params: Parts, factors: Array) -> Quadratic:
    """In the factors and in the few parameters of the curve and the noise."""
    observation = problem.observation
    here, unravel = ravel_pytree((params.curve, params.noise))
    emission, system = problem.structure.form(params)

    def expand(point: Array, factors: Array = factors) -> Expansion:
        curve, noise = unravel(point)
        return observation.expand(problem.observed, Emission(curve, noise, emission.effects), factors)

    def loglik(point: Array) -> Array:
        return expand(point).loglik.sum() + observation.total_normaliser(problem.observed, unravel(point)[1])

    def slopes(point: Array) -> tuple[tuple[Array, Array], tuple[Expansion, Array]]:
        expansion = expand(point)
        gradient = jax.grad(loglik)(point)
        return (expansion.score, gradient), (expansion, gradient)

    (score_slope, hessian), ((_, score, precision, bend, _), gradient) = jax.jacfwd(slopes, has_aux=True)(here)
    # Laplace's determinant moves with the parameters and the factors too.
    spread = smooth_covariances(system, filter_covariances(system, precision), precision).factor_cov
    by_params, by_factors = jax.grad(lambda *at: (spread * expand(*at).precision).sum() / 2, (0, 1))(here, factors)
    whole = precision if bend is None else precision + bend
    definite = (jax.vmap(rank_one_terms)(whole)[0] > 0).all(axis=1)
    evidence = Evidence(factors, score - by_factors, jnp.where(definite[:, None, None], whole, precision))
    return Quadratic(here, evidence, score_slope, gradient - by_params, hessian)
