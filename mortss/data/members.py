"""A file of pensions."""

from pathlib import Path

import pandas as pd

from mortss._files import PathLike
from mortss.actuarial.members import NUMBERS, checked_members, standard_heading, used_columns
from mortss.data.readers.delimited import require_fields, trimmed
from mortss.data.readers.numbers import parse_numbers, plain_numbers
from mortss.data.readers.sheets import plain_sheet
from mortss.errors import DataError, naming


def read_members(
    path: PathLike, *, sheet: str | None = None, decimal: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """The members of a scheme, from a CSV file or a workbook, for `value` and `cash_flows`.

    The columns are age and amount (a year), and optionally deferral_age, and sex or population. Every row below the
    header must be a member: a bad one is named, never skipped. The other arguments are those of `ms.read`.
    """
    with naming(path):
        found = plain_sheet(Path(path), sheet, encoding)
        headers = (line for line, cells in found.rows.items() if {"age", "amount"} <= set(map(standard_heading, cells)))
        if (start := next(headers, None)) is None:
            raise DataError("Found no header with the columns age and amount.")
        header = trimmed(found.rows[start])
        rows = {line: cells for line, cells in found.rows.items() if line > start}
        for line, cells in rows.items():
            rows[line] = cells if found.delimiter else cells + ("",) * (len(header) - len(cells))
            require_fields(line, rows[line], len(header))
        places = used_columns(list(header), str(path))
        columns = {name: [cells[place] for cells in rows.values()] for name, place in places.items()}
        table = pd.DataFrame(columns, pd.Index(list(rows), name="line"), dtype=object)
        figures = plain_numbers(table.filter(list(NUMBERS)), decimal, found.delimiter in ("", ","))
        return checked_members(table.assign(**{name: parse_numbers(figures[name]) for name in figures}))
