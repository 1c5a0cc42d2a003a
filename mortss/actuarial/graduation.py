"""From a population's rates by age group to those of whole lives: closed for period tables, or by single age."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss.actuarial.closure import Schedule, close, extended, through_open_group
from mortss.actuarial.life_table import rise_within

EVERY_AGE = np.arange(152)  # to one above the oldest that data may have


class Scaling(NamedTuple):
    """The factors by which rates were multiplied. Graduation takes them out and puts them back, age by age."""

    by_group: NDArray
    by_age: NDArray  # at EVERY_AGE


class Graduation(NamedTuple):
    """What one population's life tables need beside its rates."""

    sex: str
    open_age: float = np.nan  # at which the open group's rate holds; NaN keeps that rate at every age in it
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
            above = self.ratios[:, int(schedule.widths.sum()) :]
            closed = extended(unscaled, unscaled.rates[..., -1:] * above)
        if self.scaling is None:
            return closed
        added_ages = closed.ages[len(schedule.ages) :]
        return closed._replace(rates=closed.rates * np.append(self.scaling.by_group, self.scaling.by_age[added_ages]))

    def single_ages(self, schedule: Schedule, youngest: int = 0) -> Schedule:
        """(..., age): each age to 120, from the start of the group that holds `youngest`."""
        schedule = self.unscaled(schedule)
        first = max(int(np.searchsorted(schedule.ages, youngest, side="right")) - 1, 0)
        if self.ratios is None:
            rates = self._on_curves(schedule, first)
        else:
            ratios = self.ratios[:, schedule.ages[first] - schedule.ages[0] :]
            groups = np.searchsorted(schedule.ages, schedule.ages[first] + np.arange(ratios.shape[1]), side="right") - 1
            rates = schedule.rates[..., groups] * ratios
        ages = schedule.ages[first] + np.arange(rates.shape[-1])
        if self.scaling is not None:
            rates *= self.scaling.by_age[ages]
        return Schedule(rates, ages, np.append(np.ones(len(ages) - 1), np.inf))

    def _on_curves(self, schedule: Schedule, first: int) -> NDArray:
        """The single ages' rates, from the group with index `first` on."""
        closed_groups = int(np.isfinite(schedule.widths).sum())
        parts = [_within_group(schedule, group) for group in range(first, closed_groups)]
        if self.closure is not None and np.isinf(schedule.widths[-1]):
            parts.append(through_open_group(schedule, self.open_age, self.closure))
        elif self.closure is not None:
            parts.append(close(schedule, self.closure).rates[..., closed_groups:])
        return np.concatenate(parts, axis=-1)

    def unscaled(self, schedule: Schedule) -> Schedule:
        if self.scaling is None:
            return schedule
        return schedule._replace(rates=schedule.rates / self.scaling.by_group)


def _within_group(schedule: Schedule, group: int) -> NDArray:
    """Log rates in a straight line, whose mean in a stationary population is the group's rate."""
    rate = schedule.rates[..., group, None]
    if schedule.widths[group] == 1:
        return rate
    years_in = np.arange(schedule.widths[group])
    shape = np.exp(np.nan_to_num(rise_within(schedule, group))[..., None] * years_in)
    alive = np.exp(-rate * years_in)
    return shape * (rate * alive.sum(axis=-1, keepdims=True) / (alive * shape).sum(axis=-1, keepdims=True))
