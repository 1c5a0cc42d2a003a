"""A file of pensions."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from mortss._files import PathLike
from mortss._words import listing
from mortss.actuarial.members import HEADINGS, NUMBERS, checked_members, heading_roles, used_columns
from mortss.actuarial.sexes import check_sexes, sexes_of
from mortss.data.readers.amounts import are_totals, check_totals, typical_size, without_currency
from mortss.data.readers.cells import date_in
from mortss.data.readers.columns import holds, numbers_the_rows
from mortss.data.readers.delimited import trimmed
from mortss.data.readers.descriptions import described, if_these_are, no_table, showing
from mortss.data.readers.grids import Grid, grid_below, grids_in, header_given
from mortss.data.readers.numbers import check_numbers, holds_numbers, parse_numbers, plain_numbers, sampled
from mortss.data.readers.sheets import Sheet, named_sheets, read_sheets
from mortss.data.readers.words import ASIDE, check_columns, role_named
from mortss.errors import DataError, naming, note, warn

_NOT_YEARLY = re.compile(r"month|monat|mensu|mensal|maand|week|quarter", re.I)
_HEADER_WITHIN = 100  # rows


def read_members(
    path: PathLike,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    header: int | Sequence[int] | None = None,
    sexes: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """The members of a scheme, from a CSV file or a workbook, for `value` and `cash_flows`.

    The columns are age and amount (a year), and optionally deferral_age, and sex or population. Every row below the
    header must be a member, or a total, which is checked. A bad row is named, never skipped.

    columns: the file's own name for any of those, as in {"amount": "Rente"}.
    The other arguments are those of `ms.read`.
    """
    check_columns(columns, tuple(HEADINGS))
    check_numbers(None, decimal)
    check_sexes(sexes)
    with showing() as descriptions, naming(path):
        sheets = named_sheets(read_sheets(Path(path).expanduser(), encoding, as_text=True), [sheet] if sheet else [])
        grid = _members_grid(sheets, Path(path), columns or {}, header_given(header))
        names = list(grid.frame.columns)
        roles = heading_roles(names, columns)
        descriptions.append(_picture(grid, roles))
        if grid.fault:
            raise DataError(grid.fault)
        if not {"age", "amount"} <= set(roles):
            raise _what_is_lacking(grid, roles, columns or {})
        places = used_columns(names, str(path), columns)
        note(descriptions[0])
        if _NOT_YEARLY.search(names[places["amount"]]):
            warn(f"{path}: {names[places['amount']]!r} is taken as the pension for a whole year.")
        return checked_members(_members(grid, places, decimal, sexes))


def _members_grid(sheets: list[Sheet], path: Path, chosen: Mapping[str, str], header: Sequence[int]) -> Grid:
    """Below the row that names the ages and the amounts, or else the first table of numbers."""
    found = []
    for sheet in sheets:
        first_rows = list(sheet.rows.items())[:_HEADER_WITHIN]
        lines = [line for line, cells in first_rows if {"age", "amount"} <= set(heading_roles(trimmed(cells), chosen))]
        if lines := [line for line in header if line in sheet.rows] if header else lines[:1]:
            found.append(grid_below(sheet, lines, str(path)))
    if len(found) > 1:
        raise DataError(
            f"The sheets {listing(repr(grid.sheet) for grid in found)} could each have the members. Choose one, as in "
            f"sheet={found[0].sheet!r}."
        )
    if found:
        return found[0]
    grids = grids_in(sheets, path, chosen.get("age"), header)
    if not grids:
        raise no_table(sheets)
    largest = max(grids, key=lambda grid: grid.frame.size)
    sheet = next(sheet for sheet in sheets if sheet.name == largest.sheet)
    return grid_below(sheet, largest.header_lines, largest.source)


def _picture(grid: Grid, roles: list[str | None]) -> str:
    pairs = list(zip(grid.frame.columns, roles, strict=True))
    taken = [f"{name[:60]!r} as {role}" for name, role in pairs if role]
    return described(grid, taken, [repr(name[:60]) for name, role in pairs if not role])


def _what_is_lacking(grid: Grid, roles: list[str | None], chosen: Mapping[str, str]) -> DataError:
    lacking = [role for role in ("age", "amount") if role not in roles]
    unknown = [cells for (_, cells), role in zip(grid.frame.items(), roles, strict=True) if role is None]
    sentences = [f"No column for {', nor for '.join(lacking)}."]
    likely = {}
    if "age" in lacking:
        ages = [cells for cells in unknown if holds_numbers(cells) and 18 <= typical_size(cells) <= 100]
        births = [
            cells for cells in unknown if any(date_in(str(cell)) for cell in sampled(cells)) or holds(cells, "year")
        ]
        births = [
            cells for cells in births if re.search("birth|born|dob|geb|naiss|nac|nasc", str(cells.name), re.I)
        ] or births
        if births:
            sentences.append(f"{births[0].name!r} may have dates of birth. Add a column of ages at the valuation date.")
        elif ages := [cells for cells in ages if not _are_numbers_of_rows(cells)]:
            likely["age"] = str(ages[0].name)
    if "amount" in lacking:
        amounts = [cells for cells in unknown if typical_size(cells) > 150 and not holds(cells, "year")]
        if amounts := [cells for cells in amounts if not _are_numbers_of_rows(cells)]:
            likely["amount"] = str(amounts[-1].name)
    if likely:
        sentences.append(if_these_are(likely, chosen))
    elif len(sentences) == 1:
        sentences.append(f"Name it with columns={{{lacking[0]!r}: ...}}, or give the header's line with header=.")
    return DataError(" ".join(sentences))


def _are_numbers_of_rows(cells: pd.Series) -> bool:
    return role_named(str(cells.name)) == ASIDE or (len(cells) > 2 and numbers_the_rows(cells))


def _members(grid: Grid, places: dict[str, int], decimal: str | None, sexes: Mapping[str, str] | None) -> pd.DataFrame:
    table = grid.frame.iloc[:, list(places.values())].set_axis(list(places), axis=1)
    table = table.assign(amount=without_currency(table["amount"]))
    totals = are_totals(grid.frame, table)
    table.loc[totals, [name for name in places if name != "amount"]] = ""
    figures = plain_numbers(table.filter(list(NUMBERS)), decimal, grid.points_are_decimal)
    table = table.assign(**{name: parse_numbers(figures[name]) for name in figures})
    if totals.any():
        check_totals(table["amount"], totals)
    table = table[~totals]
    if "sex" in table:
        meanings = sexes_of(table["sex"].unique(), sexes)
        table = table.assign(sex=table["sex"].map({label: sex or label for label, sex in meanings.items()}))
    return table
