"""The labels of a grid's rows: population, sex, cause, year and age."""

import re
from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import listing
from mortss.actuarial.sexes import sexes_of, standard_sex
from mortss.data.labels import age_label, is_opened_by_a_dash, is_total, parse_age
from mortss.data.readers.cells import label_kind
from mortss.data.readers.columns import Column, holds, with_role
from mortss.data.readers.descriptions import if_these_are
from mortss.data.readers.grids import Grid
from mortss.data.readers.numbers import row_name
from mortss.data.readers.words import bare
from mortss.errors import DataError, note, warn

_MOST_YEARS = 10_000
_SECOND_BEST = re.compile(r"date|zeit|stichtag|^iss|entry|^x\d|^a[nl]b$")  # headings for a year or an age
_ISO_SEXES = {"1": "male", "2": "female"}


def one_for_each_key(columns: list[Column], grid: Grid, keys: tuple[str, ...]) -> list[Column]:
    """Where several columns could be one key, the others lose their role. Several may name a population together."""
    spare = set()
    for key in keys:
        if key != "population" and len(rivals := with_role(columns, key)) > 1:
            spare |= {column.place for column in rivals} - {_best(rivals, grid, key).place}
    return [column._replace(role=None) if column.place in spare else column for column in columns]


def _best(rivals: list[Column], grid: Grid, key: str) -> Column:
    cells = {column: grid.frame.iloc[:, column.place] for column in rivals}
    if key in ("year", "age"):
        rivals = [column for column in rivals if holds(cells[column], key)] or rivals
    rivals = [column for column in rivals if bare(column.name) == key] or rivals
    rivals = [column for column in rivals if not _SECOND_BEST.search(bare(column.name))] or rivals
    patterns = [pd.factorize(cells[column])[0] for column in rivals]
    if all(np.array_equal(pattern, patterns[0]) for pattern in patterns):  # such as a code and its label
        return rivals[0]
    raise DataError(
        f"The columns {listing(repr(column.name) for column in rivals)} could each be the {key}. "
        f"Say which, as in columns={{{key!r}: {rivals[0].name!r}}}."
    )


def key_frame(
    grid: Grid, columns: list[Column], keys: tuple[str, ...], sexes: Mapping[str, str] | None
) -> pd.DataFrame:
    """A column for each of the `keys` that the grid has."""
    labels = {}
    for key in keys:
        parts = [_filled_down(grid, column) for column in with_role(columns, key)]
        if len(parts) > 1:
            labels[key] = parts[0].astype(str).str.cat([part.astype(str).to_numpy() for part in parts[1:]], " ")
        elif parts:
            labels[key] = parts[0]
    if "sex" in labels:
        labels["sex"] = _standard_sexes(labels["sex"], sexes)
    if "age" in labels:
        _refuse_several_dashes(labels["age"])
        labels["age"] = in_completed_years(labels["age"])
    return pd.DataFrame({key: _categorical(cells) for key, cells in labels.items()}, grid.frame.index)


def _categorical(cells: pd.Series) -> pd.Categorical:
    """Each distinct label is then looked at once."""
    if isinstance(cells.array, pd.Categorical):
        return cells.array
    codes, labels = pd.factorize(cells)
    return pd.Categorical.from_codes(codes, labels, validate=False)


def _filled_down(grid: Grid, column: Column) -> pd.Series:
    """A printed table has a label only on the first row to which it applies."""
    cells = grid.frame.iloc[:, column.place]
    blank = marked(cells, lambda label: label == "")
    if 2 * blank.sum() < len(cells) or blank[0]:
        return cells
    labels = cells.to_numpy()
    if ((labels[1:] == labels[:-1]) & ~blank[1:]).any():  # it is not printed once, so the blanks are something else
        return cells
    note(f"{grid.source}: each label in {column.name!r} holds for the blank cells below it.")
    return cells.mask(blank).ffill()


def _refuse_several_dashes(ages: pd.Series) -> None:
    """One label such as 85- is an open group. Several may be the starts of closed ones."""
    dashed = [label for label in map(str, coded(ages)[1]) if is_opened_by_a_dash(label)]
    if len(dashed) > 1:
        raise DataError(f"The ages {listing(dashed, 3)} do not say where they end. Write them like 60-64 and 85+.")


def in_completed_years(ages: pd.Series) -> pd.Series:
    """Labels such as 0-1, 1-5 and 5-10 run between birthdays, and are 0, 1-4 and 5-9."""
    groups = {
        label: parse_age(label)
        for label in coded(ages)[1]
        if re.search(r"\d\D+\d", str(label)) and label_kind(str(label)) == "age"
    }
    closed = sorted((start, width) for start, width in groups.values() if width and np.isfinite(width))
    if len(closed) < 2 or any(start + width != later + 1 for (start, width), (later, _) in pairwise(closed)):
        return ages
    note("Each age group ends where the next begins, so its second age is no part of it.")
    labels = {label: age_label(start, (width or 2) - 1) for label, (start, width) in groups.items()}
    return ages.astype(object).map(lambda label: labels.get(label, label))


def _standard_sexes(cells: pd.Series, given: Mapping[str, str] | None) -> pd.Series:
    labels = {str(label).strip().removesuffix(".0") for label in cells.unique()}
    if not given and labels <= _ISO_SEXES.keys():
        warn("Sex 1 is read as male and 2 as female. If that is wrong, give sexes={'1': 'female', '2': 'male'}.")
        return parse_labels(cells.rename("sex"), sexes_of(cells.dropna().unique(), _ISO_SEXES).get)
    if not given and labels == {"M"} and bare(cells.name) == "sexo":
        raise DataError(
            "The sex M is ambiguous: mujer or masculino. Give sexes={'M': 'female'} or sexes={'M': 'male'}."
        )
    meanings = sexes_of(cells.dropna().unique(), given, cells.name)
    if unusual := [f"{label} as {sex}" for label, sex in meanings.items() if sex != standard_sex(label)]:
        note(f"The sexes are read so: {listing(unusual)}.")
    return parse_labels(cells.rename("sex"), lambda label: meanings[label] or str(label).strip())


def long_rows(keys: pd.DataFrame, columns: list[Column], figures: list[NDArray]) -> pd.DataFrame:
    """The keys and "figure", with a row for each cell of these columns."""
    if not columns[0].is_across:
        return keys.assign(figure=figures[0])
    axis = "year" if columns[0].year else "age"
    labels = np.array([column.year or column.age for column in columns], object)
    repeated = keys.iloc[np.arange(len(keys)).repeat(len(columns))]
    return repeated.assign(**{axis: np.tile(labels, len(keys))}, figure=np.stack(figures, axis=1).ravel())


def coded(labels: pd.Series) -> tuple[NDArray, pd.Index]:
    """Each row's place among the labels. A categorical column may have labels that no row has any longer."""
    if isinstance(labels.dtype, pd.CategoricalDtype) and not labels.hasnans:
        return labels.array.codes, labels.cat.categories  # type: ignore[attr-defined]
    return pd.factorize(labels, use_na_sentinel=False)


def cell_numbers(table: pd.DataFrame, keys: list[str]) -> NDArray:
    """A number for each row, which is the same where all the keys are."""
    numbers = np.zeros(len(table), np.int64)
    for key in keys:
        if table[key].dtype == np.int16:
            codes, count = table[key].to_numpy(), _MOST_YEARS
        else:
            codes, labels = coded(table[key])
            count = len(labels)
        numbers *= count
        numbers += codes
    return numbers


def marked(labels: pd.Series, test: Callable[[object], bool]) -> NDArray:
    codes, distinct = coded(labels)
    passes = np.array([not pd.isna(label) and test(label) for label in distinct], bool)
    return passes[codes] if passes.any() else np.zeros(len(labels), bool)


def without_totals(rows: pd.DataFrame, key: str) -> pd.DataFrame:
    totals = marked(rows[key], is_total)
    return rows[~totals] if totals.any() else rows


def parse_labels(column: pd.Series, parse: Callable[[object], object]) -> pd.Series:
    """As a categorical column, whose later comparisons and groupings are quick."""
    codes, labels = coded(column)
    parsed = []
    for code, label in enumerate(labels):
        try:
            if pd.isna(label) or not str(label).strip():
                raise DataError(f"the {column.name} is empty. Fill it in or remove the row.")
            parsed.append(parse(label))
        except DataError as error:
            if (codes == code).any():
                raise DataError(f"{row_name(column, codes == code)}: {error}") from None
            parsed.append(None)
    places, distinct = pd.factorize(pd.Series(parsed, dtype=object))
    if not np.array_equal(places, np.arange(len(places))):
        codes = places[codes]
    return pd.Series(pd.Categorical.from_codes(codes, distinct, validate=False), column.index, name=column.name)


def whole_labels(column: pd.Series, parse: Callable[[object], int]) -> NDArray:
    """Years or single ages."""
    parsed = parse_labels(column, parse)
    return np.array(parsed.cat.categories, np.int16)[parsed.cat.codes]


def refuse_duplicates(
    table: pd.DataFrame, keys: list[str], unused: pd.DataFrame | None = None, chosen: Mapping[str, str] | None = None
) -> None:
    """`unused` has the grid's other columns, one of which may tell the rows apart. `chosen` is the user's columns=."""
    cells = pd.Index(cell_numbers(table, keys), copy=False)
    if cells.is_unique:
        return
    place = cells.duplicated().argmax()
    second = table.iloc[place]
    cell = ", ".join(f"{key} {second[key]}" for key in keys)
    lines = table.index[cells == cells[place]][:2]
    advice = "Remove one, or tell them apart with a population, sex or cause column."
    if unused is not None and unused.index.is_unique:
        differing = [name for name, cells in unused.items() if cells[lines[0]] != cells[lines[1]]]
        if differing := sorted(differing, key=lambda name: len(unused[[name]].drop_duplicates())):
            advice = f"They differ in {listing(map(repr, differing))}. "
            advice += if_these_are({"population": str(differing[0])}, chosen)
    unit = table.index.name or "row"
    raise DataError(f"{unit} {lines[1]}: duplicate of the cell {cell}, which {unit} {lines[0]} has too. {advice}")
