"""Numbers as people write them."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import counted
from mortss.errors import DataError, warn

MISSING_MARKS = {"", ".", "..", "...", ":", "na", "n/a", "n.a.", "nan", "null", "#n/a", "not applicable", "missing"}
_WITHHELD = {"suppressed", "unreliable"}
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SPACERS = "' \u00a0\u202f\u2009\u2019"
_OTHER_MARKS = [*map(re.compile, [rf"[,{_SPACERS}](?<=\d.)\d", r"\.\d+\.", r"\n,\d"])]  # than one decimal point


def row_name(column: pd.Series, marked: Iterable[bool]) -> str:
    return f"{column.index.name or 'row'} {column.index[np.argmax(list(marked))]}"


def looks_numeric(cell: object) -> bool:
    return re.fullmatch(rf"[-+]?[.,]?[0-9][0-9.,{_SPACERS}]*([eE][-+]?[0-9]+)?", str(cell)) is not None


def numbers_or_nan(column: pd.Series) -> NDArray:
    """For a column that is only checked against others."""
    return pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)


def parse_numbers(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float)
    with suppress(TypeError, ValueError):  # the usual case, at a fifth of the cost
        if not "".join(column.tolist()).strip("0123456789."):
            return column.astype(object).astype(float)
    codes, distinct = pd.factorize(column.astype(object).where(column.notna(), ""))
    texts = [str(cell).strip().replace("\u2212", "-") for cell in distinct]
    values, withheld = np.array([float(text) if _PLAIN.fullmatch(text) else np.nan for text in texts]), 0
    for code in np.flatnonzero(np.isnan(values)):
        if texts[code].lower() in _WITHHELD:
            withheld += int((codes == code).sum())
        elif texts[code].lower() not in MISSING_MARKS:
            raise DataError(
                f"{row_name(column, codes == code)}: {column.name} {texts[code][:60]!r} is not a number. "
                "Write plain numbers, and leave missing ones empty."
            )
    if withheld:
        warn(
            f"{counted(withheld, 'cell')} of {column.name} suppressed: kept as missing, not as zero. "
            "They are small counts, so rates that leave them out are too high."
        )
    return pd.Series(values[codes], column.index, name=column.name)


def plain_numbers(figures: pd.DataFrame, decimal: str | None, points_are_decimal: bool) -> pd.DataFrame:
    """Drop thousands marks and make the decimal mark a point, or refuse where 1,234 could be either.

    `points_are_decimal` settles 1.234 in a file that shows no other mark.
    """
    if all(map(pd.api.types.is_float_dtype, figures.dtypes)):
        return figures
    texts = [cell for cell in figures.to_numpy().ravel().tolist() if isinstance(cell, str)]
    lines = "\n" + "\n".join(texts)
    marked = any(sign.search(lines) for sign in _OTHER_MARKS)
    if decimal != "," and not marked and (points_are_decimal or decimal):
        return figures
    values, readings = set(texts), {}
    for mark, thousands in (".", ","), (",", "."):
        marks = re.compile(rf"[{thousands}{_SPACERS}]")
        number = re.compile(rf"[-+]?([1-9]\d{{0,2}}({marks.pattern}\d{{3}})+|\d*)([{mark}]\d+)?([eE][-+]?\d+)?")
        readings[mark] = {v: marks.sub("", v).replace(mark, ".") for v in values if number.fullmatch(v)}
    point, comma = readings.values()
    # A value that only one convention can read decides for the whole file.
    says = {".": point.keys() - comma.keys(), ",": comma.keys() - point.keys()}
    unclear = {value for value in point.keys() & comma.keys() if point[value] != comma[value]}
    mark = decimal or max(says, key=lambda own: len(says[own]))
    if culprits := says["." if mark == "," else ","]:
        problem = "has another decimal mark than the rest. Write all numbers alike"
    elif not decimal and not says[mark] and (culprits := unclear):
        problem = "could hold a decimal mark or a thousands mark. Say which with decimal='.' or decimal=','"
    else:
        return figures.map(lambda value: readings[mark].get(value, value))
    marked_rows = figures.isin(culprits).any(axis=1).to_numpy()
    value = next(value for value in figures.iloc[marked_rows.argmax()] if value in culprits)
    raise DataError(f"{row_name(figures.iloc[:, 0], marked_rows)}: {value!r} {problem}.")
