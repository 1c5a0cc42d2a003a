"""The deaths in shock years beyond those that would have been counted without the shocks."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import require_probability
from mortss.actuarial.intervals import ends_of
from mortss.core.observation import Observation
from mortss.data.layout import apart, side_by_side
from mortss.data.mortality import Mortality
from mortss.data.pooling import mean_within
from mortss.data.shocks import ordinary_variance
from mortss.forecast.origin import Origin
from mortss.forecast.paths import random_stream
from mortss.results.history import past_rates
from mortss.runtime.numbers import key_of

SHOCKS = ("shock", "lasting")


def shock_ratio(fit: Any, names: tuple[str, ...]) -> NDArray:
    """(year, age): a fit's rates over those without the named effects of its own."""
    fitted, link = side_by_side(fit._record.rates), fit._members[0][0].curve.link
    removed = [added for name, added in fit._effects.items() if name in names]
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
    seed: int,
) -> pd.DataFrame:
    """The interval allows for the uncertain rates without the shocks, a year's own luck, and the chance in counting.

    `ratio` is that of the fitted rates to those without the shocks.
    """
    require_probability("level", level)
    data = fit.data
    used = fit._fitted_data
    struck = np.flatnonzero(np.isin(data.years, fit.shock_years))
    fitted = side_by_side(fit._record.rates)
    ordinary = (fitted / ratio)[struck]
    key = key_of(seed, data.name, "excess")
    rates = past_rates(observation, origin, used, fitted, draws, key, struck, without=SHOCKS)
    rates = apart(rates * (shock_ratio(fit, SHOCKS) / ratio)[struck], data)  # which takes out a reference's shocks too

    suppressed = np.where(used._suppressed, suppressed_deaths(fit), np.nan)[..., struck, :]
    deaths = np.where(data._seen[..., struck, :], data.deaths.values[..., struck, :], suppressed)
    exposures = np.where(np.isnan(deaths), np.nan, data.exposures.values[..., struck, :])
    means = rates * exposures
    # A random walk has no passing ups and downs, so on its own it makes too much of a hard winter.
    summed = () if by_age else (-1,)
    with np.errstate(all="ignore"):
        modelled = np.log(np.nansum(means, axis=summed, keepdims=True)).var(axis=0)
        lacking = np.fmax(ordinary_variance(used, fit.shock_years) + _misfit(fit, used, summed) - modelled, 0)
    rng = random_stream(seed, data.name)
    counted = rng.poisson(np.nan_to_num(means * rng.lognormal(0, np.sqrt(lacking), (draws, *lacking.shape))))

    def total(table: NDArray) -> NDArray:
        return np.where(np.isnan(table).all(axis=summed), np.nan, np.nansum(table, axis=summed))

    observed = total(deaths).ravel()
    expected = total(exposures * apart(ordinary, data)).ravel()
    lower, upper = np.quantile(total(deaths - counted).reshape(draws, -1), ends_of(level), axis=0)
    columns = {"observed": observed, "expected": expected, "excess": observed - expected}
    with np.errstate(all="ignore"):
        columns |= {"lower": lower, "upper": upper, "ratio": observed / expected}
    if not np.isnan(suppressed).all():
        columns["suppressed"] = np.nansum(suppressed, axis=summed).ravel()
    labels = {"population": data.populations, "year": data.years[struck], "age": data.ages if by_age else []}
    labels = {name: values for name, values in labels.items() if len(values)}
    index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
    return pd.DataFrame(columns, index if len(labels) > 1 else index.get_level_values(0))


def _misfit(fit: Any, data: Mortality, summed: tuple[int, ...]) -> NDArray:
    """The variance of ordinary years' log deaths round the fit's, beyond the chance in counting."""
    used = data._seen & ~np.isin(data.years, fit.shock_years)[:, None]
    actual, fitted = (
        np.where(used, own, 0).sum(axis=summed, keepdims=True)
        for own in (data.deaths.values, data.exposures.values * fit._record.rates)
    )
    beyond, squares = (own.sum(axis=-2, keepdims=True) for own in ((actual - fitted) ** 2 - actual, fitted**2))
    return np.fmax(beyond / squares, 0)
