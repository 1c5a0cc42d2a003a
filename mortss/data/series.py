"""A CSV file with a column for each time series."""

import re
from pathlib import Path

import pandas as pd

from mortss.data.labels import parse_year
from mortss.data.readers.columns import match_columns
from mortss.data.readers.delimited import require_fields, split_rows, trimmed
from mortss.data.readers.numbers import looks_numeric, parse_numbers, plain_numbers
from mortss.data.readers.text import read_text
from mortss.data.readers.tidy import parse_labels, refuse_duplicates
from mortss.errors import DataError, naming


def read_series(path: Path) -> pd.DataFrame:
    """Indexed by the year if there is one. Populations' rows become columns of their own."""
    with naming(path):
        frame, delimiter = _table(read_text(path))
        found = {name: frame.columns[own[0].place] for name, own in match_columns(frame.columns, None).items()}
        labels = {"year": found.get("year", "" if "" in frame else None)}
        if "population" in found and not frame[found["population"]].map(looks_numeric).all():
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
    with_figures = [line for line in text.split("\n") if re.search(r"\d", line)] or [""]
    delimiter = next((mark for mark in "\t;|" if mark in with_figures[len(with_figures) // 2]), ",")
    rows = split_rows(text, delimiter)
    start = next((line for line, cells in rows.items() if sum(map(bool, cells)) > 1), 0)
    header, body = trimmed(rows.get(start, ())), {line: cells for line, cells in rows.items() if line > start}
    if not body or not header or len(set(header)) < len(header) or all(map(looks_numeric, header)):
        raise DataError("Expected a header with a different name for each series, then a row for each period.")
    for line, cells in body.items():
        require_fields(line, cells, len(header))
    table = [cells[: len(header)] for cells in body.values()]
    return pd.DataFrame(table, pd.Index(body, name="line"), list(header), dtype=object), delimiter
