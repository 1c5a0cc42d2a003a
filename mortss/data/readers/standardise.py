"""From a grid of mortality data to its tables, or to a refusal that says what it lacks."""

import pandas as pd

from mortss.data.labels import is_total, period_of
from mortss.data.readers.cells import label_kind
from mortss.data.readers.columns import OF_FIGURES, Column, with_role
from mortss.data.readers.descriptions import description_of, if_these_are
from mortss.data.readers.figures import needed_figures
from mortss.data.readers.grids import Grid
from mortss.data.readers.keys import key_frame, one_for_each_key
from mortss.data.readers.leftovers import Leftovers
from mortss.data.readers.life_tables import counts_behind, with_life_table_roles
from mortss.data.readers.long_table import Conventions, Table
from mortss.data.readers.melting import long_tables
from mortss.data.readers.refusals import refuse_other_shapes, what_is_lacking
from mortss.data.readers.words import ASIDE, KEYS, RATES
from mortss.errors import DataError, naming, note, warn


def is_of_mortality(columns: list[Column]) -> bool:
    has_ages = any(column.role == "age" or column.age for column in columns)
    return has_ages and bool(with_role(columns, *OF_FIGURES))


def standardise(grid: Grid, columns: list[Column], given: Conventions, descriptions: list[str]) -> list[Table]:
    """`descriptions` gains what the grid's columns are taken for."""
    descriptions.append(description_of(grid, columns))
    with naming(grid.source):
        if grid.fault:
            raise DataError(grid.fault)
        refuse_other_shapes(grid, columns, given.columns)
        columns = one_for_each_key(columns, grid, (*KEYS, "measure"))
        keys = _with_year(key_frame(grid, columns, (*KEYS, "measure"), given.sexes), grid, columns, given.year)
        columns = with_life_table_roles(columns, grid, keys)
        descriptions[-1] = description_of(grid, columns)
        has_year = "year" in keys or any(column.year for column in columns)
        if not has_year or not is_of_mortality(columns):
            raise what_is_lacking(grid, columns, given.columns, has_year)
        used = needed_figures(columns, given.columns)
        shown = [
            column if column in used or column.role not in OF_FIGURES else column._replace(role=ASIDE)
            for column in columns
        ]
        descriptions[-1] = description_of(grid, shown)
        note(descriptions[-1])
        tables = list(long_tables(grid, columns, keys, used, given))
        return _with_leftovers(tables, grid, columns, used, given)


def _with_year(keys: pd.DataFrame, grid: Grid, columns: list[Column], year: int | None) -> pd.DataFrame:
    """The user's, or that of a section or a sheet. Life tables come a sheet to a year, or to a period of three."""
    across = {column.year for column in columns if column.year}
    if year is not None:
        if len(across) > 1 or ("year" in keys and keys["year"].nunique() > 1):
            raise DataError("It has several years of its own, so leave out year=. Choose among them with years=.")
        return keys.assign(year=year)
    if across or "year" in keys:
        return keys
    for text in (*grid.titles, grid.sheet.strip()):
        if label_kind(text) == "year" and len(period_of(text)) <= 3:
            return keys.assign(year=text)
    return keys


def _with_leftovers(
    tables: list[Table], grid: Grid, columns: list[Column], used: list[Column], given: Conventions
) -> list[Table]:
    """The tables, each told what its grid's unknown columns could be."""
    unused = grid.frame.iloc[:, [column.place for column in with_role(columns, None, ASIDE, "cohort", "duration")]]
    if used[0].is_across:
        axis = "year" if used[0].year else "age"
        for column in with_role(columns, None):
            is_a_label = any(key.place > column.place for key in with_role(columns, "age", "year"))
            if column.numeric and not is_a_label and not is_total(column.name):
                warn(f"{grid.source}: the column {column.name!r} has numbers, but names no {axis}: left out.")
        return [table._replace(unused=unused) for table in tables]
    leftovers = Leftovers(grid, columns)
    if not with_role(columns, "cause") and (lives := leftovers.counts_of_lives()):
        raise DataError(
            f"{with_role(used, 'exposure')[0].name!r} seems to be in money, and the models need lives: it is far "
            f"larger than {lives['exposure']!r}, which gives rates that people have. "
            f"{if_these_are(lives, given.columns)}"
        )
    has_rates_alone = used[0].role in RATES and not used[0].chosen
    if has_rates_alone and (counts := counts_behind(used[0], columns, grid)):
        warn(f"{grid.source}: only the rates are used. {if_these_are(counts, given.columns)}")
    contradicted = any(map(leftovers.contradict, with_role(used, *RATES)))
    likely = leftovers.likely()
    return [table._replace(unused=unused, likely=likely, contradicted=contradicted) for table in tables]
