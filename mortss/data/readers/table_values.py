"""From a standard table's figures to probabilities of death or improvements, judged by what people's rates are."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from mortss._words import listing
from mortss.actuarial.closure import Schedule
from mortss.actuarial.life_table import probabilities
from mortss.actuarial.standard_tables import BASE, SCALE, SIGN_OF_A_SCALE, require_mortal
from mortss.data.labels import OLDEST_AGE, is_up_to_an_age, parse_age
from mortss.data.readers.candidates import Candidate
from mortss.data.readers.cells import year_in
from mortss.data.readers.keys import parse_labels, refuse_duplicates
from mortss.data.readers.life_tables import chances_of_dying, start_younger_each_year, survival_kind
from mortss.data.readers.plausible import likely_base, rise_like_mortality
from mortss.data.readers.words import BY_COHORT, OF_A_SCALE, OF_SURVIVAL
from mortss.errors import DataError, note, warn

_OF_MORTALITY = ("probability", "rate", *OF_SURVIVAL)
_LARGEST_IMPROVEMENT = 0.1
_BY_PERIOD = re.compile(r"period|calendar|kalender|projection year|historical", re.I)
_IN_WORDS = {"survivors": "survivors (lx)", "survival": "probabilities of survival (px)", "rate": "central rates (mx)"}


def table_of(candidate: Candidate, per: float | None, by: str | None, year: str | None) -> xr.DataArray:
    """`year` picks one from a table by age and year. The result has the attribute `year` if it is of only one."""
    if candidate.caution:
        warn(candidate.caution)
    rows = _with_numbers_for_labels(candidate.rows())
    if rows["figure"].isna().all():
        raise DataError("The table has no figures.")
    base = per or candidate.base or _base_of_the_title(candidate, rows)
    role = _role(candidate, rows, base)
    if role == "survivors" and (np.diff(np.unique(rows["age"])) != 1).any():
        raise DataError("Its survivors are not given at every age, so they give no probabilities for single years.")
    if role != "survivors" and base != 1:
        note(f"The figures are per {base:,g}.")
        rows = rows.assign(figure=rows["figure"] / base)
    if role != "survivors":
        _judge_size(rows, role)
    if role in _OF_MORTALITY and "year" in rows and rows["year"].nunique() > 1 and _is_by_birth(candidate, rows, by):
        rows = rows.rename(columns={"year": "cohort"})
    if role in _IN_WORDS:
        note(f"The {_IN_WORDS[role]} are turned into probabilities of death.")
    if role in OF_SURVIVAL:
        rows = chances_of_dying(rows, str(role))
    rows, attributes = _by_calendar_year(rows, year, role)
    table = _array(rows, role)
    if role == "rate":
        table = _from_central_rates(table, candidate.sex or "total")
    if role in _OF_MORTALITY:
        require_mortal(table)
    return table.rename(BASE if role in _OF_MORTALITY else role).assign_attrs(attributes)


def _with_numbers_for_labels(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.drop(columns="cohort") if {"year", "cohort"} <= set(rows) else rows
    if "year" in rows and rows["year"].nunique() == 1 and not re.fullmatch(r"\d{4}\+?", str(rows["year"].iloc[0])):
        rows = rows.drop(columns="year")  # one period, such as 2018-2020
    parsers = {"age": _single_age, "year": year_in, "cohort": year_in}
    keys = [key for key in parsers if key in rows]
    rows = rows.assign(**{key: parse_labels(rows[key], parsers[key]).to_numpy(int) for key in keys})
    refuse_duplicates(rows, keys)
    return rows


def _single_age(label: object) -> int:
    start, width = parse_age(label)
    if is_up_to_an_age(label) and width:
        return int(width) - 1  # the first age of a scale stands for younger ones
    if 1 < (width or 1) <= OLDEST_AGE:
        raise DataError(f"{label!r} is a group of ages, and a standard table has single ones.")
    return start


def _base_of_the_title(candidate: Candidate, rows: pd.DataFrame) -> float:
    """Only if the figures need it, since "per 100,000" may speak of the survivors."""
    known = rows[rows["figure"].notna()]
    sizes, ages = known["figure"].abs().to_numpy(), known["age"].to_numpy()
    if rise_like_mortality(sizes, ages) or candidate.role in _OF_MORTALITY:
        is_needed = sizes.max() > 1 or likely_base(sizes, ages) >= 100
    else:
        is_needed = sizes.mean() > _LARGEST_IMPROVEMENT
    return (candidate.base_in_title or 1) if is_needed else 1


def _role(candidate: Candidate, rows: pd.DataFrame, base: float) -> str | None:
    """What the figures are: as they show, or else as the heading or the title says."""
    role = candidate.role
    if role not in (None, "probability", "rate", "survivors"):
        return role
    shown = survival_kind(rows.assign(figure=rows["figure"] / base))
    if shown and role != "survivors":
        warn(f"{candidate.names[0]!r} falls with age as {_IN_WORDS[shown]} do, and is read as that.")
        return shown
    if role is None:
        by_age = rows.groupby("age")["figure"].median()
        is_called_a_scale = any(map(OF_A_SCALE.search, candidate.texts))
        if not rise_like_mortality(by_age.to_numpy(), by_age.index.to_numpy()) or by_age.min() < 0:
            return SCALE if is_called_a_scale else None
        if not is_called_a_scale or by_age.max() / base > _LARGEST_IMPROVEMENT:
            return "probability"
    return role


def _judge_size(rows: pd.DataFrame, role: str | None) -> None:
    largest = rows["figure"].abs().max()
    if role in _OF_MORTALITY and largest > (10 if role == "rate" else 1):
        known = rows[rows["figure"].notna()]
        base = likely_base(known["figure"].to_numpy(), known["age"].to_numpy())
        at = f"age {known['age'].iloc[known['figure'].argmax()]} has {largest:g}"
        if base < 100:
            raise DataError(f"A probability of death is at most 1, and {at}. Correct it.")
        raise DataError(f"A probability of death is at most 1, and {at}. If they are per {base:,}, give per={base}.")
    if role in (None, SCALE) and largest > 1:
        warn(f"The figures reach {largest:g}, which no q or yearly improvement does. If in per cent, give per=100.")
    if role in (None, SCALE) and (rows["figure"] < 0).sum() > 3 * (rows["figure"] > 0).sum():
        warn(f"Most figures are negative. {SIGN_OF_A_SCALE}")


def _is_by_birth(candidate: Candidate, rows: pd.DataFrame, by: str | None) -> bool:
    """By the user's word, or the file's, or because each later year starts at a younger age."""
    if by is not None:
        return by == "birth"
    if any(BY_COHORT.search(text.replace("_", " ")) for text in candidate.texts) or start_younger_each_year(rows):
        return True
    if not any(map(_BY_PERIOD.search, candidate.texts)):
        warn(
            "Nothing says which the table's years are, so they are taken as calendar years. "
            "For years of birth, give by='birth'."
        )
    return False


def _by_calendar_year(rows: pd.DataFrame, year: str | None, role: str | None) -> tuple[pd.DataFrame, dict[str, int]]:
    """Probabilities of one year are a base table of that year."""
    if "cohort" in rows:
        note("Its years of birth are turned into calendar years.")
        rows = rows.assign(year=rows["cohort"] + rows["age"]).drop(columns="cohort")
    if year is not None:
        if "year" not in rows:
            raise DataError(f"It has no column {year}, and no years.")
        years = rows["year"][rows["figure"].notna()]
        if year_in(year) not in set(years):
            raise DataError(f"It has no figures for the calendar year {year}, only for {years.min()}-{years.max()}.")
        rows = rows[rows["year"] == year_in(year)]
    if "year" in rows and rows["year"].nunique() == 1 and (year or role in _OF_MORTALITY):
        return rows.drop(columns="year"), {"year": int(rows["year"].iloc[0])}
    return rows, {}


def _array(rows: pd.DataFrame, role: str | None) -> xr.DataArray:
    """Without the blank ages at either end."""
    known = rows["age"][rows["figure"].notna()]
    if role in _OF_MORTALITY:  # a q of 0 after the last age is a blank, or nobody would die
        known = known[known <= rows["age"][rows["figure"] > 0].max()] if (rows["figure"] > 0).any() else known
    if known.empty:
        raise DataError("The table has no figures.")
    inside = rows["age"].between(known.min(), known.max())
    if not inside.all() and role != "survivors":
        warn(
            f"The table is blank or 0 at age {listing(sorted(set(rows['age'][~inside])), 3)}, "
            f"and so runs from {known.min()} to {known.max()}."
        )
    rows = rows[inside]
    if "year" not in rows and rows["figure"].isna().any():
        raise DataError(f"The table has no figure at age {listing(rows['age'][rows['figure'].isna()])}.")
    keys = [key for key in ("age", "year") if key in rows]
    table = xr.DataArray.from_series(rows.set_index(keys)["figure"].sort_index())
    if "year" in keys:
        years = table["year"].values[table.notnull().any("age").values]
        table = table.sel(year=slice(years[0], years[-1]))
    return table


def _from_central_rates(table: xr.DataArray, sex: str) -> xr.DataArray:
    """The inverse of what a basis does to q."""
    rates = table.transpose(..., "age")
    schedule = Schedule(np.nan_to_num(rates.values), rates["age"].values, np.ones(rates.sizes["age"]))
    return rates.copy(data=probabilities(schedule, sex)).where(rates.notnull()).transpose(*table.dims)
