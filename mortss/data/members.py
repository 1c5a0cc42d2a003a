"""A file of pensions."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mortss._files import PathLike
from mortss._words import listing
from mortss.actuarial.members import HEADINGS, NUMBERS, checked_members, heading_roles, used_columns
from mortss.actuarial.sexes import check_sexes, sexes_of, standard_sex
from mortss.data.readers.amounts import are_averages, are_totals, check_totals, typical_size, without_currency
from mortss.data.readers.cells import date_in, is_entry
from mortss.data.readers.delimited import trimmed
from mortss.data.readers.descriptions import described, if_these_are, no_table, showing
from mortss.data.readers.grids import Grid, grid_below, grids_in, header_given
from mortss.data.readers.numbers import (
    check_numbers,
    holds_numbers,
    numbers_or_nan,
    parse_numbers,
    plain_numbers,
    row_name,
    sampled,
)
from mortss.data.readers.sheets import Sheet, named_sheets, read_sheets
from mortss.data.readers.words import ASIDE, IN_THOUSANDS, check_columns, role_named
from mortss.errors import DataError, naming, note, warn

_TIMES = {12: r"month|monat|mensu|mensal|maand|\bp\.?m\b", 52: "week", 4: "quarter", 1000: IN_THOUSANDS.pattern}
_OF_A_PENSION = re.compile(r"pensi|rente|benefi|annuit|amount|betrag|montant", re.I)
_OF_ANOTHER = re.compile(r"spouse|partner|widow|surviv|hinterbl|witwe|conjoint|r[ée]vers|at retire|salar|lump", re.I)
_OF_TODAYS_AGE = re.compile(
    r"\bage (at|on|as at) (valuation|\d)|\bage (last|next|nearest)|(attained|valuation) age", re.I
)
_AGES_OF_RETIREMENT = {str(age) for age in range(55, 71)}
_NOT_STATED = re.compile(r"|u|x|unknown|other", re.I)  # of a sex
_HEADER_WITHIN = 100  # rows
_SAMPLED_ROWS = 200


def read_members(
    path: PathLike,
    *,
    sheet: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    header: int | Sequence[int] | None = None,
    sexes: Mapping[str, str] | None = None,
    times: float | None = None,
) -> pd.DataFrame:
    """The members of a scheme, from a CSV file or a workbook, for `value` and `cash_flows`.

    The columns are age and amount (a year), and optionally deferral_age, and sex or population. Every row below the
    header must be a member, a total, which is checked, or a footnote. A bad row is named, never skipped.

    columns: the file's own name for any of those, as in {"amount": "Rente"}.
    times: by which to multiply the amounts, such as 12 for monthly ones, or 1000 for those in thousands.
    sheet: one, or a list whose members are put together.
    The other arguments are those of `ms.read`.
    """
    check_columns(columns, tuple(HEADINGS))
    check_numbers(None, decimal)
    check_sexes(sexes)
    if times is not None and not (isinstance(times, int | float) and 0 < times < np.inf):
        raise DataError(f"times must be a positive number such as 12, not {times!r}.")
    wanted = [sheet] if isinstance(sheet, str) else list(sheet or ())
    parts = {}
    with showing() as descriptions, naming(path):
        sheets = named_sheets(read_sheets(Path(path).expanduser(), encoding, as_text=True), wanted)
        for grid in _lists(sheets, Path(path), columns or {}, header_given(header), takes_all=len(wanted) > 1):
            names = list(grid.frame.columns)
            roles = heading_roles(names, columns)
            descriptions.append(_description(grid, roles))
            if not {"age", "amount"} <= set(roles):
                raise _what_is_lacking(grid, roles, columns or {}, sexes)
            if grid.fault:
                raise DataError(grid.fault)
            places = used_columns(names, str(path), columns)
            note(descriptions[-1])
            if likely := _likely_deferral(grid, roles):
                warn(f"{path}: some members may be deferred. {if_these_are(likely, columns)}")
            if times is None and (unit := _unit_of((names[places["amount"]], *grid.titles))):
                warn(f"{path}: the amounts are taken as they stand, for a whole year. {unit}")
            members = checked_members(_members(grid, places, decimal, sexes))
            parts[grid.sheet] = members.assign(amount=members["amount"] * (times or 1))
    if len({tuple(part) for part in parts.values()}) > 1:
        raise DataError(f"{path}: only some of these sheets have a column for the sex or the population.")
    return pd.concat(parts, names=["sheet"]) if len(parts) > 1 else parts[grid.sheet]


def _unit_of(texts: tuple[str, ...]) -> str:
    """The advice, if a heading or a title says that the amounts are not plain and yearly."""
    for text in texts:
        for times, pattern in _TIMES.items():
            if re.search(pattern, text, re.I):
                return f"To multiply them by {times}, as {text[:60]!r} suggests, give times={times}."
    return ""


def _lists(
    sheets: list[Sheet], path: Path, chosen: Mapping[str, str], header: Sequence[int], takes_all: bool
) -> list[Grid]:
    """Of each sheet, what is below the row that names the ages and the amounts, or else its largest table."""
    known, unknown = [], []
    for sheet in sheets:
        sheet = _without_footnotes(sheet)
        source = f"{path}[{sheet.name}]" if len(sheets) > 1 else str(path)
        first_rows = list(sheet.rows.items())[:_HEADER_WITHIN]
        lines = [line for line, cells in first_rows if {"age", "amount"} <= set(heading_roles(trimmed(cells), chosen))]
        if lines := [line for line in header if line in sheet.rows] if header else lines[:1]:
            known.append(grid_below(sheet, lines, source))
        elif grids := grids_in([sheet], path, chosen.get("age"), ()):
            largest = max(grids, key=lambda grid: grid.frame.size)
            unknown.append(grid_below(sheet, largest.header_lines, source))
    if takes_all and (known or unknown):
        return known + unknown
    if len(known) > 1:
        names = [grid.sheet for grid in known]
        raise DataError(
            f"The sheets {listing(map(repr, names))} each have members. Name one, or all with sheet={names}."
        )
    if not known and not unknown:
        raise no_table(sheets)
    if known and unknown:
        warn(
            f"{path}: only the sheet {known[0].sheet!r} is read. "
            f"{listing(repr(grid.sheet) for grid in unknown)} also has a table."
        )
    return known or [max(unknown, key=lambda grid: grid.frame.size)]


def _without_footnotes(sheet: Sheet) -> Sheet:
    """They are the last rows, each a sentence in one cell."""
    rows = dict(sheet.rows)
    while len(rows) > 1:
        filled = [cell for cell in rows[next(reversed(rows))] if cell]
        is_a_sentence = len(filled[0].split()) > 3 or re.match(r"\*|\w+:|notes?$", filled[0], re.I)
        if not is_a_sentence or any(map(is_entry, filled)):
            break
        note(f"The footnote {filled[0][:60]!r} is left out.")
        rows.popitem()
    return sheet._replace(rows=rows)


def _description(grid: Grid, roles: list[str | None]) -> str:
    pairs = list(zip(grid.frame.columns, roles, strict=True))
    taken = [f"{name[:60]!r} as {role}" for name, role in pairs if role]
    return described(grid, taken, [repr(name[:60]) for name, role in pairs if not role])


def _what_is_lacking(
    grid: Grid, roles: list[str | None], chosen: Mapping[str, str], sexes: Mapping[str, str] | None
) -> DataError:
    lacking = [role for role in ("age", "amount") if role not in roles]
    unknown = [cells for (_, cells), role in zip(grid.frame.items(), roles, strict=True) if role is None]
    sentences = [f"No column for {', nor for '.join(lacking)}."]
    likely = {}
    if "age" in lacking:
        ages = [cells for cells in unknown if holds_numbers(cells) and 18 <= typical_size(cells) <= 100]
        births = [cells for cells in unknown if any(map(date_in, sampled(cells))) or 1890 < typical_size(cells) < 2030]
        births = [
            cells for cells in births if re.search("birth|born|dob|geb|naiss|nac|nasc", str(cells.name), re.I)
        ] or births
        ages = [cells for cells in ages if not _are_numbers_of_rows(cells)]
        called_so = [cells for cells in ages if _OF_TODAYS_AGE.search(str(cells.name))]
        if called_so or births:  # beside dates of birth, other ages are seldom today's
            ages = called_so
        if ages:
            likely["age"] = str(ages[0].name)
        elif births:
            sentences.append(f"{births[0].name!r} may have dates of birth. Add a column of ages at the valuation date.")
    if "amount" in lacking and (name := _likely_amount(unknown)):
        likely["amount"] = name
    if likely:
        likely |= _likely_deferral(grid, roles)
        sentences += filter(None, [if_these_are(likely, chosen), _unit_of((likely.get("amount", ""), *grid.titles))])
    elif len(sentences) == 1:
        sentences.append(f"Name it with columns={{{lacking[0]!r}: ...}}, or give the header's line with header=.")
    if "sex" in roles:
        try:
            cells = grid.frame.iloc[:, roles.index("sex")]
            sexes_of(cells.unique(), sexes, cells.name)
        except DataError as ambiguity:  # said now, so that one more try is enough
            sentences.append(str(ambiguity))
    return DataError(" ".join(sentences))


def _likely_deferral(grid: Grid, roles: list[str | None]) -> dict[str, str]:
    """For columns=: an unknown column with only usual ages of retirement, which some members have not reached."""
    if "age" not in roles or "deferral_age" in roles:
        return {}
    for (name, cells), role in zip(grid.frame.items(), roles, strict=True):
        if role is not None or _OF_ANOTHER.search(str(name)):
            continue
        if set(cells.unique()) - {"", "0"} <= _AGES_OF_RETIREMENT:
            ages = numbers_or_nan(grid.frame.iloc[:, roles.index("age")], grid.points_are_decimal)
            if (numbers_or_nan(cells) > ages).any():
                return {"deferral_age": str(name)}
    return {}


def _likely_amount(unknown: list[pd.Series]) -> str | None:
    """A column that is called a pension, and a total before its parts; or else the last with large figures."""
    sizes = {str(cells.name): typical_size(cells) for cells in unknown if not _are_numbers_of_rows(cells)}
    names = [name for name, size in sizes.items() if size > 0 and not _OF_ANOTHER.search(name)]
    called_so = [name for name in names if _OF_A_PENSION.search(name)]
    totals = [name for name in called_so if "tota" in name.lower()]
    large = [name for name in reversed(names) if sizes[name] > 150 and not 1890 < sizes[name] < 2030]
    return next(iter(totals or called_so or large), None)


def _are_numbers_of_rows(cells: pd.Series) -> bool:
    steps = np.diff(numbers_or_nan(cells.iloc[:_SAMPLED_ROWS]))
    steps = steps[np.isfinite(steps)]  # a total has no number
    return role_named(str(cells.name)) == ASIDE or (len(steps) > 1 and bool((steps == 1).all()))


def _members(grid: Grid, places: dict[str, int], decimal: str | None, sexes: Mapping[str, str] | None) -> pd.DataFrame:
    frame = grid.frame
    if (averages := are_averages(frame)).any():
        warn(f"Left out as averages or the like: {frame.index.name} {listing(frame.index[averages])}.")
        frame = frame[~averages]
    table = frame.iloc[:, list(places.values())].set_axis(list(places), axis=1)
    empty = (table["age"] == "") & (table["amount"] == "")
    sections = _sexes_of_sections(frame[empty])
    if "sex" not in table and len(sections) and sections.index[0] == table.index[0]:
        table = table.assign(sex=sections.reindex(table.index).ffill()).drop(sections.index)
        frame = frame.drop(sections.index)
        empty = empty.drop(sections.index)
    if empty.any():
        text = " ".join(filter(None, frame[empty].iloc[0]))[:60]
        raise DataError(f"{row_name(empty, empty)}, {text!r}, has no age and no amount. If it is no member, remove it.")
    amounts = without_currency(table["amount"])
    totals = are_totals(frame, table["age"], numbers_or_nan(amounts, grid.points_are_decimal))
    table = table.assign(amount=amounts)
    table.loc[totals, [name for name in places if name != "amount"]] = ""
    figures = plain_numbers(table.filter(list(NUMBERS)), decimal, grid.points_are_decimal)
    table = table.assign(**{name: parse_numbers(figures[name]) for name in figures})
    if totals.any():
        check_totals(table["amount"], totals)
    table = table[~totals]
    if "sex" in table:
        meanings = sexes_of(table["sex"].unique(), sexes, frame.columns[places["sex"]] if "sex" in places else "")
        unknown = [label for label, sex in meanings.items() if not sex and not _NOT_STATED.fullmatch(label)]
        if unknown:
            warn(f"The members' sexes {listing(map(repr, unknown), 3)} are not known. Say what they mean with sexes=.")
        table = table.assign(sex=table["sex"].map({label: sex or label for label, sex in meanings.items()}))
    return table


def _sexes_of_sections(rows: pd.DataFrame) -> pd.Series:
    """The sex of each of these rows that has nothing else, by its line. There are none unless both sexes have one."""
    sexes = {line: standard_sex(" ".join(filter(None, cells))) for line, cells in rows.iterrows()}
    sections = pd.Series(sexes, dtype=object).loc[lambda sex: sex.isin(["female", "male"])]
    return sections if sections.nunique() == 2 else sections.iloc[:0]
