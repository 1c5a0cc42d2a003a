"""The tables in a sheet, without its titles, notes and totals. A wide table becomes a long one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mortss._words import counted
from mortss.actuarial.sexes import standard_sex
from mortss.data.labels import is_total
from mortss.data.readers.columns import UNNAMED, kind_named, match_columns, sex_named
from mortss.data.readers.delimited import Rows, require_fields, trimmed
from mortss.data.readers.headers import Header, find_header, label_kind
from mortss.data.readers.layouts import rewritten
from mortss.data.readers.numbers import looks_numeric
from mortss.data.readers.sheets import Sheet
from mortss.data.readers.tidy import KEYS, Block
from mortss.errors import note, warn

_TITLE_LINES = 100


@dataclass
class _Found:
    header: Header
    above: list[tuple[str, ...]]
    rows: Rows = field(default_factory=dict)
    strays: Rows = field(default_factory=dict)  # since the last row of data: footnotes, or the next table's title
    totals: int = 0  # rows that were passed over as such
    remarks: int = 0


def blocks_in(sheet: Sheet, source: str, names: tuple[str, ...], columns: Mapping[str, str] | None) -> list[Block]:
    """`names` are those of the sheet and the file, which may say what a table holds if it does not itself."""
    blocks = []
    for found in _scan(sheet, columns):
        width = len(found.header.cells)
        if found.totals or found.remarks:
            note(f"{source}: left out {counted(found.totals, 'total row')} and {counted(found.remarks, 'remark')}.")
        if not sheet.delimiter:
            found.rows = {line: (cells + ("",) * width)[:width] for line, cells in found.rows.items()}
        for line, cells in found.rows.items():
            if len(cells) != width or "\n" in cells[-1]:
                require_fields(line, cells, width)
                found.rows[line] = cells[:width]
        index = pd.Index(list(found.rows), name="line" if sheet.delimiter else "row")
        frame = pd.DataFrame(list(found.rows.values()), index, list(found.header.cells), dtype=object)
        frame = frame if sheet.body is None else sheet.body
        if found.header.across:
            _warn_of_unlabelled_figures(frame, found.header, source, columns)
        for part in _side_by_side(found.header):
            titles = [" ".join(cells[part]).strip() for cells in reversed(found.above)]
            own = _long(frame, found.header) if found.header.across else frame.iloc[:, part]
            corner = found.header.cells[found.header.key : found.header.key + 1] * bool(found.header.across)
            hints = (*corner, *filter(None, titles), *names)
            blocks.append(
                Block(source, own, hints, sheet.name, sheet.delimiter in ("", ",", " "), len(hints) - len(names))
            )
    return blocks


def _scan(sheet: Sheet, columns: Mapping[str, str] | None) -> list[_Found]:
    tables: list[_Found] = []
    above: list[tuple[str, ...]] = []
    current = None
    for line, cells in rewritten(sheet.rows).items():
        if current is not None:
            key = cells[current.header.key] if len(cells) > current.header.key else ""
            kind = label_kind(key)
            # CDC WONDER marks its subtotals in a column of notes.
            subtotal = cells[0] == "Total" and current.header.cells[0] == "Notes"
            if (
                not subtotal
                and not cells[0].startswith("#")
                and ((kind and kind != current.header.across) or _is_total_of_ages(cells, current.header))
            ):
                current.rows[line] = cells
                current.strays = {}
                continue
            marked = any(map(is_total, cells[: current.header.labels or None]))
            if subtotal or (
                marked and (not key or is_total(key) or looks_numeric(key)) and any(map(looks_numeric, cells))
            ):
                current.totals += 1
                continue
        if cells[0] == "---" if current else len(above) > _TITLE_LINES:  # CDC WONDER's notes follow dashes
            break
        if header := find_header(cells, columns):
            if current is not None:
                above = list(current.strays.values()) or (
                    [] if current.rows else [*current.above, current.header.cells]
                )
            tables.append(current := _Found(header, above))
        elif current is None:
            above.append(cells)
        elif _is_note(cells, current.header):
            current.strays[line] = cells
            current.remarks += 1
        else:
            current.rows[line] = cells  # its label is wrong, which is said when labels are read
    # A title such as "Deaths, 1990, 2000" can pass for a header, but no labelled row follows it.
    return [table for table in tables if table.rows]


def _is_total_of_ages(cells: tuple[str, ...], header: Header) -> bool:
    """One that fits the table is kept, to be checked against its parts."""
    whole = len(trimmed(cells)) == len(header.cells) and all(cells[: header.labels or header.key])
    return whole and header.across != "age" and is_total(cells[header.key])


def _is_note(cells: tuple[str, ...], header: Header) -> bool:
    """A row of data has figures. A note may hold a year or two, but then it starts with words."""
    figures, filled = sum(map(looks_numeric, cells[1:])), trimmed(cells)
    wordy = not looks_numeric(cells[0]) and bool(cells[0])
    return not figures or cells[0].startswith("#") or (wordy and len(filled) != len(header.cells) and figures < 2)


def _side_by_side(header: Header) -> list[slice]:
    """Tables with the same columns and an empty one between them, as the ONS prints the sexes."""
    size = (*header.cells, "").index("")
    starts = [at for at in range(0, len(header.cells), size + 1) if header.cells[at : at + size] == header.cells[:size]]
    if size > 1 and len(starts) > 1 and not header.across:
        return [slice(start, start + size) for start in starts]
    return [slice(None)]


def _warn_of_unlabelled_figures(
    frame: pd.DataFrame, header: Header, source: str, columns: Mapping[str, str] | None
) -> None:
    """In a wide table, a first column of figures whose heading is mistyped would pass for a column of labels."""
    known = match_columns(header.cells[: header.labels], columns)
    labels = {header.key, *(own.place for key in (*KEYS, "measure") for own in known.get(key, ()))}
    for place in sorted(set(range(header.key, header.labels)) - labels):
        if frame.iloc[:100, place].map(looks_numeric).mean() > 0.5:
            warn(f"{source}: the column {header.cells[place]!r} has numbers, but names no {header.across}: left out.")


def _long(frame: pd.DataFrame, header: Header) -> pd.DataFrame:
    names = list(header.cells[: header.labels])
    names[header.key] = "age" if header.across == "year" else "year"
    figures, across = frame.iloc[:, header.labels :], np.array(header.cells[header.labels :], object)
    labels = frame.iloc[np.arange(len(frame)).repeat(len(across)), : header.labels].set_axis(names, axis=1)
    by_column = {str(header.across): across} | _beside_the_years(header)
    return labels.assign(
        **{name: np.tile(own, len(frame)) for name, own in by_column.items()}, **{UNNAMED: figures.to_numpy().ravel()}
    )


def _beside_the_years(header: Header) -> dict[str, Any]:
    """The words in a wide table's headings, as columns. Those that name no sex and no measure are populations."""
    taken, words = match_columns(header.cells[: header.labels], None), header.beside
    found = {
        "sex": [standard_sex(own) or sex_named(own, totals=True) for own in words],
        "measure": [own if kind_named(own) else None for own in words],
    }
    found = {name: own for name, own in found.items() if own and all(own) and name not in taken}
    found = found or ({"location": [*words]} if len(set(words)) > 1 else {})
    return {name: np.array(own, object) for name, own in found.items()}
