"""Finding the tables in a sheet by their rows of numbers, so that unknown headings hide none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from mortss.actuarial.sexes import standard_sex
from mortss.data.labels import is_total
from mortss.data.readers.cells import first_of, is_entry, label_kind
from mortss.data.readers.delimited import Rows, trimmed
from mortss.data.readers.headers import header_lines, runs_across
from mortss.data.readers.numbers import is_blank_mark
from mortss.data.readers.words import role_named, sex_named

_FEWEST_ROWS = 3  # of a table whose header says nothing known; fewer are front matter
_MOST_TITLES = 100


@dataclass
class RawTable:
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


def scan(rows: Rows, delimiter: str, names_ages: Callable[[str], bool], header: Sequence[int] = ()) -> list[RawTable]:
    """`header` has the lines of the first table's header, if the user gave them.

    Rows of text wait until the next row of numbers shows whether they were a header, a section's title or remarks.
    """
    last_of_header = max(header, default=0)
    waiting = {line: cells for line, cells in rows.items() if line <= last_of_header}
    lines = [line for line in rows if line > last_of_header]
    tables: list[RawTable] = []
    for line, following in zip(lines, [*lines[1:], 0], strict=False):
        cells = rows[line]
        table = tables[-1] if tables else None
        is_open = table is not None and not waiting
        if cells[0].startswith("#") and (table or not any(map(names_ages, cells))):
            waiting[line] = cells
        elif table and is_open and _continues(table, cells):
            table.rows[line] = cells
        elif table and is_open and _is_loose_total(table, cells):
            table.totals += 1
        elif table and is_open and line - 1 in table.rows and _is_spoilt_row(table, cells):
            table.rows[line] = cells  # what is wrong with it is said when its cells are read
        elif not _is_of_a_body(cells, rows.get(following, ())):
            waiting[line] = cells
        elif table is None or _has_new_header(table, waiting, cells, names_ages, delimiter):
            if table and not table.known and len(table.rows) < _FEWEST_ROWS and not header:
                waiting = _as_front_matter(tables.pop()) | waiting
            tables.append(_new_table(waiting, line, cells, names_ages, delimiter, () if tables else header))
            waiting = {}
        elif waiting and not table.has_key(cells) and len(trimmed(cells)) != table.width:
            waiting[line] = cells  # a footnote with numbers in it
        else:
            _after_remarks(tables, waiting).rows[line] = cells
            waiting = {}
    if tables:
        tables[-1].remarks += len(waiting)
    return tables


def _as_front_matter(table: RawTable) -> Rows:
    """Its rows again. Titles keep their order, under numbers that no line has."""
    titles = [*table.titles, *table.sections][-_MOST_TITLES:]
    return dict(enumerate(titles, -len(titles) - 1)) | table.header | table.rows


def _continues(table: RawTable, cells: tuple[str, ...]) -> bool:
    """A total of the ages is kept, to be checked against its parts."""
    if table.has_key(cells):
        return True
    return table.kind == "age" and len(trimmed(cells)) == table.width > table.key and is_total(cells[table.key])


def _is_loose_total(table: RawTable, cells: tuple[str, ...]) -> bool:
    key = cells[table.key] if len(cells) > table.key else ""
    is_unlabelled = not key or is_total(key) or is_entry(key)
    return is_unlabelled and any(map(is_total, cells)) and any(map(is_entry, cells)) and not runs_across(cells)


def _is_spoilt_row(table: RawTable, cells: tuple[str, ...]) -> bool:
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
    table: RawTable, above: Rows, cells: tuple[str, ...], names_ages: Callable[[str], bool], delimiter: str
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
) -> RawTable:
    """`cells` is its first row with figures."""
    labelled = [place for place, cell in enumerate(cells) if label_kind(cell)]
    rows = {line: cells}
    for earlier in reversed(list(above)):  # rows whose figures are blank or spoilt
        row = above[earlier]
        if not labelled or earlier <= max(given, default=0) or len(row) <= labelled[0] or runs_across(row):
            break
        if label_kind(row[labelled[0]]) != label_kind(cells[labelled[0]]) or _section_of(row):
            break
        rows[earlier] = above.pop(earlier)
    rows = dict(sorted(rows.items()))
    lines = list(given) or header_lines(above, delimiter)
    header = {line: above[line] for line in lines if line in above}
    end = max(header, default=line)
    titles = [row for at, row in above.items() if at < end and at not in header][-_MOST_TITLES:]
    sections = [row for at, row in above.items() if at > end]
    key = _key(list(header.values()), cells, labelled, names_ages)
    known = _is_known(list(header.values()), names_ages)
    return RawTable(header, titles, sections, key, label_kind(cells[key]), len(trimmed(cells)), known, rows)


def _key(
    header: list[tuple[str, ...]], cells: tuple[str, ...], labelled: list[int], names_ages: Callable[[str], bool]
) -> int:
    named = [place for row in header for place, cell in enumerate(row) if names_ages(cell) and place in labelled]
    if any(runs_across(row) == "age" for row in header):
        return (named or labelled or [0])[0]
    of_ages = [place for place in labelled if label_kind(cells[place]) == "age"]
    return (named or of_ages or labelled or [0])[0]


def _after_remarks(tables: list[RawTable], above: Rows) -> RawTable:
    """The table that goes on. A row with only a sex or a year starts a section, which is a table of its own."""
    last = tables[-1]
    named = {role_named(cell) for row in last.header.values() for cell in row}
    sections = [row for row in above.values() if _section_of(row) not in (None, *named)]
    last.remarks += len(above) - len(sections)
    if sections:
        tables.append(replace(last, sections=[*last.sections, *sections][-_MOST_TITLES:], rows={}, totals=0, remarks=0))
    return tables[-1]


def _section_of(cells: tuple[str, ...]) -> str | None:
    """ "year" or "sex", if the row says just that."""
    filled = set(cells) - {""}
    if len(filled) != 1 or cells[0].startswith("#"):
        return None
    (text,) = filled
    if label_kind(text) == "year":
        return "year"
    return "sex" if standard_sex(text) or (len(text.split()) <= 3 and sex_named(text)) else None
