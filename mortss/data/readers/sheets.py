"""Any file as sheets of cells that hold text: delimited text, workbooks, Parquet and R data."""

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from mortss._extras import optional
from mortss._words import listing
from mortss.data.readers import archives
from mortss.data.readers import text as text_files
from mortss.data.readers.delimited import Rows, delimiter_of, split_rows
from mortss.data.readers.plain_table import plain_table
from mortss.data.readers.r_objects import r_dates, r_tables
from mortss.errors import DataError

_ZIP = b"PK\x03\x04"
_LARGE_TEXT = 2**20  # bytes
_FIRST_ROWS = 30


class Sheet(NamedTuple):
    name: str  # empty if the file has only this one
    rows: Rows
    delimiter: str  # empty if the cells were never text
    body: pd.DataFrame | None = None  # a large, plain table, of which `rows` has only the start


def read_sheets(path: Path, encoding: str | None, *, as_text: bool = False) -> list[Sheet]:
    """`as_text` keeps every cell as text, even in a large file."""
    raw = text_files.read_bytes(path)
    files = []
    if raw.startswith(_ZIP):
        with _foreign("xlsx workbook or zip archive"):
            archive = archives.opened(raw)
            files = [] if {"xl/workbook.xml", "content.xml"} & set(archive.namelist()) else archives.members(archive)
    if not files and not as_text and encoding is None and len(raw) > _LARGE_TEXT and not raw.startswith(_MARKS):
        plain = plain_table(raw, path if path.stat().st_size == len(raw) else None)
        if plain:
            return [Sheet("", *plain)]
    sheets = [
        sheet._replace(name=sheet.name or Path(name).stem)
        for name, content in files
        for sheet in _sheets(content, name, encoding)
    ]
    return sheets or _sheets(raw, path.name, encoding)


def first_rows(path: Path, encoding: str | None) -> list[Rows]:
    """Of each sheet. No more than that is parsed of a text file."""
    raw = text_files.read_bytes(path)
    if raw.startswith(_MARKS):
        sheets = read_sheets(path, encoding, as_text=True)
    else:
        start = "\n".join(text_files.decoded(raw, path.name, encoding).split("\n", _FIRST_ROWS)[:_FIRST_ROWS])
        sheets = _sheets(start.encode(), path.name, None)
    return [dict(islice(sheet.rows.items(), _FIRST_ROWS)) for sheet in sheets]


def named_sheets(sheets: list[Sheet], wanted: Sequence[str]) -> list[Sheet]:
    """All, if none is wanted or they have no names."""
    names = [sheet.name for sheet in sheets]
    if not wanted or not any(names):
        return sheets
    if not set(wanted) & set(names):
        raise DataError(f"No sheet or object is called {listing(wanted)}. It has {listing(names, 12)}.")
    return [sheet for sheet in sheets if sheet.name in wanted]


def _sheets(raw: bytes, name: str, encoding: str | None) -> list[Sheet]:
    for marks, reader in _READERS.items():
        if raw.startswith(marks):
            return [Sheet(own, _as_text(cells), "") for own, cells in reader(raw)]
    text = text_files.decoded(raw, name, encoding)
    delimiter = delimiter_of(text)
    return [Sheet("", split_rows(text, delimiter), delimiter)]


def _as_text(table: Iterable[Iterable[Any]]) -> Rows:
    rows, count = {}, 0
    for line, values in enumerate(table, 1):
        cells = tuple("" if value is None else str(value).strip() for value in values)
        archives.require_room(count := count + len(cells))
        if any(cells):
            rows[line] = cells
    return rows


@contextmanager
def _foreign(kind: str) -> Iterator[None]:
    """The libraries raise all manner of errors on a damaged file, and warn of features that do not matter here."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except DataError:
        raise
    except Exception as error:
        raise DataError(f"This is not a readable {kind}, or it is cut short ({str(error)[:80]}).") from None


def _workbook(raw: bytes) -> list[tuple[str, Any]]:
    from openpyxl import load_workbook

    with _foreign("xlsx workbook"):
        if "content.xml" in (archive := archives.opened(raw)).namelist():
            return archives.ods_sheets(archive)
        sheets = []
        for sheet in load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            rows, count = [], 0
            for values in sheet.iter_rows(values_only=True):
                archives.require_room(count := count + len(values))
                rows.append(values)
            sheets.append((sheet.title, rows))
        return sheets


def _xls(raw: bytes) -> list[tuple[str, Any]]:
    optional("xlrd", "formats", "Reading an xls workbook")
    with _foreign("xls workbook"):
        frames = pd.read_excel(io.BytesIO(raw), sheet_name=None, header=None, dtype=object, na_filter=False)
        return [(str(name), frame.to_numpy()) for name, frame in frames.items()]


def _parquet(raw: bytes) -> list[tuple[str, Any]]:
    parquet = optional("pyarrow.parquet", "formats", "Reading Parquet")
    with _foreign("Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(raw))
        archives.require_room(file.metadata.num_rows * file.metadata.num_columns)
        (table := file.read()).validate(full=True)  # or text that is not UTF-8 would fail only when it is used
        frame = table.to_pandas()
        return [("", _frame_rows(frame.reset_index(drop=not any(frame.index.names))))]


def _r_data(raw: bytes) -> list[tuple[str, Any]]:
    rdata = optional("rdata", "formats", "Reading R data")
    with _foreign("R data file"):
        named = raw.startswith(b"RD")
        parsed = rdata.parser.parse_data(raw, extension=".rda" if named else ".rds")
        content = rdata.conversion.convert(parsed, {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": r_dates})
        return [(name, _frame_rows(frame)) for name, frame in r_tables(content if named else {"": content})]


def _frame_rows(frame: pd.DataFrame) -> Iterator[Iterable[Any]]:
    yield frame.columns
    yield from frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)


_READERS = {
    (_ZIP,): _workbook,
    (b"\xd0\xcf\x11\xe0",): _xls,
    (b"PAR1",): _parquet,
    (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0"): _r_data,
}
_MARKS = tuple(mark for marks in _READERS for mark in marks)
