"""What a single cell may be: an age, a year, a date or a figure."""

import re
from functools import lru_cache
from typing import NamedTuple

from mortss.data.labels import PERIOD, is_open_ended, parse_age, parse_year, period_of
from mortss.data.readers.numbers import is_number
from mortss.errors import DataError, warn

_EARLIEST_YEAR, _LATEST_YEAR = 1000, 2300
_MONTHS = {"jan|ene|gen": 1, "jun|juin|giu": 6, "jul|juil|lug": 7, "de[cz]|déc|dic": 12}
_DATE = re.compile(
    r"(?P<iso>\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ t][\d:.]+z?)?"
    r"|(\d\d?)[-/.](\d\d?)[-/.](?P<last>\d{4})(?: [\d:]+)?"
    r"|(\d\d?)(?:st|er|th|º|\.)?[- ]?(?:de )?([^\W\d]{3,9})\.?[- ]?(?:de )?(?P<worded>\d{4})"
    r"|([^\W\d]{3,9})\.? (\d\d?),? (?P<american>\d{4})"
)
# In either order, since none of these is a date both ways.
_DAYS = {(1, 1): "january", (12, 31): "december", (6, 30): "middle", (1, 7): "middle"}

_SHORT_PERIODS = {
    2: "A year such as 2015/16 is read as the calendar year in which it starts.",
    3: "A period of three years is read as its middle year. Such periods overlap, and understate yearly changes.",
}


class Date(NamedTuple):
    year: int
    day: str  # "january" for the first of the year, "december" for the last, "middle" or "other"


@lru_cache(4096)
def date_in(cell: str) -> Date | None:
    if not (match := _DATE.fullmatch(cell[:40].strip().lower())):
        return None
    year = match["iso"] or match["last"] or match["worded"] or match["american"]
    first, second = sorted(_number_of(part) for part in match.groups() if part and part != year)
    return Date(int(year), _DAYS.get((first, second), "other"))


def _number_of(part: str) -> int:
    if part.isdecimal():
        return int(part)
    return next((month for names, month in _MONTHS.items() if re.match(names, part)), 0)


def year_in(label: object) -> int:
    """Of a year or a date. The HMD writes 1925- and 1925+, and a scale's last year may be 2027+."""
    if date := date_in(str(label)):
        return date.year
    if PERIOD.fullmatch(str(label)) and len(period := period_of(str(label))) in _SHORT_PERIODS:
        warn(_SHORT_PERIODS[len(period)])
        return period[(len(period) - 1) // 2]
    return parse_year(re.sub(r"(?<=\d) ?[-+]$", "", label) if isinstance(label, str) else label)


@lru_cache(4096)
def label_kind(cell: str) -> str | None:
    """ "age" or "year", if the cell could be one. A period counts as a year, so that it can be refused by name."""
    try:
        parse_age(cell)
    except DataError:
        pass
    else:
        return "age"
    if is_open_ended(cell):
        return "age"
    if PERIOD.fullmatch(cell):
        return "year"
    try:
        return "year" if _EARLIEST_YEAR <= year_in(cell) <= _LATEST_YEAR else None
    except DataError:
        return None


def is_entry(cell: str) -> bool:
    """Whether it is a number, an age or a year, as the cells of a table's body are."""
    return bool(cell) and (is_number(cell) or label_kind(cell) is not None)


def first_of(cell: str) -> int:
    """The age or the year at which a label starts."""
    if label_kind(cell) == "year":
        return int(cell[:4]) if PERIOD.fullmatch(cell) else year_in(cell)
    return _LATEST_YEAR if is_open_ended(cell) else parse_age(cell)[0]
