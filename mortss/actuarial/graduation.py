"""From a population's rates by age group to those of whole lives: closed for period tables, or by single age."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import namespace
from mortss.actuarial.closure import (
    LAST_AGE,
    Schedule,
    above_the_data,
    close,
    end_of_closed_groups,
    extended,
    through_open_group,
)
from mortss.actuarial.life_table import by_single_age, rise_within

EVERY_AGE = np.arange(152)  # to one above the oldest that data may have


class Scaling(NamedTuple):
    """The factors by which rates were multiplied. Graduation takes them out and puts them back, age by age."""

    by_group: NDArray
    by_age: NDArray  # at EVERY_AGE


class Graduation(NamedTuple):
    """What one population's life tables need beside its rates.

    For a batch's rates (member, year, age), the arrays have those three axes, of which any but the first may be 1.
    """

    sex: str
    open_age: Any = None  # at which the open group's rate holds; None keeps that rate at every age in it
    scaling: Scaling | None = None
    closure: str | None = "kannisto"  # None where the figures need no age above the closed groups
    # (year, age): each single age's rate over its group's, or the last group's. It takes the place of any curve.
    ratios: NDArray | None = None

    def closed(self, schedule: Schedule) -> Schedule:
        """The same groups, ending in an open one."""
        assert self.closure is not None
        unscaled = self.unscaled(schedule)
        if self.ratios is None or np.isinf(schedule.widths[-1]):
            closed = close(unscaled, self.closure)
        else:
            above = self.ratios[..., int(schedule.widths.sum()) :]
            closed = extended(unscaled, unscaled.rates[..., -1:] * above)
        if self.scaling is None:
            return closed
        added_ages = closed.ages[len(schedule.ages) :]
        factors = [self.scaling.by_group, self.scaling.by_age[..., added_ages]]
        return closed._replace(rates=closed.rates * namespace(closed.rates).concatenate(factors, axis=-1))

    def single_ages(self, schedule: Schedule, youngest: int = 0) -> Schedule:
        """(..., year, age): each age to 120, from `youngest` or the schedule's first."""
        ages = np.arange(max(youngest, schedule.ages[0]), self._oldest(schedule) + 1)
        years = np.arange(schedule.rates.shape[-2])[:, None]
        return by_single_age(self._at(schedule, years, ages), ages)

    def along_lives(
        self, schedule: Schedule, age: int, starts: NDArray, cohort: bool, span: int | None = None
    ) -> Schedule:
        """(..., start, age): the rates of those aged `age` in the years with index `starts`, for at most `span` years.

        A cohort moves one year on with each year of age. Only the cells on its way are worked out.
        """
        ages = np.arange(age, max(self._oldest(schedule), age) + 1)[:span]
        years = starts[:, None] + cohort * (ages - age)
        return by_single_age(self._at(schedule, years, np.minimum(ages, self._oldest(schedule))), ages)

    def _oldest(self, schedule: Schedule) -> int:
        end = end_of_closed_groups(schedule.ages, schedule.widths)
        if self.ratios is not None:
            return int(schedule.ages[0]) + self.ratios.shape[-1] - 1
        return end - 1 if self.closure is None else max(LAST_AGE, end)

    def _at(self, schedule: Schedule, years: NDArray, ages: NDArray) -> Any:
        """(..., row, age): the rates at rising single `ages`, in the `years` (row, age) or (row, 1)."""
        schedule = self.unscaled(schedule)
        if self.ratios is None:
            rates = self._on_curves(schedule, np.broadcast_to(years, (len(years), len(ages))), ages)
        else:
            groups = np.searchsorted(schedule.ages, ages, side="right") - 1
            rates = schedule.rates[..., years, groups] * self.ratios[..., years, ages - schedule.ages[0]]
        return rates if self.scaling is None else rates * self.scaling.by_age[..., ages]

    def _on_curves(self, schedule: Schedule, years: NDArray, ages: NDArray) -> Any:
        within = ages < end_of_closed_groups(schedule.ages, schedule.widths)
        parts = []
        if within.any():
            parts.append(_within_groups(schedule, years[:, within], ages[within]))
        if not within.all():
            assert self.closure is not None
            cells = years[:, ~within], ages[~within]
            if np.isinf(schedule.widths[-1]):
                parts.append(through_open_group(schedule, self.open_age, self.closure, *cells))
            else:
                parts.append(above_the_data(schedule, self.closure, *cells))
        return namespace(schedule.rates).concatenate(parts, axis=-1)

    def unscaled(self, schedule: Schedule) -> Schedule:
        if self.scaling is None:
            return schedule
        return schedule._replace(rates=schedule.rates / self.scaling.by_group)


def _within_groups(schedule: Schedule, years: NDArray, ages: NDArray) -> Any:
    """Log rates in a straight line, whose mean in a stationary population is the group's rate."""
    groups = np.searchsorted(schedule.ages, ages, side="right") - 1
    widths = schedule.widths[groups]
    rates = schedule.rates[..., years, groups]
    if (widths == 1).all():
        return rates
    xp = namespace(rates)
    rise = xp.nan_to_num(rise_within(schedule, groups, lambda others: schedule.rates[..., years, others]))
    mean = _geometric_sum(rise - rates, widths) / _geometric_sum(-rates, widths)
    return xp.where(widths == 1, rates, rates * xp.exp(rise * (ages - schedule.ages[groups])) / mean)


def _geometric_sum(log_ratio: Any, terms: NDArray) -> Any:
    """Of a series that starts at 1."""
    xp = namespace(log_ratio)
    log_ratio = xp.where(xp.abs(log_ratio) < 1e-20, 1e-20, log_ratio)
    return xp.expm1(terms * log_ratio) / xp.expm1(log_ratio)
