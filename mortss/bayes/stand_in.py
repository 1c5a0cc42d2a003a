"""A cheap stand-in for a nonlinear curve's likelihood, on which NUTS can lay its long trajectories.

Each year's log-density is expanded to second order in the factors and in the few parameters of the curve and the
noise. The dynamics and the priors stay exact.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from mortss._arrays import Array
from mortss._structure import Parts
from mortss.inference.likelihood import Evaluation, Problem, Target, evaluate
from mortss.runtime.programs import program
from mortss.statespace.filter import filter_covariances
from mortss.statespace.linalg import rank_one_terms
from mortss.statespace.mode import Expansion
from mortss.statespace.smoother import smooth_covariances
from mortss.statespace.system import Evidence


class StandIn(NamedTuple):
    params: Float[Array, " parameter"]  # the curve's and the noise's, where it is expanded
    evidence: Evidence
    score_slope: Float[Array, "year factor parameter"]
    gradient: Float[Array, " parameter"]
    hessian: Float[Array, "parameter parameter"]

    def evaluate(self, target: Target, problem: Problem, move: Array) -> Evaluation:
        expanded = target._replace(observation=_Expanded())
        return evaluate(expanded, problem._replace(observed=self), move, self.evidence.centre)


@dataclass(frozen=True)
class _Expanded:
    """Has the methods of an Observation."""

    shape = "quadratic"

    def expand(self, terms: StandIn, params: Any, factors: Array) -> Expansion:
        move = ravel_pytree(params)[0] - terms.params
        evidence = terms.evidence._replace(score=terms.evidence.score + terms.score_slope @ move)
        each_year = (terms.gradient + terms.hessian @ move / 2) @ move / len(factors)
        return Expansion(evidence.log_density(factors) + each_year, evidence.slope(factors), evidence.precision)

    def normaliser(self, terms: StandIn, params: Any) -> Array:
        return jnp.zeros(1)


def repays_compiling(target: Target) -> bool:
    return bool(target.observation.shape == "curved")


@program
def expand_at(target: Target, problem: Problem, params: Parts, factors: Array) -> StandIn:
    (structure, observation), (here, unravel) = target, ravel_pytree((params.curve, params.noise))

    def expand(own: Array, factors: Array = factors) -> Expansion:
        return observation.expand(problem.observed, unravel(own), factors)

    def loglik(own: Array) -> Array:
        return (expand(own).loglik + observation.normaliser(problem.observed, unravel(own)[1])).sum()

    def slopes(own: Array) -> tuple[tuple[Array, Array], tuple[Expansion, Array]]:
        expansion, gradient = expand(own), jax.grad(loglik)(own)
        return (expansion.score, gradient), (expansion, gradient)

    (score_slope, hessian), ((_, score, precision, bend), gradient) = jax.jacfwd(slopes, has_aux=True)(here)
    # Laplace's determinant moves with the parameters and the factors too.
    system = structure.process.system(params.process)
    spread = smooth_covariances(system, filter_covariances(system, precision), precision).factor_cov
    drags = jax.grad(lambda *at: (spread * expand(*at).precision).sum() / 2, argnums=(0, 1))(here, factors)
    whole = precision if bend is None else precision + bend
    precision = jnp.where((rank_one_terms(whole)[0] > 0).all(axis=1)[:, None, None], whole, precision)
    return StandIn(here, Evidence(factors, score - drags[1], precision), score_slope, gradient - drags[0], hessian)


@program
def at_origin(target: Target, problem: Problem, stand_in: StandIn, still: Array) -> tuple[Array, Array]:
    """Its log-density and gradient."""
    found = stand_in.evaluate(target, problem, still)
    return found.loglik, found.gradient
