"""From people's dates to deaths and central exposures by calendar year and age last birthday."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss.actuarial.dates import DAY, birthdays, exact_ages, new_year, years_of


class Period(NamedTuple):
    """Both days are part of it."""

    first: np.datetime64
    last: np.datetime64

    @property
    def years(self) -> NDArray:
        return np.arange(years_of(self.first), years_of(self.last) + 1)

    def __str__(self) -> str:
        return f"{self.first} to {self.last}"


class Spells(NamedTuple):
    """For each person, the days on which they were observed. The `last` counts, so a death always has exposure."""

    birth: NDArray
    first: NDArray
    last: NDArray
    died: NDArray  # on the last day

    @classmethod
    def within(cls, people: pd.DataFrame, period: Period) -> "Spells":
        """`people` have the columns birth, start, end and died. One who is never in the period has no days."""
        birth, start, end = (people[name].to_numpy("datetime64[D]") for name in ("birth", "start", "end"))
        died = people["died"].to_numpy() & (end >= period.first) & (end <= period.last)
        return cls(birth, np.maximum(start, period.first), np.fmin(end, period.last), died)

    @property
    def days(self) -> NDArray:
        return np.maximum((self.last - self.first) // DAY + 1, 0)

    @property
    def ages(self) -> NDArray:
        """Every age from the youngest at which anyone is observed to the oldest."""
        return np.arange(
            int(exact_ages(self.birth, self.first).min()), int(exact_ages(self.birth, self.last).max()) + 1
        )


def totals(spells: Spells, groups: NDArray, count: int, weights: NDArray, years: NDArray) -> tuple[NDArray, NDArray]:
    """The deaths and the person-years (weight, group, year, age), at `spells.ages`. Everyone must have some days.

    Each is in one of `count` groups, and `weights` are (weight, person).
    A day is 1/365 of a year, or 1/366 of a leap year.
    """
    ages = spells.ages
    shape = count, len(ages)
    deaths = np.zeros((len(weights), shape[0], len(years), len(ages)))
    exposures = np.zeros(deaths.shape)

    def added_up(figures: NDArray, age: NDArray) -> NDArray:
        """(weight, group, age), from a figure and an age for each person."""
        counted = figures > 0
        cells = np.ravel_multi_index((groups[counted], age[counted] - ages[0]), shape)
        sums = [np.bincount(cells, weight[counted] * figures[counted], np.prod(shape)) for weight in weights]
        return np.reshape(sums, (-1, *shape))

    for place, year in enumerate(years):
        birthday = birthdays(spells.birth, year)
        new_age = year - years_of(spells.birth)
        days_in_year = new_year(year + 1) - new_year(year)
        for opens, closes, age in (new_year(year), birthday, new_age - 1), (birthday, new_year(year + 1), new_age):
            days = np.minimum(spells.last + DAY, closes) - np.maximum(spells.first, opens)
            exposures[:, :, place] += added_up(days / days_in_year, age)
            deaths[:, :, place] += added_up(spells.died & (spells.last >= opens) & (spells.last < closes), age)
    return deaths, exposures
