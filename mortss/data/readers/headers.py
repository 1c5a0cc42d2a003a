"""Telling a table's header from its title and its rows."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from mortss.data.labels import is_open_ended, is_total, parse_age, parse_year
from mortss.data.readers.columns import FIGURES, UNNAMED, Column, match_columns
from mortss.data.readers.delimited import trimmed
from mortss.errors import DataError

_EARLIEST_YEAR = 1000  # in a header, a smaller number is an age
_LATEST_YEAR = 2200
_WORDS_AND_YEAR = re.compile(r"(\D*)([12]\d{3})(\D*)")


class Header(NamedTuple):
    cells: tuple[str, ...]
    key: int  # the column whose label marks a row of data
    across: str | None = None  # in a wide table, "year" or "age"
    labels: int = 0  # the columns before those
    beside: tuple[str, ...] = ()  # what each of those has beside its year, such as a sex


def find_header(cells: tuple[str, ...], columns: Mapping[str, str] | None) -> Header | None:
    cells = trimmed(cells)
    if len(cells) < 2:
        return None
    found = match_columns(cells, columns)
    axes = [found[axis][0].place for axis in ("age", "year") if axis in found]
    if len(axes) == 2 and len(cells) > 2:
        return Header(cells, axes[0])
    if len(axes) < 2 and (header := _with_words_beside_years(cells, found)):
        return header
    labels = next((place for place, cell in enumerate(cells) if label_kind(cell)), len(cells))
    kinds = [label_kind(cell) for cell in cells[labels:] if not is_total(cell)]
    for across, other in ("year", "age"), ("age", "year"):
        distinct = len(set(cells[labels:])) > 0.7 * len(kinds)
        if across == "year" and not _could_be_a_calendar(cells[labels:]):
            continue
        if kinds.count(across) >= max(2, 0.7 * len(kinds)) and distinct and not any(map(is_total, cells[:labels])):
            if not labels:  # R leaves the corner out
                return Header(("", *cells), 0, across, 1)
            return Header(
                cells, min(found[other][0].place, labels - 1) if other in found else labels - 1, across, labels
            )
    return Header(cells, axes[0]) if axes and found.keys() & {*FIGURES, UNNAMED} else None


def _could_be_a_calendar(cells: tuple[str, ...]) -> bool:
    """Figures of four digits are not years. One mistyped year is let through, to be named later."""
    years = sorted(parse_year(cell.rstrip("+-")) for cell in cells if label_kind(cell) == "year")
    steps = [later - earlier for earlier, later in pairwise(years)]
    return bool(steps) and years[0] <= _LATEST_YEAR and sorted(steps)[(len(steps) - 1) // 2] <= 10


def _with_words_beside_years(cells: tuple[str, ...], found: dict[str, list[Column]]) -> Header | None:
    """Such as "Males 1998"."""
    parts = [_WORDS_AND_YEAR.fullmatch(cell[:100]) for cell in cells]
    labels = max((place + 1 for place, own in enumerate(parts) if not own), default=0)
    years, beside = (
        [own[2] for own in parts[labels:] if own],
        [f"{own[1]} {own[3]}".strip(" ,_.") for own in parts[labels:] if own],
    )
    if not labels or len(set(years)) < 2 or not all(beside) or any(map(label_kind, cells[labels:])):
        return None
    key = min(found["age"][0].place, labels - 1) if "age" in found else labels - 1
    return Header((*cells[:labels], *years), key, "year", labels, tuple(beside))


def header_score(cells: tuple[str, ...], columns: Mapping[str, str] | None) -> int:
    header = find_header(cells, columns)
    return 0 if header is None else 2 if header.across else 1 + len(match_columns(cells, columns))


@lru_cache(4096)
def label_kind(cell: str) -> str | None:
    """Whether the cell could be a "year" or an "age"."""
    if _parses(parse_age, cell) or is_open_ended(cell):
        return "age"
    cell = re.sub(r"(?<=\d)[-+]$", "", cell)
    return "year" if _parses(parse_year, cell) and parse_year(cell) >= _EARLIEST_YEAR else None


def _parses(parse: Callable, cell: str) -> bool:
    try:
        parse(cell)
    except DataError:
        return False
    return True
