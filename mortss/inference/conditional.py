"""What the data say about the factors, given the parameters: a drawn path, and each year's predictive density."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from mortss._arrays import Array, Params
from mortss._structure import Parts, Structure
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Curve
from mortss.inference.observation import Observation, Observed
from mortss.runtime.programs import Steps, in_chunks, program
from mortss.statespace.filter import predictive_terms
from mortss.statespace.laplace import marginalise
from mortss.statespace.sampler import sample_states

CHUNK = 64


class Conditional(NamedTuple):
    """Each has the draws on its first axis, and padded years. Where no mode was found, the terms are NaN."""

    factors: Array  # a draw of the path
    smoothed: Array
    state: Array  # the same draw's, in the last year
    smoothed_state: Array
    terms: Array  # the log-density of each year, given those before it
    log_ratio: Array  # of the path's true density to the normal one from which it was drawn


def condition(
    structure: Structure, observed: Observed, years: int, params: Parts, starts: NDArray, keys: NDArray
) -> Steps[Conditional]:
    """`params`, the guesses at the factors and the random keys have a row for each draw."""
    return (yield from in_chunks(partial(_condition, structure, observed, years), (params, starts, keys), CHUNK))


def parameters_at(structure: Structure, charts: Parts, moves: NDArray) -> Steps[Parts]:
    """The parameters for each row of `moves`."""
    return (yield from in_chunks(partial(_parameters_at, structure, charts), (moves,), CHUNK))


def predictors(curve: Curve, params: Params, factors: NDArray, grid: AgeGrid) -> Steps[NDArray]:
    """(draw, year, age), for padded factors."""
    return (yield from in_chunks(partial(_predictors, curve, grid), (params, factors), CHUNK))


def random_keys(rng: np.random.Generator, count: int) -> NDArray:
    return rng.integers(2**32, size=(count, 2), dtype=np.uint32)


@program
def _condition(
    structure: Structure, observed: Observed, years: int, params: Parts, starts: Array, keys: Array
) -> Array:
    observation = Observation(structure.curve, structure.noise)

    def one(row: tuple[Parts, Array, Array]) -> Conditional:
        own, start, key = row
        system, emission = structure.process.system(own.process), (own.curve, own.noise)
        marginal = marginalise(partial(observation.expand, observed), emission, system, start, observation.shape)
        evidence, states = marginal.evidence, sample_states(key, system, marginal.evidence, 1)[0]
        real = (jnp.arange(len(start)) < years)[:, None]
        smoothed, factors = (jnp.where(real, path, start) for path in (evidence.centre, states[:, : start.shape[1]]))
        at_mode, at_draw = (observation.expand(observed, emission, path).loglik for path in (smoothed, factors))
        terms = at_mode + observation.normaliser(observed, own.noise) + predictive_terms(system, evidence)
        return Conditional(
            factors=factors,
            smoothed=smoothed,
            state=states[years - 1],
            smoothed_state=marginal.states[years - 1],
            terms=jnp.where(jnp.isnan(marginal.loglik), jnp.nan, terms),
            log_ratio=(at_draw - at_mode - evidence.log_density(factors)).sum(),
        )

    return lax.map(one, (params, starts, keys))


@program
def _predictors(curve: Curve, grid: AgeGrid, params: Params, factors: Array) -> Array:
    return lax.map(lambda row: curve.predictor(row[0], row[1], grid), (params, factors))


@program
def _parameters_at(structure: Structure, charts: Parts, moves: Array) -> Parts:
    return lax.map(lambda move: structure.weighed(charts, move)[0], moves)
