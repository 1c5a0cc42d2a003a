"""Publishers' layouts, each rewritten as the plain rows that the rest of the reader understands."""

import re
from itertools import takewhile

from mortss._words import counted
from mortss.data.readers.delimited import Rows
from mortss.errors import note

WONDERS_FIRST_HEADING = "Notes"


def rewritten(rows: Rows, source: str) -> Rows:
    first = next(iter(rows.values()), ("",))
    if re.search(r",.*\\time", first[0], re.I):
        return _eurostat_bulk(rows)
    if first[0] in ("DATAFLOW", "STRUCTURE") and any(": " in heading for heading in first):
        return _sdmx_codes(rows)
    if first[0] == WONDERS_FIRST_HEADING:
        return _wonder(rows, source)
    return rows


def _eurostat_bulk(rows: Rows) -> Rows:
    """The first column holds all the labels, with commas between them."""
    return {line: (*labels.partition("\\")[0].split(","), *figures) for line, (labels, *figures) in rows.items()}


def _sdmx_codes(rows: Rows) -> Rows:
    """Headings and labels read like "F: Females"."""
    return {line: tuple(cell.partition(": ")[0] for cell in cells) for line, cells in rows.items()}


def _wonder(rows: Rows, source: str) -> Rows:
    """CDC WONDER marks its subtotals in the first column, and its notes follow three dashes."""
    table = dict(takewhile(lambda row: row[1][0] != "---", rows.items()))
    kept = {line: cells for line, cells in table.items() if cells[0] != "Total"}
    if len(kept) < len(table):
        note(f"{source}: left out {counted(len(table) - len(kept), 'total row')}.")
    return kept
