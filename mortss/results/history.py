"""Draws of a fit's rates in the years of its data.

A posterior has them already. A fit's parameters, but for the innovations' covariance, come from their normal. Its
factors then come from the normal approximation round its own, which those parameters move to first order. So one pass
of the filter's covariances serves all the draws.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from mortss.core.observation import Emission, Observation, Observed, observe
from mortss.data.mortality import Mortality
from mortss.forecast.origin import Origin, for_every_row, row_of
from mortss.inference.conditional import predictors
from mortss.inference.initial import bridge_gaps
from mortss.runtime.numbers import Numbers
from mortss.runtime.padding import pad_years
from mortss.runtime.programs import Program, in_chunks
from mortss.statespace.arrays import Array
from mortss.statespace.filter import filter_covariances
from mortss.statespace.sampler import perturbation
from mortss.statespace.smoother import smooth_means
from mortss.statespace.system import Evidence

_CHUNK = 512
_DRAWS_AT_ONCE = 64  # which a processor's cache holds
_YEARS_AT_ONCE = 16
_PARAMETERS, _FACTORS, _SCATTER = range(3)  # the purposes of a draw's numbers


def past_predictors(observation: Observation, origin: Origin, emission: Emission, factors: NDArray) -> NDArray:
    """(draw, year, age), for factors (draw, year, factor)."""
    padded = pad_years(factors, axis=1)
    return predictors(observation, for_every_row(emission, len(factors)), padded, origin.grid)[:, : factors.shape[1]]


def past_rates(
    observation: Observation,
    origin: Origin,
    data: Mortality,
    fitted: NDArray,
    draws: int,
    key: NDArray,
    years: NDArray,
    without: tuple[str, ...] | None = None,
) -> NDArray:
    """(draw, year, age), in the `years` of those indices. Given effects to go `without`, they have the scatter too.

    A fit's draws are centred on its `fitted` rates, which in two steps are not the smoothed ones.
    """
    factors = pad_years(bridge_gaps(origin.values.factors), axis=1)
    padded = origin._replace(values=origin.values._replace(factors=factors))
    observed = observe(None, observation.noise.cells(data), origin.grid)
    wanted = np.pad(years, (0, -len(years) % _YEARS_AT_ONCE), "edge")
    chunk = partial(_past, observation, observed, padded, without, wanted, fitted[wanted], key)
    return in_chunks(chunk, (np.arange(draws), origin.spread(draws)), _CHUNK)[:, : len(years)]


@Program
def _past(
    observation: Observation,
    observed: Observed,
    origin: Origin,
    without: tuple[str, ...] | None,
    years: Array,
    fitted: Array,
    key: Array,
    draws: Array,
    rows: Array,
) -> Array:
    link = observation.curve.link

    def predictor(emission: Emission, factors: Array) -> Array:
        removed = sum(added for name, added in emission.added(factors).items() if name in (without or ()))
        return (observation.predictor(emission, factors, origin.grid) - removed)[years]

    of_a_fit = None if origin.slopes is None else _fits_draws(observation, observed, origin, predictor)

    def one(indices: tuple[Array, Array]) -> Array:
        draw, row = indices
        numbers = Numbers(key, draw)
        parameters = numbers.part(_PARAMETERS).normal(1, origin.parameters)[0]
        if of_a_fit is None:
            values = row_of(origin.values, row)
            drawn = predictor(values.form.emission, values.factors)
        else:
            drawn = of_a_fit(parameters, numbers.part(_FACTORS))
        if without is None:
            return link.rate(drawn)
        return observation.noise.scatter(origin.emission(row, parameters).noise, drawn, numbers.part(_SCATTER))

    rates = lax.map(one, (draws, rows), batch_size=_DRAWS_AT_ONCE)
    if origin.slopes is None:
        return rates
    values = row_of(origin.values, 0)
    centre = link.rate(observation.predictor(values.form.emission, values.factors, origin.grid)[years])
    return rates * (fitted / centre)[None]


def _fits_draws(
    observation: Observation, observed: Observed, origin: Origin, predictor: Callable[[Emission, Array], Array]
) -> Callable[[Array, Numbers], Array]:
    """From one draw's parameters and numbers to its `predictor`. What all draws share is worked out here, once."""
    slopes = origin.slopes
    assert slopes is not None
    values = row_of(origin.values, 0)
    emission, system = values.form
    factors = values.factors
    years, count = factors.shape
    expand = partial(observation.expand, observed)
    expansion = expand(emission, factors)
    covariances = filter_covariances(system, expansion.precision)
    states = smooth_means(system, covariances, Evidence(factors, expansion.score, expansion.precision)).states
    perturbed = perturbation(system, expansion.precision)
    still = system._replace(drift=jnp.zeros_like(system.drift), initial_mean=jnp.zeros_like(system.drift))

    def by_curve(parameters: Array) -> tuple[Array, Array]:
        moved = emission._replace(curve=origin.emission(0, parameters).curve)
        return expand(moved, factors).score, predictor(moved, factors)

    _, changes = jax.linearize(by_curve, jnp.zeros(origin.parameters))

    def draw(parameters: Array, numbers: Numbers) -> Array:
        score_change, change = changes(parameters)
        pushes = jnp.pad(slopes.pushes(states[:-1], parameters), [(1, 0), (0, 0)])
        normal = numbers.normal(years, count + len(system.drift))
        shocks, score = perturbed(normal[:, count:], normal[:, :count])
        evidence = Evidence(jnp.zeros_like(factors), score + score_change, expansion.precision)
        departures = smooth_means(still, covariances, evidence, shocks + pushes).states[:, :count]
        return predictor(emission, factors + departures) + change

    return draw
