"""A CSV file with a column for each time series."""

from pathlib import Path

import pandas as pd

from mortss.data.labels import parse_year
from mortss.data.readers.delimited import delimiter_of, require_fields, split_rows, trimmed
from mortss.data.readers.keys import parse_labels, refuse_duplicates
from mortss.data.readers.numbers import is_number, parse_numbers, plain_numbers
from mortss.data.readers.text import read_text
from mortss.data.readers.words import role_named
from mortss.errors import DataError, naming


def read_series(path: Path) -> pd.DataFrame:
    """Indexed by the year if there is one. Populations' rows become columns of their own."""
    with naming(path):
        frame, delimiter = _table(read_text(path))
        found = {role_named(name): name for name in reversed(frame.columns)}
        labels = {"year": found.get("year", "" if "" in frame else None)}
        if "population" in found and not frame[found["population"]].map(is_number).all():
            labels["population"] = found["population"]
        keys = pd.DataFrame({name: frame[column] for name, column in labels.items() if column is not None})
        figures = frame.drop(columns=[labels[name] for name in keys])
        series = plain_numbers(figures, None, delimiter == ",").apply(parse_numbers)
        if "year" not in keys:
            return series.reset_index(drop=True)
        keys["year"] = parse_labels(keys["year"], parse_year).astype(int)
        refuse_duplicates(keys, list(keys))
    groups = series.groupby(keys.get("population", 0 * keys["year"]), sort=False)
    parts = {name: rows.set_axis(keys["year"][rows.index]) for name, rows in groups}
    if len(parts) == 1:
        return next(iter(parts.values()))
    return pd.DataFrame({f"{column}_{name}": rows[column] for column in series for name, rows in parts.items()})


def _table(text: str) -> tuple[pd.DataFrame, str]:
    delimiter = delimiter_of(text)
    rows = split_rows(text, delimiter)
    start = next((line for line, cells in rows.items() if sum(map(bool, cells)) > 1), 0)
    header, body = trimmed(rows.get(start, ())), {line: cells for line, cells in rows.items() if line > start}
    if not body or not header or len(set(header)) < len(header) or all(map(is_number, header)):
        raise DataError("Expected a header with a different name for each series, then a row for each period.")
    for line, cells in body.items():
        require_fields(line, cells, len(header), line == next(reversed(body)))
    table = [cells[: len(header)] for cells in body.values()]
    return pd.DataFrame(table, pd.Index(body, name="line"), list(header), dtype=object), delimiter
