"""Draws of a fit's rates in the years of its data."""

import jax
import numpy as np
from numpy.typing import NDArray

from mortss._structure import Structure
from mortss.data.layout import apart
from mortss.data.mortality import Mortality
from mortss.forecast.posterior_paths import Draws
from mortss.inference.conditional import condition, parameters_at, predictors, random_keys
from mortss.inference.observation import observe
from mortss.inference.one_step import bridge_gaps
from mortss.results.record import Record
from mortss.results.textbook import textbook_at
from mortss.runtime.padding import pad_years
from mortss.runtime.programs import Steps


def posterior_predictors(structure: Structure, origin: Draws, rows: NDArray) -> Steps[NDArray]:
    padded = pad_years(origin.factors[rows].swapaxes(0, 1)).swapaxes(0, 1)
    found = yield from predictors(structure.curve, origin.params_at(rows).curve, padded, origin.grid)
    return found[:, : origin.factors.shape[1]]


def past_rates(structure: Structure, record: Record, data: Mortality, draws: int, seed: int) -> Steps[NDArray]:
    """For a fit: the curve's and the noise's parameters from their normal, then the factors given them and the data.

    The draws are centred on the fitted rates, from which a two-step fit's smoothed ones differ.
    """
    origin, rate, years = record.origin, structure.curve.link.rate, len(data.years)
    if isinstance(origin, Draws):
        return apart(rate((yield from posterior_predictors(structure, origin, origin.spread(draws)))), data)
    rng, sizes = np.random.default_rng(seed), [chart.coords.size for chart in origin.charts]
    moves = rng.standard_normal((draws, len(origin.root))) @ origin.root.T * np.repeat([1, 0, 1], sizes)
    params = yield from parameters_at(structure, origin.charts, moves)
    first = jax.tree.map(lambda rows: rows[0], params)
    scale = (yield from textbook_at(structure, first, np.zeros(record.states.shape[1]), origin.grid)).scale
    start = pad_years(bridge_gaps(record.states) / scale)
    observed, starts = observe(structure.noise.cells(data), origin.grid), np.broadcast_to(start, (draws, *start.shape))
    given = yield from condition(structure, observed, years, params, starts, random_keys(rng, draws))
    both = [(yield from predictors(structure.curve, params.curve, given.factors, origin.grid))]
    both.append((yield from predictors(structure.curve, params.curve, given.smoothed, origin.grid)))
    drawn, smoothed = (apart(rate(predictor[:, :years]), data) for predictor in both)
    return drawn * record.rates / np.median(smoothed, axis=0)
