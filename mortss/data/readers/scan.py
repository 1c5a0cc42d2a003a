"""Finding the tables in a sheet by their rows of numbers, so that unknown headings hide none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from mortss.actuarial.sexes import standard_sex
from mortss.data.labels import is_total
from mortss.data.readers.cells import first_of, is_entry, label_kind
from mortss.data.readers.delimited import Rows, trimmed
from mortss.data.readers.headers import header_lines, runs_across
from mortss.data.readers.numbers import is_blank_mark
from mortss.data.readers.words import sex_named

_FEWEST_ROWS = 3  # of a table whose header says nothing known; fewer are front matter


@dataclass
class Found:
    header: Rows
    titles: list[tuple[str, ...]]  # from the top
    sections: list[tuple[str, ...]]  # the like below the header
    key: int  # the column whose label marks a row of the table
    kind: str | None  # of that label
    width: int  # of the first row
    known: bool  # whether the header names the ages, or has years or ages across
    rows: Rows = field(default_factory=dict)
    totals: int = 0  # rows that were passed over as such
    remarks: int = 0

    def has_key(self, cells: tuple[str, ...]) -> bool:
        return len(cells) > self.key and self.kind is not None and label_kind(cells[self.key]) == self.kind


def scan(rows: Rows, delimiter: str, names_ages: Callable[[str], bool], header: Sequence[int] = ()) -> list[Found]:
    """`header` has the lines of the first table's header, if the user gave them."""
    last_of_header = max(header, default=0)
    above = {line: cells for line, cells in rows.items() if line <= last_of_header}  # since the last row of a table
    lines = [line for line in rows if line > last_of_header]
    tables: list[Found] = []
    table = None
    for place, line in enumerate(lines):
        cells = rows[line]
        if cells[0].startswith("#") and (table or not any(map(names_ages, cells))):
            above[line] = cells
        elif table and not above and _continues(table, cells):
            table.rows[line] = cells
        elif table and not above and _is_loose_total(table, cells):
            table.totals += 1
        elif not _is_of_a_body(cells, rows[lines[place + 1]] if place + 1 < len(lines) else ()):
            if table and not above and _is_spoilt_row(table, cells) and line - 1 in table.rows:
                table.rows[line] = cells  # what is wrong with it is said when its cells are read
            else:
                above[line] = cells
        elif table is None or _has_new_header(table, above, cells, names_ages, delimiter):
            if table and not table.known and len(table.rows) < _FEWEST_ROWS and not header:
                tables.pop()
                above = {
                    earlier: row for earlier, row in rows.items() if earlier < line and not _taken(tables, earlier)
                }
            table = _new_table(above, line, cells, names_ages, delimiter, () if tables else header)
            tables.append(table)
            above = {}
        elif above and not table.has_key(cells) and len(trimmed(cells)) != table.width:
            above[line] = cells  # a footnote with numbers in it
        else:
            table = _after_remarks(tables, above)
            table.rows[line] = cells
            above = {}
    if table:
        table.remarks += len(above)
    return tables


def _taken(tables: list[Found], line: int) -> bool:
    return bool(tables) and line <= next(reversed(tables[-1].rows))


def _continues(table: Found, cells: tuple[str, ...]) -> bool:
    """A total of the ages is kept, to be checked against its parts."""
    if table.has_key(cells):
        return True
    return table.kind == "age" and len(trimmed(cells)) == table.width > table.key and is_total(cells[table.key])


def _is_loose_total(table: Found, cells: tuple[str, ...]) -> bool:
    key = cells[table.key] if len(cells) > table.key else ""
    is_unlabelled = not key or is_total(key) or is_entry(key)
    return is_unlabelled and any(map(is_total, cells)) and any(map(is_entry, cells)) and not runs_across(cells)


def _is_spoilt_row(table: Found, cells: tuple[str, ...]) -> bool:
    return len(trimmed(cells)) == table.width and any(map(is_entry, cells[1:])) and not runs_across(cells)


def _is_of_a_body(cells: tuple[str, ...], below: tuple[str, ...]) -> bool:
    """It has numbers. If they are a run of years or ages, the row below must be labelled as this one is."""
    entries = sum(map(is_entry, cells))
    if not entries or entries + sum(map(is_blank_mark, cells)) < 2:
        return False
    if not below or not runs_across(cells):
        return True
    key = next((place for place, cell in enumerate(below) if label_kind(cell) or is_total(cell)), len(cells))
    if key >= len(cells) or sum(map(is_entry, below)) < 1 or _numbers_the_columns(cells, below[key]):
        return False
    return label_kind(cells[key]) is not None and label_kind(cells[key]) == (label_kind(below[key]) or "age")


def _numbers_the_columns(cells: tuple[str, ...], next_label: str) -> bool:
    """Official tables may have a row 1, 2, 3 below their headings."""
    is_followed_by_two = label_kind(next_label) == "age" and first_of(next_label) == 2
    return trimmed(cells) == tuple(map(str, range(1, len(trimmed(cells)) + 1))) and not is_followed_by_two


def _has_new_header(
    table: Found, above: Rows, cells: tuple[str, ...], names_ages: Callable[[str], bool], delimiter: str
) -> bool:
    header = [above[line] for line in header_lines(above, delimiter) if not above[line][0].startswith("#")]
    if not any(sum(map(bool, row)) > 1 for row in header):
        return False
    fits = table.has_key(cells) and len(trimmed(cells)) == table.width
    is_as_wide = len(trimmed(header[-1])) == len(trimmed(cells))
    return _is_known(header, names_ages) or (not fits and (is_as_wide or not table.known))


def _is_known(header: list[tuple[str, ...]], names_ages: Callable[[str], bool]) -> bool:
    return any(runs_across(row) or any(map(names_ages, row)) for row in header)


def _new_table(
    above: Rows,
    line: int,
    cells: tuple[str, ...],
    names_ages: Callable[[str], bool],
    delimiter: str,
    given: Sequence[int],
) -> Found:
    """`cells` is its first row with figures."""
    labelled = [place for place, cell in enumerate(cells) if label_kind(cell)]
    rows = {line: cells}
    for earlier in reversed(list(above)):  # rows whose figures are blank or spoilt
        row = above[earlier]
        if not labelled or earlier <= max(given, default=0) or len(row) <= labelled[0] or runs_across(row):
            break
        if label_kind(row[labelled[0]]) != label_kind(cells[labelled[0]]) or _is_section(row):
            break
        rows = {earlier: above.pop(earlier), **rows}
    lines = list(given) or header_lines(above, delimiter)
    header = {line: above[line] for line in lines if line in above}
    end = max(header, default=line)
    titles = [row for at, row in above.items() if at < end and at not in header]
    sections = [row for at, row in above.items() if at > end]
    key = _key(list(header.values()), cells, labelled, names_ages)
    known = _is_known(list(header.values()), names_ages)
    return Found(header, titles, sections, key, label_kind(cells[key]), len(trimmed(cells)), known, rows)


def _key(
    header: list[tuple[str, ...]], cells: tuple[str, ...], labelled: list[int], names_ages: Callable[[str], bool]
) -> int:
    named = [place for row in header for place, cell in enumerate(row) if names_ages(cell) and place in labelled]
    wanted = "year" if any(runs_across(row) == "age" for row in header) else "age"
    alike = [place for place in labelled if label_kind(cells[place]) == wanted]
    if wanted == "year":
        return (named or labelled or [0])[0]
    return (named or alike or labelled or [0])[0]


def _after_remarks(tables: list[Found], above: Rows) -> Found:
    """The table that goes on. A row with only a sex or a year starts a section, which is a table of its own."""
    last = tables[-1]
    sections = [row for row in above.values() if _is_section(row)]
    last.remarks += len(above) - len(sections)
    if sections:
        tables.append(replace(last, sections=[*last.sections, *sections], rows={}, totals=0, remarks=0))
    return tables[-1]


def _is_section(cells: tuple[str, ...]) -> bool:
    filled = set(cells) - {""}
    if len(filled) != 1 or cells[0].startswith("#"):
        return False
    (text,) = filled
    return label_kind(text) == "year" or bool(standard_sex(text)) or (len(text) < 40 and bool(sex_named(text)))
