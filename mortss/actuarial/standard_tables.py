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
_LARGEST_MEAN_FALL = 0.1  # of a scale; published ones have 0.01 to 0.03


def base_table(given: Any) -> xr.DataArray:
    table = _labelled(given, "base", SCALE)
    if table.dims != ("age",) or not ((table.values >= 0) & (table.values <= 1)).all():
        raise DataError("The base table must be probabilities of death by age alone, each from 0 to 1.")
    return table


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
    if scale is None:
        return np.tile(base.values, (years, 1))
    table = _labelled(scale, "scale", BASE)
    if not (np.abs(table.values) < 1).all():
        raise DataError(
            "The scale must be yearly improvements such as 0.01 (not 1), with none missing. If it is in per cent, "
            "divide it by 100."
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
