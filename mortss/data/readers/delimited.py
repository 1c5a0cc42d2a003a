"""Rows of cells from text with commas, semicolons, tabs, bars or spaces between them."""

import csv
import io
import re
from sys import intern

from mortss.errors import DataError

DELIMITERS = ",;\t| "

Rows = dict[int, tuple[str, ...]]  # by line, without the empty ones


def split_rows(text: str, delimiter: str) -> Rows:
    if delimiter == " " and '"' not in text:
        lines = enumerate(map(str.split, text.split("\n")), 1)
        return {line: tuple(fields) for line, fields in lines if fields}
    if delimiter == " ":
        text = re.sub(r"[ \t]+", " ", text)
    reader, rows, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), {}, 0
    try:
        for fields in reader:
            if any(cells := tuple(map(intern, map(str.strip, fields)))):  # labels repeat, so they share their memory
                rows[line + 1] = cells
            line = reader.line_num
    except csv.Error as error:
        raise DataError(f"line {line + 1}: {error}. Is a quote left open?") from None
    return rows


def require_fields(line: int, cells: tuple[str, ...], count: int) -> None:
    if len(cells) < count or any(cells[count:]) or "\n" in cells[-1]:
        raise DataError(
            f"line {line}: expected {count} fields, as in the header, but found {len(cells)}. Is the file cut short, "
            "a quote left open, or a value that holds the separator not quoted?"
        )


def trimmed(cells: tuple[str, ...]) -> tuple[str, ...]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]
