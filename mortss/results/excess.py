"""The deaths in shock years beyond those that would have been counted without the shocks."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss.actuarial.intervals import interval_table
from mortss.core.observation import Observation
from mortss.data.layout import apart, side_by_side
from mortss.data.mortality import Mortality
from mortss.data.pooling import mean_within
from mortss.data.shocks import ordinary_variance
from mortss.forecast.origin import Origin, for_every_row
from mortss.results.history import past_rates

SHOCKS = ("shock", "lasting")


def shock_ratio(fit: Any, names: tuple[str, ...]) -> NDArray:
    """(year, age): a fit's rates over those without the named effects of its own."""
    fitted, link = side_by_side(fit._record.rates), fit._members[0][0].curve.link
    removed = [side_by_side(own.values) for name, own in fit.effects.items() if name in names]
    return fitted / link.rate(link.predictor(fitted) - sum(removed)) if removed else np.ones_like(fitted)


def suppressed_deaths(fit: Any) -> NDArray:
    """The suppressed counts as the fit expects them, and 0 in other cells.

    A total that left those cells out would keep only the ones that happen to have many deaths.
    """
    data = fit._fitted_data
    deaths = np.zeros(data.deaths.shape)
    if (hidden := data._suppressed).any():
        deaths[hidden] = mean_within((data.exposures.values * fit._record.rates)[hidden], data._suppressed_counts)
    return deaths


def excess_deaths(
    observation: Observation,
    origin: Origin,
    fit: Any,
    ratio: NDArray,
    by_age: bool,
    level: float,
    draws: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The interval allows for the uncertain rates without the shocks, a year's own luck, and the chance in counting.

    `ratio` is that of the fitted rates to those without the shocks.
    """
    data, link, fitted = fit.data, observation.curve.link, side_by_side(fit.rates.values)
    used = fit._fitted_data
    rates, emission = past_rates(observation, origin, used, fitted, draws, rng, SHOCKS)
    rates = rates * shock_ratio(fit, SHOCKS) / ratio  # which takes out a reference's shocks too
    struck = np.flatnonzero(np.isin(data.years, fit.shock_years))
    rates = observation.noise.scatter(
        rng, for_every_row(emission.noise, draws), link.predictor(rates[:, struck]).swapaxes(0, 1)
    )
    suppressed = data.deaths.copy(data=suppressed_deaths(fit)).where(used._suppressed).isel(year=struck)
    deaths = data.deaths.where(data.observed).isel(year=struck).fillna(suppressed)
    exposures = data.exposures.isel(year=struck).where(deaths.notnull())
    means = apart(rates.swapaxes(0, 1), data) * exposures.values
    # A random walk has no passing ups and downs, so on its own it makes too much of a hard winter.
    summed = () if by_age else (-1,)
    with np.errstate(all="ignore"):
        modelled = np.log(np.nansum(means, axis=summed, keepdims=True)).var(axis=0)
        lacking = np.fmax(ordinary_variance(used, fit.shock_years) + _misfit(fit, used, summed) - modelled, 0)
    means = means * rng.lognormal(0, np.sqrt(lacking), (draws, *lacking.shape))
    counted = deaths.expand_dims(draw=np.arange(draws)).copy(data=rng.poisson(np.nan_to_num(means)))
    tables = deaths, exposures * apart((fitted / ratio)[struck], data), deaths - counted
    observed, expected, drawn = (table if by_age else table.sum("age", min_count=1) for table in tables)
    table = interval_table(observed - expected, drawn, level).rename(columns={"central": "excess"})
    figures = table.set_index(list(observed.dims)).assign(
        observed=observed.values.ravel(), expected=expected.values.ravel()
    )
    figures = figures[["observed", "expected", "excess", "lower", "upper"]]
    figures = figures.assign(ratio=figures.observed / figures.expected)
    if suppressed.notnull().any():
        figures["suppressed"] = (suppressed.fillna(0) if by_age else suppressed.sum("age")).values.ravel()
    return figures


def _misfit(fit: Any, data: Mortality, summed: tuple[int, ...]) -> NDArray:
    """The variance of ordinary years' log deaths round the fit's, beyond the chance in counting."""
    used = data._seen & ~np.isin(data.years, fit.shock_years)[:, None]
    actual, fitted = (
        np.where(used, own, 0).sum(axis=summed, keepdims=True)
        for own in (data.deaths, data.exposures * fit.rates.values)
    )
    beyond, squares = (own.sum(axis=-2, keepdims=True) for own in ((actual - fitted) ** 2 - actual, fitted**2))
    return np.fmax(beyond / squares, 0)
