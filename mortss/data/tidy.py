"""From a table with a row for each cell to one with standard columns, years and numbers."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortss._words import listing
from mortss.data import hmd
from mortss.data.columns import FIGURES, GROUPING, UNNAMED, Column, kind_named, match_columns, sex_named, stated_base
from mortss.data.labels import is_total, parse_year
from mortss.data.numbers import looks_numeric, parse_numbers, plain_numbers, row_name
from mortss.errors import DataError, naming, warn

KEYS = (*GROUPING, "year", "age")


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


class Table(NamedTuple):
    """One kind of figure, in the column "figure", with the keys that the block had."""

    source: str
    kind: str  # one of FIGURES, or UNNAMED
    frame: pd.DataFrame
    initial: bool = False  # if it is an exposure
    base: float = 1  # if it is a rate


def standardise(block: Block, conventions: Conventions) -> list[Table]:
    with naming(block.source):
        frame, found = block.frame, _chosen_columns(block, conventions.columns)
        keys = pd.DataFrame({key: _labels(frame, found[key]) for key in (*KEYS, "measure") if key in found})
        if "year" not in keys:
            keys["year"] = _year_of_sheet(block)
        kept = ~(keys["age"].isin(_totals(keys["age"])) | keys["year"].isin(_totals(keys["year"]))).to_numpy()
        if not kept.any():
            raise DataError("The table has no rows.")
        figures = [(kind, column) for kind in (*FIGURES, UNNAMED) for column in found.get(kind, ())]
        numbers = frame.iloc[kept, [column.place for _, column in figures]]
        numbers, keys = plain_numbers(numbers, conventions.decimal, block.points_are_decimal), keys[kept].copy()
        stocks = hmd.holds_populations(block.hints)
        keys["year"] = keys["year"] if stocks else parse_labels(keys["year"], parse_year)
        tables = []
        for place, (kind, column) in enumerate(figures):
            name = str(frame.columns[column.place])
            own = keys.assign(figure=parse_numbers(numbers.iloc[:, place].rename(name.lower())).to_numpy())
            if sex := column.sex or ("sex" not in own and _sex_of(block.hints)):
                own["sex"] = sex
            parts = own.groupby("measure", sort=False) if kind == UNNAMED and "measure" in own else [("", own)]
            for measure, rows in parts:
                rows = rows.drop(columns="measure", errors="ignore")
                rows = hmd.exposures_from_populations(rows) if stocks else rows
                tables.append(_described(block, kind, name, str(measure), rows, conventions))
        return tables


def _described(block: Block, kind: str, name: str, measure: str, rows: pd.DataFrame, given: Conventions) -> Table:
    hints = (measure,) if measure else block.hints
    if kind == UNNAMED:
        chosen = [
            own for own in FIGURES for hint in hints if kind_named(hint, given.columns) == own != kind_named(hint)
        ]
        kind = next(filter(None, [*chosen, *map(kind_named, hints)]), UNNAMED)
        if measure and kind == UNNAMED:
            raise DataError(f"The measure {measure!r} is not deaths, exposure or rate. Name it in columns=.")
    words = (name, *hints)
    initial = any(re.search(r"initial.?expos", hint, re.I) for hint in words)
    base = given.per or next(filter(None, map(stated_base, words)), 1)
    return Table(block.source, kind, rows, given.exposure == "initial" if given.exposure else initial, base)


def _chosen_columns(block: Block, columns: Mapping[str, str] | None) -> dict[str, list[Column]]:
    frame, found = block.frame, match_columns(block.frame.columns, columns)
    if "exposure" not in found and "population" not in (columns or ()) and {"year", "age"} <= found.keys():
        sizes = [column for column in found.get("population", ()) if _counts_people(frame, column, found)]
        if sizes:
            found["exposure"] = sizes
            found["population"] = [column for column in found["population"] if column not in sizes]
    if {"deaths", "exposure"} <= found.keys():
        found.pop("rate", None)
    if "rate" in found or {"deaths", "exposure"} <= found.keys():
        found.pop("probability", None)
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
    return found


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


def _totals(labels: pd.Series) -> list:
    return [label for label in labels.unique() if is_total(label)]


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
    codes, labels = pd.factorize(column.astype(object).where(column.notna(), ""))
    parsed = []
    for code, label in enumerate(labels):
        try:
            if not str(label).strip():
                raise DataError(f"the {column.name} is empty. Fill it in or remove the row.")
            parsed.append(parse(label))
        except DataError as error:
            raise DataError(f"{row_name(column, codes == code)}: {error}") from None
    return pd.Series(np.array(parsed, object)[codes], column.index, name=column.name).infer_objects()


def refuse_duplicates(table: pd.DataFrame, keys: list[str]) -> None:
    repeated = table.duplicated(keys).to_numpy()
    if repeated.any():
        cell = ", ".join(f"{key} {table[key].iloc[repeated.argmax()]}" for key in keys)
        raise DataError(
            f"{row_name(table['year'], repeated)}: duplicate of the cell {cell}. Remove it, or tell the rows "
            "apart with a population, sex or cause column, which columns= can name."
        )
