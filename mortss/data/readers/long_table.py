"""One kind of figure in its standard form: whole people or plain rates, by calendar year."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortss._words import listing
from mortss.data.labels import is_total
from mortss.data.readers.cells import year_in
from mortss.data.readers.checks import check_totals
from mortss.data.readers.grids import Grid
from mortss.data.readers.keys import marked, whole_labels, without_totals
from mortss.data.readers.life_tables import chances_of_dying, start_younger_each_year, survival_kind
from mortss.data.readers.stocks import DAYS, day_counted, exposures_from_populations
from mortss.data.readers.words import (
    COUNTS,
    IN_THOUSANDS,
    KEYS,
    OF_SURVIVAL,
    RATES,
    UNNAMED,
    base_in,
)
from mortss.errors import DataError, note, warn

_INITIAL = re.compile(r"initial.?expos|(lives|alive|in.?force) at (the )?(start|beginning)", re.I)
_OF_A_STOCK = re.compile(r"^(pop|pobla|bev[öo]lk|folk)", re.I)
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
    day: str | None = None  # on which its people were counted, should an unnamed table prove to be exposures
    name: str = ""  # by which columns= knows it
    chosen: Mapping[str, str] = {}  # the user's columns=, to which any advice adds
    unused: pd.DataFrame | None = None  # the grid's other columns
    likely: Mapping[str, str] = {}  # of those, what a user might name with columns=
    contradicted: bool = False  # whether they could contradict its rates


def table_of_kind(grid: Grid, kind: str, words: tuple[str, ...], rows: pd.DataFrame, given: Conventions) -> Table:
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
    if kind in RATES and rows["figure"].median() < 0:
        raise DataError(f"{name!r} is negative, as the logarithms of rates are. Give the rates themselves.")
    if kind in RATES and (found := survival_kind(rows)) and given.per in (None, 1):
        warn(f"{grid.source}: {name!r} falls with age as {found} does, and is read as that.")
        kind = found
    if kind == "survivors" and "year" not in (given.columns or ()) and start_younger_each_year(rows):
        raise DataError(
            "Each later year starts at a younger age, so it is by birth cohort, and the models need calendar years. "
            "Read it as a basis with ms.read_table."
        )
    if kind in OF_SURVIVAL:
        note(f"{grid.source}: the probabilities of death are those that {name!r} gives.")
        rows, kind, words = chances_of_dying(rows, kind), "probability", ()
    if rows.empty:
        raise DataError("The table has too few rows to give a rate.")
    if kind in COUNTS:
        rows = _counts(grid, rows, words)
    day = None
    if kind in ("exposure", UNNAMED):
        day = given.exposure or day_counted(words, rows["year"])
    if kind == "exposure" and day in DAYS:
        rows = exposures_from_populations(rows, str(day), grid.source)
    else:
        rows = rows.assign(year=whole_labels(rows["year"], year_in))
    if kind == "exposure" and day is None and _OF_A_STOCK.search(name):
        note(
            f"{grid.source}: {name!r} is taken as the year's mean. If it is of one day, "
            "give exposure='january' or exposure='december'."
        )
    initial = given.exposure == "initial"
    if given.exposure is None:
        initial = any(map(_INITIAL.search, words))
    base = given.per or base_in(words) or 1
    if kind in RATES and base != 1:
        note(f"{grid.source}: {name} is per {base:,g}.")
    if kind == "exposure" and initial:
        note(f"{grid.source}: the exposures are initial ones, so half the deaths are taken off.")
    return Table(grid.source, kind, rows, initial, base, day=day)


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


def _counts(grid: Grid, rows: pd.DataFrame, words: tuple[str, ...]) -> pd.DataFrame:
    """Deaths or exposures as whole people, in squares of a year by an age."""
    names = {str(name).strip().lower() for name in grid.frame.columns}
    is_of_the_un = {"locid", "varid"} <= names  # its World Population Prospects do not say so
    if is_of_the_un or IN_THOUSANDS.search(words[0] or " ".join(words)):
        note(f"{grid.source}: {words[0] or 'the table'} is in thousands.")
        rows = rows.assign(figure=1000 * rows["figure"])
    keys = [key for key in rows if key != "figure"]
    if "cohort" in names and (groups := rows.groupby(keys, sort=False, observed=True)["figure"]).size().max() == 2:
        note(f"{grid.source}: the two Lexis triangles of each year and age are added up.")
        sums = groups.transform("sum").where(groups.transform("count") == groups.transform("size"))
        rows = rows.assign(figure=sums.to_numpy())[~rows.duplicated(keys).to_numpy()]
    return rows
