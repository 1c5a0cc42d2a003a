"""What a user should know of any fit, however well it converged."""

import numpy as np
from numpy.typing import NDArray

from mortss._words import listing
from mortss.data.layout import side_by_side
from mortss.data.mortality import Mortality
from mortss.data.shocks import suspected_shocks
from mortss.noise.base import counts, filled
from mortss.results.record import Record
from mortss.results.reference import shocks_beyond

_LARGEST_MISS = 3  # between an age's observed and fitted deaths over all years
_FEWEST_DEATHS = 100  # with which chance cannot explain such a miss
_SURELY_SOME = 12  # expected deaths, with which none has a chance of 1 in 160,000


def general_cautions(data: Mortality, record: Record, smooth_trend: bool) -> list[str]:
    cautions = []
    if years := other_shocks(data, record):
        cautions.append(
            f"Deaths in {listing(years, 12)} look like a shock. If it was temporary, {shock_advice(record)}."
        )
    if ages := _missed_ages(data, record.rates):
        advice = "Check the data there, or narrow the ages" if smooth_trend else "Narrow the ages, or use SmoothTrend"
        cautions.append(
            f"The curve does not suit these ages: at {listing(ages)} it is out by a factor of over {_LARGEST_MISS} "
            f"throughout. {advice}."
        )
    if years := _years_with_false_zeros(data):
        cautions.append(
            f"In {listing(years)} an age has no deaths, though the years beside it suggest {_SURELY_SOME} or more. "
            "False zeros widen the intervals: leave such cells empty, or use exclude_years=."
        )
    if record.reference is not None and {data.sex, record.reference.data.sex} == {"female", "male"}:
        cautions.append(f"These data are of {data.sex}s, and follow the trend of a reference of the other sex.")
    return cautions


def shock_advice(record: Record) -> str:
    """Only a one-step fit and a posterior take shocks."""
    if record.method in ("two-step", "direct"):
        return "leave those years out with exclude_years="
    return "declare it with shocks=, or use shocks='auto'"


def other_shocks(data: Mortality, record: Record) -> list[int]:
    """Those that were not declared. A reference explains those of the years that it has seen."""
    found = suspected_shocks(data) if record.reference is None else shocks_beyond(record.reference, data)
    used = data.years[side_by_side(counts(filled(data))[2]).any(axis=1)]
    return [year for year in found if year in used and year not in record.shock_years]


def _years_with_false_zeros(data: Mortality) -> list[int]:
    deaths, exposures, weight = counts(data)
    rates = deaths / exposures
    expected = exposures[..., 1:-1, :] * np.minimum(rates[..., :-2, :], rates[..., 2:, :])
    false = ((weight > 0) & (deaths == 0))[..., 1:-1, :] & (expected >= _SURELY_SOME)
    return data.years[1:-1][np.atleast_2d(false.any(axis=-1)).any(axis=0)].tolist()


def _missed_ages(data: Mortality, rates: NDArray) -> list[str]:
    deaths, exposures, weight = counts(data)
    totals = np.where((weight > 0) & np.isfinite(rates), [deaths, exposures * rates], 0).sum(axis=-2)
    larger, smaller = totals.max(axis=0), totals.min(axis=0)
    missed = np.atleast_2d((larger > _LARGEST_MISS * smaller) & (larger >= _FEWEST_DEATHS)).any(axis=0)
    return [data.age_labels[place] for place in np.flatnonzero(missed)]
