"""A large table with nothing irregular in it, which pandas can read many times faster."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from mortss.data.readers.columns import FIGURES, match_columns
from mortss.data.readers.delimited import Rows, split_rows
from mortss.data.readers.headers import find_header, label_kind

# From 3.1 on pandas always reads numbers exactly, and warns of the option.
_EXACTLY: dict[str, Any] = {}
if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
    _EXACTLY["float_precision"] = "round_trip"


def plain_table(text: str, delimiter: str, columns: Mapping[str, str] | None) -> tuple[Rows, pd.DataFrame] | None:
    """Its header and first row, and all its rows by line. None unless each line below the first is a row of figures."""
    if delimiter != "," or '"' in (head := "\n".join(text[:100_000].split("\n", 2)[:2])):
        return None
    rows = split_rows(head, delimiter)
    if len(rows) < 2 or not (header := find_header(rows[1], columns)) or header.across or header.cells != rows[1]:
        return None
    figures = {own.place for kind in FIGURES for own in match_columns(header.cells, columns).get(kind, ())}
    types = {place: float if place in figures else object for place in range(len(header.cells))}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            frame = pd.read_csv(
                io.BytesIO(text.rstrip("\n").encode()),
                header=None,
                skiprows=1,
                dtype=types,  # type: ignore[arg-type]
                keep_default_na=False,
                na_values={place: [""] for place in figures},
                skip_blank_lines=False,
                **_EXACTLY,
            )
    except (ValueError, Warning):
        return None
    # pandas fills a short line with missing values, and so the separators are counted.
    if frame.shape[1] != len(types) or text.count(",") != (len(frame) + 1) * (len(types) - 1):
        return None
    # Asked to read categories, pandas would take the code 01 for the number 1.
    frame = frame.astype({place: "category" for place in types if place not in figures})
    labels = [frame[place].cat.categories for place in types if place not in figures]
    untidy = any(
        not own or own != own.strip() or "\n" in own or own.startswith("#") for names in labels for own in names
    )
    if untidy or header.cells[0] == "Notes" or not all(map(label_kind, frame[header.key].cat.categories)):
        return None
    return rows, frame.set_axis(list(header.cells), axis=1).set_axis(pd.RangeIndex(2, len(frame) + 2, name="line"))
