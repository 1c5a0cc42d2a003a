"""Files of an earlier run that a new fit's folder must not keep. They are known by their content, not just by name."""

import logging
import re
from collections.abc import Collection
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from mortss._files import remove_scratch
from mortss.errors import warn

_log = logging.getLogger("mortss")

# What only some fits write, and the tables of a valuation whose page the new report has replaced.
_HEADERS = {
    "excess_deaths.csv": b"population,year,observed,expected,excess,lower,upper,ratio",
    "actual_over_expected.csv": b"population,ages,actual,expected,ratio,lower,upper",
    "liability.csv": b"year,members,central",
    "cash_flows.csv": b"year,central,lower,upper",
    "sensitivities.csv": b"change,liability,relative",
}
_WORKBOOK = "tables.xlsx"
_FIRST_SHEETS = [b"summary", b"params", b"factors", b"forecast"]


def remove_stale(folder: Path, written: Collection[str]) -> None:
    names = [name for name in (*_HEADERS, _WORKBOOK) if name not in written]
    remove_scratch(folder, names)
    for path in (folder / name for name in names):
        try:
            if path.is_file() and _is_ours(path):
                path.unlink()
                _log.info("removed %s, which was an earlier run's", path)
        except OSError as error:
            warn(f"{path} may be an earlier run's, and cannot be removed ({error.strerror}).")


def _is_ours(path: Path) -> bool:
    if path.name in _HEADERS:
        with path.open("rb") as file:
            return file.read(len(_HEADERS[path.name])) == _HEADERS[path.name]
    try:
        with ZipFile(path) as book:
            sheets = re.findall(rb'<sheet [^>]*?name="([^"]*)"', book.read("xl/workbook.xml"))
            saved_again = re.search(rb"lastModifiedBy>[^<]", book.read("docProps/core.xml"))
    except (BadZipFile, KeyError):
        return False
    return sheets[: len(_FIRST_SHEETS)] == _FIRST_SHEETS and not saved_again
