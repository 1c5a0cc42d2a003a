"""Numbers as people write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import counted
from mortss.errors import DataError, note, warn

MISSING_MARKS = {
    "",
    ".",
    "..",
    "...",
    "…",
    ":",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "null",
    "#n/a",
    "not applicable",
    "missing",
}
DASHES = ("-", "\u2013", "\u2014")  # among counts, none; among rates, no figure
_WITHHELD = {"suppressed", "unreliable"}
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SPACERS = "' \u00a0\u202f\u2009\u2019"
_OTHER_MARKS = [*map(re.compile, [rf"[,{_SPACERS}](?<=\d.)\d", r"\.\d+\.", r"\n,\d"])]  # than one decimal point
_FLAGS = r"(?:[bcdefnprsuz]{1,3}|[bcdefmnprsuz]{0,3} ?@[A-Z])"  # Eurostat's
_FLAGGED = re.compile(rf"(\d[\d.,]*|:) +({_FLAGS}|(?<=: )m)")
_NUMBER = re.compile(
    rf"[-+\u2212]?(\d+([.,]\d*)?|[.,]\d+|[1-9]\d{{0,2}}([.,{_SPACERS}]\d{{3}})+([.,]\d+)?)"
    rf"([eE][-+]?\d+)?( ?%| +{_FLAGS})?"
)


def check_numbers(per: object, decimal: object) -> None:
    """The user's per= and decimal=."""
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    if per is not None and not (isinstance(per, int | float) and 0 < per < 1e10):
        raise DataError(f"per must be a positive number such as 1000, not {per!r}.")


def row_name(column: pd.Series, marked: Iterable[bool]) -> str:
    return f"{column.index.name or 'row'} {column.index[np.argmax(list(marked))]}"


def is_number(cell: object) -> bool:
    """In any convention."""
    return _NUMBER.fullmatch(str(cell)[:100]) is not None


def is_blank_mark(cell: object) -> bool:
    """Whether it stands in the place of a figure, as ":" and "Suppressed" do."""
    text = str(cell).lower()
    return bool(text) and (text in MISSING_MARKS or text in _WITHHELD or text in DASHES or text.startswith(": "))


def holds_numbers(column: pd.Series) -> bool:
    """Whether most of its filled cells do, or stand for them."""
    if pd.api.types.is_numeric_dtype(column):
        return bool(column.notna().any())
    filled = [cell for cell in sampled(column) if isinstance(cell, Real) or (isinstance(cell, str) and cell)]
    return 2 * sum(is_number(cell) or is_blank_mark(cell) for cell in filled) > len(filled)


def sampled(column: pd.Series, most: int = 200) -> list:
    """Cells from all along it, for telling what it holds."""
    return column.iloc[:: 1 + len(column) // most].tolist()


def in_per_cent(column: pd.Series) -> bool:
    return any(str(cell).endswith("%") for cell in sampled(column))


def numbers_or_nan(column: pd.Series, points_are_decimal: bool = True) -> NDArray:
    """For a column that is only checked against others. Where 1,234 could be either, it is taken for thousands."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    cells = column.astype(object).to_frame()
    for decimal in None, "," if any("." in str(cell) for cell in sampled(column)) else ".":
        with suppress(DataError):
            cells = plain_numbers(cells, decimal, points_are_decimal)
            break
    return pd.to_numeric(cells.iloc[:, 0], errors="coerce").to_numpy(float)


def figures_in(cells: pd.DataFrame, decimal: str | None, points_are_decimal: bool) -> list[NDArray]:
    """Each column as numbers. A flag is passed over, 1.5% is 0.015, and a dash is missing."""
    if not all(map(pd.api.types.is_numeric_dtype, cells.dtypes)):
        texts = "\n".join([cell for cell in cells.to_numpy().ravel().tolist() if isinstance(cell, str)])
        if any(mark in texts for mark in ("%", " ", *DASHES)):
            cells = cells.map(lru_cache(None)(_undressed))
        cells = plain_numbers(cells, decimal, points_are_decimal)
    return [parse_numbers(column.rename(str(name).lower())).to_numpy() for name, column in cells.items()]


def _undressed(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    if flagged := _FLAGGED.fullmatch(cell):
        note(f"Figures with the flag {flagged[2]!r} are used as they are.")
        return flagged[1]
    return "" if cell in DASHES else without_per_cent(cell)


def without_per_cent(cell: str) -> str:
    """The same number as a fraction, in either convention for the decimal mark."""
    return cell.rstrip("% ") + "e-2" if cell.endswith("%") and is_number(cell) else cell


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
        of_thousands, other = (",", ".") if any("." in value for value in unclear) else (".", ",")
        problem = (
            f"could hold a decimal mark or a thousands mark. If it is a whole number, give decimal={of_thousands!r}, "
            f"and otherwise decimal={other!r}"
        )
    else:
        return figures.map(lambda value: readings[mark].get(value, value))
    marked_rows = figures.isin(culprits).any(axis=1).to_numpy()
    value = next(value for value in figures.iloc[marked_rows.argmax()] if value in culprits)
    raise DataError(f"{row_name(figures.iloc[:, 0], marked_rows)}: {value!r} {problem}.")
