"""Whether a file seems to hold mortality data, a scheme's records, a standard table or members."""

from pathlib import Path

from mortss.actuarial.members import member_roles
from mortss.data.readers import soa
from mortss.data.readers.columns import Column, columns_of
from mortss.data.readers.grids import Grid, grids_in
from mortss.data.readers.leftovers import Leftovers
from mortss.data.readers.life_tables import ages_of
from mortss.data.readers.people import RECORDS
from mortss.data.readers.refusals import sign_of_persons
from mortss.data.readers.sheets import first_rows, read_sheets
from mortss.data.readers.text import is_markup, read_bytes
from mortss.data.readers.words import BY_COHORT, COUNTS, OF_A_SCALE, UNNAMED, kind_named
from mortss.errors import DataError, quietly

KINDS = ("data", "records", "table", "members")


def likely_kind(path: Path, encoding: str | None) -> str:
    """One of KINDS. It is "data" if the file cannot be opened, since that reader then says why."""
    if likely_records(path, encoding):
        return "records"
    try:
        with quietly():
            if is_markup(read_bytes(path)):
                return "table"
            sheets = read_sheets(path, encoding)
            if any(map(soa.is_export, sheets)):
                return "table"
            grids = grids_in(sheets, path, None, ())
            largest = max(grids, key=lambda grid: grid.frame.size, default=None)
            return "data" if largest is None else _kind(largest, columns_of(largest, None, None))
    except DataError:
        return "data"


def likely_records(path: Path, encoding: str | None) -> bool:
    """Whether a row near its top names dates of birth, and of death or exit."""
    try:
        with quietly():
            sheets = first_rows(path, encoding)
    except DataError:
        return False
    headers = [set(RECORDS.roles(cells)) for sheet in sheets for cells in sheet.values()]
    return any("birth" in roles and bool(roles & {"death", "exit"}) for roles in headers)


def _kind(grid: Grid, columns: list[Column]) -> str:
    roles = {column.role for column in columns}
    texts = (*grid.titles, *grid.names, *(column.name for column in columns if not column.is_across))
    if roles & {*COUNTS, "week"}:
        return "data"
    if "amount" in member_roles(list(grid.frame.columns)) or sign_of_persons(grid, columns):
        return "members"
    if any(column.is_across for column in columns) or "year" in roles:
        is_a_basis = any(OF_A_SCALE.search(text) or BY_COHORT.search(text) for text in texts)
        is_unnamed = roles <= {None, "age", "sex", UNNAMED} and not any(map(kind_named, texts))
        return "table" if is_a_basis or (is_unnamed and "measure" not in roles) else "data"
    if "age" not in roles:
        return "data"
    ages = ages_of(grid.frame.iloc[:, next(column.place for column in columns if column.role == "age")])
    if (ages[1:] < ages[:-1]).mean() > 0.2:  # a table's ages are in order, and a list's are not
        return "members"
    is_a_life_table = bool(roles & {"probability", "survivors", "cohort"})
    return "data" if not is_a_life_table and Leftovers(grid, columns).counts() else "table"
