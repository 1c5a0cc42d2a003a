"""A large table with nothing irregular in it, which pandas can read many times faster."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortss.data.readers.cells import label_kind
from mortss.data.readers.delimited import Rows, delimiter_of, split_rows
from mortss.data.readers.layouts import WONDERS_FIRST_HEADING
from mortss.data.readers.words import FIGURES, UNNAMED, role_named

# From 3.1 on pandas always reads numbers exactly, and warns of the option.
_EXACTLY: dict[str, Any] = {}
if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
    _EXACTLY["float_precision"] = "round_trip"


def plain_table(raw: bytes, path: Path | None = None) -> tuple[Rows, str, pd.DataFrame] | None:
    """Its first rows, its delimiter and all its rows by line. None unless each line below the first is a row of it.

    `path` is that of a file with just these bytes, which pandas can read on several cores.
    """
    head = "\n".join(raw[:100_000].decode("utf-8-sig", "replace").split("\n")[:3]).replace("\r", "")
    if "\0" in head or (delimiter := delimiter_of(head)) not in ",\t":  # with semicolons, 1.234 is in doubt
        return None
    rows = split_rows(head, delimiter)
    if list(rows) != [1, 2, 3] or len(rows[2]) != len(rows[1]) or rows[1][0] == WONDERS_FIRST_HEADING:
        return None
    roles = [role_named(heading) for heading in rows[1]]
    if roles.count("age") != 1 or "year" not in roles:
        return None
    # A label such as 01 must stay text, but pandas is quicker with the columns whose type is left to it.
    labels = [place for place, role in enumerate(roles) if role not in (*FIGURES, UNNAMED)]
    codes = [
        place for place in labels if roles[place] not in ("year", "age") and not any(map(str.isalpha, rows[2][place]))
    ]
    frame = _parsed(path or io.BytesIO(raw), delimiter, len(roles), labels, codes)
    if frame is None:
        frame = _parsed(path or io.BytesIO(raw), delimiter, len(roles), labels, labels)
    if frame is None:
        return None
    # pandas fills a short line with missing values, and so the separators are counted.
    if _count(raw, delimiter) != (len(frame) + 1) * (len(roles) - 1):
        return None
    for place in labels:
        places, distinct = pd.factorize(frame[place])
        texts = [str(label) for label in distinct]
        if not all(_is_tidy(text, roles[place]) for text in texts):
            return None
        frame[place] = pd.Categorical.from_codes(places, pd.Index(texts), validate=False)
    return rows, delimiter, frame.set_axis(pd.RangeIndex(2, len(frame) + 2, name="line"))


def _parsed(
    file: Path | io.BytesIO, delimiter: str, width: int, labels: list[int], as_text: list[int]
) -> pd.DataFrame | None:
    """The columns that are no `labels` are figures."""
    figures = [place for place in range(width) if place not in labels]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            frame = pd.read_csv(
                file,
                sep=delimiter,
                header=None,
                skiprows=1,
                dtype=dict.fromkeys(as_text, str) | dict.fromkeys(figures, float),  # type: ignore[arg-type]
                keep_default_na=False,
                na_values={place: [""] for place in figures},
                skip_blank_lines=False,
                compression=None,
                **_EXACTLY,
            )
    except (ValueError, OverflowError, Warning):
        return None
    if frame.shape[1] != width or any(frame[place].dtype.kind not in "iOT" for place in labels):
        return None
    return frame


def _count(raw: bytes, mark: str) -> int:
    """In pieces that stay in the processor's cache."""
    pieces = np.array_split(np.frombuffer(raw, np.uint8), 1 + len(raw) // 2**18)
    return sum(int(np.count_nonzero(piece == ord(mark))) for piece in pieces)


def _is_tidy(label: str, role: str | None) -> bool:
    if role == "age":
        return label == label.strip() and label_kind(label) == "age"
    return label == label.strip() and "\n" not in label and not label.startswith("#")
