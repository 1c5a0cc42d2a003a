"""Draws of a fit's rates in the years of its data."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from mortss.core.observation import Emission, Observation, observe
from mortss.core.structure import Form
from mortss.data.mortality import Mortality
from mortss.forecast.origin import Origin, for_every_row
from mortss.inference.conditional import condition, predictors, random_keys
from mortss.inference.initial import bridge_gaps
from mortss.runtime.padding import pad_years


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
    rng: np.random.Generator,
    without: Collection[str] = (),
) -> tuple[NDArray, Emission]:
    """(draw, year, age) without the named effects, and the draws' parameters.

    A fit's parameters, but for the innovations' covariance, come from their normal, then the factors given the data.
    Those draws are centred on the `fitted` rates, from which a two-step fit's smoothed ones differ.
    """
    rows, years, link = origin.spread(draws), len(data.years), observation.curve.link

    def rates(factors: NDArray, without: Collection[str]) -> NDArray:
        removed = sum(own for name, own in emission.added(factors).items() if name in without)
        return link.rate(past_predictors(observation, origin, emission, factors) - removed)

    if origin.slopes is None:
        emission = origin.at(rows).form.emission
        return rates(origin.at(rows).factors, without), emission
    normal = rng.standard_normal((draws, origin.slopes.state.shape[1]))
    emission = origin.emission(rows, normal)
    start = pad_years(bridge_gaps(origin.values.factors), axis=1)
    form, starts = for_every_row((Form(emission, origin.system(normal)), start), draws)
    given = condition(
        observation,
        observe(None, observation.noise.cells(data), origin.grid),
        years,
        form,
        starts,
        random_keys(rng, draws),
    )
    centre = np.median(rates(given.smoothed[:, :years], ()), axis=0)
    return rates(given.factors[:, :years], without) * fitted / centre, emission
