"""From a file's bytes to its text."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from pathlib import Path
from typing import Any

from mortss.errors import DataError, warn

LARGEST_FILE = 500 * 2**20  # bytes, after decompression

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    return decoded(read_bytes(path), path.name, None)


def is_markup(raw: bytes) -> bool:
    """XML or HTML, in any Unicode."""
    return re.match(rb"<[?!\w]", raw[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n\t")) is not None


def decoded(raw: bytes, name: str, encoding: str | None) -> str:
    """With "\\n" line ends."""
    start = raw[:400]
    if marked := next((name for mark, name in _MARKS if raw.startswith(mark)), None):
        encoding = marked
    elif encoding is None and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Give one such as 'cp1250'.") from None
    except UnicodeError:
        if encoding:
            raise DataError(f"This is not {encoding} text, or it is cut short. Save it as UTF-8.") from None
        text = raw.decode("cp1252", "replace")
        if "\0" not in text:
            warn(f"{name} is not UTF-8, so it is read as Windows-1252. If its names look wrong, give encoding=.")
    if "\0" in text:
        raise DataError("This is not text, a workbook, Parquet or R data. Save the table as CSV.")
    if re.match(r"\s*<(!doctype|html|head|\?xml|!--)", text[:2000], re.I):
        raise DataError("This is a web page, perhaps a login page, not data. Log in and download it again.")
    if not text.strip():
        raise DataError("The file is empty.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_bytes(path: Path) -> bytes:
    """Of a plain file, or of one packed by gzip, bzip2 or xz."""
    too_large = DataError(f"The file holds more than {LARGEST_FILE >> 20} MB. Split it by population.")
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise too_large
        with path.open("rb") as file:
            unpack = next((opener for mark, opener in _PACKED.items() if file.peek(6).startswith(mark)), None)
            raw = (unpack(file) if unpack else file).read(LARGEST_FILE + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise DataError(f"Cannot read the file: {getattr(error, 'strerror', None) or error}.") from None
    if len(raw) > LARGEST_FILE:
        raise too_large
    return raw
