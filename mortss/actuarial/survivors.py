"""The chances that people of some ages on the valuation date are alive on each of its anniversaries."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortss._words import require_integer
from mortss.actuarial.closure import LAST_AGE, Schedule
from mortss.actuarial.dates import new_year, years_of
from mortss.actuarial.endings import warn_of_doubtful_lives
from mortss.actuarial.life_table import by_single_age, probabilities
from mortss.actuarial.questions import schedule_of
from mortss.errors import ModelError, warn

END_OF_LIFE = LAST_AGE + 25  # the last age's rate goes on until then
_FEW_SURVIVORS = 1e-4


class Younger(NamedTuple):
    """For valuing members who are younger than a basis's first age."""

    first_age: int
    ratios: Callable[[NDArray], NDArray]  # (year, age) in those years: each age's rate over that at the basis's first
    source: str  # in words


class Survivors:
    """On DeathRates of one population, for the whole `ages`."""

    def __init__(self, basis: Any, ages: NDArray, day: np.datetime64, central: bool) -> None:
        warn_of_doubtful_lives(basis)
        year = int(years_of(day))
        self._basis = basis
        self._ages = ages
        self._central = central
        self._elapsed = (day - new_year(year)) / (new_year(year + 1) - new_year(year))
        years = basis._oldest - int(ages[0]) + 1 + (self._elapsed > 0)
        rates = _rates_from(basis, day, years, central)
        (self._graduation,) = basis._graduations(rates)
        self._schedule = schedule_of(rates)._replace(rates=rates.values.reshape(-1, *rates.shape[-2:]))
        self._younger = _younger_ratios(basis, int(ages[0]), rates["year"].values)

    def chances(self, draws: slice, years: int) -> NDArray:
        """(draw, age, anniversary), from the valuation date itself to so many `years` on."""
        single = self._single_ages(draws)
        times = np.minimum(np.arange(years), single.ages[-1] - self._ages[:, None])
        dying = probabilities(single, self._basis._sex)[:, times, self._ages[:, None] + times - single.ages[0]]
        alive = np.ones((len(dying), len(self._ages), years + 1))
        np.cumprod(1 - dying, axis=2, out=alive[..., 1:])
        is_too_old = self._ages[:, None] + np.arange(years + 1) >= END_OF_LIFE
        if self._central and (alive[:, is_too_old] > _FEW_SURVIVORS).any():
            warn(f"The oldest death rates are so low that members outlive {END_OF_LIFE}, where payments are cut off.")
        alive[:, is_too_old] = 0
        return alive

    def _single_ages(self, draws: slice) -> Schedule:
        """(draw, year, age), where a year runs from one anniversary to the next."""
        some = self._schedule._replace(rates=self._schedule.rates[draws])
        rates, ages, _ = self._graduation.single_ages(some, int(self._ages[0]))
        if self._younger is not None:
            rates = np.concatenate([rates[..., :1] * self._younger, rates], axis=-1)
            ages = np.arange(self._ages[0], ages[-1] + 1)
        if self._elapsed:
            rates = (1 - self._elapsed) * rates[:, :-1] + self._elapsed * rates[:, 1:]
        return by_single_age(rates, ages)


def youngest_age(basis: Any) -> int:
    """That can be valued."""
    return int(basis.central["age"][0]) if basis._younger is None else basis._younger.first_age


def _rates_from(basis: Any, day: np.datetime64, years: int, central: bool) -> xr.DataArray:
    """In the years of a fit's data, they are its forecast's first year, moved back along its trend."""
    year = int(years_of(day))
    first, last = basis.central["year"].values[[0, -1]].tolist()
    if year >= first or basis._trend is None:
        if day == new_year(year):
            require_integer("year", year, first, last)
        elif not first <= year <= last:
            raise ModelError(f"The valuation date must be in the years of the basis, {first} to {last}, not {day}.")
        return basis._covering(year - first, years, central)
    trend = basis._trend()
    if year < trend["year"][0]:
        raise ModelError(f"The valuation, on {day}, is before the data, which start in {int(trend['year'][0])}.")
    future = basis._covering(0, max(years - (first - year), 1), central)
    back = trend.sel(year=slice(year, first - 1)) / trend.sel(year=first, drop=True)
    past = future.isel(year=0, drop=True) * back
    return xr.concat([past.transpose(*future.dims), future], "year", coords="minimal", compat="override")


def _younger_ratios(basis: Any, youngest: int, years: NDArray) -> NDArray | None:
    """(year, age): the rates from the `youngest` age to below the basis's first, over those at its first."""
    first = int(basis.central["age"][0])
    if youngest >= first:
        return None
    ratios = basis._younger.ratios(years)[:, youngest - basis._younger.first_age :]
    if basis._scaling is None:
        return ratios
    return ratios * basis._scaling.by_age[youngest:first] / basis._scaling.by_age[first]
