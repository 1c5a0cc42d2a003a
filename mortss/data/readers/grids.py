"""The tables of a sheet as grids: cells under headings, apart from their titles, notes and totals."""

import re
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mortss._words import counted
from mortss.data.readers.cells import is_entry
from mortss.data.readers.delimited import Rows, misfit, trimmed
from mortss.data.readers.headers import Heading, runs_across, side_by_side, stacked
from mortss.data.readers.layouts import rewritten
from mortss.data.readers.scan import RawTable, scan
from mortss.data.readers.sheets import Sheet
from mortss.data.readers.words import bare, role_named
from mortss.errors import DataError

# Four of the characters that Windows-1252 has beyond ASCII.
_NOT_WESTERN = re.compile(f"[{bytes(range(128, 256)).decode('cp1252', 'replace')}]{{4}}")


class Grid(NamedTuple):
    source: str
    frame: pd.DataFrame  # messages name a row by its index
    headings: list[Heading]
    header_lines: tuple[int, ...] = ()
    titles: tuple[str, ...] = ()  # nearest first
    names: tuple[str, ...] = ()  # of the sheet and the file
    sheet: str = ""
    points_are_decimal: bool = True
    fault: str = ""  # such as a row that does not fit, which matters only if the table is used
    left_out: str = ""  # how many totals and remarks were

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "Grid":
        headings: list[Heading] = [(str(name),) for name in frame.columns]
        for place, cell in enumerate(frame.iloc[0]):
            if not isinstance(cell, Hashable):  # such as a list, which can be no label
                frame = frame.copy(deep=False)
                frame.isetitem(place, frame.iloc[:, place].map(str))
        return cls("The DataFrame", frame, headings)


def header_given(header: int | Sequence[int] | None) -> tuple[int, ...]:
    if header is None:
        return ()
    lines = tuple(header) if isinstance(header, list | tuple | range) else (header,)
    if not all(isinstance(line, int) and not isinstance(line, bool) and line > 0 for line in lines):
        raise DataError(f"header must be the number of a line, counted from 1, or a list of them, not {header!r}.")
    return tuple(sorted(lines))  # type: ignore[type-var, arg-type]


def stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def grids_in(sheets: list[Sheet], path: Path, ages: str | None, header: Sequence[int]) -> list[Grid]:
    """`ages` is the user's name for the column of ages, and `header` the lines that they gave."""

    def names_ages(cell: str) -> bool:
        return bool(cell) and (role_named(cell) == "age" or bare(cell) == bare(ages or "age"))

    if header and sheets and not any(line in sheet.rows for sheet in sheets for line in header):
        raise DataError(f"{_unit(sheets[0])} {header[0]} is empty, so it is no header. The first is number 1.")
    grids: list[Grid] = []
    for sheet in sheets:
        source = f"{path}[{sheet.name}]" if len({each.name for each in sheets}) > 1 else str(path)
        for found in scan(rewritten(sheet.rows, source), sheet.delimiter, names_ages, header):
            grids += _grids(found, sheet, source, (sheet.name, stem(path), path.name))
    return grids


def grid_below(sheet: Sheet, header: Sequence[int], source: str) -> Grid:
    """With every row below these lines, whatever it holds."""
    rows = {line: cells for line, cells in sheet.rows.items() if line > max(header, default=0)}
    if not rows:
        raise DataError("The table has no rows.")
    titles = [cells for line, cells in sheet.rows.items() if line < min(header, default=0)]
    found = RawTable({line: sheet.rows[line] for line in header}, titles, [], 0, None, 0, True, rows)
    return next(_grids(found, sheet, source, (), splits=False))


def _grids(found: RawTable, sheet: Sheet, source: str, names: tuple[str, ...], splits: bool = True) -> Iterator[Grid]:
    """One, or several that stand side by side."""
    header = list(found.header.values())
    if sheet.delimiter:
        header = _with_corner(header, found.rows)
    width = _width(header, found.rows, sheet.delimiter)
    fault = _fault(found, width, sheet) if sheet.delimiter else ""
    whole = _frame(found.rows, width, _unit(sheet)) if sheet.body is None else sheet.body
    parts = side_by_side(header) if splits else [slice(0, None)]
    inside = {place for part in parts for place in range(width)[part]}
    outside = sum(bool((whole.iloc[:, place] != "").any()) for place in set(range(width)) - inside)
    passed_over = {"total row": found.totals, "remark": found.remarks, "other column": outside}
    for part in parts:
        frame = whole.iloc[:, part]
        if len(parts) > 1:
            frame = frame[(frame != "").any(axis=1)]
        if frame.empty:
            continue
        headings, shared = stacked([cells[part] for cells in header], frame.shape[1])
        titles = [*_titles(found.sections, part), *shared, *_titles(found.titles, part)]
        labels = [" ".join(heading) or f"column {part.start + at + 1}" for at, heading in enumerate(headings)]
        yield Grid(
            source=source,
            frame=frame.set_axis(labels, axis=1),
            headings=headings,
            header_lines=tuple(found.header),
            titles=tuple(filter(None, titles)),
            names=names,
            sheet=sheet.name,
            points_are_decimal=sheet.delimiter in ("", ",", " "),
            fault=_garbled(labels) or fault,
            left_out=" and ".join(counted(count, what) for what, count in passed_over.items() if count),
        )


def _unit(sheet: Sheet) -> str:
    return "line" if sheet.delimiter else "row"


def _titles(rows: list[tuple[str, ...]], part: slice) -> list[str]:
    """Nearest first. A row with one text speaks of all the tables below it."""
    texts = [cells if sum(map(bool, cells)) == 1 and cells[0] else cells[part] for cells in reversed(rows)]
    return [" ".join(filter(None, cells)) for cells in texts]


def _with_corner(header: list[tuple[str, ...]], rows: Rows) -> list[tuple[str, ...]]:
    """R writes no heading above the names of its rows."""
    first = next(iter(rows.values()))
    if len(header) != 1 or len(trimmed(first)) != len(header[0]) + 1:
        return header
    is_numbered = [cells[0] for cells, _ in zip(rows.values(), range(2), strict=False)] == ["1", "2"]
    is_all_labels = runs_across(header[0]) and is_entry(header[0][0])
    return [("", *header[0])] if is_numbered or is_all_labels else header


def _width(header: list[tuple[str, ...]], rows: Rows, delimiter: str) -> int:
    """In a workbook, and where the header has the separators for it, a column may lack a heading."""
    headed = max((len(trimmed(cells)) for cells in header), default=0)
    widest = max(len(trimmed(cells)) if len(cells) > headed else 0 for cells in rows.values())
    if header and delimiter:
        widest = min(widest, max(map(len, header)))
    return max(headed, widest)


def _fault(found: RawTable, width: int, sheet: Sheet) -> str:
    """The first row with too many fields, or too few.

    Some programs leave out the empty fields at the end of a row. So a short row is wrong only if it lacks a figure
    that the rows on both sides have, or if spaces separate the fields, since then any of them may be the one missing.
    """
    is_needed = is_entry if found.kind else bool  # in a list, labels are as needed as figures
    lines = list(found.rows)
    for place, (line, cells) in enumerate(found.rows.items()):
        if len(cells) == width and "\n" not in cells[-1]:
            continue
        neighbours = [found.rows[other] for other in lines[max(place - 1, 0) : place + 2] if other != line]
        lacks_a_figure = bool(neighbours) and all(any(map(is_needed, row[len(cells) :])) for row in neighbours)
        is_short = len(cells) < width and (lacks_a_figure or sheet.delimiter == " ")
        if is_short or any(cells[width:]) or "\n" in cells[-1]:
            return misfit(line, cells, width, lacks_a_figure and line == next(reversed(sheet.rows)))
    return ""


def _garbled(headings: list[str]) -> str:
    """No Western word has four accented letters or signs in a row, as other scripts do if read as Windows-1252."""
    has_a_known_one = any(role_named(heading) for heading in headings if heading.isascii())
    if has_a_known_one or not _NOT_WESTERN.search(" ".join(headings)):
        return ""
    return (
        "Its headings are garbled. Give its encoding=, such as cp1251 (Cyrillic), cp932 (Japanese), cp949 (Korean) "
        "or gbk (Chinese)."
    )


def _frame(rows: Rows, width: int, unit: str) -> pd.DataFrame:
    cells = [row if len(row) == width else (row + ("",) * width)[:width] for row in rows.values()]
    return pd.DataFrame(cells, pd.Index(list(rows), name=unit), dtype=object)
