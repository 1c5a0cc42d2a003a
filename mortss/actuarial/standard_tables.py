"""Base tables of q by age, and scales of improvement by age and year."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._words import listing
from mortss.actuarial.closure import LAST_AGE, Schedule
from mortss.actuarial.graduation import Graduation
from mortss.actuarial.life_table import central_rates, probabilities
from mortss.errors import DataError

BASE, SCALE = "qx", "improvement"  # the names of their arrays
SIGN_OF_A_SCALE = (
    "In a scale, a positive figure is a fall in death rates. If yours has falls negative, change its signs."
)
_LARGEST_MEAN_FALL = 0.1  # of a scale; published ones have 0.01 to 0.03
_OLDEST_JUDGED, _HIGHEST_USUAL_CHANCE = 80, 0.6
_USUAL_AGES, _OLDEST_NEEDED = (40, 90), 100  # of a valuation's members, and to which their rates matter


def base_table(given: Any) -> xr.DataArray:
    table = _labelled(given, "base", SCALE)
    if table.dims != ("age",) or not ((table.values >= 0) & (table.values <= 1)).all():
        raise DataError("The base table must be probabilities of death by age alone, each from 0 to 1.")
    require_mortal(table)
    return table


def require_mortal(table: xr.DataArray) -> None:
    """Refuse probabilities of death that no people have."""
    if (table < 0).any():
        age = table["age"].values[(table < 0).any([dim for dim in table.dims if dim != "age"]).values][0]
        raise DataError(f"The probability of death is negative at age {age}. Survivors must not rise with age.")
    young = table.sel(age=slice(1, _OLDEST_JUDGED)).values
    young = young[~np.isnan(young)]
    if young.size and np.median(young) > _HIGHEST_USUAL_CHANCE:
        raise DataError(
            f"The probabilities of death below age {_OLDEST_JUDGED} are about {np.median(young):.2f}, which no people "
            "have. If they are probabilities of survival (px), take them from 1."
        )


def is_generational(given: Any) -> bool:
    return "year" in getattr(given, "dims", ())


def generational(given: Any, year: int) -> tuple[xr.DataArray, tuple[str, ...]]:
    """(year, age): q from `year` on, where an age without a figure takes that of its nearest year; and any caution."""
    table = _labelled(given, "base", SCALE).transpose("year", "age")
    require_mortal(table)
    given_chances = pd.DataFrame(table.values, table["year"].values)
    by_age = given_chances.median()
    if (table > 1).any() or not by_age.iloc[-1] > by_age.iloc[len(by_age) // 2] or by_age.isna().any():
        raise DataError(
            "A base table by age and year must have probabilities of death at every age, which rise with it. Are the "
            "base table and the scale swapped?"
        )
    first, last = table["year"].values[[0, -1]].tolist()
    if year < first:
        raise DataError(f"The table starts in {first}, so it has no rates for {year}.")
    years, ages = np.arange(year, max(last, year + _OLDEST_NEEDED) + 1), table["age"].values
    known = given_chances.reindex(range(first, years[-1] + 1))
    ages_now = ages - (years[:, None] - year)
    is_needed = (ages_now >= _USUAL_AGES[0]) & (ages_now <= _USUAL_AGES[1]) & (ages <= _OLDEST_NEEDED)
    cautions = []
    if (lacking := is_needed & known.loc[year:].isna().to_numpy()).any():
        cautions.append(
            f"The table lacks rates that lives aged {ages_now[lacking].min()} to {ages_now[lacking].max()} in {year} "
            "need. Each is taken from the nearest year that has its age."
        )
    filled = known.ffill().bfill().loc[year:]
    return xr.DataArray(filled.to_numpy(), {"year": years, "age": ages}, ("year", "age"), attrs=table.attrs), tuple(
        cautions
    )


def sex_of(table: Any) -> str | None:
    """None unless the table says."""
    return getattr(table, "attrs", {}).get("sex")


def disagreements(base: xr.DataArray, year: int | None, sexes: dict[str, str | None]) -> tuple[str, ...]:
    """Between what a base table says of itself, and the year and the `sexes` of what it is used with."""
    cautions = []
    for name, sex in sexes.items():
        if {sex, sex_of(base)} == {"female", "male"}:
            cautions.append(f"The base table is for {sex_of(base)}s, and {name} for {sex}s.")
    if year is not None and base.attrs.get("year", year) != year:
        cautions.append(f"The base table is of {base.attrs['year']}, and is taken as that of {year}.")
    return tuple(cautions)


def projected(base: xr.DataArray, year: int, scale: Any, years: int) -> NDArray:
    """(year, age): q from `year` on. The scale's last year holds thereafter, and its nearest age beyond its ages."""
    if is_generational(base):
        return base.values[np.minimum(np.arange(years), len(base) - 1)]
    if scale is None:
        return np.tile(base.values, (years, 1))
    table = _labelled(scale, "scale", BASE)
    if not (np.abs(table.values) < 1).all():
        raise DataError(
            "The scale must be yearly improvements such as 0.01 (not 1), with none missing. If it is in per cent, "
            "divide it by 100. Reduction factors since a base year are no scale."
        )
    if (mean_fall := table.values.sum() / max(np.count_nonzero(table.values), 1)) > _LARGEST_MEAN_FALL:
        raise DataError(
            f"The scale has death rates fall by {mean_fall:.0%} a year on average. If it is in per cent, divide it by "
            "100. If it holds factors such as 0.99, take them from 1."
        )
    table = table if "year" in table.dims else table.expand_dims(year=[year + 1])
    first, last = table["year"].values[[0, -1]]
    if first > year + 1:
        raise DataError(f"The scale starts in {first}, and a base table of {year} needs it from {year + 1}.")
    falls = table.sel(
        year=np.minimum(year + np.arange(1, years), last), age=base["age"].values.clip(*table["age"].values[[0, -1]])
    )
    factors = np.vstack([np.ones(len(base)), 1 - falls.transpose("year", "age").values]).cumprod(axis=0)
    return np.where(base.values == 1, 1, np.minimum(base.values * factors, 1))


def as_rates(chances: NDArray, ages: NDArray, sex: str) -> tuple[NDArray, dict[str, Any]]:
    """Central rates for q at single ages, and their coordinates. A table to q = 1 or age 120 needs no closure."""
    widths = np.ones(len(ages))
    rates = central_rates(chances, ages, widths, sex)
    widths[-1] = np.inf if ages[-1] >= LAST_AGE or (chances[..., -1] == 1).all() else 1
    return rates, {"age": ages, "width": ("age", widths)}


def single_age_chances(schedule: Schedule, graduation: Graduation) -> tuple[NDArray, NDArray]:
    """q (..., age), and its ages: each from the first to 120."""
    with np.errstate(all="ignore"):
        single = graduation.single_ages(schedule)
        return probabilities(single, graduation.sex), single.ages


def _labelled(given: Any, what: str, other: str) -> xr.DataArray:
    if isinstance(given, dict | pd.Series):
        given = xr.DataArray(pd.Series(given, dtype=float).rename_axis("age"))
    if (
        not isinstance(given, xr.DataArray)
        or "age" not in given.coords
        or not set(given.dims) <= {"age", "year"}
        or not given.size
    ):
        raise DataError(f"The {what} must be a table by age, as ms.read_table gives, not {type(given).__name__}.")
    if given.name == other:
        raise DataError(f"The {what} that was given holds {other}. Are the base table and the scale swapped?")
    table = given.sortby(list(given.dims))
    for axis in table.dims:
        if len(gaps := table[axis].values[:-1][np.diff(table[axis].values) != 1]):
            raise DataError(f"The {what} must have every {axis} once, and skips or repeats after {listing(gaps)}.")
    return table.assign_coords({axis: table[axis].values.astype(int) for axis in table.dims})
