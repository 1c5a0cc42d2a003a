"""From a grid's columns of figures to a long table for each kind, sex and measure."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import listing
from mortss.data.labels import is_total
from mortss.data.readers import hmd
from mortss.data.readers.checks import cross_check
from mortss.data.readers.columns import Column, in_series, with_role
from mortss.data.readers.grids import Grid
from mortss.data.readers.keys import long_rows
from mortss.data.readers.layouts import WONDERS_FIRST_HEADING
from mortss.data.readers.long_table import Conventions, Table, table_of_kind
from mortss.data.readers.numbers import DASHES, figures_in, in_per_cent, sampled
from mortss.data.readers.words import (
    COUNTS,
    FIGURES,
    UNNAMED,
    kind_chosen,
    kind_named,
    measures_named,
    sex_named,
)
from mortss.errors import DataError, note

_WONDER_THRESHOLD = 10
_OF_UNITS = re.compile(r"units?|scalar_factor", re.I)
_THOUSANDS = re.compile(r"thousands?( persons)?|ths(_per)?|'?000s?", re.I)


def long_tables(
    grid: Grid, columns: list[Column], keys: pd.DataFrame, used: list[Column], given: Conventions
) -> Iterator[Table]:
    cells = grid.frame.iloc[:, [column.place for column in used]]
    from_wonder = grid.frame.columns[0] == WONDERS_FIRST_HEADING and used[0].role == "deaths"
    withheld = np.zeros(len(cells), bool)
    if from_wonder:  # only its threshold is known, and a count that is missing for another reason must not pass for one
        withheld = (cells.iloc[:, 0] == "Suppressed").to_numpy(bool, na_value=False)
        cells = cells.astype(object).mask(np.outer(withheld, np.arange(len(used)) == 0))
    figures = dict(zip(used, figures_in(cells, given.decimal, grid.points_are_decimal), strict=True))
    cross_check(grid, columns, figures)
    suppressed, known = range(0), None
    if withheld.any():
        suppressed = range(1 if (figures[used[0]] == 0).any() else 0, _WONDER_THRESHOLD)
        known = ~np.isnan(figures[used[0]]) | withheld
    hints = _hints(grid, columns)
    for series in in_series(used):
        first = series[0]
        rows = long_rows(keys, series, [figures[column] for column in series])
        if (dashes := _dashes(grid, series)).any():
            rows["dash"] = dashes
        if known is not None:
            rows = rows[known]
        if given.year is not None:
            rows["year"] = given.year
        rows = _with_headings_labels(rows, first, used, hints)
        base = 1 if in_per_cent(grid.frame.iloc[:, first.place]) else given.per
        for measure, kind, part in _by_measure(rows, first, given.columns):
            name = first.rest if first.is_across else first.name
            words = (measure, name, *hints) if measure else (name, *hints)
            kind = kind or _kind(first, words, given.columns, part["figure"])
            if kind in COUNTS and _unit_is_thousands(grid, used, part.index):
                words = (f"{words[0]} (thousands)".strip(), *words[1:])
            table = table_of_kind(grid, kind, words, part, given._replace(per=base))
            if table.kind == UNNAMED:
                name = next(filter(None, grid.names), name)
            yield table._replace(
                from_wonder=from_wonder, suppressed=suppressed, name=measure or name, chosen=given.columns or {}
            )


def _hints(grid: Grid, columns: list[Column]) -> tuple[str, ...]:
    """The texts that may say what a grid holds: a wide table's corner, titles, columns of one label, and names."""
    is_wide = any(column.is_across for column in columns)
    corners = [column.name for column in with_role(columns, "age", "year") if is_wide]
    constants = []
    if not with_role(columns, *FIGURES):
        for column in with_role(columns, None):
            labels = set(map(str, sampled(grid.frame.iloc[:, column.place])))
            if len(labels) == 1 and kind_named(label := labels.pop()):
                constants.append(label)
    return (*corners, *grid.titles, *constants, *grid.names)


def _unit_is_thousands(grid: Grid, used: list[Column], lines: pd.Index) -> bool:
    """Whether a column of units says so on all these lines. Beside two kinds of figure, it could speak of either."""
    if len({column.role for column in used}) > 1:
        return False
    units = [cells[cells.index.isin(lines)] for name, cells in grid.frame.items() if _OF_UNITS.fullmatch(str(name))]
    return any(all(_THOUSANDS.fullmatch(str(unit)) for unit in cells.unique()) for cells in units)


def _dashes(grid: Grid, series: list[Column]) -> NDArray:
    cells = grid.frame.iloc[:, [column.place for column in series]]
    if all(map(pd.api.types.is_numeric_dtype, cells.dtypes)):
        return np.zeros(cells.size, bool)
    return cells.isin(DASHES).to_numpy().ravel()


def _with_headings_labels(
    rows: pd.DataFrame, column: Column, used: list[Column], hints: tuple[str, ...]
) -> pd.DataFrame:
    """With the sex that a heading or a title gives. Other words beside a wide table's years are populations."""
    if column.sex and not (column.sex == "total" and "sex" in rows):
        rows = rows.assign(sex=column.sex)
    elif "sex" not in rows:
        said = (sex_named(hint, totals=hmd.is_title(hint) or is_total(hint.removeprefix("Sex "))) for hint in hints)
        if sex := next(filter(None, said), None):
            rows = rows.assign(sex=sex)
    if column.is_across and len({other.rest for other in with_role(used, column.role)}) > 1:
        place = column.rest or "Total"
        rows = rows.assign(population=rows["population"].astype(str) + " " + place if "population" in rows else place)
    return rows


def _by_measure(
    rows: pd.DataFrame, column: Column, chosen: Mapping[str, str] | None
) -> list[tuple[str, str | None, pd.DataFrame]]:
    if column.role != UNNAMED or "measure" not in rows:
        return [("", None, rows.drop(columns="measure", errors="ignore"))]
    kinds = measures_named([str(label) for label in rows["measure"].unique()], chosen)
    if not any(kinds.values()):
        raise DataError(
            f"None of the measures {listing(map(repr, kinds), 12)} is known as deaths, exposure or rate. Say which is, "
            "as in columns={'deaths': ...}. The other keys are exposure, rate, probability and survivors."
        )
    if others := [label for label, kind in kinds.items() if not kind]:
        note(f"The measures {listing(others, 12)} are left out.")
    wanted = [label for label, kind in kinds.items() if kind]
    return [
        (label, kinds[label], rows[rows["measure"].astype(str) == label].drop(columns="measure")) for label in wanted
    ]


def _kind(column: Column, words: tuple[str, ...], chosen: Mapping[str, str] | None, figures: pd.Series) -> str:
    """A title may speak of a population, but figures that are all below 1 are no counts."""
    if column.role != UNNAMED:
        return str(column.role)
    if kind := next(filter(None, (kind_chosen(text, chosen) for text in words)), None):
        return kind
    are_fractions = figures.max() <= 1 and (figures % 1 > 0).any()
    said = (kind for kind in map(kind_named, words) if kind and not (are_fractions and kind in COUNTS))
    return next(said, UNNAMED)
