"""From a file's bytes to its text."""

import codecs
import gzip
import zlib
from pathlib import Path

from mortss.errors import DataError

LARGEST_FILE = 500 * 2**20  # bytes, after decompression

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The text of a plain or gzip file, with "\\n" line ends."""
    raw = _read_bytes(path)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise DataError("This is a workbook or a zip archive. Save the sheet as CSV, or unpack the archive.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DataError(f"line {line}: this is not UTF-8 text. Save the file as UTF-8 CSV.") from None
    if "\0" in text:
        raise DataError("This is not a text file, or it is UTF-16 without a byte-order mark. Save it as UTF-8.")
    if text.lstrip()[:200].lower().startswith(("<!doctype", "<html")):
        raise DataError("This is a web page, perhaps a login page, not data. Log in and download it again.")
    if not text.strip():
        raise DataError("The file is empty.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _read_bytes(path: Path) -> bytes:
    too_large = DataError(f"The file holds more than {LARGEST_FILE >> 20} MB. Split it by population.")
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise too_large
        with path.open("rb") as file:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            raw = (gzip.GzipFile(fileobj=file) if zipped else file).read(LARGEST_FILE + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"Cannot read the file: {getattr(error, 'strerror', None) or error}.") from None
    if len(raw) > LARGEST_FILE:
        raise too_large
    return raw
