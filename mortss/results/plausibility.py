"""Forecasts that no one should rely on, and their likely cause."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._words import listing
from mortss.actuarial.closure import Schedule, can_close, close
from mortss.actuarial.life_table import life_expectancy
from mortss.data.layout import apart, members
from mortss.data.mortality import Mortality
from mortss.forecast.paths import Paths, Request
from mortss.results.cautions import shock_advice
from mortss.results.record import UNIT_ROOT

_LARGEST_FALL = 1.5  # years of life expectancy, from the forecast's first year
_OLDEST_CENTRAL, _OLDEST_LIMIT = 105, 120  # mean ages at death
_LOWEST_LIMIT = 0.6  # of life expectancy, over its central value
_WIDEST_AT_FIRST = 20  # years, of its interval in the forecast's first year
_JUDGED_YEARS = 100  # beyond them nothing is implausible
_LARGEST_DIP = 0.75  # an old age's rate, over the highest at the ages from 60 up to it
_LARGEST_RISE = 2.0  # of an adult age's rate, from the forecast's first year
_FEW_DEATHS = 100  # a year
_SOME_DRAWS = 200


class _Symptom(NamedTuple):
    first_seen: int  # the index of the year
    text: str
    about: str  # "trend", "spread" or "ages"


def implausibilities(fit: Any, paths: Paths, request: Request) -> list[str]:
    """The limits are far out: a forecast can pass them and still be poor.

    Each warning is about the first year that fails, so a longer horizon gives the same one.
    """
    data = fit.data
    if not data._all_causes or len(data.ages) < 2:
        return []
    shape = min(len(paths.trend), _JUDGED_YEARS), len(data.ages)
    trends = apart(paths.trend[:_JUDGED_YEARS], data).reshape(-1, *shape)
    drawn = apart(paths.drawn[:_SOME_DRAWS, :_JUDGED_YEARS], data).reshape(-1, len(trends), *shape)
    found = []
    for place, population in enumerate(members(data)):
        with np.errstate(all="ignore"):
            symptoms = _of_lives(population, trends[place], drawn[:, place]) + _of_rates(population, trends[place])
        if symptoms:
            first = min(symptom.first_seen for symptom in symptoms)
            symptoms = [symptom for symptom in symptoms if symptom.first_seen == first]
            texts = ", and ".join(symptom.text for symptom in symptoms)
            cause = _cause(fit, population, request, symptoms[0].about)
            subject = f"The forecast of {population.name}" if data.populations else "The forecast"
            year = data.years[-1] + first + 1
            found.append(f"{subject} is implausible: by {year} {texts}. {cause}")
    return found


def _of_lives(data: Mortality, trend: NDArray, drawn: NDArray) -> list[_Symptom]:
    if not can_close(data.ages, data.widths):
        return []
    age = int(data.ages[0])
    central = life_expectancy(close(Schedule(trend, data.ages, data.widths)), data.sex, age)
    lives = life_expectancy(close(Schedule(drawn, data.ages, data.widths)), data.sex, age)
    lower, upper = np.quantile(np.nan_to_num(lives), [0.025, 0.975], axis=0, method="nearest")
    wrong_centre = (central < central[0] - _LARGEST_FALL) | (age + central > max(_OLDEST_CENTRAL, age + 10))
    too_wide = (age + upper > max(_OLDEST_LIMIT, age + 25)) | (lower < _LOWEST_LIMIT * central)
    too_wide[0] |= upper[0] - lower[0] > min(_WIDEST_AT_FIRST, central[0] / 2)
    year = int((wrong_centre | too_wide).argmax())
    if wrong_centre[year]:
        return [
            _Symptom(
                year, f"the trend's life expectancy goes from {central[0]:.1f} to {central[year]:.1f} years", "trend"
            )
        ]
    if too_wide[year]:
        return [
            _Symptom(
                year, f"the interval of life expectancy is {lower[year]:,.0f} to {upper[year]:,.0f} years", "spread"
            )
        ]
    return []


def _of_rates(data: Mortality, trend: NDArray) -> list[_Symptom]:
    old = (data.ages >= 60) & (data.ages <= 105)
    rising = (trend > _LARGEST_RISE * trend[0]) & (data.ages >= 40)
    dips = old & (trend < _LARGEST_DIP * np.maximum.accumulate(np.where(old, trend, 0), axis=1))
    symptoms = []
    for cells, about, text in (
        (rising, "trend", "death rates more than double at age {}"),
        (dips, "ages", "death rates at age {} are far below those at younger ages"),
    ):
        if cells.any():
            year = int(cells.any(axis=1).argmax())
            symptoms.append(_Symptom(year, text.format(listing(np.array(data.age_labels)[cells[year]], 3)), about))
    return symptoms


def _cause(fit: Any, data: Mortality, request: Request, about: str) -> str:
    smooth_trend = fit.model._is_smooth_trend
    if recent := [year for year in fit.suspected_shocks if year > data.years[-1] - 10]:
        return f"The likely cause is that {listing(recent)} went into the trend: {shock_advice(fit.method)}."
    if len(fit.roots) and abs(fit.roots[0]) > UNIT_ROOT:
        return "The cause is that the dynamics are explosive: use stable ones, or a random walk."
    if request.jump_off == "observed" and about == "ages":
        return "The cause may be the noise in the last year's observed rates: use jump_off='fitted'."
    if request.long_term_rate is not None and about != "spread":
        return "The cause may be the long-term rate. It is the yearly fall in death rates, such as 0.015."
    if (deaths := np.nansum(data.deaths.values) / len(data.years)) < _FEW_DEATHS and fit.reference is None:
        remedy = "lean on a larger population with Relative or Pooled" if smooth_trend else "use SmoothTrend"
        return f"The likely cause is that {deaths:.0f} deaths a year cannot pin this model: {remedy}."
    if about == "spread" and not smooth_trend:
        return "The likely cause is that the model takes the data's noise for lasting changes: use SmoothTrend."
    if smooth_trend:
        return (
            "The likely cause is in the data: check the last years and the oldest ages, and leave out those in doubt."
        )
    return (
        "The likely cause is that the model carries each age's past trend and level on, noise included: use "
        "SmoothTrend or long_term_rate=, or leave out the oldest ages."
    )
