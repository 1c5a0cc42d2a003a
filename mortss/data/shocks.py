"""Years whose deaths stand far above the trend, and come back to it or may yet do so. This rule only proposes them.

They are found from standardised mortality ratios, and not from a model, whose factors would have followed the shock.
"""

from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray

from mortss.data.batch import Batch, alike
from mortss.data.mortality import Mortality

_YOUNG_ADULTS = (15, 45)  # a war may hardly show in the deaths at all ages
# To start a shock and to go on: in robust standard deviations of an ordinary year's surprise, and at least in logs.
_START, _ONGOING = (2.5, 0.04), (1.5, 0.025)
_YOUNG_START, _YOUNG_ONGOING = (5.0, 0.25), (3.0, 0.12)
_LONGEST = 8  # years; what lasts longer is a new level
_BASE_YEARS = 3
_LATEST_SCATTER = 0.04  # at most: forecasts hang on the last years, so a large rise there is proposed in any series
_NEIGHBOURS = 20  # years on either side, from which the usual change and its scatter are taken
_FEWEST_YEARS = 10
_CHANCE_SDS = 4.0


def suspected_shocks(data: Mortality) -> list[int]:
    return data.years[shocks_in(Batch.of(data))[0]].tolist()


def shocks_in(data: Batch) -> NDArray:
    """(member, year): whether it looks like a shock."""
    deaths = _yearly_deaths(data)
    found = np.zeros(deaths.shape, bool)
    for rows, used, ratios in _log_ratios(data):
        if len(used) >= _FEWEST_YEARS:
            level, scatter = _detrended(ratios, used)
            scatter[:, 0, -_BASE_YEARS:] = np.minimum(scatter[:, 0, -_BASE_YEARS:], _LATEST_SCATTER)
            # By chance a short series can scatter less than counting its deaths must.
            scatter[:, 0] = np.maximum(scatter[:, 0], np.sqrt((1 + 1 / _BASE_YEARS) / deaths[np.ix_(rows, used)]))
            found[np.ix_(rows, used)] = _passing_rises(level, scatter, used)
    return found


def _passing_rises(level: NDArray, scatter: NDArray, years: NDArray) -> NDArray:
    """(member, year), from `level` and `scatter` (member, band of ages, year). The years are judged in turn."""

    def limit(all_ages: tuple[float, float], young: tuple[float, float]) -> NDArray:
        times, least = np.transpose([all_ages, young])[:, :, None]
        return np.maximum(times * scatter, least)

    to_start = limit(_START, _YOUNG_START)
    to_go_on = limit(_ONGOING, _YOUNG_ONGOING)
    found = np.zeros((len(level), len(years)), bool)
    base = np.full((len(level), 2, _BASE_YEARS), np.nan)  # the levels of the last ordinary years
    base[..., -1] = level[..., 0]
    for place in range(1, len(years)):
        excess = level[..., place:] - np.nanmean(base, axis=2, keepdims=True)
        jump = level[..., place] - base[..., -1]
        # A smaller rise counts if the next year confirms it.
        high = np.maximum(excess[..., 0], excess[..., :2].sum(axis=2) / np.sqrt(2)) > to_start[..., place]
        rises = (high & (np.minimum(jump, excess[..., 0]) > to_go_on[..., place])).any(axis=1) & ~found[:, place]
        if rises.any():
            raised = np.logical_and.accumulate((excess > to_go_on[..., place, None]).any(axis=1), axis=1)
            span = years[place + raised.sum(axis=1) - 1] - years[place]
            passes = span < _LONGEST
            found[:, place:] |= raised & (rises & passes)[:, None]
            base[rises & ~passes] = np.nan  # a new level, of which the years before say nothing
        ordinary = ~found[:, place]
        base[ordinary] = np.concatenate([base[..., 1:], level[..., place, None]], axis=2)[ordinary]
    return found


def excess_by_year(data: Batch) -> NDArray:
    """(member, 2, year): in logs, over the trend of the years that are no shocks; at all ages, and in young adults."""
    excess = np.zeros((len(data), 2, len(data.years)))
    for rows, used, ratios in _log_ratios(data):
        if len(used) < 2:
            continue
        for row, level, scatter in zip(rows, *_detrended(ratios, used), strict=True):
            ordinary = ~data.shocks[row, used]
            if ordinary.any():
                overall, young = (band - np.interp(used, used[ordinary], band[ordinary]) for band in level)
                excess[row, 0, used] = overall
                excess[row, 1, used] = np.where(np.abs(young) > 2 * scatter[1], young, 0)
    return excess


def sizes_of_rises(data: Batch, excess: NDArray) -> NDArray:
    """(member, year): the larger of the two `excess_by_year`, less what the chance in counting deaths could add.

    A year that leads straight on to a larger rise takes that one's size, as the first year of a war should.
    """
    by_band = (_seen_deaths(data) @ _bands(data)).mT
    sizes = (excess - _CHANCE_SDS / np.sqrt(by_band + 0.5)).max(axis=1)
    for year in reversed(range(sizes.shape[1] - 1)):
        sizes[:, year] = data.shocks[:, year] * np.maximum(sizes[:, year], sizes[:, year + 1])
    return sizes


def first_years_of_rises(shocks: NDArray, excess: NDArray) -> NDArray:
    """(member, year). Where the excess doubles a new rise begins, as when a pandemic follows years of stalling."""
    excess = np.maximum(excess, 0)
    first_year = [(0, 0), (1, 0)]
    before = np.pad(excess, first_year)[:, :-1]
    doubles = excess > before + np.maximum(before, _START[1])
    return shocks & (doubles | ~np.pad(shocks, first_year)[:, :-1])


def ordinary_variance(data: Mortality, shocks: Collection[int]) -> float:
    """Of an ordinary year's log deaths round its two neighbours', near the shocks, beyond the chance in counting."""
    batch = Batch.of(data)
    ((_, years_with_deaths, found),) = _log_ratios(batch)
    ratios = np.full(len(data.years), np.nan)
    ratios[years_with_deaths] = found[0, 0]
    ratios[np.isin(data.years, list(shocks))] = np.nan
    gaps = np.abs(np.diff(ratios, 2)) / 2
    used = np.isfinite(gaps) & (np.abs(data.years[1:-1, None] - list(shocks)).min(axis=1) <= _NEIGHBOURS)
    if not used.any():
        return 0.0
    # From the mean absolute gap, which a shock that was not declared moves less than it moves the mean square.
    return max(np.pi / 2 * gaps[used].mean() ** 2 - np.mean(1.5 / _yearly_deaths(batch)[0, 1:-1][used]), 0.0)


def _seen_deaths(data: Batch) -> NDArray:
    return data.side_by_side(np.where(data._seen, data.deaths, 0))


def _yearly_deaths(data: Batch) -> NDArray:
    return _seen_deaths(data).sum(axis=2)


def _bands(data: Batch) -> NDArray:
    """(age, 2), with any populations side by side: all ages, and young adults."""
    ages = np.resize(data.ages, data.labels._width)
    return np.transpose([ages >= 0, (ages >= _YOUNG_ADULTS[0]) & (ages < _YOUNG_ADULTS[1])])


def _log_ratios(data: Batch) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
    """The members that have deaths in the same years, those years, and their ratios (member, 2, year).

    They are at all ages and among young adults. Each year is compared with the one before, on the ages of both.
    """
    all_deaths = _seen_deaths(data)
    all_exposures = data.side_by_side(np.where(data._seen, data.exposures, 0))
    bands = _bands(data)
    has_deaths = all_deaths.sum(axis=2) > 0
    for rows in alike(has_deaths):
        used = np.flatnonzero(has_deaths[rows[0]])
        deaths = all_deaths[np.ix_(rows, used)]
        exposures = all_exposures[np.ix_(rows, used)]
        # Mantel and Haenszel's ratio of rates
        both = np.maximum(exposures[:, 1:] + exposures[:, :-1], 1e-300)
        later = deaths[:, 1:] * exposures[:, :-1] / both @ bands
        earlier = deaths[:, :-1] * exposures[:, 1:] / both @ bands
        ratios = np.zeros((len(rows), 2, len(used)))
        ratios[..., 1:] = np.log((later + 0.25) / (earlier + 0.25)).cumsum(axis=1).swapaxes(1, 2)
        yield rows, used, ratios


def _detrended(ratios: NDArray, years: NDArray) -> tuple[NDArray, NDArray]:
    """The ratios less their usual change, and the scatter of an ordinary year round the mean of those before it."""
    places = np.arange(len(years))
    near = np.abs(years[:, None] - years[None, 1:]) <= _NEIGHBOURS
    near |= near.sum(axis=1, keepdims=True) < 3
    count = near.sum(axis=1)

    def median_nearby(values: NDArray) -> NDArray:
        ordered = np.sort(np.where(near, values[..., None, :], np.inf), axis=-1)
        return (ordered[..., places, (count - 1) // 2] + ordered[..., places, count // 2]) / 2

    # Changes over several years give a steadier median.
    before = np.maximum(places[1:] - 5, 0)
    drift = median_nearby((ratios[..., 1:] - ratios[..., before]) / (years[1:] - years[before]))
    level = ratios - np.cumsum(drift * np.diff(years, prepend=years[0]), axis=-1)
    in_base = (places[:, None] < places[1:]) & (places[:, None] >= places[1:] - _BASE_YEARS)
    bases = level @ (in_base / in_base.sum(axis=0))
    return level, 1.4826 * median_nearby(np.abs(level[..., 1:] - bases))
