"""What a user should know of any fit, however well it converged."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss._words import listing
from mortss.data.batch import Batch
from mortss.data.shocks import shocks_in
from mortss.noise.base import counts, filled
from mortss.results.incredible import incredible_counts
from mortss.results.record import Records, rise_years
from mortss.results.reference import shocks_beyond

_LARGEST_MISS = 3  # between an age's observed and fitted deaths over all years
_FEWEST_DEATHS = 100  # with which chance cannot explain such a miss
_VANISHING = 1e-10  # a rate that is on its way to zero


def general_cautions(data: Batch, records: Records, smooth_trend: bool) -> list[list[str]]:
    """For each member."""
    cautions = incredible_counts(data, records, smooth_trend)
    shocks = other_shocks(data, records.reference, list(map(judged_years, records.shock_years, records.extras)))
    for row in np.flatnonzero(shocks.any(axis=1)):
        years = listing(data.years[shocks[row]], 12)
        cautions[row].append(
            f"Deaths in {years} look like a shock. If it was temporary, {shock_advice(records.method)}."
        )
    advice = "Check the data there, or narrow the ages" if smooth_trend else "Narrow the ages, or use SmoothTrend"
    for row, ages in _listed_ages(data, _missed_ages(data, records.rates)).items():
        cautions[row].append(
            f"The curve does not suit these ages: at {ages} it is out by a factor of over {_LARGEST_MISS} "
            f"throughout. {advice}."
        )
    for row, ages in _listed_ages(data, _vanishing_ages(data, records.rates)).items():
        cautions[row].append(
            f"At age {ages} no year has a death, and the fitted rate falls below {_VANISHING:g}. The likelihood has no "
            "maximum there, so the estimates that set that rate, and their errors, mean nothing. Narrow the ages, or "
            "pool this population with others."
        )
    sex = data.labels.sex
    if records.reference is not None and {sex, records.reference.data.sex} == {"female", "male"}:
        for found in cautions:
            found.append(f"These data are of {sex}s, and follow the trend of a reference of the other sex.")
    return cautions


def shock_advice(method: str) -> str:
    """Only a one-step fit and a posterior take shocks."""
    if method in ("two-step", "direct"):
        return "leave those years out with exclude_years="
    return "declare it with shocks=, or use shocks='auto'"


def judged_years(shock_years: Sequence[int], extras: dict[str, Any]) -> list[int]:
    """Those that were declared as shocks, or proposed and weighed."""
    return [*shock_years, *(rise.year for rise in rise_years(extras))]


def other_shocks(data: Batch, reference: Any, declared: Sequence[Sequence[int]]) -> NDArray:
    """(member, year): those that were not `declared`. A reference explains those of the years that it has seen."""
    found = shocks_in(data) if reference is None else shocks_beyond(reference, data)
    found &= data.side_by_side(counts(filled(data))[2]).any(axis=2)
    for row in np.flatnonzero(found.any(axis=1)).tolist():
        found[row] &= ~np.isin(data.years, declared[row])
    return found


def _listed_ages(data: Batch, marked: NDArray) -> dict[np.intp, str]:
    """By row, for the members that have any. `marked` is (member, age), or (member, population, age)."""
    if data.populations:
        marked = np.asarray(marked.any(axis=1))
    labels = np.array(data.labels.age_labels)
    return {row: listing(labels[marked[row]]) for row in np.flatnonzero(marked.any(axis=1))}


def _vanishing_ages(data: Batch, rates: NDArray) -> NDArray:
    return np.asarray((rates < _VANISHING).any(axis=-2) & ~(data.deaths > 0).any(axis=-2))


def _missed_ages(data: Batch, rates: NDArray) -> NDArray:
    deaths, exposures, weight = counts(data)
    totals = np.where((weight > 0) & np.isfinite(rates), [deaths, exposures * rates], 0).sum(axis=-2)
    larger = totals.max(axis=0)
    return (larger > _LARGEST_MISS * totals.min(axis=0)) & (larger >= _FEWEST_DEATHS)
