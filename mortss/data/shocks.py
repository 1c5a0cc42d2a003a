"""Years whose deaths stand far above the trend, and come back to it.

They are found from standardised mortality ratios, and not from a model, whose factors would have followed the shock.
"""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from mortss.data.layout import side_by_side
from mortss.data.mortality import Mortality

_YOUNG_ADULTS = (15, 45)  # a war may hardly show in the deaths at all ages
# To start a shock and to go on: in robust standard deviations of an ordinary year's surprise, and at least in logs.
_START, _ONGOING = (2.5, 0.04), (1.5, 0.025)
_YOUNG_START, _YOUNG_ONGOING = (5.0, 0.25), (3.0, 0.12)
_LONGEST = 8  # years; what lasts longer is a new level
_LONGEST_UNFADED = 4  # years, for a rise that the data end in
_BASE_YEARS = 3
_NEIGHBOURS = 20  # years on either side, from which the usual change and its scatter are taken
_FEWEST_YEARS = 10


def suspected_shocks(data: Mortality) -> list[int]:
    ratios = _log_ratios(data)
    used = np.flatnonzero(np.isfinite(ratios[0]))
    if len(used) < _FEWEST_YEARS:
        return []
    level, scatter = _detrended(ratios[:, used], used)
    # By chance a short series can scatter less than counting its deaths must.
    scatter[0] = np.maximum(scatter[0], np.sqrt((1 + 1 / _BASE_YEARS) / _yearly_deaths(data)[used]))
    found: list[int] = []
    ordinary = [0]
    start, ongoing = (
        np.array([np.maximum(times * own, least) for own, (times, least) in zip(scatter, limits, strict=True)])
        for limits in ((_START, _YOUNG_START), (_ONGOING, _YOUNG_ONGOING))
    )
    while (place := max(ordinary[-1], *found[-1:], 0) + 1) < len(used):
        base = level[:, ordinary[-_BASE_YEARS:]].mean(axis=1, keepdims=True)
        excess, jump = level[:, place:] - base, level[:, place] - level[:, ordinary[-1]]
        # A smaller rise counts if the next year confirms it.
        high = np.maximum(excess[:, 0], excess[:, :2].sum(axis=1) / np.sqrt(2)) > start[:, place]
        if not (high & (np.minimum(jump, excess[:, 0]) > ongoing[:, place])).any():
            ordinary.append(place)
            continue
        raised = (excess > ongoing[:, place, None]).any(axis=0)
        length = int(np.append(raised, False).argmin())
        unfaded = length == len(raised) and excess[0, -1] > excess[0].max() / 2
        if used[place + length - 1] - used[place] < (_LONGEST_UNFADED if unfaded else _LONGEST):
            found += range(place, place + length)
        else:
            ordinary = [place]
    return data.years[used[found]].tolist()


def excess_by_year(data: Mortality, shocks: Collection[int]) -> NDArray:
    """(2, year): in logs, over the trend of the years that are no shocks; at all ages, and among young adults."""
    ratios, excess = _log_ratios(data), np.zeros((2, len(data.years)))
    used = np.flatnonzero(np.isfinite(ratios[0]))
    if (ordinary := ~np.isin(data.years[used], list(shocks))).any() and len(used) > 1:
        level, scatter = _detrended(ratios[:, used], used)
        found = np.array([own - np.interp(used, used[ordinary], own[ordinary]) for own in level])
        excess[:, used] = np.nan_to_num(found[0]), np.where(np.abs(found[1]) > 2 * scatter[1], found[1], 0)
    return excess


def ordinary_variance(data: Mortality, shocks: Collection[int]) -> float:
    """Of an ordinary year's log deaths round its two neighbours', near the shocks, beyond the chance in counting."""
    ratios = np.where(np.isin(data.years, list(shocks)), np.nan, _log_ratios(data)[0])
    gaps = np.abs(np.diff(ratios, 2)) / 2
    used = np.isfinite(gaps) & (np.abs(data.years[1:-1, None] - list(shocks)).min(axis=1) <= _NEIGHBOURS)
    if not used.any():
        return 0.0
    # From the mean absolute gap, which a shock that was not declared moves less than it moves the mean square.
    return max(np.pi / 2 * gaps[used].mean() ** 2 - np.mean(1.5 / _yearly_deaths(data)[1:-1][used]), 0.0)


def _yearly_deaths(data: Mortality) -> NDArray:
    return side_by_side(np.where(data._seen, data.deaths.values, 0)).sum(axis=1)


def _log_ratios(data: Mortality) -> NDArray:
    """(2, year), at all ages and among young adults. Each year is compared with the one before, on the ages of both."""
    seen = side_by_side(data._seen)
    deaths, exposures = (np.where(seen, side_by_side(table.values), 0) for table in (data.deaths, data.exposures))
    used, ages = deaths.sum(axis=1) > 0, np.resize(data.ages, seen.shape[1])
    deaths, exposures, ratios = deaths[used], exposures[used], np.full((2, len(seen)), np.nan)
    for row, band in zip(ratios, (ages >= 0, (ages >= _YOUNG_ADULTS[0]) & (ages < _YOUNG_ADULTS[1])), strict=True):
        # Mantel and Haenszel's ratio of rates
        shares = band / np.maximum(exposures[1:] + exposures[:-1], 1e-300)
        later, earlier = (
            (shares * deaths[1:] * exposures[:-1]).sum(axis=1),
            (shares * deaths[:-1] * exposures[1:]).sum(axis=1),
        )
        row[used] = np.append(0, np.log((later + 0.25) / (earlier + 0.25))).cumsum()[: used.sum()]
    return ratios


def _detrended(ratios: NDArray, years: NDArray) -> tuple[NDArray, NDArray]:
    """The ratios less their usual change, and the scatter of an ordinary year round the mean of those before it."""
    near = np.abs(years[:, None] - years[None, :])[:, 1:] <= _NEIGHBOURS
    near |= near.sum(axis=1, keepdims=True) < 3

    def typical(values: NDArray) -> NDArray:
        ordered, count = np.sort(np.where(near, values[:, None, :], np.inf), axis=-1), near.sum(axis=1)
        return (ordered[:, np.arange(len(years)), (count - 1) // 2] + ordered[:, np.arange(len(years)), count // 2]) / 2

    # Changes over several years give a steadier median.
    before = np.maximum(np.arange(1, len(years)) - 5, 0)
    drift = typical((ratios[:, 1:] - ratios[:, before]) / (years[1:] - years[before]))
    level = ratios - np.cumsum(drift * np.diff(years, prepend=years[0]), axis=1)
    bases = np.transpose([level[:, max(end - _BASE_YEARS, 0) : end].mean(axis=1) for end in range(1, len(years))])
    return level, 1.4826 * typical(np.abs(level[:, 1:] - bases))
