"""The likelihood's curvature from the average information of Gilmour, Thompson and Cullis (1995).

With static effects an evaluation of the likelihood is dear, and finite differences would take one for each parameter.
This takes a pass over the means for each. It is the mean of the observed and the expected information, and it needs
a linear curve whose parameters are single numbers: drifts, or the sizes of states, of static effects or of the noise.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from mortss.core.problem import Evaluation, Problem
from mortss.core.structure import Form
from mortss.statespace.arrays import Array
from mortss.statespace.laplace import response
from mortss.statespace.linalg import inverse
from mortss.statespace.mode import Latent, Mode
from mortss.statespace.smoother import Path, next_year
from mortss.statespace.system import System


class InParameters(NamedTuple):
    """The log-likelihood as a quadratic in the reported parameters. Unlike one in the coordinates, it knows bounds."""

    values: Float[Array, " parameter"]  # where it is expanded
    gradient: Float[Array, " parameter"]
    information: Float[Array, "parameter parameter"]


class Scored(NamedTuple):
    evaluation: Evaluation
    hessian: Float[Array, "coordinate coordinate"]
    sensitivity: Float[Array, "watched coordinate"]
    quadratic: InParameters


def scored(problem: Problem, move: Array, guess: Latent, slack: Array) -> Scored:
    """The arguments are those of `Problem.evaluate`."""
    evaluation, mode = problem.evaluate_with_mode(move, guess, slack)
    if not len(move):
        none = jnp.zeros((0, 0))
        return Scored(evaluation, none, jnp.zeros((len(evaluation.watched), 0)), InParameters(move, move, none))
    move = problem.allowed(move)
    information, moves = _average_information(problem, move, mode)
    values, _ = _values_and_log_prior(move, problem)
    slopes, prior_gradient = jax.jacfwd(_values_and_log_prior)(move, problem)
    bends, prior_hessian = jax.hessian(_values_and_log_prior)(move, problem)
    back = inverse(slopes)
    gradient = (evaluation.gradient - prior_gradient) @ back
    # Near zero a variance hardly moves with its coordinate. What curves the likelihood there is how it is made from it.
    by_bends = jnp.minimum(jnp.tensordot(gradient, bends, 1), 0)
    return Scored(
        evaluation=evaluation,
        hessian=prior_hessian + by_bends - information,
        sensitivity=jax.vmap(problem.watched)(moves).T,
        quadratic=InParameters(values, gradient, back.T @ information @ back),
    )


def quadratic_height(move: Array, problem: Problem, quadratic: InParameters) -> Array:
    """With the exact priors, up to a constant."""
    values, log_prior = _values_and_log_prior(move, problem)
    step = values - quadratic.values
    return log_prior + (quadratic.gradient - quadratic.information @ step / 2) @ step


def _values_and_log_prior(move: Array, problem: Problem) -> tuple[Array, Array]:
    params, log_prior = problem.structure.with_log_prior(problem.transforms, move)
    reported = problem.structure.report(params)
    return jnp.stack([parameter.value for parameter in reported if not parameter.dims]), log_prior


def _average_information(problem: Problem, move: Array, mode: Mode) -> tuple[Array, Path]:
    """In the coordinates; with how the mode moves along each, which is the first axis of the path's arrays."""
    observation = problem.observation
    curve = observation.curve

    def form_at(move: Array) -> Form:
        return problem.structure.form(problem.structure.constrain(problem.transforms, move))

    emission, system = form_at(move)
    assert mode.path.static is not None and mode.step.static is not None
    # The weights must be those that the mode's smoother has: what it leaves of a variate is a small difference.
    emission = emission.with_static(mode.path.static - mode.step.static)
    fitted = mode.evidence.centre
    years, factors = fitted.shape
    loadings, (_, _, weight) = observation.linear_derivatives(problem.observed, emission, fitted)
    regressors = curve.regressors(emission.curve, years)
    scores = mode.path.duals - next_year(mode.path.duals) @ system.transition
    prior = problem.static_prior
    static_scores = prior.inverse_root @ mode.path.static / curve.static_sizes(emission.curve, prior) ** 2

    def implied(move: Array) -> tuple[Array, Array, Array, Array]:
        """What other parameters make of the same weighted residuals."""
        other, other_system = form_at(move)
        static = prior.root @ (curve.static_sizes(other.curve, prior) ** 2 * static_scores)
        with_other_noise = emission._replace(noise=other.noise)
        _, (_, slope, _) = observation.linear_derivatives(problem.observed, with_other_noise, fitted)
        return _states_of(other_system, scores), static, slope, other_system.drift

    def along(direction: Array) -> tuple[Array, Array, Path]:
        """Its working variate, the weighted residuals that smoothing leaves of that, and the mode's move."""
        _, (states, static, slope, drift) = jax.jvp(implied, (move,), (direction,))
        variate = states[:, :factors] @ loadings.T + regressors.times(static)
        variate -= slope / jnp.where(weight > 0, weight, jnp.inf)
        weighted = weight * variate
        smoothed = response(system, mode, Latent(weighted @ loadings, regressors.sums(weighted, len(static))))
        left = weighted - weight * (smoothed.states[:, :factors] @ loadings.T + regressors.times(smoothed.static))
        share = jnp.where(drift.any(), 1, np.sqrt(0.5))  # a variance has half the information of a mean
        return share * variate, share * left, Path(states - smoothed.states, None, static - smoothed.static)

    variates, residuals, moves = jax.vmap(along)(jnp.eye(len(move)))
    return jnp.tensordot(variates, residuals, axes=([1, 2], [1, 2])), moves


def _states_of(system: System, scores: Float[Array, "year state"]) -> Float[Array, "year state"]:
    """The path at which the prior pulls against those `scores` of the data with equal force."""

    def earlier(later: Array, score: Array) -> tuple[Array, Array]:
        dual = score + later @ system.transition
        return dual, dual

    _, duals = lax.scan(earlier, jnp.zeros_like(system.drift), scores, reverse=True)
    first = system.initial_mean + system.initial_cov @ duals[0]
    pushes = system.drift[None] + system.scaled(system.scaled(duals[1:]) @ system.innovation_cov)

    def year(state: Array, push: Array) -> tuple[Array, Array]:
        state = system.transition @ state + push
        return state, state

    return jnp.concatenate([first[None], lax.scan(year, first, pushes)[1]])
