"""Publishers' layouts, each rewritten as the plain rows that the rest of the reader understands."""

import re
from functools import lru_cache
from itertools import pairwise, takewhile

from mortss._words import counted
from mortss.actuarial.sexes import standard_sex
from mortss.data.labels import is_total
from mortss.data.readers.cells import is_entry, label_kind
from mortss.data.readers.delimited import Rows
from mortss.data.readers.headers import runs_across
from mortss.data.readers.words import role_named
from mortss.errors import note

WONDERS_FIRST_HEADING = "Notes"


def rewritten(rows: Rows, source: str) -> Rows:
    first = next(iter(rows.values()), ("",))
    if re.search(r",.*\\time", first[0], re.I):
        return _eurostat_bulk(rows)
    if first[0] in ("DATAFLOW", "STRUCTURE") and any(": " in heading for heading in first):
        return _sdmx(rows)
    if first[0] == WONDERS_FIRST_HEADING:
        return _wonder(rows, source)
    return _with_sexes_as_sections(rows, source)


def _eurostat_bulk(rows: Rows) -> Rows:
    """The first column holds all the labels, with commas between them."""
    return {line: (*labels.partition("\\")[0].split(","), *figures) for line, (labels, *figures) in rows.items()}


def _sdmx(rows: Rows) -> Rows:
    """Headings and cells have a code and a label, as in "F: Females"."""
    roles = dict(enumerate(role_named(heading.partition(": ")[0]) for heading in next(iter(rows.values()))))
    return {
        line: tuple(_code_or_label(cell, roles.get(place)) for place, cell in enumerate(cells))
        for line, cells in rows.items()
    }


@lru_cache(4096)
def _code_or_label(cell: str, role: str | None) -> str:
    """A label is safer where it is understood: an office's code 59 may stand for the ages 5-9."""
    code, _, label = cell.partition(": ")
    if role == "age" and (label_kind(label) == "age" or is_total(label)):
        return label
    if role == "sex" and standard_sex(label):
        return label
    if role == "measure" and label and code.isdecimal():
        return label
    return code


def _wonder(rows: Rows, source: str) -> Rows:
    """CDC WONDER marks its subtotals in the first column, and its notes follow three dashes."""
    table = dict(takewhile(lambda row: row[1][0] != "---", rows.items()))
    kept = {line: cells for line, cells in table.items() if cells[0] != "Total"}
    if len(kept) < len(table):
        note(f"{source}: left out {counted(len(table) - len(kept), 'total row')}.")
    return kept


def _with_sexes_as_sections(rows: Rows, source: str) -> Rows:
    """In a yearbook each sex stands above its ages, in their column, with its totals beside it."""
    heads = {}
    for (line, cells), (_, below) in pairwise(rows.items()):
        is_above_an_age = cells[0][:1].isalpha() and label_kind(below[0]) == "age"
        if not is_above_an_age or not (sex := standard_sex(cells[0])):
            continue
        if any(map(is_entry, cells)) and not runs_across(cells):  # totals, and no header's years
            heads[line] = (sex,)
    if not {("female",), ("male",)} <= set(heads.values()):
        return rows
    note(f"{source}: left out the totals that stand beside each sex.")
    return rows | heads
