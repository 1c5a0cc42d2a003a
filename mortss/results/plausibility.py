"""Forecasts that no one should rely on, and their likely cause."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import namespace
from mortss._words import listing
from mortss.actuarial.closure import Schedule, can_close, close
from mortss.actuarial.life_table import life_expectancy
from mortss.data.layout import members, sexes
from mortss.data.mortality import Mortality
from mortss.forecast.paths import Paths
from mortss.forecast.request import Request
from mortss.results.cautions import shock_advice
from mortss.results.record import UNIT_ROOT

_LARGEST_FALL = 1.5  # years of life expectancy, from the forecast's first year
_OLDEST_CENTRAL, _OLDEST_LIMIT = 105, 120  # mean ages at death
_LOWEST_LIMIT = 0.6  # of life expectancy, over its central value
_WIDEST_AT_FIRST = 20  # years, of its interval in the forecast's first year
JUDGED_YEARS = 100  # beyond them nothing is implausible
_LARGEST_DIP = 0.75  # an old age's rate, over the highest at the ages from 60 up to it
_LARGEST_RISE = 2.0  # of an adult age's rate, from the forecast's first year
_FEW_DEATHS = 100  # a year
JUDGED_DRAWS = 256
_DRAWS_AT_ONCE = 32  # whose life tables a processor's cache holds
ENDS = (0.025, 0.975)  # of the interval of life expectancy that is judged


class _Symptom(NamedTuple):
    first_seen: int  # the index of the year
    text: str
    about: str  # "trend", "spread" or "ages"


@dataclass(frozen=True)
class Lives:
    """What the life expectancy at the first age needs beside rates. It holds no arrays, for compiled code's sake."""

    ages: tuple[int, ...]
    widths: tuple[float, ...]
    sexes: tuple[str, ...]  # a joint fit has several


def judged_lives(data: Mortality) -> Lives | None:
    if not data._all_causes or len(data.ages) < 2 or not can_close(data.ages, data.widths):
        return None
    return Lives(
        tuple(data.ages.tolist()),
        tuple(data.widths.tolist()),
        tuple(sexes(data).values()) or (data.sex,),
    )


def drawn_lives(lives: Lives, drawn: Any) -> Any:
    """(draw, population, year): the life expectancy in the years that are judged. It suits compiled code too."""
    return namespace(drawn).nan_to_num(_life_expectancies(lives, drawn))


def _life_expectancies(lives: Lives, rates: Any) -> Any:
    """(row, population, year), from rates (row, year, age) with any populations side by side."""
    xp = namespace(rates)
    found = []
    for sex, part in zip(lives.sexes, xp.split(rates[:, :JUDGED_YEARS], len(lives.sexes), axis=2), strict=True):
        schedule = Schedule(part, np.array(lives.ages), np.array(lives.widths))
        found.append(life_expectancy(close(schedule), sex, lives.ages[0]))
    return xp.stack(found, axis=1)


@np.errstate(all="ignore")
def implausibilities(
    data: Mortality, fit_at: Callable[[int], Any], trends: NDArray, ends: NDArray | None, request: Request
) -> list[list[str]]:
    """For each of some fits with the labels of `data`. The limits are far out: a forecast can pass them and be poor.

    `trends` are (member, year, age). Any `ends` of life expectancy are (member, population, year, end), and may stop
    early. Each warning is about the first year that fails, so a longer horizon gives the same one.
    """
    found: list[list[str]] = [[] for _ in trends]
    if not data._all_causes or len(data.ages) < 2:
        return found
    lives = judged_lives(data)
    central = None if lives is None else _life_expectancies(lives, trends)
    for place, by_member in enumerate(np.split(trends[:, :JUDGED_YEARS], len(data.populations) or 1, axis=2)):
        for row, trend in enumerate(by_member):
            symptoms = _of_rates(data, trend)
            if central is not None:
                interval = np.tile(central[row, place, :, None], 2)
                if ends is not None:
                    interval[: ends.shape[2]] = ends[row, place, : len(interval)]
                lower, upper = interval.T
                symptoms = _of_lives(int(data.ages[0]), central[row, place], lower, upper) + symptoms
            if symptoms:
                found[row].append(_warning(fit_at(row), place, symptoms, request))
    return found


def implausibilities_of_one(fit: Any, paths: Paths, request: Request) -> list[str]:
    ends = None
    if (lives := judged_lives(fit.data)) is not None:
        judged = paths.drawn[:JUDGED_DRAWS]
        with np.errstate(all="ignore"):
            found = [drawn_lives(lives, some) for some in np.array_split(judged, 1 + len(judged) // _DRAWS_AT_ONCE)]
            ends = np.quantile(np.concatenate(found), ENDS, axis=0).transpose(1, 2, 0)[None]
    return implausibilities(fit.data, lambda _: fit, paths.trend[None], ends, request)[0]


def _warning(fit: Any, place: int, symptoms: list[_Symptom], request: Request) -> str:
    population = members(fit.data)[place]
    first = min(symptom.first_seen for symptom in symptoms)
    symptoms = [symptom for symptom in symptoms if symptom.first_seen == first]
    texts = ", and ".join(symptom.text for symptom in symptoms)
    cause = _cause(fit, population, request, symptoms[0].about)
    subject = f"The forecast of {population.name}" if fit.data.populations else "The forecast"
    return f"{subject} is implausible: by {fit.data.years[-1] + first + 1} {texts}. {cause}"


def _of_lives(age: int, central: NDArray, lower: NDArray, upper: NDArray) -> list[_Symptom]:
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
