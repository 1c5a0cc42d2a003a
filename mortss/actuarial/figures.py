"""What is asked of death rates, such as an annuity. All but a whole LifeTable also take JAX's arrays, in programs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from mortss.actuarial import life_table as tables
from mortss.actuarial.annuity import Contract
from mortss.actuarial.closure import LAST_AGE, Schedule, close, end_of_closed_groups
from mortss.actuarial.graduation import Graduation
from mortss.errors import DataError


@dataclass(frozen=True, kw_only=True)
class Figure(ABC):
    """It holds no arrays, so that it can be the key of a compiled program."""

    name: ClassVar[str]
    first: int = 0  # the index of the year in which the lives have their age
    years: int = 1  # of rates that it needs, from that one on
    closure: str | None = "kannisto"  # None if it needs no age above the closed groups

    @property
    def reach(self) -> int:
        return self.first + self.years

    def of(self, schedule: Schedule, graduation: Graduation) -> Any:
        """From one population's rates (..., year, age), which begin in the year of index 0."""
        needed = slice(self.first, self.reach)
        ratios = None
        if graduation.ratios is not None and self.closure in ("kannisto", None):
            ratios = graduation.ratios[..., needed, :]
        schedule = schedule._replace(rates=schedule.rates[..., needed, :])
        return self._values(schedule, graduation._replace(closure=self.closure, ratios=ratios))

    @abstractmethod
    def _values(self, schedule: Schedule, graduation: Graduation) -> Any: ...


@dataclass(frozen=True)
class Rates(Figure):
    """(..., year, age): the rates themselves."""

    name = "rate"

    def _values(self, schedule: Schedule, graduation: Graduation) -> Any:
        return schedule.rates


@dataclass(frozen=True)
class LifeExpectancy(Figure):
    """(..., year), for so many `starts`."""

    age: int
    cohort: bool
    starts: int
    name = "life_expectancy"

    def _values(self, schedule: Schedule, graduation: Graduation) -> Any:
        lives = _lives(schedule, graduation, self.age, self.cohort, self.starts)
        return tables.life_expectancy(lives, graduation.sex, self.age)


@dataclass(frozen=True)
class Annuity(Figure):
    age: float
    cohort: bool
    contract: Contract
    name = "annuity"

    def _values(self, schedule: Schedule, graduation: Graduation) -> Any:
        def value_at(whole_age: int) -> Any:
            lives = graduation.along_lives(schedule, whole_age, np.arange(1), self.cohort, self.contract.span)
            return self.contract.value(lives, graduation.sex)[..., 0]

        below = int(self.age)
        value = value_at(below)
        if self.age > below:
            value = value + (self.age - below) * (value_at(below + 1) - value)
        return value


@dataclass(frozen=True)
class Survival(Figure):
    """(..., age)."""

    age: int
    cohort: bool
    name = "survival"

    def _values(self, schedule: Schedule, graduation: Graduation) -> Any:
        lives = graduation.along_lives(schedule, self.age, np.arange(1), self.cohort)
        return tables.survival(lives, graduation.sex, len(lives.ages) - 1)[..., 0, :]


@dataclass(frozen=True)
class LifeTable(Figure):
    """(..., column, age), with the usual columns."""

    age: int
    cohort: bool
    abridged: bool
    name = "life_table"

    def _values(self, schedule: Schedule, graduation: Graduation) -> Any:
        lives = _lives(schedule, graduation, self.age, self.cohort, 1)
        table = tables.life_table(lives, graduation.sex, self.age)
        if self.abridged:
            table = tables.abridge(table, lives.ages[lives.ages >= self.age])
        return np.stack([column[..., 0, :] for column in table.values()], axis=-2)

    def ages(self, ages: NDArray, widths: NDArray) -> NDArray:
        """Those of its rows, for rates in these groups."""
        rows = np.arange(max(LAST_AGE, end_of_closed_groups(ages, widths)) + 1)
        if not self.cohort:
            rows = close(Schedule(np.ones(len(ages)), ages, widths), "constant").ages
        rows = rows[rows >= self.age]
        return rows[tables.abridged_rows(rows)] if self.abridged else rows


def _lives(schedule: Schedule, graduation: Graduation, age: int, cohort: bool, starts: int) -> Schedule:
    """A period table keeps the data's groups, and a cohort's has single ages."""
    if cohort:
        return graduation.along_lives(schedule, age, np.arange(starts), True)
    closed = graduation.closed(schedule)
    if age not in closed.ages:
        below = closed.ages[closed.ages < age][-1]
        raise DataError(f"Age {age} is inside the group that starts at {below}. Ask for the start of a group.")
    return closed
