"""parameters, data -> log-likelihood and gradient, with the factors integrated out."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mortss._arrays import Array
from mortss._structure import Parts, Structure
from mortss.statespace.laplace import marginalise


class Target(NamedTuple):
    """What is static about a likelihood."""

    structure: Structure
    observation: Any  # with the methods of an Observation


def target_of(structure: Structure) -> Target:
    return Target(structure, structure.observation)


class Problem(NamedTuple):
    observed: Any  # what the observation takes
    transforms: Parts
    years: Any  # how many of the padded years are real


class Evaluation(NamedTuple):
    loglik: Float[Array, ""]  # with log_prior added
    log_prior: Float[Array, ""]  # of any prior
    barrier: Float[Array, ""]  # the part of that which keeps the dynamics stable
    gradient: Float[Array, " parameter"]
    factors: Float[Array, "year factor"]  # smoothed; the best start for the next evaluation
    watched: Float[Array, " state+factor"]  # the last state, then the mean factors
    state_cov: Float[Array, "state state"]  # of the last state
    total_precision: Float[Array, "factor factor"]
    params: Parts


def evaluate(
    target: Target,
    problem: Problem,
    move: Float[Array, " parameter"],
    start: Float[Array, "year factor"],
) -> Evaluation:
    """The likelihood at `move` from the transforms' coordinates. `start` is a guess at the factors."""
    structure, observation = target

    def build(move: Array) -> tuple[tuple, tuple[Parts, Array]]:
        params, log_prior = structure.with_log_prior(problem.transforms, move)
        rest = observation.normaliser(problem.observed, params.noise).sum() + log_prior
        return (*structure.form(params), rest), (params, log_prior)

    (emission, system, rest), pull_back, (params, log_prior) = jax.vjp(build, move, has_aux=True)
    marginal = marginalise(partial(observation.expand, problem.observed), emission, system, start, observation.shape)
    (gradient,) = pull_back((marginal.params_gradient, marginal.system_gradient, jnp.ones(())))
    factors, last = marginal.evidence.centre, problem.years - 1
    real = (jnp.arange(len(start)) <= last)[:, None]
    return Evaluation(
        loglik=marginal.loglik + rest,
        log_prior=log_prior,
        barrier=structure.process.barrier(params.process),
        gradient=gradient,
        factors=jnp.where(real, factors, start),
        watched=jnp.concatenate([marginal.states[last], (real * factors).sum(axis=0) / problem.years]),
        state_cov=marginal.filtered_cov[last],
        total_precision=marginal.evidence.precision.sum(axis=0),
        params=params,
    )
