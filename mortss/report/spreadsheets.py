"""Tables as CSV files and workbooks, in which a name stays text."""

from collections.abc import Mapping
from math import isfinite
from pathlib import Path
from typing import Any

import pandas as pd

from mortss.errors import DataError

_MOST_ROWS = 1_048_575  # of a worksheet, below its header


def write_csv(table: pd.DataFrame, path: Path) -> None:
    words = {
        column: table[column].map({cell: _guarded(cell) for cell in table[column].unique()})
        for column in table.select_dtypes(exclude="number")
    }
    guarded = table.copy(deep=False)
    for column, cells in words.items():
        guarded[column] = cells
    guarded.rename(columns=_guarded).to_csv(path, index=False)


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return None if isinstance(value, float) and not isfinite(value) else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(lambda found: ascii(found[0])[1:-1], value))
        text.data_type, text.quotePrefix = "s", _guarded(value) != value
        return text

    for name, table in tables.items():
        require_room(name, len(table))
    book = Workbook(write_only=True)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for row in (table.columns, *table.itertuples(index=False, name=None)):
            sheet.append([*map(cell, row)])
    book.save(path)


def require_room(name: str, rows: int) -> None:
    if rows > _MOST_ROWS:
        raise DataError(f"The table {name} has {rows:,} rows, and a worksheet holds {_MOST_ROWS:,}. Use CSV.")


def _guarded(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if risky else cell
