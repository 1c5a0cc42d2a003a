"""A large table with nothing irregular in it, which pandas can read many times faster."""

import io
import warnings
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


def plain_table(raw: bytes) -> tuple[Rows, str, pd.DataFrame] | None:
    """Its first rows, its delimiter and all its rows by line. None unless each line below the first is a row of it."""
    head = "\n".join(raw[:100_000].decode("utf-8-sig", "replace").split("\n")[:3]).replace("\r", "")
    if "\0" in head or (delimiter := delimiter_of(head)) not in ",\t":  # with semicolons, 1.234 is in doubt
        return None
    rows = split_rows(head, delimiter)
    if list(rows) != [1, 2, 3] or rows[1][0] == WONDERS_FIRST_HEADING:
        return None
    roles = [role_named(heading) for heading in rows[1]]
    if roles.count("age") != 1 or "year" not in roles:
        return None
    frame = _parsed(raw, delimiter, roles, ("year", "age"))
    frame = _parsed(raw, delimiter, roles, ()) if frame is None else frame
    if frame is None or frame.shape[1] != len(roles):
        return None
    # pandas fills a short line with missing values, and so the separators are counted.
    if np.count_nonzero(np.frombuffer(raw, np.uint8) == ord(delimiter)) != (len(frame) + 1) * (len(roles) - 1):
        return None
    for place, role in enumerate(roles):
        if role not in (*FIGURES, UNNAMED):
            codes, distinct = pd.factorize(frame[place])
            labels = [str(label) for label in distinct]
            if not all(_is_tidy(label, role) for label in labels):
                return None
            frame[place] = pd.Categorical.from_codes(codes, labels, validate=False)
    return rows, delimiter, frame.set_axis(pd.RangeIndex(2, len(frame) + 2, name="line"))


def _parsed(raw: bytes, delimiter: str, roles: list[str | None], whole: tuple[str, ...]) -> pd.DataFrame | None:
    """The columns whose roles are in `whole` are read as integers, which is quicker than as text."""
    figures = [place for place, role in enumerate(roles) if role in (*FIGURES, UNNAMED)]
    types: dict[int, Any] = {place: np.int64 if role in whole else str for place, role in enumerate(roles)}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            frame = pd.read_csv(
                io.BytesIO(raw),
                sep=delimiter,
                header=None,
                skiprows=1,
                dtype=types | dict.fromkeys(figures, float),
                keep_default_na=False,
                na_values={place: [""] for place in figures},
                skip_blank_lines=False,
                **_EXACTLY,
            )
    except (ValueError, OverflowError, Warning):
        return None
    return frame


def _is_tidy(label: str, role: str | None) -> bool:
    if role == "age":
        return label == label.strip() and label_kind(label) == "age"
    return label == label.strip() and "\n" not in label and not label.startswith("#")
