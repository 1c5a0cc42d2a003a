"""Finding a list in a file: a table in which every row below the header counts, whatever it holds."""

import os
import re
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path

import pandas as pd

from mortss._files import PathLike
from mortss._words import listing
from mortss.data.readers.cells import is_entry
from mortss.data.readers.delimited import trimmed
from mortss.data.readers.descriptions import described, no_table
from mortss.data.readers.grids import Grid, grid_below, grids_in, header_given
from mortss.data.readers.sheets import Sheet, named_sheets, read_sheets
from mortss.data.readers.words import sex_stated
from mortss.errors import DataError, note, warn

_HEADER_WITHIN = 100  # rows
_SEARCHED = 2000  # rows, for a table with no known headings


def lists_in(
    source: PathLike | pd.DataFrame,
    is_header: Callable[[Sequence[str]], bool],
    sheet: str | Sequence[str] | None,
    header: int | Sequence[int] | None,
    encoding: str | None,
) -> list[Grid]:
    """Of each sheet, what is below its header, or else its largest table. There is one, unless `sheet` names more."""
    if isinstance(source, pd.DataFrame):
        return [_as_text(source)]
    path = Path(source)
    wanted = [sheet] if isinstance(sheet, str) else list(sheet or ())
    given = header_given(header)
    sheets = named_sheets(read_sheets(path.expanduser(), encoding, as_text=True), wanted)
    known = []
    unknown = []
    for one in map(_without_footnotes, sheets):
        name = f"{path}[{one.name}]" if len(sheets) > 1 else str(path)
        if lines := _header_lines(one, is_header, given):
            known.append(grid_below(one, lines, name))
        elif grids := grids_in([one._replace(rows=dict(islice(one.rows.items(), _SEARCHED)))], path, None, ()):
            largest = max(grids, key=lambda grid: grid.frame.size)
            unknown.append(grid_below(one, largest.header_lines, name))
    if not known and not unknown:
        raise no_table(sheets)
    if len(wanted) > 1:
        return known + unknown
    if len(known) > 1:
        names = [grid.sheet for grid in known]
        raise DataError(
            f"The sheets {listing(map(repr, names))} each have members. Name one, or all with sheet={names}."
        )
    if known and unknown:
        warn(
            f"{path}: only the sheet {known[0].sheet!r} is read. "
            f"{listing(repr(grid.sheet) for grid in unknown)} also has a table."
        )
    return known or [max(unknown, key=lambda grid: grid.frame.size)]


def name_of(source: object) -> str:
    """For messages."""
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise DataError(f"This takes the path of one file, or a DataFrame, and not {type(source).__name__}.")
    return "The DataFrame" if isinstance(source, pd.DataFrame) else str(source)


def sex_of_sheet(grid: Grid) -> str | None:
    """For a list with no column of sexes."""
    sex = sex_stated([grid.sheet])
    if sex not in ("female", "male"):
        return None
    note(f"Everyone on the sheet {grid.sheet!r} is taken to be {sex}.")
    return sex


def description_of_list(grid: Grid, roles: Sequence[str | None]) -> str:
    pairs = list(zip(grid.frame.columns, roles, strict=True))
    taken = [f"{name[:60]!r} as {role}" for name, role in pairs if role]
    return described(grid, taken, [repr(name[:60]) for name, role in pairs if not role])


def _as_text(frame: pd.DataFrame) -> Grid:
    if frame.empty:
        raise DataError("The table has no rows.")
    cells = frame.astype(object).where(frame.notna(), "").map(lambda cell: str(cell).strip()).astype(object)
    rows = pd.Index(list(frame.index.to_flat_index()), name="row", tupleize_cols=False)
    return Grid.of_frame(cells.rename(columns=str).set_axis(rows))


def _header_lines(sheet: Sheet, is_header: Callable[[Sequence[str]], bool], given: Sequence[int]) -> list[int]:
    if given:
        return [line for line in given if line in sheet.rows]
    return [line for line, cells in islice(sheet.rows.items(), _HEADER_WITHIN) if is_header(trimmed(cells))][:1]


def _without_footnotes(sheet: Sheet) -> Sheet:
    """They are the last rows, each a sentence in one cell."""
    rows = dict(sheet.rows)
    while len(rows) > 1:
        filled = [cell for cell in rows[next(reversed(rows))] if cell]
        is_a_sentence = len(filled[0].split()) > 3 or re.match(r"\*|\w+:|notes?$", filled[0], re.I)
        if not is_a_sentence or any(map(is_entry, filled)):
            break
        note(f"The footnote {filled[0][:60]!r} is left out.")
        rows.popitem()
    return sheet._replace(rows=rows)
