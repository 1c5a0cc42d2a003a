"""The oldest ages of the data: how old an open group is, and rates where cells are empty or have no deaths."""

import numpy as np
from numpy.typing import NDArray

_EMPTY_FROM = 90  # an empty cell at a younger age is missing data, not a want of survivors
_YOUNGEST_POOLED = 80
_ENOUGH_DEATHS = 10
_GOMPERTZ_SLOPE = 0.1  # yearly rise of the log death rate within the open group


def open_group_age(exposures: NDArray, ages: NDArray, years: int | None = None) -> float:
    """The age at which a Gompertz curve has the death rate of the whole open group.

    exposures: (year, age), zero where missing. Only the last `years` that have both of the oldest groups count.

    The group's ages are inferred from its size beside that of the group below. Its own death rate would not do: that
    may be of one cause, and says nothing of how fast the old population is growing.
    """
    from scipy.optimize import brentq

    oldest = exposures[(exposures[:, -2:] > 0).all(axis=1), -2:]
    if years is not None:
        oldest = oldest[-years:]
    sizes = oldest.sum(axis=0) + 1
    people = sizes[-1] / sizes[0]
    width = ages[-1] - ages[-2] if len(ages) > 1 else 1
    time = np.arange(-width, 60, 0.02) + 0.01

    def alive(log_force: float) -> NDArray:
        hazard = np.exp(log_force) * np.expm1(_GOMPERTZ_SLOPE * time) / _GOMPERTZ_SLOPE
        return np.exp(hazard[0] - hazard)

    def surplus(log_force: float) -> float:
        return float(alive(log_force) @ np.where(time > 0, 1, -people))

    low, high = np.log([1e-3, 2.0])
    if surplus(low) <= 0:
        force = low
    elif surplus(high) >= 0:
        force = high
    else:
        force = brentq(surplus, low, high)
    mean_rise = np.average(np.exp(_GOMPERTZ_SLOPE * time), weights=alive(force) * (time > 0))
    # The rate at age x is the force at x + 1/2.
    return float(ages[-1] + max(np.log(mean_rise) / _GOMPERTZ_SLOPE - 0.5, 0))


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
