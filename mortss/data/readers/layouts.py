"""Publishers' layouts, each rewritten as the plain rows that the rest of the reader understands."""

import re
from collections.abc import Callable
from itertools import islice, pairwise

from mortss.actuarial.sexes import standard_sex
from mortss.data.readers.columns import kind_named
from mortss.data.readers.delimited import Rows, trimmed
from mortss.data.readers.headers import label_kind
from mortss.errors import note

_HEADER_WITHIN = 100  # rows
_FLAGGED = re.compile(r"([-\d.]+|:) *([a-z@ ]+)")


def rewritten(rows: Rows) -> Rows:
    for layout in _LAYOUTS:
        rows = layout(rows) if rows else rows
    return rows


def _eurostat_bulk(rows: Rows) -> Rows:
    """The first column holds all the labels, with commas between them, and a figure may have flags after it."""
    if not re.search(r",.*\\time", next(iter(rows.values()))[0], re.I):
        return rows
    plain, flags = {}, set()
    for line, (labels, *figures) in rows.items():
        found = [*map(_FLAGGED.fullmatch, figures)]
        flags |= {own[2] for own in found if own}
        plain[line] = (
            *labels.partition("\\")[0].split(","),
            *(own[1] if own else cell for own, cell in zip(found, figures, strict=True)),
        )
    if flags:
        note(f"Figures with Eurostat's flags ({', '.join(sorted(flags))}) are used as they are.")
    return plain


def _two_row_header(rows: Rows) -> Rows:
    """Such as years over sexes, where an upper heading stands for the columns up to the next."""
    for (upper_line, upper), (line, lower) in pairwise(islice(rows.items(), _HEADER_WITHIN)):
        lower = trimmed(lower)
        start = max((place + 1 for place, cell in enumerate(lower) if not _is_heading(cell)), default=0)
        above = (upper + ("",) * len(lower))[start : len(lower)]
        repeats = 2 <= len(set(lower[start:])) <= len(above) / 2
        if start and repeats and above[0] and len(set(above) - {""}) > 1 and all(map(_is_heading, filter(None, above))):
            labels = [own or other for own, other in zip(lower[:start], upper, strict=False)]
            spanned = [next(filter(None, above[place::-1])) for place in range(len(above))]
            header = (*labels, *(f"{first} {second}" for first, second in zip(spanned, lower[start:], strict=True)))
            return {at: header if at == line else cells for at, cells in rows.items() if at != upper_line}
    return rows


def _is_heading(cell: str) -> bool:
    return len(cell) < 60 and bool(standard_sex(cell) or kind_named(cell) or label_kind(cell) == "year")


_LAYOUTS: tuple[Callable[[Rows], Rows], ...] = (_eurostat_bulk, _two_row_header)
