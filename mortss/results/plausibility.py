"""Forecasts that no one should rely on, and their likely cause."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss._words import listing
from mortss.actuarial.closure import Schedule, can_close, close
from mortss.actuarial.life_table import life_expectancy
from mortss.data.layout import apart, members
from mortss.data.mortality import Mortality
from mortss.forecast.paths import Paths
from mortss.results.record import UNIT_ROOT

_LARGEST_FALL = 1.5  # years of life expectancy, over the forecast
_OLDEST_CENTRAL, _OLDEST_LIMIT = 105, 120  # mean ages at death
_JUDGED_YEARS = 100  # beyond them nothing is implausible
_LARGEST_DIP = 0.75  # an old age's rate, over the highest at the ages from 60 up to it
_LARGEST_RISE = 2.0  # of an adult age's rate, over the forecast
_FEW_DEATHS = 100  # a year
_SOME_DRAWS = 200


def implausibilities(fit: Any, paths: Paths) -> list[str]:
    """The limits are far out: a forecast can pass them and still be poor."""
    data, last = fit.data, min(len(paths.trend), _JUDGED_YEARS) - 1
    if not data._all_causes or len(data.ages) < 2:
        return []
    trends = apart(paths.trend[[0, last]], data).reshape(-1, 2, len(data.ages))
    drawn = apart(paths.drawn[:_SOME_DRAWS, [last]], data).reshape(-1, len(trends), len(data.ages))
    found = []
    for place, own in enumerate(members(data)):
        with np.errstate(all="ignore"):
            symptoms = _symptoms(own, trends[place], drawn[:, place])
        if symptoms:
            whose, year = f" of {own.name}" * bool(data.populations), data.years[-1] + last + 1
            found.append(f"The forecast{whose} is implausible: by {year} {', and '.join(symptoms)}. {_cause(fit, own)}")
    return found


def _symptoms(data: Mortality, trend: NDArray, drawn: NDArray) -> list[str]:
    symptoms, labels, old = [], np.array(data.age_labels), (data.ages >= 60) & (data.ages <= 105)
    if can_close(data.ages, data.widths):
        age = int(data.ages[0])
        (first, last), lives = (
            life_expectancy(close(Schedule(own, data.ages, data.widths)), data.sex, age) for own in (trend, drawn)
        )
        if last < first - _LARGEST_FALL or age + last > max(_OLDEST_CENTRAL, age + 10):
            symptoms.append(f"life expectancy goes from {first:.1f} to {last:.1f} years")
        elif age + (upper := np.quantile(np.nan_to_num(lives), 0.975, method="lower")) > max(_OLDEST_LIMIT, age + 25):
            symptoms.append(f"the upper limit of life expectancy is {upper:,.0f} years")
    if (rising := (trend[1] > _LARGEST_RISE * trend[0]) & (data.ages >= 40)).any():
        symptoms.append(f"death rates more than double at age {listing(labels[rising], 3)}")
    if (dips := trend[1, old] < _LARGEST_DIP * np.maximum.accumulate(trend[1, old])).any():
        symptoms.append(f"death rates at age {listing(labels[old][dips], 3)} are far below those at younger ages")
    return symptoms


def _cause(fit: Any, data: Mortality) -> str:
    if recent := [year for year in fit.suspected_shocks if year > data.years[-1] - 10]:
        return f"The likely cause is that {listing(recent)} went into the trend: use shocks='auto'."
    if len(fit.roots) and abs(fit.roots[0]) > UNIT_ROOT:
        return "The cause is that the dynamics are explosive: use stable ones, or a random walk."
    if (deaths := np.nansum(data.deaths.values) / len(data.years)) < _FEW_DEATHS:
        return f"The likely cause is that {deaths:.0f} deaths a year cannot pin this model: use SmoothTrend."
    return (
        "The likely cause is that the model carries each age's past trend and level on, noise included: use "
        "SmoothTrend or long_term_rate=, or leave out the oldest ages."
    )
