"""Files of an earlier run that a new fit's folder must not keep. They are known by their content, not just by name."""

import logging
import re
from collections.abc import Collection
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from mortss._files import remove_scratch
from mortss.errors import warn

_log = logging.getLogger("mortss")

# The whole first line of what only some fits write, and of a valuation's tables, whose page the new report replaces.
_SOME_FITS_TABLES = {
    "excess_deaths.csv": rb"population,year,observed,expected,excess,lower,upper,ratio(,suppressed)?",
    "actual_over_expected.csv": rb"population,ages,actual,expected,ratio,lower,upper(,suppressed)?",
    "experience.csv": rb"population,actual,expected,ratio,lower,upper,amounts_actual(,amounts_\w+)*",
}
VALUATION_TABLES = {
    "liability.csv": rb"year,members,central(,lower,upper,run_off_995)?(,one_year_995)?(,date)?",
    "cash_flows.csv": rb"year,central,lower,upper",
    "sensitivities.csv": rb"change,liability,relative",
}
_HEADERS = _SOME_FITS_TABLES | VALUATION_TABLES
_WORKBOOK = "tables.xlsx"
_FIRST_SHEETS = [b"summary", b"params", b"factors", b"forecast"]


def remove_stale(folder: Path, written: Collection[str]) -> None:
    remove_scratch(folder, [*_HEADERS, _WORKBOOK])
    stale = [name for name in (*_SOME_FITS_TABLES, _WORKBOOK) if name not in written and _is_ours(folder / name)]
    if all(_is_ours(folder / name) for name in VALUATION_TABLES):  # one alone may be a user's own export
        stale += VALUATION_TABLES
    for path in (folder / name for name in stale):
        try:
            path.unlink()
            _log.info("removed %s, which was an earlier run's", path)
        except OSError as error:
            warn(f"{path} is an earlier run's, and cannot be removed ({error.strerror}).")


def _is_ours(path: Path) -> bool:
    try:
        if path.name in _HEADERS:
            with path.open("rb") as file:
                return bool(re.fullmatch(_HEADERS[path.name], file.readline(200).rstrip()))
        with ZipFile(path) as book:
            sheets = re.findall(rb'<sheet [^>]*?name="([^"]*)"', book.read("xl/workbook.xml"))
            saved_again = re.search(rb"lastModifiedBy>[^<]", book.read("docProps/core.xml"))
    except (OSError, BadZipFile, KeyError):
        return False
    return sheets[: len(_FIRST_SHEETS)] == _FIRST_SHEETS and not saved_again
