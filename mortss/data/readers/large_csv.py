"""Rows of a published CSV file that may be too large to hold."""

import zipfile
import zlib
from pathlib import Path
from typing import Any

import pandas as pd

from mortss._words import listing
from mortss.data.labels import whole_number
from mortss.data.readers.numbers import parse_numbers
from mortss.errors import DataError

_CHUNK = 100_000  # lines
_COMPRESSION: dict[bytes, Any] = {b"\x1f\x8b": "gzip", b"PK": "zip"}
# zipfile raises RuntimeError for a password, or a kind of compression that it lacks.
_UNREADABLE = (OSError, ValueError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile)


def holds_only_workbooks(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            suffixes = {Path(name).suffix.lower() for name in archive.namelist() if not name.endswith("/")}
    except _UNREADABLE:
        return False  # `read_rows` then says what is wrong
    return bool(suffixes & {".xlsx", ".xls"}) and not suffixes & {"", ".csv"}


def read_rows(path: Path, text: list[str], numbers: list[str], where: tuple[str, int]) -> pd.DataFrame:
    """These columns, of the rows whose column `where[0]` holds `where[1]`. The index is the line number."""
    wanted = [*text, *numbers, where[0]]
    try:
        with path.open("rb") as file:
            compression = _COMPRESSION.get(file.read(2))
        options: dict[str, Any] = {"dtype": str, "na_filter": False, "skip_blank_lines": False, "index_col": False}
        with pd.read_csv(path, chunksize=_CHUNK, compression=compression, **options) as chunks:
            rows = pd.concat([_kept(chunk, wanted, where) for chunk in chunks])
        rows = rows.set_axis((rows.index + 2).rename("line"))
        figures = {column: parse_numbers(rows[column]) for column in numbers}
        for column, values in figures.items():
            if (values < 0).any():
                raise DataError(f"line {values.idxmin()}: {column} is negative.")
        return rows.assign(**figures, **{column: rows[column].str.strip().str.upper() for column in text})
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    except _UNREADABLE as error:
        raise DataError(f"{path}: cannot be read as a UTF-8 CSV file. {str(error).strip()}") from None


def _kept(chunk: pd.DataFrame, wanted: list[str], where: tuple[str, int]) -> pd.DataFrame:
    spelling = {name.lower(): name for name in wanted}
    chunk = chunk.rename(columns=lambda name: spelling.get(name.strip().lower(), name))
    if absent := [name for name in wanted if name not in chunk]:
        raise DataError(f"no column {listing(absent)}. Give the comma-separated file as it was published.")
    key, wanted_code = where
    codes = {label: whole_number(label) for label in chunk[key].unique()}
    unclear = chunk[chunk[key].isin([label for label, code in codes.items() if code is None])]
    if len(unclear := unclear[(unclear != "").any(axis=1)]):
        raise DataError(f"line {unclear.index[0] + 2}: {key} {unclear[key].iloc[0]!r} is not a numeric code.")
    return chunk.loc[chunk[key].isin([label for label, code in codes.items() if code == wanted_code]), wanted]
