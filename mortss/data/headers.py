"""Telling a table's header from its title and its rows."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

from mortss.data.columns import FIGURES, UNNAMED, match_columns
from mortss.data.delimited import trimmed
from mortss.data.labels import is_total, parse_age, parse_year
from mortss.errors import DataError

_EARLIEST_YEAR = 1000  # in a header, a smaller number is an age


class Header(NamedTuple):
    cells: tuple[str, ...]
    key: int  # the column whose label marks a row of data
    across: str | None = None  # in a wide table, "year" or "age"
    labels: int = 0  # the columns before those


def find_header(cells: tuple[str, ...], columns: Mapping[str, str] | None) -> Header | None:
    cells = trimmed(cells)
    if len(cells) < 2:
        return None
    found = match_columns(cells, columns)
    axes = [found[axis][0].place for axis in ("age", "year") if axis in found]
    if len(axes) == 2 and len(cells) > 2:
        return Header(cells, axes[0])
    labels = next((place for place, cell in enumerate(cells) if label_kind(cell)), len(cells))
    kinds = [label_kind(cell) for cell in cells[labels:] if not is_total(cell)]
    for across, other in ("year", "age"), ("age", "year"):
        distinct = len(set(cells[labels:])) > 0.7 * len(kinds)
        if kinds.count(across) >= max(2, 0.7 * len(kinds)) and distinct and not any(map(is_total, cells[:labels])):
            if not labels:  # R leaves the corner out
                return Header(("", *cells), 0, across, 1)
            return Header(
                cells, min(found[other][0].place, labels - 1) if other in found else labels - 1, across, labels
            )
    return Header(cells, axes[0]) if axes and found.keys() & {*FIGURES, UNNAMED} else None


def header_score(cells: tuple[str, ...], columns: Mapping[str, str] | None) -> int:
    header = find_header(cells, columns)
    return 0 if header is None else 2 if header.across else 1 + len(match_columns(cells, columns))


@lru_cache(4096)
def label_kind(cell: str) -> str | None:
    """Whether the cell could be a "year" or an "age"."""
    if _parses(parse_age, cell):
        return "age"
    cell = re.sub(r"(?<=\d)[-+]$", "", cell)
    return "year" if _parses(parse_year, cell) and parse_year(cell) >= _EARLIEST_YEAR else None


def _parses(parse: Callable, cell: str) -> bool:
    try:
        parse(cell)
    except DataError:
        return False
    return True
