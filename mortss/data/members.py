"""A file of pensions."""

import re
from pathlib import Path

import pandas as pd

from mortss._files import PathLike
from mortss._words import listing
from mortss.actuarial.members import checked_members
from mortss.data.labels import standard_sex
from mortss.data.readers.delimited import require_fields, trimmed
from mortss.data.readers.numbers import parse_numbers, plain_numbers
from mortss.data.readers.sheets import plain_sheet
from mortss.errors import DataError, naming, warn

_NAMES = {
    "age": r"(current|exact)?age(inyears|years)?",
    "amount": r"(annual|yearly)?(amount|pension|benefit)(peryear|pa)?",
    "deferral_age": r"(deferral|deferred|retirement|pension|start)age",
    "sex": r"sex|gender",
    "population": r"population",
}


def read_members(
    path: PathLike, *, sheet: str | None = None, decimal: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """The members of a scheme, from a CSV file or a workbook, for `value` and `cash_flows`.

    The columns are age and amount (a year), and optionally deferral_age, and sex or population. Every row below the
    header must be a member: a bad one is named, never skipped. The other arguments are those of `ms.read`.
    """
    with naming(path):
        found = plain_sheet(Path(path), sheet, encoding)
        start = next(
            (line for line, cells in found.rows.items() if {"age", "amount"} <= set(map(_standard, cells))), None
        )
        if start is None:
            raise DataError("Found no header with the columns age and amount.")
        header, rows = trimmed(found.rows[start]), {line: cells for line, cells in found.rows.items() if line > start}
        for line, cells in rows.items():
            rows[line] = cells if found.delimiter else cells + ("",) * (len(header) - len(cells))
            require_fields(line, rows[line], len(header))
        index, names = pd.Index(list(rows), name="line"), [*map(_standard, header)]
        table = pd.DataFrame([cells[: len(header)] for cells in rows.values()], index, names, dtype=object)
        if others := [name for name, own in zip(header, names, strict=True) if own is None]:
            warn(f"{path}: the columns {listing(others, 12)} are not used.")
        table = table.loc[:, [own is not None for own in names]]
        if table.columns.has_duplicates:
            raise DataError(f"Two columns could be {table.columns[table.columns.duplicated()][0]}. Keep one.")
        figures = plain_numbers(
            table.drop(columns=["sex", "population"], errors="ignore"), decimal, found.delimiter in ("", ",")
        )
        table = table.assign(**{name: parse_numbers(figures[name]) for name in figures})
        if "sex" in table:
            table["sex"] = table["sex"].map({own: standard_sex(own) or own for own in table["sex"].unique()})
        return checked_members(table)


def _standard(heading: str) -> str | None:
    key = re.sub(r"[\W_]|[£$€]", "", heading[:100].lower())
    return next((name for name, pattern in _NAMES.items() if re.fullmatch(pattern, key)), None)
