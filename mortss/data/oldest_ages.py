"""Observed rates for life tables, where the oldest cells are empty or have no deaths."""

import numpy as np
from numpy.typing import NDArray

_EMPTY_FROM = 90  # an empty cell at a younger age is missing data, not a want of survivors
_YOUNGEST_POOLED = 80
_ENOUGH_DEATHS = 10


def pooled_ages(deaths: NDArray, seen: NDArray, ages: NDArray, is_open: bool) -> NDArray:
    """(..., year, age): the oldest cells of each year that must share one rate, so that its life table can end."""
    deaths, places = np.where(seen, deaths, 0), np.arange(len(ages))
    above = np.cumsum(deaths[..., ::-1], axis=-1)[..., ::-1]
    faulty = ~seen & (ages >= _EMPTY_FROM)
    faulty[..., -1] |= is_open & (deaths[..., -1] == 0) & (ages[-1] >= _YOUNGEST_POOLED)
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
