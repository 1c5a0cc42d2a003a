"""Why a grid holds no deaths by age and calendar year, with the options that would settle it."""

import re
from collections.abc import Mapping

import pandas as pd

from mortss._words import listing
from mortss.data.readers import hmd
from mortss.data.readers.cells import date_in
from mortss.data.readers.columns import OF_FIGURES, Column, with_role
from mortss.data.readers.grids import Grid
from mortss.data.readers.leftovers import Leftovers
from mortss.data.readers.numbers import sampled
from mortss.data.readers.seen import options
from mortss.data.readers.words import BY_COHORT, COUNTS, FUNCTION, bare
from mortss.errors import DataError, warn

_WEEK_OR_MONTH = re.compile(r"\d{4}[- ]?[wmq]\d\d?|\d{4}-(0[1-9]|1[0-2])", re.I)
_OF_A_PERSON = re.compile(r"dateofbirth|birthdate|dob|born|(entry|exit|death)date|dateof(entry|exit|death)|died|dead")
_A_YEAR = re.compile(r"(?<!\d)(1[89]\d\d|20\d\d)(?!\d)")


def refuse_other_shapes(grid: Grid, columns: list[Column], chosen: Mapping[str, str] | None) -> None:
    """Records of persons, data by week or month, and tables by year of birth."""
    if of_persons := _sign_of_persons(grid, columns):
        raise DataError(
            f"It has a row for each person, to judge by {of_persons!r}. The models need deaths and exposures added up "
            "by age and year. For a list of pensions to value, use ms.read_members."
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
        name = next((column.name for column in with_role(columns, "year", "cohort")), None)
        raise DataError(
            f"{said[:60]!r} says that it is by birth cohort, and the models need calendar years. Use the period table, "
            "or read this one as a basis with ms.read_table."
            + f" If its years are calendar years, give {options(columns={**(chosen or {}), 'year': name})}."
            * bool(name)
        )
    if any(BY_COHORT.search(name.replace("_", " ")) for name in grid.names):
        warn(f"{grid.source}: its name speaks of cohorts, and its years are read as calendar years.")


def _sign_of_persons(grid: Grid, columns: list[Column]) -> str | None:
    if any(column.is_across for column in columns) or set(COUNTS) <= {column.role for column in columns}:
        return None
    for column in columns:
        days = {str(cell) for cell in sampled(grid.frame.iloc[:, column.place]) if date_in(str(cell))}
        years = {date.year for date in map(date_in, days) if date}
        is_scattered = len(days) >= 10 and len(years) >= 10 and all(map(_is_any_day, list(days)[:5]))
        if is_scattered or _OF_A_PERSON.fullmatch(bare(column.name)):
            return column.name if column.role != "year" and (days or _are_yes_or_no(grid, column)) else None
    return None


def _is_any_day(text: str) -> bool:
    date = date_in(text)
    return date is not None and date.day == "other"


def _are_yes_or_no(grid: Grid, column: Column) -> bool:
    return grid.frame.iloc[:, column.place].nunique() <= 2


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
    lacking, names, year = [], {}, None
    if "age" not in roles and not any(column.age for column in columns):
        lacking.append("age")
    if not has_year:
        lacking.append("year")
        if leftovers.years:
            names["year"] = leftovers.years[0].name
        else:
            year = next((int(year[0]) for text in (*grid.titles, *grid.names) if (year := _A_YEAR.search(text))), None)
    names |= leftovers.counts()
    if not roles & set(OF_FIGURES):
        lacking.append("deaths, exposure or rate")
        if not names.keys() & set(COUNTS) and (chances := leftovers.chances()):
            names["probability"] = chances
    sentences = [f"No column for {', nor for '.join(lacking)}."]
    if "age" in lacking:
        sentences.append("Name it with columns={'age': ...}, or give the header's line with header=.")
    elif not roles & set(OF_FIGURES) and not names.keys() - {"year"}:
        unknown = [repr(column.name) for column in leftovers.figures or with_role(columns, FUNCTION)]
        sentences.append(f"Say what {listing(unknown) or 'a column'} holds, as in columns={{'deaths': ...}}.")
    if names:
        guesses = " and ".join(f"{name!r} is the {role}" for role, name in names.items())
        sentences.append(f"If {guesses}, give {options(columns={**(chosen or {}), **names})}.")
    if not has_year and "year" not in names:
        sentences.append(
            f"If all its rows are of one period, give that period's middle year, as in year={year or 2020}."
        )
        if not roles & set(COUNTS) and not names.keys() & set(COUNTS):
            sentences.append("A standard table is read with ms.read_table.")
    return DataError(" ".join(sentences))
