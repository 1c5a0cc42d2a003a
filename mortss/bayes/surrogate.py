"""A cheap surrogate for a nonlinear curve's likelihood, on which NUTS can lay its long trajectories.

Each year's log-density is expanded to second order in the factors and in the few parameters of the curve and the
noise. The dynamics and the priors stay exact.
"""

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from mortss._arrays import Array
from mortss._observation import Emission
from mortss._structure import Parts
from mortss.inference.expanded import Expanded, Quadratic
from mortss.inference.likelihood import Evaluation, Problem, Target, evaluate
from mortss.runtime.programs import Program
from mortss.statespace.filter import filter_covariances
from mortss.statespace.linalg import rank_one_terms
from mortss.statespace.mode import Expansion
from mortss.statespace.smoother import smooth_covariances
from mortss.statespace.system import Evidence


def evaluate_on(surrogate: Quadratic, target: Target, problem: Problem, move: Array) -> Evaluation:
    expanded = target._replace(observation=Expanded())
    return evaluate(expanded, problem._replace(observed=surrogate), move, surrogate.evidence.centre)


def repays_compiling(target: Target) -> bool:
    return bool(target.observation.shape == "curved")


@Program
def expand_at(target: Target, problem: Problem, params: Parts, factors: Array) -> Quadratic:
    (structure, observation), (here, unravel) = target, ravel_pytree((params.curve, params.noise))
    emission, system = structure.form(params)

    def expand(own: Array, factors: Array = factors) -> Expansion:
        return observation.expand(problem.observed, Emission(*unravel(own))._replace(effects=emission.effects), factors)

    def loglik(own: Array) -> Array:
        return (expand(own).loglik + observation.normaliser(problem.observed, unravel(own)[1])).sum()

    def slopes(own: Array) -> tuple[tuple[Array, Array], tuple[Expansion, Array]]:
        expansion, gradient = expand(own), jax.grad(loglik)(own)
        return (expansion.score, gradient), (expansion, gradient)

    (score_slope, hessian), ((_, score, precision, bend), gradient) = jax.jacfwd(slopes, has_aux=True)(here)
    # Laplace's determinant moves with the parameters and the factors too.
    spread = smooth_covariances(system, filter_covariances(system, precision), precision).factor_cov
    drags = jax.grad(lambda *at: (spread * expand(*at).precision).sum() / 2, argnums=(0, 1))(here, factors)
    whole = precision if bend is None else precision + bend
    precision = jnp.where((rank_one_terms(whole)[0] > 0).all(axis=1)[:, None, None], whole, precision)
    return Quadratic(here, Evidence(factors, score - drags[1], precision), score_slope, gradient - drags[0], hessian)


@Program
def at_origin(target: Target, problem: Problem, surrogate: Quadratic, still: Array) -> tuple[Array, Array]:
    """Its log-density and gradient."""
    found = evaluate_on(surrogate, target, problem, still)
    return found.loglik, found.gradient
