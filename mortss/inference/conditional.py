"""What the data say about the factors, given the parameters: a drawn path, and each year's predictive density."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from mortss.core.likelihood import marginal_loglik
from mortss.core.observation import Emission, Observation, Observed
from mortss.core.structure import Form, Parts, Structure
from mortss.curves.ages import AgeGrid
from mortss.runtime.programs import Program, in_chunks
from mortss.statespace.arrays import Array
from mortss.statespace.filter import filter_covariances, predictive_terms
from mortss.statespace.linalg import root
from mortss.statespace.mode import Latent
from mortss.statespace.sampler import sample_states

CHUNK = 64
_NEAR_ENOUGH = 1.0  # a slack, as in `find_mode`, that no draw would show


class Conditional(NamedTuple):
    """Each has the draws on its first axis, and padded years. Where no mode was found, the terms are NaN."""

    factors: Array  # a draw of the path
    smoothed: Array
    state: Array  # the same draw's, in the last year
    smoothed_state: Array
    terms: Array  # the log-density of each year, given those before it
    log_ratio: Array  # of the path's true density to the normal one from which it was drawn


def condition(
    observation: Observation, observed: Observed, years: int, form: Form, starts: NDArray, keys: NDArray
) -> Conditional:
    """`form`, the guesses at the factors and the random keys have a row for each draw."""
    return in_chunks(partial(_condition, observation, observed, years), (form, starts, keys), CHUNK)


def draw_static(
    observation: Observation, observed: Observed, form: Form, starts: Latent, keys: NDArray
) -> tuple[Latent, NDArray]:
    """For each row: static effects that are drawn given its parameters, with the factors' mode; and its likelihood."""
    return in_chunks(partial(_draw_static, observation, observed), (form, starts, keys), CHUNK)


def parameters_at(structure: Structure, transforms: Parts, moves: NDArray) -> tuple[Parts, Form, Array]:
    """For each row of `moves`, with their log prior."""
    return in_chunks(partial(_parameters_at, structure, transforms), (moves,), CHUNK)


def predictors(observation: Observation, emission: Emission, factors: NDArray, grid: AgeGrid) -> NDArray:
    """(draw, year, age), for padded factors."""
    return in_chunks(partial(_predictors, observation, grid), (emission, factors), CHUNK)


def random_keys(rng: np.random.Generator, count: int) -> NDArray:
    return rng.integers(2**32, size=(count, 2), dtype=np.uint32)


def as_key(words: Array) -> Array:
    """Two 32-bit words as a key of the one generator that takes them, whichever the user has made JAX's default."""
    return jax.random.wrap_key_data(words, impl="threefry2x32")


@Program
def _condition(
    observation: Observation, observed: Observed, years: int, form: Form, starts: Array, keys: Array
) -> Conditional:
    def one(row: tuple[Form, Array, Array]) -> Conditional:
        (emission, system), start, key = row
        _, marginal = marginal_loglik(observation, observed, Form(emission, system), Latent(start))
        evidence, states = marginal.evidence, sample_states(as_key(key), system, marginal.evidence, 1)[0]
        real = (jnp.arange(len(start)) < years)[:, None]
        smoothed, factors = (jnp.where(real, path, start) for path in (evidence.centre, states[:, : start.shape[1]]))
        at_mode, at_draw = (observation.expand(observed, emission, path).loglik for path in (smoothed, factors))
        covariances = filter_covariances(system, evidence.precision)
        terms = (
            at_mode + observation.normaliser(observed, emission.noise) + predictive_terms(system, covariances, evidence)
        )
        return Conditional(
            factors=factors,
            smoothed=smoothed,
            state=states[years - 1],
            smoothed_state=marginal.mode.path.states[years - 1],
            terms=jnp.where(jnp.isnan(marginal.loglik), jnp.nan, terms),
            log_ratio=(at_draw - at_mode - evidence.log_density(factors)).sum(),
        )

    return lax.map(one, (form, starts, keys))


@Program
def _draw_static(
    observation: Observation, observed: Observed, form: Form, starts: Latent, keys: Array
) -> tuple[Latent, Array]:
    def one(row: tuple[Form, Latent, Array]) -> tuple[Latent, Array]:
        form, start, key = row
        loglik, marginal = marginal_loglik(observation, observed, form, start, _NEAR_ENOUGH)
        responses = marginal.mode.responses
        assert responses is not None
        error = root(responses.cov) @ jax.random.normal(as_key(key), (len(responses.cov),))
        factors = marginal.evidence.centre + responses.states[:, : start.factors.shape[1]] @ error
        return Latent(factors, marginal.mode.path.static + error), loglik

    return lax.map(one, (form, starts, keys))


@Program
def _predictors(observation: Observation, grid: AgeGrid, emission: Emission, factors: Array) -> Array:
    return lax.map(lambda row: observation.predictor(row[0], row[1], grid), (emission, factors))


@Program
def _parameters_at(structure: Structure, transforms: Parts, moves: Array) -> tuple[Parts, Form, Array]:
    def one(move: Array) -> tuple[Parts, Form, Array]:
        params, log_prior = structure.with_log_prior(transforms, move)
        return params, structure.form(params), log_prior

    return lax.map(one, moves)
