"""Standard tables and improvement scales, from the Society of Actuaries' XTbML, CSV files and workbooks."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from mortss._files import PathLike
from mortss._xml import parse_xml
from mortss.actuarial.sexes import check_sexes
from mortss.actuarial.standard_tables import SCALE
from mortss.data.labels import required_sex
from mortss.data.readers import soa
from mortss.data.readers.candidates import Candidate, offered, the_one_wanted, told_apart
from mortss.data.readers.cells import label_kind
from mortss.data.readers.descriptions import no_table, showing
from mortss.data.readers.grids import grids_in, header_given
from mortss.data.readers.numbers import check_numbers
from mortss.data.readers.sheets import Sheet, named_sheets, read_sheets
from mortss.data.readers.table_columns import candidates_in
from mortss.data.readers.table_values import table_of
from mortss.data.readers.text import is_markup, read_bytes
from mortss.data.readers.words import OF_A_SCALE, check_columns, sex_stated
from mortss.errors import DataError, each_warning_once, naming, note

_BASE_YEAR = re.compile(
    r"(?:^q in |\bq[xy] ?\(|basistafel |(?:base year|basisjahr|año base)\D{0,20}(?:\d\d?, )?)(\d{4})\b", re.I
)
AXES = ("age", "sex", "year", "cohort")  # the keys of columns=
_ABOUT = "about"  # the sheet that `ms.export` writes beside a table


class Wanted(NamedTuple):
    """The arguments of `read_table`."""

    sheet: str | None = None
    column: str | int | None = None
    sex: str | None = None
    encoding: str | None = None
    header: int | Sequence[int] | None = None
    per: float | None = None
    decimal: str | None = None
    sexes: Mapping[str, str] | None = None
    by: str | None = None
    columns: Mapping[str, str] | None = None
    is_scale: bool | None = None  # what the command line knows from its option


def read_table(
    path: PathLike,
    *,
    sheet: str | None = None,
    column: str | int | None = None,
    sex: str | None = None,
    encoding: str | None = None,
    header: int | Sequence[int] | None = None,
    per: float | None = None,
    decimal: str | None = None,
    sexes: Mapping[str, str] | None = None,
    by: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> xr.DataArray:
    """A table of q by age, or by age and calendar year; or a scale of yearly improvements, by either.

    path: XTbML, CSV or a workbook. Survivors (lx), px and central rates (mx) are turned into q.
    sheet, column, sex: which table, if the file has several. `column` is a heading, "ultimate" for a select table's
        ultimate rates, a year of a table by year, or the number or some words of one of an XTbML file's tables.
    by: "year" or "birth", for a table whose years could be calendar years or years of birth.
    columns: the file's own name for its age, sex, year or cohort (year of birth), as in {"age": "Vek"}.
    The other arguments are those of `ms.read`.

    The result's name is "qx" or "improvement" where that is known, and its attribute `title` is the table's. It has
    the attributes `sex` and `year` where its heading, title, description, sheet or file name says them.
    """
    table = table_wanted(Path(path), Wanted(sheet, column, sex, encoding, header, per, decimal, sexes, by, columns))
    if sex is None:
        return table
    if table.attrs.get("sex", required_sex(sex)) != required_sex(sex):
        raise DataError(f"{path}: its table is for the sex {table.attrs['sex']!r}, and not {sex!r}.")
    return table.assign_attrs(sex=required_sex(sex))


def table_wanted(path: Path, wanted: Wanted) -> xr.DataArray:
    """With the sex that the file gives it, which in a file of one table need not be the one wanted."""
    check_numbers(wanted.per, wanted.decimal)
    check_sexes(wanted.sexes)
    check_columns(wanted.columns, AXES)
    if wanted.by not in (None, "year", "birth"):
        raise DataError(f"by must be 'year' or 'birth', not {wanted.by!r}.")
    sex = None if wanted.sex is None else required_sex(wanted.sex)
    column = None if wanted.column is None else str(wanted.column)
    with each_warning_once(), showing() as descriptions, naming(path):
        candidates = _candidates(path.expanduser(), wanted, descriptions)
        year = None
        if column and label_kind(column) == "year" and not any(column in each.names for each in candidates):
            year, column = column, None
        candidate = the_one_wanted(candidates, column, sex)
        descriptions[:] = filter(None, [candidate.seen])
        for text in descriptions:
            note(text)
        table = table_of(candidate, wanted.per, wanted.by, year)
    attributes = {"title": candidate.title}
    if len(offered(candidates)) > 1 and candidate.seen:
        note(f"The table is {candidate.names[0]!r}.")
        attributes["title"] = f"{candidate.title}: {candidate.names[0]}".removeprefix(": ")
    if stated := candidate.sex or sex_stated([path.stem]):
        attributes["sex"] = stated
    return table.assign_attrs(attributes | _base_year(candidate) | table.attrs)


def _candidates(path: Path, wanted: Wanted, descriptions: list[str]) -> list[Candidate]:
    raw = read_bytes(path)
    if is_markup(raw):
        return soa.from_xtbml(parse_xml(raw))
    sheets = read_sheets(path, wanted.encoding, as_text=True)
    about = [sheet for sheet in sheets if sheet.name == _ABOUT]
    if wanted.sheet:
        sheets = named_sheets(sheets, [wanted.sheet])
    else:
        sheets = [sheet for sheet in sheets if sheet.name != _ABOUT]
    found = [each for sheet in sheets if soa.is_export(sheet) for each in soa.from_export(sheet)]
    grids = grids_in(
        [sheet for sheet in sheets if not soa.is_export(sheet)],
        path,
        (wanted.columns or {}).get("age"),
        header_given(wanted.header),
    )
    if not found and not grids:
        raise no_table(sheets)
    for grid in grids:
        candidates, seen = candidates_in(grid, wanted.decimal, wanted.columns, wanted.sexes)
        found += candidates
        descriptions.append(seen)
    if not found:
        raise DataError(
            grids[-1].fault
            or "No column of ages with figures beside it was recognised. Name it with columns={'age': ...}, "
            "or give the header's line with header=."
        )
    found = told_apart(found)
    if wanted.is_scale is not None and wanted.column is None:
        found = [each for each in found if _seems_a_scale(each) == wanted.is_scale] or found
    return [_as_exported(each, about[0]) for each in found] if about else found


def _seems_a_scale(candidate: Candidate) -> bool:
    return candidate.role == SCALE or (candidate.role is None and any(map(OF_A_SCALE.search, candidate.texts)))


def _as_exported(candidate: Candidate, about: Sheet) -> Candidate:
    said = {cells[0]: cells[1] for cells in about.rows.values() if len(cells) > 1}
    title = said.get("title", candidate.title)
    sex = sex_stated([said.get("sex", "")]) or candidate.sex
    return candidate._replace(title=title, texts=(title, *candidate.texts), sex=sex)


def _base_year(candidate: Candidate) -> dict[str, int]:
    """A description can be wrong: that of the SOA's RP-2000 for healthy men has 1992."""
    year = next((match[1] for match in map(_BASE_YEAR.search, candidate.texts) if match), None)
    in_title = re.findall(r"\b\d{4}\b", candidate.title)
    return {"year": int(year)} if year and (year in in_title or not in_title) else {}
