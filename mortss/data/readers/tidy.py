"""From a grid to a long table for each kind of figure, with standard columns, years and numbers."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import listing
from mortss.data.labels import is_total
from mortss.data.readers import hmd
from mortss.data.readers.cells import label_kind, year_in
from mortss.data.readers.checks import check_totals, cross_check
from mortss.data.readers.columns import OF_FIGURES, Column, with_role
from mortss.data.readers.figures import needed_figures
from mortss.data.readers.grids import Grid
from mortss.data.readers.keys import key_frame, long_rows, marked, one_for_each_key, whole_labels, without_totals
from mortss.data.readers.layouts import WONDERS_FIRST_HEADING
from mortss.data.readers.leftovers import Leftovers
from mortss.data.readers.life_tables import chances_of_dying, survival_kind, with_life_table_roles
from mortss.data.readers.numbers import DASHES, figures_in, in_per_cent, sampled
from mortss.data.readers.refusals import refuse_other_shapes, what_is_lacking
from mortss.data.readers.seen import options, picture
from mortss.data.readers.stocks import day_counted, exposures_from_populations
from mortss.data.readers.words import (
    ASIDE,
    COUNTS,
    FIGURES,
    KEYS,
    OF_SURVIVAL,
    UNNAMED,
    kind_chosen,
    kind_named,
    measures_named,
    sex_named,
    stated_base,
)
from mortss.errors import DataError, naming, note, warn

_WONDER_THRESHOLD = 10
_MANY_DEATHS = 20  # in a year, so that a year of dashes cannot be one without any


class Conventions(NamedTuple):
    """The arguments of `ms.read` that say how to understand a table."""

    columns: Mapping[str, str] | None = None
    exposure: str | None = None
    per: float | None = None
    decimal: str | None = None
    year: int | None = None
    sexes: Mapping[str, str] | None = None


class Table(NamedTuple):
    """One kind of figure, in the column "figure", with the keys that the grid had."""

    source: str
    kind: str  # one of FIGURES, or UNNAMED
    frame: pd.DataFrame
    initial: bool = False  # if it is an exposure
    base: float = 1  # if it is a rate
    from_wonder: bool = False
    suppressed: range = range(0)  # what a count that was withheld may be
    name: str = ""  # by which columns= knows it
    unused: pd.DataFrame | None = None  # the grid's other columns
    likely_counts: Mapping[str, str] = {}  # of those, the names that could be the deaths or exposures which it lacks
    contradicted: bool = False  # whether they could contradict its rates


def is_of_mortality(columns: list[Column]) -> bool:
    has_ages = any(column.role == "age" or column.age for column in columns)
    return has_ages and bool(with_role(columns, *OF_FIGURES))


def standardise(grid: Grid, columns: list[Column], given: Conventions, pictures: list[str]) -> list[Table]:
    """`pictures` gains what the grid's columns are taken for."""
    pictures.append(picture(grid, columns))
    with naming(grid.source):
        if grid.fault:
            raise DataError(grid.fault)
        refuse_other_shapes(grid, columns, given.columns)
        columns = one_for_each_key(columns, grid, (*KEYS, "measure"))
        keys = _with_year(key_frame(grid, columns, (*KEYS, "measure"), given.sexes), grid, columns, given.year)
        columns = with_life_table_roles(columns, grid, keys)
        pictures[-1] = picture(grid, columns)
        has_year = "year" in keys or any(column.year for column in columns)
        if not has_year or not is_of_mortality(columns):
            raise what_is_lacking(grid, columns, given.columns, has_year)
        used = needed_figures(columns, given.columns)
        shown = [
            column if column in used or column.role not in OF_FIGURES else column._replace(role=ASIDE)
            for column in columns
        ]
        pictures[-1] = picture(grid, shown)
        note(pictures[-1])
        tables = list(_tables(grid, columns, keys, used, given))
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
        if period := re.fullmatch(r"(\d{4}) ?(?:-|\u2013|to) ?(\d{4})", text):
            if int(period[2]) - int(period[1]) == 2:
                warn(
                    "Tables of three years are read as their middle year. They overlap, so they understate yearly changes."
                )
                return keys.assign(year=int(period[1]) + 1)
        elif label_kind(text) == "year":
            return keys.assign(year=text)
    return keys


def _tables(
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
    for series in _series(used):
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
        for measure, part in _by_measure(rows, first, given.columns):
            name = first.rest if first.is_across else first.name
            words = (measure, name, *hints) if measure else (name, *hints)
            table = _table(grid, _kind(first, words, given.columns), words, part, given._replace(per=base))
            if table.kind == UNNAMED:
                name = next(filter(None, grid.names), name)
            yield table._replace(from_wonder=from_wonder, suppressed=suppressed, name=measure or name)


def _hints(grid: Grid, columns: list[Column]) -> tuple[str, ...]:
    """The texts that may say what a grid holds: a wide table's corner, titles, columns of one label, and names."""
    is_wide = any(column.is_across for column in columns)
    corners = [column.name for column in with_role(columns, "age", "year") if is_wide]
    constants = []
    for column in with_role(columns, None):
        labels = set(sampled(grid.frame.iloc[:, column.place]))
        if len(labels) == 1 and isinstance(label := labels.pop(), str) and label and not is_total(label):
            constants.append(label)
    return (*corners, *grid.titles, *constants, *grid.names)


def _series(used: list[Column]) -> list[list[Column]]:
    """In a wide table, the columns that differ only in their year or age."""
    found: dict[object, list[Column]] = {}
    for column in used:
        found.setdefault((column.role, column.sex, column.rest if column.is_across else column.place), []).append(
            column
        )
    return list(found.values())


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
        said = (sex_named(hint, totals=hmd.is_title(hint) or is_total(hint)) for hint in hints)
        if sex := next(filter(None, said), None):
            rows = rows.assign(sex=sex)
    if column.is_across and len({other.rest for other in with_role(used, column.role)}) > 1:
        place = column.rest or "Total"
        rows = rows.assign(population=rows["population"].astype(str) + " " + place if "population" in rows else place)
    return rows


def _by_measure(rows: pd.DataFrame, column: Column, chosen: Mapping[str, str] | None) -> list[tuple[str, pd.DataFrame]]:
    if column.role != UNNAMED or "measure" not in rows:
        return [("", rows.drop(columns="measure", errors="ignore"))]
    kinds = measures_named([str(label) for label in rows["measure"].unique()], chosen)
    if not any(kinds.values()):
        raise DataError(
            f"None of the measures {listing(map(repr, kinds), 12)} is known as deaths, exposure or rate. Say which is, "
            f"as in columns={{'deaths': {next(iter(kinds))!r}}}."
        )
    if others := [label for label, kind in kinds.items() if not kind]:
        note(f"The measures {listing(others, 12)} are left out.")
    wanted = [label for label, kind in kinds.items() if kind]
    return [(label, rows[rows["measure"].astype(str) == label].drop(columns="measure")) for label in wanted]


def _kind(column: Column, words: tuple[str, ...], chosen: Mapping[str, str] | None) -> str:
    if column.role != UNNAMED:
        return str(column.role)
    said = [*(kind_chosen(text, chosen) for text in words), *map(kind_named, words)]
    return next(filter(None, said), UNNAMED)


def _table(grid: Grid, kind: str, words: tuple[str, ...], rows: pd.DataFrame, given: Conventions) -> Table:
    """`words` are the figures' name, and then the grid's hints."""
    name = words[0] or kind
    rows = _of_whole_years(rows, grid.source)
    if "dash" in rows:
        rows = _with_zeros(rows, grid.source) if kind in (*COUNTS, UNNAMED) else rows.drop(columns="dash")
    totals = marked(rows["age"], is_total)
    if totals.all():
        raise DataError("It has totals, and no rows by age.")
    if totals.any():
        if kind in COUNTS:
            check_totals(f"{name} in {grid.source}", rows[~totals], rows[totals].drop(columns="age"))
        rows = rows[~totals]
    if kind in ("probability", "rate") and (found := survival_kind(rows)) and given.per in (None, 1):
        warn(f"{grid.source}: {name!r} falls with age as {found} does, and is read as that.")
        kind = found
    if kind in OF_SURVIVAL:
        note(f"{grid.source}: the probabilities of death are those that {name!r} gives.")
        rows, kind, words = chances_of_dying(rows, kind), "probability", ()
    if kind in COUNTS:
        rows = _counts(grid, rows)
    if kind == "exposure" and (day := given.exposure or day_counted(words, rows["year"])) in ("january", "december"):
        note(
            f"{grid.source}: the populations are of {'1 January' if day == 'january' else '31 December'}. "
            "A year's exposure is the mean of those at its ends."
        )
        rows = exposures_from_populations(rows, str(day))
    else:
        rows = rows.assign(year=whole_labels(rows["year"], year_in))
    initial = given.exposure == "initial"
    if given.exposure is None:
        initial = any(re.search(r"initial.?expos", text, re.I) for text in words)
    base = given.per or next(filter(None, map(stated_base, words)), 1)
    if kind in ("rate", "probability") and base != 1:
        note(f"{grid.source}: {name} is per {base:,g}.")
    if kind == "exposure" and initial:
        note(f"{grid.source}: the exposures are initial ones, so half the deaths are taken off.")
    return Table(grid.source, kind, rows, initial, base)


def _of_whole_years(rows: pd.DataFrame, source: str) -> pd.DataFrame:
    if (partial := marked(rows["year"], lambda label: "partial" in str(label).lower())).any():
        warn(f"{source}: {listing(rows['year'][partial].unique())} has the deaths of only part of a year: left out.")
        rows = rows[~partial]
    rows = without_totals(rows, "year")
    if (unlabelled := marked(rows["year"], lambda label: label == "")).any():
        rows = rows[~(unlabelled & marked(rows["age"], is_total))]
    return rows


def _with_zeros(rows: pd.DataFrame, source: str) -> pd.DataFrame:
    """A dash among counts means none, unless it fills a whole year where the others have many."""
    others = [rows[key].to_numpy() for key in KEYS if key in rows and key not in ("age", "year")]
    by_year = rows.groupby([*others, rows["year"].to_numpy()])
    sums = by_year["figure"].transform("sum").to_numpy()
    usual = pd.Series(sums).groupby(others or np.zeros(len(rows))).transform("mean").to_numpy()
    absent = by_year["dash"].transform("all").to_numpy() & (usual > _MANY_DEATHS)
    if absent.any():
        warn(f"{source}: {listing(rows['year'][absent].unique())} has only dashes, and is kept as missing.")
    zero = rows["dash"].to_numpy() & ~absent
    if zero.any():
        note(f"{source}: a dash is read as zero.")
    return rows.assign(figure=rows["figure"].mask(zero, 0)).drop(columns="dash")


def _counts(grid: Grid, rows: pd.DataFrame) -> pd.DataFrame:
    """Deaths or exposures as whole people, in squares of a year by an age."""
    names = {str(name).strip().lower() for name in grid.frame.columns}
    if {"locid", "varid"} <= names:
        note(f"{grid.source}: the counts of the UN's World Population Prospects are in thousands.")
        rows = rows.assign(figure=1000 * rows["figure"])
    keys = [key for key in rows if key != "figure"]
    if "cohort" in names and (groups := rows.groupby(keys, sort=False, observed=True)["figure"]).size().max() == 2:
        note(f"{grid.source}: the two Lexis triangles of each year and age are added up.")
        sums = groups.transform("sum").where(groups.transform("count") == groups.transform("size"))
        rows = rows.assign(figure=sums.to_numpy())[~rows.duplicated(keys).to_numpy()]
    return rows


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
    if not with_role(columns, "cause") and (other := leftovers.other_exposure()):
        raise DataError(
            f"Its deaths over {with_role(used, 'exposure')[0].name!r} are too low for death rates, as if the exposures "
            f"were amounts of money. {other!r} gives rates that people have. If it is the exposure in lives, give "
            f"{options(columns={**(given.columns or {}), 'exposure': other})}."
        )
    contradicted = any(map(leftovers.contradict, with_role(used, *FIGURES[2:])))
    counts = leftovers.counts()
    return [table._replace(unused=unused, likely_counts=counts, contradicted=contradicted) for table in tables]
