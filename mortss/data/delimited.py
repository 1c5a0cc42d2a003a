"""Tables in delimited text: CSV, with commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Mapping

import pandas as pd

from mortss.data.labels import parse_year
from mortss.data.tidy import match_columns, parse_labels, parse_numbers, refuse_duplicates
from mortss.errors import DataError

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # lines


def parse_delimited(text: str, columns: Mapping[str, str] | None) -> pd.DataFrame:
    """A tidy table as text, indexed by line number, with its figures in plain notation."""
    lines = text.split("\n")
    start, delimiter = _find_header(lines[:_HEADER_WITHIN], columns)
    frame = _table(lines, start, delimiter)
    found = match_columns(frame.columns, columns)
    places = [*found.get("deaths", ()), *found.get("exposure", ())]
    if places and len(frame):
        frame.iloc[:, places] = _plain_numbers(frame.iloc[:, places], delimiter)
    return frame


def parse_series(text: str) -> pd.DataFrame:
    """A column for each series, indexed by the year if there is one. Populations' rows become columns of their own."""
    lines = text.split("\n")
    delimiter = next((mark for mark in "\t;|" if mark in text.rstrip().rsplit("\n", 1)[-1]), ",")
    filled = [sum(bool(field.strip()) for field in line.split(delimiter)) for line in lines[:_HEADER_WITHIN]]
    frame = _table(lines, next((number for number, count in enumerate(filled) if count > 1), 0), delimiter)
    if frame.empty or frame.columns.has_duplicates or all(re.fullmatch(r"[-+\d.,eE]+", name) for name in frame):
        raise DataError("Expected a header with a different name for each series, then a row for each period.")
    found = {name: frame.columns[places[0]] for name, places in match_columns(frame.columns, None).items()}
    periods = found.get("year", "" if "" in frame else None)
    labels = {
        name: column
        for name, column in (("year", periods), ("population", found.get("population")))
        if column is not None
    }
    series = _plain_numbers(frame.drop(columns=list(labels.values())), delimiter).apply(parse_numbers)
    if "year" not in labels:
        return series.reset_index(drop=True)
    keys = pd.DataFrame({name: frame[column] for name, column in labels.items()})
    keys["year"] = parse_labels(keys["year"], parse_year)
    refuse_duplicates(keys, list(keys))
    parts = {
        name: rows.set_axis(keys["year"][rows.index])
        for name, rows in series.groupby(keys.get("population", 0 * keys["year"]), sort=False)
    }
    if len(parts) == 1:
        return next(iter(parts.values()))
    return pd.DataFrame({f"{column}_{name}": rows[column] for column in series for name, rows in parts.items()})


def _table(lines: list[str], start: int, delimiter: str) -> pd.DataFrame:
    reader = csv.reader(io.StringIO("\n".join(lines[start:])), delimiter=delimiter, skipinitialspace=True)
    rows = {}
    try:
        header = [name.strip() for name in next(reader)]
        while header and not header[-1]:
            header.pop()
        for fields in reader:
            if not any(field.strip() for field in fields):
                continue
            line = start + reader.line_num
            if len(fields) < len(header) or any(field.strip() for field in fields[len(header) :]):
                raise DataError(
                    f"line {line}: expected {len(header)} fields, as in the header, but found {len(fields)}. "
                    f"Remove notes, and quote values that hold {delimiter!r}."
                )
            rows[line] = [field.strip() for field in fields[: len(header)]]
    except csv.Error as error:
        raise DataError(f"line {start + reader.line_num}: {error}. Is a quote left open?") from None
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="line"), header, dtype=object)


def _find_header(lines: list[str], columns: Mapping[str, str] | None) -> tuple[int, str]:
    """The line and the delimiter that give the most known column names."""
    known = {
        (number, delimiter): len(match_columns(line.split(delimiter), columns))
        for number, line in enumerate(lines)
        for delimiter in _DELIMITERS
    }
    best = max(known, key=lambda candidate: known[candidate])
    if known[best] < 2:
        raise DataError(
            "Found no header. Expected an HMD file, or a CSV with columns year, age, deaths and exposure; "
            f"the file begins {lines[0][:60]!r}."
        )
    return best


def _plain_numbers(figures: pd.DataFrame, delimiter: str) -> pd.DataFrame:
    """Drop thousands marks and make the decimal mark a point, or refuse where 1,234 could be either."""
    values = set(figures.to_numpy().ravel())
    if delimiter == "," and not any(re.search(r"[,' \u00a0\u202f\u2019]", value) for value in values):
        return figures
    readings = []
    for decimal, thousands in (".", ","), (",", "."):
        marks = rf"[{thousands}' \u00a0\u202f\u2019]"
        number = re.compile(rf"[-+]?([1-9]\d{{0,2}}({marks}\d{{3}})+|\d*)([{decimal}]\d+)?([eE][-+]?\d+)?")
        readings.append({v: re.sub(marks, "", v).replace(decimal, ".") for v in values if number.fullmatch(v)})
    point, comma = readings
    # A value that only one convention can read decides for the whole file.
    says_point, says_comma = point.keys() - comma.keys(), comma.keys() - point.keys()
    unclear = {value for value in point.keys() & comma.keys() if point[value] != comma[value]}
    if says_point and says_comma:
        culprits, problem = min(says_point, says_comma, key=len), "has another decimal mark than the rest"
    elif unclear and not says_point and not says_comma:
        culprits, problem = unclear, "could hold a decimal mark or a thousands mark"
    else:
        reading = comma if says_comma else point
        return figures.map(lambda value: reading.get(value, value))
    line = figures.index[figures.isin(culprits).any(axis=1)][0]
    value = next(value for value in figures.loc[line] if value in culprits)
    raise DataError(f"line {line}: {value!r} {problem}. Save numbers like 1234.5, without thousands marks.")
