"""From a table with a row for each cell to Mortality data."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from mortss._words import counted, listing
from mortss.data.labels import age_label, calendar, parse_age, parse_year, standard_sex
from mortss.data.mortality import Mortality, concat
from mortss.errors import DataError, MortssWarning

REQUIRED = ("year", "age", "deaths", "exposure")
GROUPING = ("population", "sex", "cause")
_SYNONYMS = {
    "year": ("years", "period", "calendaryear"),
    "age": ("ages", "agegroup"),
    "deaths": ("death", "dx", "dxt"),
    "exposure": ("exposures", "personyears", "ext"),
    "population": ("country", "region"),
    "sex": ("gender",),
    "cause": (),
}
MISSING_MARKS = ("", ".", "na", "n/a", "nan", "null", "#n/a")


def match_columns(header: Iterable[object], columns: Mapping[str, str] | None) -> dict[str, list[int]]:
    """For each standard column that the header has, the positions that could be it."""
    if unknown := set(columns or ()) - set(_SYNONYMS):
        raise DataError(f"columns= has the keys {listing(_SYNONYMS, 7)}, not {listing(sorted(unknown))}.")
    keys = [_key(name) for name in header]
    chosen = {standard: _key(name) for standard, name in (columns or {}).items()}
    found = {}
    for standard, synonyms in _SYNONYMS.items():
        if standard in chosen:
            names = {chosen[standard]}
        else:
            names = ({standard} if standard in keys else set(synonyms)) - set(chosen.values())
        if places := [place for place, key in enumerate(keys) if key in names]:
            found[standard] = places
    return found


def from_tidy(
    frame: pd.DataFrame, *, columns: Mapping[str, str] | None, name: str, sex: str | None = None
) -> Mortality:
    """With `sex`, keep that sex's rows. Messages name a row by the frame's index and that index's name."""
    table = _standard_columns(frame, columns)
    table["year"] = parse_labels(table["year"], parse_year)
    table["age"] = parse_labels(table["age"], _standard_age)
    for column in ("deaths", "exposure"):
        table[column] = parse_numbers(table[column])
    grouping = [column for column in GROUPING if column in table]
    for column in grouping:
        table[column] = parse_labels(table[column], lambda label: str(label).strip())
    if "sex" in table:
        table["sex"] = parse_labels(table["sex"], lambda label: standard_sex(label) or label)
    refuse_duplicates(table, [*grouping, "year", "age"])
    if sex is not None and "sex" in table:
        table = _rows_of_sex(table, sex)

    varying = [column for column in grouping if table[column].nunique() > 1]
    if not varying:
        own_name = table["population"].iloc[0] if "population" in table else name
        return _population(table, own_name if sex is None else f"{own_name} {standard_sex(sex) or sex}", sex)
    groups = {" ".join(key): rows for key, rows in table.groupby(varying, sort=False)}
    return concat({label: _population(rows, label, sex) for label, rows in groups.items()})


def _key(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())


def _standard_columns(frame: pd.DataFrame, columns: Mapping[str, str] | None) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
    if match_columns(frame.index.names, columns).keys() - match_columns(frame.columns, columns).keys():
        frame = frame.reset_index()
    found = match_columns(frame.columns, columns)
    if absent := [column for column in dict.fromkeys([*REQUIRED, *(columns or ())]) if column not in found]:
        raise DataError(
            f"No column for {listing(absent)} among {listing(frame.columns, 12)}. "
            f"Rename it, or say which it is with columns={{'{absent[0]}': ...}}."
        )
    for standard, places in found.items():
        if len(places) > 1:
            raise DataError(f"The columns {listing(frame.columns[places])} could each be {standard}. Keep one.")
    if frame.empty:
        raise DataError("The table has no rows.")
    return frame.iloc[:, [places[0] for places in found.values()]].set_axis(list(found), axis=1).copy()


def _row(column: pd.Series, marked: Iterable[bool]) -> str:
    return f"{column.index.name or 'row'} {column.index[np.argmax(list(marked))]}"


def _standard_age(label: object) -> str:
    start, width = parse_age(label)
    return age_label(start, width or 1)


def parse_labels(column: pd.Series, parse: Callable[[object], object]) -> pd.Series:
    blank = column.isna() | (column.astype(str).str.strip() == "")
    if blank.any():
        raise DataError(f"{_row(column, blank)}: the {column.name} is empty. Fill it in or remove the row.")
    parsed = {}
    for label in column.unique():
        try:
            parsed[label] = parse(label)
        except DataError as error:
            raise DataError(f"{_row(column, column == label)}: {error}") from None
    return column.astype(object).map(parsed)


def parse_numbers(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float)
    codes, distinct = pd.factorize(column.astype(object).fillna(""))
    text = pd.Series(distinct).astype(str).str.strip()
    missing = text.str.lower().isin(MISSING_MARKS)
    bad = ~missing & ~text.str.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
    if bad.any():
        raise DataError(
            f"{_row(column, bad.to_numpy()[codes])}: {column.name} {text[bad].iloc[0]!r} is not a number. "
            "Write plain numbers, and leave missing ones empty."
        )
    return pd.Series(text.mask(missing, "nan").astype(float).to_numpy()[codes], column.index, name=column.name)


def refuse_duplicates(table: pd.DataFrame, keys: list[str]) -> None:
    repeated = table.duplicated(keys)
    if repeated.any():
        cell = ", ".join(f"{key} {table[key][repeated].iloc[0]}" for key in keys)
        raise DataError(
            f"{_row(table['year'], repeated)}: duplicate of the cell {cell}. Remove it, or tell the rows "
            "apart with a population, sex or cause column."
        )


def _rows_of_sex(table: pd.DataFrame, sex: str) -> pd.DataFrame:
    wanted, present = standard_sex(sex) or str(sex), set(table["sex"])
    if wanted in present:
        return table[table["sex"] == wanted]
    if wanted == "total" and present == {"female", "male"}:
        keys = [column for column in table if column not in ("sex", "deaths", "exposure")]
        sums = table.groupby(keys, sort=False)[["deaths", "exposure"]].sum(min_count=2)
        return sums.reset_index().assign(sex=wanted)
    raise DataError(f"No rows for sex {sex!r}. The data have {listing(sorted(present))}.")


def _population(rows: pd.DataFrame, name: str, sex: str | None) -> Mortality:
    years = np.sort(rows["year"].unique())
    calendar(years)  # refuses a mistyped year before any table is made
    deaths, exposures = (rows.pivot(index="year", columns="age", values=what) for what in REQUIRED[2:])
    label = rows["sex"].iloc[0] if "sex" in rows else sex
    data = Mortality.from_arrays(
        deaths, exposures, ages=deaths.columns, years=years, name=name, sex=standard_sex(label) or "total"
    )
    if absent := deaths.size - len(rows):
        warnings.warn(f"{name}: no row for {counted(absent, 'cell')}; kept as missing.", MortssWarning, 2)
    return data
