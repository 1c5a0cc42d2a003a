"""Why a grid holds no deaths by age and calendar year, with the options that would settle it."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mortss.data.labels import period_of
from mortss.data.readers import hmd
from mortss.data.readers.cells import date_in
from mortss.data.readers.columns import OF_FIGURES, Column, with_role
from mortss.data.readers.descriptions import if_these_are, options
from mortss.data.readers.grids import Grid
from mortss.data.readers.leftovers import Leftovers
from mortss.data.readers.numbers import numbers_or_nan, sampled
from mortss.data.readers.words import BY_COHORT, COUNTS, KEYS, RATES, UNNAMED
from mortss.errors import DataError, warn

_WEEK_OR_MONTH = re.compile(r"\d{4}[- ]?[wmq]\d\d?|\d{4}-(0[1-9]|1[0-2])", re.I)
_OF_A_PERSON = re.compile(r"birth|born|dob|entry|exit|death|died", re.I)
_AGE = re.compile(r"(?<![a-z])age|Age|(?<![A-Z])AGE")
_FEWEST_PERSONS, _IN_ORDER = 20, 0.7
_A_YEAR = re.compile(r"(?<!\d)(1[89]\d\d|20\d\d)(?!\d)")
_BETWEEN_DATES = re.compile(rf"{_A_YEAR.pattern} (?:to|until|bis|au|[-\u2013]) .{{0,20}}?{_A_YEAR.pattern}")


def refuse_other_shapes(grid: Grid, columns: list[Column], chosen: Mapping[str, str] | None) -> None:
    """Records of persons, data by week or month, and tables by year of birth."""
    if of_persons := sign_of_persons(grid, columns):
        raise DataError(
            f"It has a row for each person, to judge by {of_persons}. To add up such records to deaths and exposures, "
            "use ms.read_records. For a list of pensions to value, use ms.read_members."
        )
    if within_years := _sign_of_parts_of_years(grid, columns):
        raise DataError(
            f"These are weekly, monthly or quarterly data, to judge by {within_years!r}. The models move one year at a "
            "time: add the deaths up to calendar years, and give each year's exposures."
        )
    if "year" in (chosen or ()) or any(map(hmd.is_title, grid.titles)):
        return
    years = with_role(columns, "year")
    corners = [column.name for column in columns if not column.is_across] if not years else []
    if said := next(filter(BY_COHORT.search, [*grid.titles, *corners]), None) or (
        not years and next((column.name for column in with_role(columns, "cohort")), None)
    ):
        message = (
            f"{said[:60]!r} says that it is by birth cohort, and the models need calendar years. Use the period table, "
            "or read this one as a basis with ms.read_table."
        )
        if of_years := with_role(columns, "year", "cohort"):
            named = {**(chosen or {}), "year": of_years[0].name}
            message += f" If its years are calendar years, give {options(columns=named)}."
        raise DataError(message)
    if any(BY_COHORT.search(name.replace("_", " ")) for name in grid.names):
        warn(f"{grid.source}: its name speaks of cohorts, and its years are read as calendar years.")


def sign_of_persons(grid: Grid, columns: list[Column]) -> str | None:
    """Dates of birth or exit, or ages in no order."""
    if any(column.is_across or column.role == "exposure" for column in columns):
        return None
    for column in columns:
        cells = grid.frame.iloc[:, column.place]
        dates = [date for cell in set(map(str, sampled(cells))) if (date := date_in(cell))]
        is_any_day = sum(date.day == "other" for date in dates) > len(dates) / 2
        if is_any_day and column.role != "year" and (_OF_A_PERSON.search(column.name) or len({*dates}) >= 10):
            return f"the dates in {column.name!r}"
        if column.numeric and (column.role == "age" or _AGE.search(column.name)):
            steps = np.diff(numbers_or_nan(cells.iloc[:1000]))
            if len(steps) >= _FEWEST_PERSONS and np.isin(np.abs(steps), (0, 1, 4, 5, 10)).mean() < _IN_ORDER:
                return f"the ages in {column.name!r}, which come in no order" if _has_no_counts(grid, columns) else None
    return None


def _has_no_counts(grid: Grid, columns: list[Column]) -> bool:
    deaths = [grid.frame.iloc[:, column.place] for column in with_role(columns, "deaths")]
    if deaths and not grid.frame.iloc[:, [column.place for column in with_role(columns, *KEYS)]].duplicated().any():
        return False
    return not with_role(columns, *RATES, UNNAMED) and all(cells.nunique() <= 2 for cells in deaths)


def _sign_of_parts_of_years(grid: Grid, columns: list[Column]) -> str | None:
    for column in with_role(columns, "week"):
        if grid.frame.iloc[:, column.place].nunique() > 1:
            return column.name
    labels = [column.year for column in columns if column.year] + [column.name for column in with_role(columns, None)]
    for column in with_role(columns, "year", None):
        cells = grid.frame.iloc[:, column.place]
        labels += [str(label) for label in (cells if column.role else cells.iloc[:1]).unique()[:1000]]
    dates = pd.Series({label: date.year for label in labels if (date := date_in(label))}, dtype=float)
    if len(dates) > 2 * dates.nunique():
        return str(dates.index[0])
    weeks = [label for label in labels if _WEEK_OR_MONTH.fullmatch(label)]
    is_a_period = weeks and weeks[0][5:].isdecimal() and int(weeks[0][5:]) == int(weeks[0][2:4]) + 1  # as 2010-11 is
    return weeks[0] if weeks and not is_a_period else None


def what_is_lacking(grid: Grid, columns: list[Column], chosen: Mapping[str, str] | None, has_year: bool) -> DataError:
    """All at once, so that one more try is enough."""
    leftovers = Leftovers(grid, columns)
    roles = {column.role for column in columns}
    lacking = []
    if "age" not in roles and not any(column.age for column in columns):
        lacking.append("age")
    if not has_year:
        lacking.append("year")
    if not roles & set(OF_FIGURES):
        lacking.append("deaths, exposure or rate")
    sentences = [f"No column for {', nor for '.join(lacking)}."]
    if "age" in lacking:
        return DataError(f"{sentences[0]} Name it with columns={{'age': ...}}, or give the header's line with header=.")
    likely = leftovers.likely()
    if not roles & set(OF_FIGURES) and not likely:
        sentences.append("Say what its columns of numbers hold, as in columns={'deaths': ..., 'exposure': ...}.")
    if not has_year and leftovers.years:
        likely["year"] = leftovers.years[0].name
    if likely:
        sentences.append(if_these_are(likely, chosen))
    if not has_year and not leftovers.years:
        sentences.append(f"If all its rows are of one period, give its middle year, as in year={_likely_year(grid)}.")
        if not set(COUNTS) & {*roles, *likely}:
            sentences.append("A standard table is read with ms.read_table.")
    return DataError(" ".join(sentences))


def _likely_year(grid: Grid) -> int:
    """The middle of a period that a title or a name gives, or else the first year that one has."""
    for texts in grid.titles, grid.names:
        for text in texts:
            if dates := _BETWEEN_DATES.search(text):
                return (int(dates[1]) + int(dates[2]) + 1) // 2
            if period := period_of(text):
                return period[len(period) // 2]
        if year := _A_YEAR.search(" ".join(texts)):
            return int(year[0])
    return 2020
