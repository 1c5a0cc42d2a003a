"""Which of the rows above a table's body are its header, and the heading that they give each column."""

from collections.abc import Sequence
from itertools import islice, pairwise

from mortss.actuarial.sexes import standard_sex
from mortss.data.labels import is_total
from mortss.data.readers.cells import first_of, is_entry, label_kind
from mortss.data.readers.delimited import Rows, trimmed
from mortss.data.readers.words import KEYS, role_named, sex_named, word_set, words_of

_MOST_ROWS = 6
_WIDEST_STEP = 30  # years
_MOSTLY = 0.6  # so that a mistyped year does not hide a header

Heading = tuple[str, ...]  # its filled cells, from the top


def runs_across(cells: Sequence[str]) -> str | None:
    """ "year" or "age", if the row's numbers are a calendar or a run of ages."""
    entries = [cell for cell in cells if is_entry(cell)]
    for kind in "year", "age":
        labels = [first_of(cell) for cell in entries if label_kind(cell) == kind]
        if len(labels) < max(2, _MOSTLY * len(entries)):
            continue
        if kind == "year" or labels == sorted(labels, reverse=True):
            labels = sorted(set(labels))
        steps = sorted(later - earlier for earlier, later in pairwise(labels))
        if (kind == "year" and not steps) or (steps and 0 < steps[(len(steps) - 1) // 2] <= _WIDEST_STEP):
            return kind
    return None


def header_lines(above: Rows, delimiter: str) -> list[int]:
    """The lowest row with several cells, and those on top of it that belong to the same columns."""
    near = sorted(islice(reversed(above), _MOST_ROWS))
    several = [line for line in near if _filled(above[line]) > 1]
    beyond_the_first = [line for line in near if any(above[line][1:])]
    lines = (several or beyond_the_first)[-1:]
    if not lines or delimiter == " ":  # where spaces separate, every title has several cells
        return lines
    for line in reversed([line for line in near if line < lines[0]]):
        upper, lowest = above[line], above[lines[-1]]
        adjoins = line == lines[0] - 1 or _repeats(above[lines[0]])
        is_as_wide = not delimiter or not upper[0] or len(upper) >= len(trimmed(lowest))
        if not adjoins or not is_as_wide or upper[0].startswith("#"):
            break
        lines.insert(0, line)
        if _filled(upper) == 1 and upper[0]:
            break
    return lines


def stacked(rows: list[tuple[str, ...]], width: int) -> tuple[list[Heading], list[str]]:
    """Each column's heading, and the texts of the rows that speak of the whole table, nearest first."""
    padded = [(cells + ("",) * width)[:width] for cells in rows]
    headings: list[Heading] = [(cell,) if cell else () for cell in (padded[-1] if rows else ("",) * width)]
    titles = []
    for upper in reversed(padded[:-1]):
        if _is_front_matter(upper, headings):
            titles.append(" ".join(filter(None, upper)))
            continue
        if _filled(upper[1:]) + _divides(upper[0]) > 1:
            upper = _spread(upper, headings)
        else:
            titles.append(" ".join(filter(None, upper)))
            upper = tuple(cell if _completes(cell, headings[at], at) else "" for at, cell in enumerate(upper))
        headings = [_topped(lower, cell) for cell, lower in zip(upper, headings, strict=True)]
    return headings, titles


def _is_front_matter(cells: tuple[str, ...], below: list[Heading]) -> bool:
    """Names and values, such as "Scheme, ABC", above a header that needs no more rows."""
    if any(cell.endswith(":") for cell in cells):
        return True
    is_complete = all(below) and len(set(below)) == len(below)
    if not cells[0] or not is_complete or role_named(cells[0]) in KEYS:
        return False
    if role_named(" ".join((cells[0], *below[0]))) in ("age", "cohort"):  # "Exact" above "age"
        return False
    return sum(map(_divides, cells)) < 2


def _topped(heading: Heading, cell: str) -> Heading:
    """Without a cell whose words the heading has already."""
    adds_a_word = word_set(cell) - word_set(" ".join(heading))
    return (cell, *heading) if adds_a_word or (cell and not words_of(cell)) else heading


def _completes(cell: str, lower: Heading, place: int) -> bool:
    """Whether a lone cell is part of the heading below it, as "Birth" is above "Year"."""
    if place == 0:
        return role_named(" ".join((cell, *lower))) in (*KEYS, "cohort")
    is_a_name_or_value = (
        is_entry(cell)
        or any(label_kind(part) == "year" for part in lower)
        or (bool(lower) and role_named(cell) == "sex")
    )
    return not _divides(cell) and not is_a_name_or_value and len(cell.split()) <= 3


def _spread(upper: tuple[str, ...], lower: list[Heading]) -> tuple[str, ...]:
    """An upper heading, such as a year above two sexes, stands for a group of columns."""
    spread = list(upper)
    groups = _groups(lower)
    said = [[upper[place] for place in group if upper[place]] for group in groups]
    if len(groups) > 1 and all(len(cells) == 1 for cells in said):  # it may stand in the middle of its group
        for group, (cell,) in zip(groups, said, strict=True):
            for place in group:
                spread[place] = cell
        return tuple(spread)
    last = ""
    for place in range(len(upper)):
        if place == 0 or role_named(" ".join(lower[place])) in KEYS:
            last = upper[place] if _divides(upper[place]) else ""
        elif upper[place]:
            last = upper[place]
        elif lower[place] and (len(groups) > 1 or _divides(last)):
            spread[place] = last
        elif not lower[place] and not _divides(last):
            last = ""
    return tuple(spread)


def _groups(headings: list[Heading]) -> list[list[int]]:
    """The columns of figures. A new group starts with each heading that the present one already has."""
    groups: list[list[int]] = [[]]
    for place, heading in enumerate(headings):
        if not heading or role_named(" ".join(heading)) in KEYS:
            continue
        if heading in (headings[other] for other in groups[-1]):
            groups.append([])
        groups[-1].append(place)
    return groups


def side_by_side(rows: list[tuple[str, ...]]) -> list[slice]:
    """The columns of each table, where several stand in a row and each has ages of its own."""
    for cells in rows:
        first = next(filter(None, cells), "")
        starts = [place for place, cell in enumerate(cells) if cell == first]
        ages = [cell for cell in cells if role_named(cell) == "age"]
        if len(starts) == len(ages) > 1 and len(set(ages)) == 1:
            first_table = trimmed(cells[starts[0] : starts[1]])
            parts = []
            for start, stop in zip(starts, [*starts[1:], None], strict=True):
                # What follows a copy of the first table's headings is someone's workings.
                is_a_copy = cells[start:][: len(first_table)] == first_table
                parts.append(slice(start, start + len(first_table) if is_a_copy else stop))
            return [slice(0, parts[0].stop), *parts[1:]]
    return [slice(0, None)]


def _divides(cell: str) -> bool:
    """Whether it is a sex or a year, which several columns may share."""
    return label_kind(cell) == "year" or bool(standard_sex(cell) or sex_named(cell)) or is_total(cell)


def _repeats(cells: tuple[str, ...]) -> bool:
    return len(set(cells) - {""}) < _filled(cells)


def _filled(cells: tuple[str, ...]) -> int:
    return sum(map(bool, cells))
