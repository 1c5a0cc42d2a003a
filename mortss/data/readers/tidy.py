"""From a table with a row for each cell to one with standard columns, years and numbers."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.data.labels import is_total, parse_year
from mortss.data.readers import hmd
from mortss.data.readers.checks import check_probabilities, check_rates, check_sum, check_totals
from mortss.data.readers.columns import (
    FIGURES,
    GROUPING,
    UNNAMED,
    Column,
    kind_named,
    match_columns,
    measures_named,
    sex_named,
    stated_base,
    survivors_column,
)
from mortss.data.readers.numbers import looks_numeric, numbers_or_nan, parse_numbers, plain_numbers, row_name
from mortss.data.readers.stocks import day_counted, exposures_from_populations
from mortss.errors import DataError, naming, note, warn

KEYS = (*GROUPING, "year", "age")
_WONDER_THRESHOLD = 10
_BY_COHORT = re.compile(
    r"^(?!.*period).*(cohort (life )?tables?|by (year of birth|birth (year|cohort))|cohort (mortality|death rates|qx))",
    re.I,
)


class Conventions(NamedTuple):
    """The arguments of `ms.read` that say how to understand a table."""

    columns: Mapping[str, str] | None = None
    exposure: str | None = None
    per: float | None = None
    decimal: str | None = None


class Block(NamedTuple):
    """A table under its own column names. Messages name a row by the frame's index."""

    source: str
    frame: pd.DataFrame
    hints: tuple[str, ...] = ()  # the titles above it, nearest first; then the names of the sheet and the file
    sheet: str = ""
    points_are_decimal: bool = True
    titles: int = 0  # how many of the hints are titles


class Table(NamedTuple):
    """One kind of figure, in the column "figure", with the keys that the block had."""

    source: str
    kind: str  # one of FIGURES, or UNNAMED
    frame: pd.DataFrame
    initial: bool = False  # if it is an exposure
    base: float = 1  # if it is a rate
    from_wonder: bool = False
    suppressed: range = range(0)  # what a count that was withheld may be


def standardise(block: Block, conventions: Conventions) -> list[Table]:
    with naming(block.source):
        _refuse_cohorts(block, conventions)
        frame, (found, spare) = block.frame, _chosen_columns(block, conventions.columns)
        keys = pd.DataFrame({key: _labels(frame, found[key]) for key in (*KEYS, "measure") if key in found})
        if "year" not in keys:
            keys["year"] = _year_of_sheet(block)
        kept = ~_marked(keys["year"], is_total) & ~_partial_years(keys["year"], block.source)
        if not (kept & ~_marked(keys["age"], is_total)).any():
            raise DataError("The table has no rows.")
        frame, keys = (frame, keys) if kept.all() else (frame[kept], keys[kept])
        figures = [(kind, column) for kind in (*FIGURES, UNNAMED) for column in found.get(kind, ())]
        numbers = frame.iloc[:, [column.place for _, column in figures]]
        numbers = plain_numbers(numbers, conventions.decimal, block.points_are_decimal)
        _note_columns(block, found)
        tables, parsed, known = [], {}, None
        for place, (kind, column) in enumerate(figures):
            name, cells = str(frame.columns[column.place]), numbers.iloc[:, place]
            # Only CDC WONDER's threshold is known. A count that is missing for another reason must not pass for one.
            withheld = np.zeros(len(cells), bool)
            from_wonder = kind == "deaths" and frame.columns[0] == "Notes"
            if from_wonder:
                withheld = (cells == "Suppressed").to_numpy(bool, na_value=False)
                cells = cells.mask(withheld)
            parsed[kind, column.sex] = parse_numbers(cells.rename(name.lower())).to_numpy()
            own = keys.assign(figure=parsed[kind, column.sex])
            if sex := column.sex or ("sex" not in own and _sex_of(block.hints)):
                own["sex"] = sex
            suppressed = range(0)
            if withheld.any():
                known = own["figure"].notna() | withheld
                suppressed = range(1 if (own["figure"] == 0).any() else 0, _WONDER_THRESHOLD)
            own = own if known is None else own[known]  # the deaths come first, and their exposures go with them
            for measure, rows in _by_measure(own, kind, conventions.columns):
                table = _described(block, kind, name, measure, rows, conventions)
                tables.append(table._replace(from_wonder=from_wonder, suppressed=suppressed))
        _cross_check(frame, spare, parsed, block.source)
        return tables


def _by_measure(rows: pd.DataFrame, kind: str, columns: Mapping[str, str] | None) -> list[tuple[str, pd.DataFrame]]:
    if kind != UNNAMED or "measure" not in rows:
        return [("", rows.drop(columns="measure", errors="ignore"))]
    kinds = measures_named([str(label) for label in rows["measure"].unique()], columns)
    if not any(kinds.values()):
        raise DataError(f"The measure {next(iter(kinds))!r} is not deaths, exposure or rate. Name it in columns=.")
    if others := [label for label, own in kinds.items() if not own]:
        note(f"The measures {listing(others, 12)} are left out.")
    return [
        (label, rows[rows["measure"].astype(str) == label].drop(columns="measure"))
        for label, own in kinds.items()
        if own
    ]


def _described(block: Block, kind: str, name: str, measure: str, rows: pd.DataFrame, given: Conventions) -> Table:
    hints = (measure,) if measure else block.hints
    if kind == UNNAMED:
        chosen = [
            own for own in FIGURES for hint in hints if kind_named(hint, given.columns) == own != kind_named(hint)
        ]
        kind = next(filter(None, [*chosen, *map(kind_named, hints)]), UNNAMED)
    words, totals = (name, *hints), _marked(rows["age"], is_total)
    if totals.any() and kind in FIGURES[:2]:
        check_totals(f"{name} in {block.source}", rows[~totals], rows[totals].drop(columns="age"))
    rows = rows[~totals] if totals.any() else rows
    if kind in FIGURES[:2]:
        rows = _counts(block, rows)
    if kind == "exposure" and (day := given.exposure or day_counted(words)) in ("january", "december"):
        note(
            f"{block.source}: the populations are of {'1 January' if day == 'january' else '31 December'}. "
            "A year's exposure is the mean of those at its ends."
        )
        rows = exposures_from_populations(rows, str(day))
    else:
        rows = rows.assign(year=parse_labels(rows["year"], parse_year).to_numpy(int))
    initial = (
        given.exposure == "initial"
        if given.exposure
        else any(re.search(r"initial.?expos", hint, re.I) for hint in words)
    )
    base = given.per or next(filter(None, map(stated_base, words)), 1)
    if kind in FIGURES[2:] and base != 1:
        note(f"{block.source}: {name} is per {base:,g}.")
    if kind == "exposure" and initial:
        note(f"{block.source}: the exposures are initial ones, so half the deaths are taken off.")
    return Table(block.source, kind, rows, initial, base)


def _counts(block: Block, rows: pd.DataFrame) -> pd.DataFrame:
    """Deaths or exposures as whole people, in squares of a year by an age."""
    names = {str(name).strip().lower() for name in block.frame.columns}
    if {"locid", "varid"} <= names:
        note(f"{block.source}: the counts of the UN's World Population Prospects are in thousands.")
        rows = rows.assign(figure=1000 * rows["figure"])
    keys = [key for key in rows if key != "figure"]
    if "cohort" in names and (groups := rows.groupby(keys, sort=False, observed=True)["figure"]).size().max() == 2:
        note(f"{block.source}: the two Lexis triangles of each year and age are added up.")
        sums = groups.transform("sum").where(groups.transform("count") == groups.transform("size"))
        rows = rows.assign(figure=sums.to_numpy())[~rows.duplicated(keys).to_numpy()]
    return rows


def _refuse_cohorts(block: Block, conventions: Conventions) -> None:
    if "year" not in (conventions.columns or ()) and not any(map(hmd.is_title, block.hints)):
        if title := next(filter(_BY_COHORT.search, block.hints[: block.titles]), None):
            raise DataError(
                f"Its title, {title[:60]!r}, says that it is by birth cohort, and the models need calendar years. "
                "Use the period table. If its years are calendar years, name them, as in columns={'year': 'Year'}."
            )
        if any(_BY_COHORT.search(name.replace("_", " ")) for name in block.hints[block.titles :]):
            warn(f"{block.source}: its name speaks of cohorts, and its years are read as calendar years.")


def _partial_years(years: pd.Series, source: str) -> NDArray:
    if (partial := _marked(years, lambda label: "partial" in str(label).lower())).any():
        warn(f"{source}: {listing(years[partial].unique())} has the deaths of only part of a year: left out.")
    return partial


def _note_columns(block: Block, found: dict[str, list[Column]]) -> None:
    names, used = block.frame.columns, {own.place: kind for kind, columns in found.items() for own in columns}
    said = [
        f"{names[place]!r} as {kind}".removesuffix(" as value") if str(names[place]).lower() != kind else kind
        for place, kind in sorted(used.items())
    ]
    others = [repr(str(name)) for place, name in enumerate(names) if place not in used]
    note(
        f"{block.source or 'The table'}: {counted(len(block.frame), 'row')}. Used: {listing(said, 12)}."
        + f" Not used: {listing(others, 12)}." * bool(others)
    )


def _cross_check(
    frame: pd.DataFrame, spare: dict[str, list[Column]], parsed: dict[tuple, NDArray], source: str
) -> None:
    for column in spare.get("rate", ()):
        if {("deaths", column.sex), ("exposure", column.sex)} <= parsed.keys():
            rates, counts = (
                numbers_or_nan(frame.iloc[:, column.place]),
                [parsed[kind, column.sex] for kind in FIGURES[:2]],
            )
            check_rates(f"{frame.columns[column.place]} in {source}", rates, counts[0], counts[1], frame.index)
    if ("probability", None) in parsed and (place := survivors_column(frame.columns)) is not None:
        check_probabilities(
            f"q in {source}", parsed["probability", None], numbers_or_nan(frame.iloc[:, place]), frame.index
        )
    for kind in FIGURES[:2]:
        if {(kind, sex) for sex in ("female", "male", "total")} <= parsed.keys():
            check_sum(
                f"the total {kind} in {source} and the sexes' sum",
                parsed[kind, "total"],
                parsed[kind, "female"] + parsed[kind, "male"],
                frame.index,
            )


def _chosen_columns(
    block: Block, columns: Mapping[str, str] | None
) -> tuple[dict[str, list[Column]], dict[str, list[Column]]]:
    """Those to use, and the figures that are not needed."""
    frame, found = block.frame, match_columns(block.frame.columns, columns)
    if "exposure" not in found and "population" not in (columns or ()) and {"year", "age"} <= found.keys():
        sizes = [column for column in found.get("population", ()) if _counts_people(frame, column, found)]
        if sizes:
            found["exposure"] = sizes
            found["population"] = [column for column in found["population"] if column not in sizes]
    # Two kinds of figure are enough. Those that the user named come first, and a rate makes a probability needless.
    kinds = sorted((kind for kind in FIGURES if kind in found), key=lambda kind: kind not in (columns or ()))
    if {"rate", "probability"} <= set(kinds):
        kinds.remove(max("rate", "probability", key=kinds.index))
    spare = {kind: found.pop(kind) for kind in FIGURES if kind in found and kind not in kinds[:2]}
    if found.keys() & set(FIGURES):
        found.pop(UNNAMED, None)
    found = {standard: own for standard, own in found.items() if own}
    needed = ["age", *[key for key in columns or () if key in KEYS and key not in GROUPING]]
    if absent := [key for key in needed if key not in found] or ["deaths"] * found.keys().isdisjoint(
        {*FIGURES, UNNAMED}
    ):
        raise no_column(absent[0], frame.columns)
    for standard, own in found.items():
        if standard != "population" and len({column.sex for column in own}) < len(own):
            names = listing(frame.columns[column.place] for column in own)
            raise DataError(f"The columns {names} could each be {standard}. Keep one, or name it in columns=.")
    return found, spare


def no_column(standard: str, header: object) -> DataError:
    return DataError(
        f"No column for {standard} among {listing(header, 12)}. "  # type: ignore[arg-type]
        f"Rename it, or say which it is with columns={{'{standard}': ...}}."
    )


def _counts_people(frame: pd.DataFrame, column: Column, found: dict[str, list[Column]]) -> bool:
    """A column called population may hold names or sizes. A numeric name stays the same from one age to the next."""
    values, ages = frame.iloc[:, column.place], frame.iloc[:, found["age"][0].place]
    if not str(values.name).strip().lower().startswith("pop") or values.head(1000).map(looks_numeric).mean() < 0.5:
        return False
    return bool(ages.groupby(values.to_numpy()).nunique().min() == 1)


def _labels(frame: pd.DataFrame, columns: list[Column]) -> pd.Series:
    """Several columns, such as state and county, name a population together."""
    parts = [frame.iloc[:, column.place] for column in columns]
    return (
        parts[0]
        if len(parts) == 1
        else parts[0].astype(str).str.cat([p.astype(str).to_numpy() for p in parts[1:]], " ")
    )


def _marked(labels: pd.Series, test: Callable[[object], bool]) -> NDArray:
    found = [label for label in labels.unique() if test(label)]
    return labels.isin(found).to_numpy() if found else np.zeros(len(labels), bool)


def _sex_of(hints: tuple[str, ...]) -> str | None:
    return next(filter(None, (sex_named(hint, totals=hmd.is_title(hint) or is_total(hint)) for hint in hints)), None)


def _year_of_sheet(block: Block) -> int:
    """Life tables come a sheet to a year, or to a period of three."""
    match = re.fullmatch(r"(\d{4})(?: ?(?:-|\u2013|to) ?(\d{4}))?", block.sheet.strip())
    if not match or (match[2] and int(match[2]) - int(match[1]) != 2):
        raise no_column("year", block.frame.columns)
    if match[2]:
        warn("Sheets of three years are read as their middle year. They overlap, so they understate yearly changes.")
    return int(match[1]) + bool(match[2])


def parse_labels(column: pd.Series, parse: Callable[[object], object]) -> pd.Series:
    """As a categorical column, whose later comparisons and groupings are quick."""
    codes, labels = pd.factorize(column, use_na_sentinel=False)
    parsed = []
    for code, label in enumerate(labels):
        try:
            if pd.isna(label) or not str(label).strip():
                raise DataError(f"the {column.name} is empty. Fill it in or remove the row.")
            parsed.append(parse(label))
        except DataError as error:
            raise DataError(f"{row_name(column, codes == code)}: {error}") from None
    places, distinct = pd.factorize(pd.Series(parsed))
    return pd.Series(pd.Categorical.from_codes(places[codes], distinct), column.index, name=column.name)


def refuse_duplicates(table: pd.DataFrame, keys: list[str]) -> None:
    repeated = table.duplicated(keys).to_numpy()
    if repeated.any():
        cell = ", ".join(f"{key} {table[key].iloc[repeated.argmax()]}" for key in keys)
        raise DataError(
            f"{row_name(table['year'], repeated)}: duplicate of the cell {cell}. Remove it, or tell the rows "
            "apart with a population, sex or cause column, which columns= can name."
        )
