"""Dates as people write them, and the ages between them."""

import datetime
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss.actuarial.columns import refuse_rows
from mortss.errors import DataError, note, warn

ORDERS = ("day-first", "month-first")
DAY = np.timedelta64(1, "D")

_TIME = r"(?:[ t:]\d\d?:[\d:.]+ ?(?:am|pm|z|[+-][\d:]+)?)?"
_ISO = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_TIME}|(\d{{4}})(\d\d)(\d\d)(?:\.0)?")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{{4}}){_TIME}")
_DAY_THEN_NAME = re.compile(rf"(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?([a-z]{{3,9}})\.?,?[-/ ]?(\d{{4}}){_TIME}")
_NAME_THEN_DAY = re.compile(rf"([a-z]{{3,9}})\.?[-/ ](\d\d?)(?:st|nd|rd|th)?,?[-/ ](\d{{4}}){_TIME}")
_SHORT_YEAR = re.compile(rf"\d\d?[-/. ]?(\d\d?|[a-z]{{3,9}})[-/. ]\d\d{_TIME}")
_SERIAL = re.compile(r"\d{2,5}([.,]\d+)?|2958465")  # the last is a spreadsheet's 31 December 9999
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_EMPTY = {"", ".", "-", "na", "n/a", "#n/a", "nan", "nat", "<na>", "none", "null", "0000-00-00"}
_SERIALS_START = datetime.date(1899, 12, 30)
_LAST_YEAR_LIKE = 2200  # a number up to this is more likely a year or an age than a spreadsheet's date
_FIRST_YEAR = 1500
_NEVER = 2999  # databases put such a year on what has not ended


class _Written(NamedTuple):
    """A cell's numbers. In the form "year last", the month and the day may be the other way round."""

    form: str  # "empty", "unknown", "short year", "serial", "year last" or "clear"
    year: int = 0
    month: int = 0
    day: int = 0
    serial: int = 0


def checked_date(name: str, given: Any) -> np.datetime64:
    """An argument, which must leave no doubt of its order."""
    written = _written(str(given))
    if written.form == "clear" and (date := _date(written.year, written.month, written.day)):
        return np.datetime64(date, "D")
    raise DataError(f"{name} must be a date like 2024-06-30, not {given!r}.")


def dates_in(table: pd.DataFrame, order: str | None) -> dict[str, NDArray]:
    """Each column as days, with NaT for an empty cell. One `order` holds for all, and is theirs to show if None."""
    if order not in (None, *ORDERS):
        raise DataError(f"dates must be 'day-first' or 'month-first', not {order!r}.")
    columns = [_Column(cells) for _, cells in table.items()]
    for column in columns:
        column.refuse_what_is_no_date()
    order = order or _order_of(columns)
    if any(column.has("year last") for column in columns):
        note(f"The dates are read {order}.")
    if any(column.has("serial") for column in columns):
        note("Dates that are plain numbers are read as a spreadsheet's, in which 45292 is 1 January 2024.")
    return {str(column.cells.name): column.days(order) for column in columns}


def is_like_a_date(cell: str) -> bool:
    written = _written(cell)
    if written.form == "serial":
        return written.serial > _LAST_YEAR_LIKE
    return written.form not in ("empty", "unknown")


def birthdays(births: NDArray, years: Any) -> NDArray:
    """In those calendar years. For one born on 29 February it is 1 March, unless the year is a leap year."""
    months = births.astype("datetime64[M]")
    moved = months + (12 * (years - years_of(births))).astype("timedelta64[M]")
    return moved.astype("datetime64[D]") + (births - months)


def years_of(days: Any) -> Any:
    return days.astype("datetime64[Y]").astype(int) + 1970


def new_year(year: int) -> np.datetime64:
    return np.datetime64(int(year) - 1970, "Y").astype("datetime64[D]")


def exact_ages(births: NDArray, day: Any) -> NDArray:
    """Whole years to the last birthday, and the share of the days from that to the next."""
    years = years_of(day) - (birthdays(births, years_of(day)) > day)
    last = birthdays(births, years)
    return years - years_of(births) + (day - last) / (birthdays(births, years + 1) - last)


class _Column:
    """Each distinct cell is read once."""

    def __init__(self, cells: pd.Series) -> None:
        self.cells = cells
        self.codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        self.written = [_written(str(cell)) for cell in distinct]

    def has(self, form: str) -> bool:
        return any(written.form == form for written in self.written)

    def rows(self, marked: list[bool]) -> NDArray:
        return np.array(marked, bool)[self.codes]

    def refuse_what_is_no_date(self) -> None:
        forms = [written.form for written in self.written]
        short = self.rows([form == "short year" for form in forms])
        refuse_rows(self.cells, short, "has no century. Save the dates with all four digits of the year")
        is_small = [written.form == "serial" and written.serial <= _LAST_YEAR_LIKE for written in self.written]
        if 2 * sum(is_small) >= forms.count("serial"):
            refuse_rows(self.cells, self.rows(is_small), "is a year or an age, and a whole date is needed")
        refuse_rows(self.cells, self.rows([form == "unknown" for form in forms]), "is not a date, such as 1950-03-31")
        if self.has("year last") and (self.has("clear") or self.has("serial")):
            warn(
                f"The {self.cells.name} dates are written in more than one way. If a spreadsheet has converted some of "
                "them, check that it has not swapped their days and months."
            )

    def days(self, order: str | None) -> NDArray:
        days: list[datetime.date | None] = []
        for form, year, month, day, serial in self.written:
            if form == "serial":
                days.append(_SERIALS_START + datetime.timedelta(serial))
            elif form == "year last" and order == "day-first":
                days.append(_date(year, day, month))
            else:
                days.append(_date(year, month, day))
        impossible = [day is None and written.form != "empty" for day, written in zip(days, self.written, strict=True)]
        problem = (
            f"is no day of the calendar, if read {order}" if self.has("year last") else "is no day of the calendar"
        )
        refuse_rows(self.cells, self.rows(impossible), problem)
        if any(day and day.year >= _NEVER for day in days):
            note(f"A {self.cells.name} date in the year {_NEVER} or later is taken as none.")
        return np.array([day if day and day.year < _NEVER else None for day in days], "datetime64[D]")[self.codes]


def _order_of(columns: list[_Column]) -> str:
    """That which most dates show. Any that contradict it are then refused by name."""
    votes = dict.fromkeys(ORDERS, 0)
    example = None
    for column in columns:
        for code, (form, _, first, second, _) in enumerate(column.written):
            if form != "year last":
                continue
            votes["day-first"] += first > 12 >= second
            votes["month-first"] += second > 12 >= first
            if first != second and example is None:
                example = column.cells, column.codes == code
    if example is not None and not any(votes.values()):
        refuse_rows(
            *example,
            "could have the day or the month first, and no other date settles it. Give dates='day-first' or "
            "dates='month-first'",
        )
    return max(ORDERS, key=votes.__getitem__)


def _written(cell: str) -> _Written:
    text = cell[:60].strip().lower()
    if text in _EMPTY:
        return _Written("empty")
    if match := _ISO.fullmatch(text):
        return _Written("clear", *map(int, filter(None, match.groups())))
    if match := _YEAR_LAST.fullmatch(text):
        return _Written("year last", int(match[3]), int(match[1]), int(match[2]))
    if match := _DAY_THEN_NAME.fullmatch(text):
        return _Written("clear", int(match[3]), _month(match[2]), int(match[1]))
    if match := _NAME_THEN_DAY.fullmatch(text):
        return _Written("clear", int(match[3]), _month(match[1]), int(match[2]))
    if _SERIAL.fullmatch(text):
        return _Written("serial", serial=int(re.split("[.,]", text)[0]))
    return _Written("short year" if _SHORT_YEAR.fullmatch(text) else "unknown")


def _month(name: str) -> int:
    return next((number for number, month in enumerate(_MONTHS, 1) if month.startswith(name)), 0)


def _date(year: int, month: int, day: int) -> datetime.date | None:
    with suppress(ValueError):
        if year >= _FIRST_YEAR:
            return datetime.date(year, month, day)
    return None
