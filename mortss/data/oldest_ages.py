"""The oldest ages of the data: how old an open group is, and rates where cells are empty or have no deaths."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

_EMPTY_FROM = 90  # an empty cell at a younger age is missing data, not a want of survivors
_YOUNGEST_POOLED = 80
_ENOUGH_DEATHS = 10
_GOMPERTZ_SLOPE = 0.1  # yearly rise of the log death rate within the open group


def open_group_age(exposures: NDArray, ages: NDArray, years: int | None = None) -> NDArray:
    """For each population, the age at which a Gompertz curve has the death rate of the whole open group.

    exposures: (population, year, age), zero where missing. Only the last `years` with both of the oldest groups count.

    The group's ages are inferred from its size beside that of the group below. Its own death rate would not do: that
    may be of one cause, and says nothing of how fast the old population is growing.
    """
    oldest = exposures[..., -2:]
    counted = (oldest[..., 0] > 0) & (oldest[..., -1] > 0)
    if years is not None:
        counted &= counted[:, ::-1].cumsum(axis=1)[:, ::-1] <= years
    sizes = (counted[..., None] * oldest).sum(axis=1) + 1
    log_mean_rise = _log_mean_rise(int(ages[-1] - ages[-2]) if len(ages) > 1 else 1)
    log_people = np.log(sizes[:, -1] / sizes[:, 0]).clip(*log_mean_rise.x[[0, -1]])
    # The rate at age x is the force at x + 1/2.
    return ages[-1] + np.maximum(log_mean_rise(log_people) / _GOMPERTZ_SLOPE - 0.5, 0)


@cache
def _log_mean_rise(width: int) -> Any:
    """Of the force of mortality in an open group, as a function of its log size beside a group of that width below."""
    from scipy.interpolate import CubicSpline

    time = np.arange(-width, 60, 0.02) + 0.01
    forces = np.geomspace(2.0, 1e-3, 256)  # at the open group's first age
    hazard = np.outer(forces, np.expm1(_GOMPERTZ_SLOPE * time) / _GOMPERTZ_SLOPE)
    alive = np.exp(np.maximum(hazard[:, :1] - hazard, -200))
    inside = alive @ (time > 0)
    mean_rise = alive @ ((time > 0) * np.exp(_GOMPERTZ_SLOPE * time)) / inside
    return CubicSpline(np.log(inside / (alive @ (time < 0))), np.log(mean_rise))


def pooled_ages(deaths: NDArray, seen: NDArray, ages: NDArray, is_open: bool) -> NDArray:
    """(..., year, age): the oldest cells of each year that must share one rate, so that its life table can end."""
    deaths, places = np.where(seen, deaths, 0), np.arange(len(ages))
    above = np.cumsum(deaths[..., ::-1], axis=-1)[..., ::-1]
    faulty = ~seen & (ages >= _EMPTY_FROM)
    faulty[..., -1] |= is_open & seen[..., -1] & (deaths[..., -1] == 0) & (ages[-1] >= _YOUNGEST_POOLED)
    first_fault = np.where(faulty, places, len(ages)).min(axis=-1, keepdims=True)
    enough = np.where((above >= _ENOUGH_DEATHS) & (places <= first_fault), places, 0).max(axis=-1, keepdims=True)
    start = np.maximum(enough, np.searchsorted(ages, _YOUNGEST_POOLED))
    has_deaths = np.where(places >= start, deaths, 0).any(axis=-1, keepdims=True)
    return (places >= start) & faulty.any(axis=-1, keepdims=True) & has_deaths


def pooled_rates(deaths: NDArray, exposures: NDArray, pooled: NDArray) -> NDArray:
    """`exposures` are NaN where missing. `deaths` may have draws on a first axis."""
    counted = pooled & np.isfinite(exposures)
    totals = [np.where(counted, own, 0).sum(axis=-1, keepdims=True) for own in (deaths, exposures)]
    with np.errstate(all="ignore"):
        return np.where(pooled, totals[0] / totals[1], deaths / exposures)
