"""Cells and years whose deaths are too far from those expected to be chance, and are likely errors in the data."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import kl_div

from mortss._words import listing
from mortss.data.batch import Batch
from mortss.dynamics.smooth_trend import MEMORY
from mortss.noise.base import counts
from mortss.results.record import Records

_SURELY_SOME = 12  # expected deaths, with which none has a chance of 1 in 160,000
_TOO_FEW, _DEVIANCE = 0.5, 20.0  # a year's deaths as a share of those expected; Poisson's, a chance of 1 in 250,000
_NEIGHBOURS = 4  # years
_MOST_GROWTH = 1.5  # of a cell's expected deaths over theirs
_LARGEST_RESIDUAL = 6.0  # in standard deviations: the noise's, or those of that year's residuals if they are larger
REMEDY = "Check them. If they are wrong, leave those cells empty or use exclude_years="


def incredible_counts(data: Batch, records: Records, judge_residuals: bool) -> list[list[str]]:
    """For each member. Residuals point to the data only if the model can follow any true pattern."""
    cautions: list[list[str]] = [[] for _ in data.names]
    zeros, low_years = missing_deaths(data)
    labels = list(data.labels.age_labels)
    if data.populations:
        labels = [f"{age} of {name}" for name in data.populations for age in labels]
    for row in np.flatnonzero(low_years.any(axis=1)):
        cautions[row].append(
            f"In {listing(data.years[low_years[row]])} there are under half the deaths that the nearest years suggest, "
            f"far beyond chance. {REMEDY}."
        )
    named = zeros | low_years[..., None]
    zeros &= ~low_years[..., None]
    for row in np.flatnonzero(zeros.any(axis=(1, 2))):
        cells = []
        for year in np.flatnonzero(zeros[row].any(axis=1)):
            first, last = np.flatnonzero(zeros[row, year])[[0, -1]]
            ages = f"age {labels[first]}" if first == last else f"ages from {labels[first]} to {labels[last]}"
            cells.append(f"{data.years[year]} at {ages}")
        cautions[row].append(
            f"There are no deaths in {listing(cells)}, though the nearest years suggest {_SURELY_SOME} or more. "
            f"False zeros move a forecast and widen its intervals. {REMEDY}."
        )
    if not judge_residuals or data.rates_only:
        return cautions
    # A shock is smooth in age, and a war is not.
    is_shock = np.array([np.isin(data.years, years) for years in records.shock_years])
    outlying = _outlying(records.residuals) & ~named & ~is_shock[..., None]
    for row in np.flatnonzero(outlying.any(axis=(1, 2))):
        deaths = data.deaths[row]
        fitted = data.exposures[row] * records.rates[row]
        places = np.argwhere(outlying[row])[np.argsort(-np.abs(records.residuals[row][outlying[row]]))]
        cells = [
            f"{data.years[year]} at age {labels[age]} ({deaths[year, age]:.0f} died, {fitted[year, age]:.0f} fitted)"
            for year, age in places
        ]
        cautions[row].append(f"The deaths are incredibly far from those fitted in {listing(cells, 3)}. {REMEDY}.")
    return cautions


def missing_deaths(data: Batch) -> tuple[NDArray, NDArray]:
    """The cells (member, year, age) that look like false zeros, and the years (member, year) with far too few deaths.

    They are judged by the nearest years, since a fit can follow its last years down.
    """
    deaths, exposures, weight = map(data.side_by_side, counts(data))
    seen = weight > 0
    if data.rates_only or len(data.years) <= _NEIGHBOURS:
        return np.zeros(seen.shape, bool), np.zeros(seen.shape[:2], bool)
    apart = np.abs(np.subtract.outer(data.years, data.years))
    unusable = (apart == 0) | (seen.sum(axis=2) == 0)[:, None]
    nearest = np.argsort(np.where(unusable, np.inf, apart), axis=2, kind="stable")[..., :_NEIGHBOURS]
    # Their median still stands where one is false too, or is a shock.
    members = np.arange(len(seen))[:, None, None]
    rates = np.where(seen, deaths / exposures, 0)[members, nearest]
    expected = seen * exposures * np.median(rates, axis=2)
    # A death in a few days of exposure has a vast rate, which says nothing of another year.
    expected = np.minimum(expected, _MOST_GROWTH * np.median(deaths[members, nearest], axis=2))
    total = expected.sum(axis=2)
    observed = (seen * deaths).sum(axis=2)
    low_years = (observed < _TOO_FEW * total) & (2 * kl_div(observed, total) > _DEVIANCE)
    is_zero = seen & (deaths == 0)
    return is_zero & (_sums_over_runs(expected, is_zero) >= _SURELY_SOME), low_years


def _sums_over_runs(values: NDArray, in_run: NDArray) -> NDArray:
    """For each cell in a run of neighbouring ages, the sum of that run's `values`."""
    begins = in_run & ~np.pad(in_run, [(0, 0), (0, 0), (1, 0)])[..., :-1]
    runs = begins.cumsum().reshape(in_run.shape)
    return np.bincount(runs.ravel(), (values * in_run).ravel())[runs]


def _outlying(residuals: NDArray) -> NDArray:
    sizes = np.abs(np.nan_to_num(residuals))
    outlying = sizes > _LARGEST_RESIDUAL * np.maximum(1.4826 * np.median(sizes, axis=2, keepdims=True), 1)
    outlying[:, :-MEMORY] = False  # the noise is not estimated from those years, and need not suit them
    return outlying
