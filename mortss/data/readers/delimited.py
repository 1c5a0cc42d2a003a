"""Rows of cells from text with commas, semicolons, tabs, bars or spaces between them."""

import csv
import io
import re
from sys import intern

from mortss.data.readers.cells import is_entry
from mortss.errors import DataError

_DELIMITERS = "\t;|, "  # of those that do equally well, the first is taken
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 300, 2000

Rows = dict[int, tuple[str, ...]]  # by line, without the empty ones


def delimiter_of(text: str) -> str:
    """The one that gives the most rows of numbers and labels, whatever the headings say."""
    lines = [line[:_SAMPLED_CHARACTERS] for line in text[: 2**21].split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES]]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [cells for line in lines if delimiter in line for cells in split_rows(line, delimiter).values()]
        of_entries = sum(sum(map(is_entry, cells[:20])) >= 2 for cells in rows)
        return of_entries, 0 if delimiter == " " else len(rows)

    return max(_DELIMITERS, key=score)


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


def misfit(line: int, cells: tuple[str, ...], count: int, ends_the_file: bool) -> str:
    """What is wrong with a row that does not have the `count` fields of its header."""
    if any("\n" in cell for cell in cells):
        advice = "Is a quote left open?"
    elif len(cells) > count:
        advice = "A value that holds the separator, such as 1,034, needs quotes."
    elif len(trimmed(cells)) == 1 and not is_entry(cells[0]) and count > 2:
        advice = f"It has only {cells[0][:40]!r}. If that is a title or a note, remove it."
    elif ends_the_file:
        advice = "It is the last line. Is the file cut short?"
    else:
        advice = "Give an empty field its separator."
    found = len(trimmed(cells)) if len(cells) > count else len(cells)
    return f"line {line}: expected {count} fields, as in the header, but found {found}. {advice}"


def require_fields(line: int, cells: tuple[str, ...], count: int, ends_the_file: bool) -> None:
    if len(cells) < count or any(cells[count:]) or "\n" in cells[-1]:
        raise DataError(misfit(line, cells, count, ends_the_file))


def trimmed(cells: tuple[str, ...]) -> tuple[str, ...]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]
