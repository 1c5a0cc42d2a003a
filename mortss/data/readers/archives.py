"""Zip archives, and the OpenDocument spreadsheets that are such archives."""

import io
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any
from xml.etree import ElementTree

from mortss._words import listing
from mortss._xml import parse_xml
from mortss.data.readers import hmd
from mortss.data.readers import text as text_files
from mortss.errors import DataError, note

MOST_CELLS = 100_000_000
_MOST_FILES = 200
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods", ".parquet", ".rda", ".rdata", ".rds")
_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text")
)


def require_room(cells: int) -> None:
    if cells > MOST_CELLS:
        raise DataError(f"The table has more than {MOST_CELLS:,} cells. Split it by population.")


def opened(raw: bytes) -> zipfile.ZipFile:
    """zipfile reads no more of a member than its stated size, so those sizes bound the memory."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if sum(part.file_size for part in archive.infolist()) > text_files.LARGEST_FILE:
        raise DataError(f"It unpacks to more than {text_files.LARGEST_FILE >> 20} MB. Split it by population.")
    return archive


def members(archive: zipfile.ZipFile) -> list[tuple[str, bytes]]:
    """The names and contents of the files that may hold a table. Of HMD's, the deaths and exposures."""
    paths = [PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")]
    paths = [path for path in paths if "__MACOSX" not in path.parts and not path.name.startswith(".")]
    chosen = [path for path in paths if path.suffix.lower() in _TABLES and "metadata" not in path.name.lower()]
    chosen = hmd.best_pair(chosen, "The archive") or chosen
    if not chosen or len(chosen) > _MOST_FILES:
        raise DataError(
            f"This zip archive must hold 1 to {_MOST_FILES} tables, and has {listing(paths) or 'no files'}."
        )
    if others := [path for path in paths if path not in chosen]:
        note(f"Left out of the archive: {listing(others)}.")
    return [(path.name, archive.read(str(path))) for path in chosen]


def ods_sheets(archive: zipfile.ZipFile) -> list[tuple[str, Any]]:
    tables = parse_xml(archive.read("content.xml")).iter(f"{_TABLE}table")
    return [(table.get(f"{_TABLE}name", ""), list(_ods_rows(table))) for table in tables]


def _ods_rows(table: ElementTree.Element) -> Iterator[list[str]]:
    """A sheet ends in empty cells that are repeated to its edge, so repeats count only once something follows them."""
    count = empty_rows = 0
    for row in table.iter(f"{_TABLE}table-row"):
        cells: list[str] = []
        empty = 0
        for cell in row:
            text = cell.get(f"{_OFFICE}value") or " ".join(
                "".join(part.itertext()) for part in cell.findall(f"{_TEXT}p")
            )
            repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            if text:
                require_room(len(cells) + empty + repeats)
                cells += [""] * empty + [text] * repeats
            empty = 0 if text else empty + repeats
        repeats = int(row.get(f"{_TABLE}number-rows-repeated", 1))
        if cells:
            require_room(count := count + empty_rows + repeats * len(cells))
            yield from [[]] * empty_rows + [cells] * repeats
        empty_rows = 0 if cells else empty_rows + repeats
