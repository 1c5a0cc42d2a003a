"""A file of pensions."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mortss._files import PathLike
from mortss._words import counted, listing
from mortss.actuarial.columns import OF_A_BIRTH, OF_A_PENSION
from mortss.actuarial.dates import checked_date, is_like_a_date
from mortss.actuarial.members import (
    MEMBERS,
    NUMBERS,
    SEXES,
    are_complete,
    checked_members,
    identifies_a_member,
    member_roles,
    stated_day,
    used_columns,
)
from mortss.actuarial.sexes import check_sexes, sexes_of, standard_sex
from mortss.actuarial.valuation import valuation_day
from mortss.data.readers.amounts import (
    advice_on_unit,
    are_averages,
    are_totals,
    check_times,
    check_totals,
    doubt_unit,
    typical_size,
    without_currency,
)
from mortss.data.readers.cells import date_in
from mortss.data.readers.descriptions import if_these_are, showing
from mortss.data.readers.grids import Grid
from mortss.data.readers.lists import description_of_list, lists_in, name_of, sex_of_sheet
from mortss.data.readers.numbers import (
    check_numbers,
    holds_numbers,
    is_number,
    numbers_or_nan,
    parse_numbers,
    plain_numbers,
    row_name,
    sampled,
    without_per_cent,
)
from mortss.data.readers.words import ASIDE, check_columns, role_named
from mortss.errors import DataError, naming, note, warn

_OF_A_PENSION = re.compile(OF_A_PENSION, re.I)
_OF_ANOTHER = re.compile(r"spouse|partner|widow|surviv|hinterbl|witwe|conjoint|r[ée]vers|at retire|salar|lump", re.I)
_OF_TODAYS_AGE = re.compile(
    r"\bage (at|on|as at) (valuation|\d)|\bage (last|next|nearest)|(attained|valuation) age", re.I
)
_OF_A_BIRTH = re.compile(OF_A_BIRTH, re.I)
_AGES_OF_RETIREMENT = {str(age) for age in range(55, 71)}
_NOT_STATED = re.compile(r"|u|x|unknown|other", re.I)  # of a sex
_SAMPLED_ROWS = 200


def read_members(
    path: PathLike | pd.DataFrame,
    *,
    date: Any = None,
    sheet: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    header: int | Sequence[int] | None = None,
    sexes: Mapping[str, str] | None = None,
    times: float | None = None,
    dates: str | None = None,
) -> pd.DataFrame:
    """The members of a scheme, from a CSV file, a workbook or a DataFrame, for `value` and `cash_flows`.

    The columns are age or birth, and amount (a year). Optional ones are deferral_age; sex or population; and
    spouse_share, with spouse_age or spouse_birth, spouse_chance, spouse_sex and spouse_population. Every row below the
    header must be a member, a total, which is checked, or a footnote. A bad row is named, never skipped.

    date: of the valuation, such as "2024-06-30". Dates of birth become ages on that day, and the result has it as
        its column valuation_date.
    columns: the file's own name for any of those, as in {"amount": "Rente"}.
    times: by which to multiply the amounts, such as 12 for monthly ones, or 1000 for those in thousands.
    sheet: one, or a list whose members are put together.
    dates: "day-first" or "month-first", where no date settles that.
    The other arguments are those of `ms.read`.
    """
    check_columns(columns, tuple(MEMBERS.usual))
    check_numbers(None, decimal)
    check_sexes(sexes)
    check_times(times)
    day = None if date is None else checked_date("date", date)

    def is_header(cells: Sequence[str]) -> bool:
        return are_complete(member_roles(cells, columns))

    source = name_of(path)
    parts = {}
    with showing() as descriptions, naming(source):
        for grid in lists_in(path, is_header, sheet, header, encoding):
            names = list(grid.frame.columns)
            roles = member_roles(names, columns)
            descriptions.append(description_of_list(grid, roles))
            is_dated = day is not None or "valuation_date" in roles
            if not are_complete(roles) or ("birth" in roles and not is_dated):
                raise _what_is_lacking(grid, roles, columns or {}, sexes, is_dated)
            if grid.fault:
                raise DataError(grid.fault)
            places = used_columns(names, roles, source, columns)
            note(descriptions[-1])
            if likely := _likely_deferral(grid, roles):
                warn(f"{source}: some members may be deferred. {if_these_are(likely, columns)}")
            if times is None:
                doubt_unit(source, (names[places["amount"]], *grid.titles))
            members = _dated(_members(grid, places, decimal, sexes), day, dates)
            if "sex" not in members and (sex := sex_of_sheet(grid)):
                members = members.assign(sex=sex)
            parts[grid.sheet] = members.assign(amount=members["amount"] * (times or 1))
    if len({frozenset(part.columns) & {"sex", "population"} for part in parts.values()}) > 1:
        raise DataError(f"{source}: only some of these sheets have a column for the sex or the population.")
    return pd.concat(parts, names=["sheet"]) if len(parts) > 1 else parts[grid.sheet]


def _dated(table: pd.DataFrame, day: np.datetime64 | None, order: str | None) -> pd.DataFrame:
    """The checked members, with the valuation date that was given or that the file states."""
    day = valuation_day(None, day, stated_day(table, order))
    members = checked_members(table, day, order)
    return members if day is None else members.assign(valuation_date=str(day))


def _what_is_lacking(
    grid: Grid, roles: list[str | None], chosen: Mapping[str, str], sexes: Mapping[str, str] | None, is_dated: bool
) -> DataError:
    lacking = [role for role in ("age", "amount") if role not in roles]
    if "birth" in roles:
        lacking.remove("age")
    unknown = [cells for (_, cells), role in zip(grid.frame.items(), roles, strict=True) if role is None]
    sentences = [f"No column for {', nor for '.join(lacking)}."] if lacking else []
    likely: dict[str, str] = {}
    if "age" not in roles:
        likely |= _likely_age(unknown, has_births="birth" in roles)
    if "amount" in lacking and (name := _likely_amount(unknown)):
        likely["amount"] = name
    if likely:
        likely |= _likely_deferral(grid, roles)
        sentences += filter(
            None, [if_these_are(likely, chosen), advice_on_unit((likely.get("amount", ""), *grid.titles))]
        )
    elif lacking:
        sentences.append(f"Name it with columns={{{lacking[0]!r}: ...}}, or give the header's line with header=.")
    if "birth" in {*roles, *likely} and "age" not in likely and not is_dated:
        sentences.append("The dates of birth need the valuation date. Give it with date=, written like 2024-06-30.")
    if "sex" in roles:
        try:
            cells = grid.frame.iloc[:, roles.index("sex")]
            sexes_of(cells.unique(), sexes, cells.name)
        except DataError as ambiguity:  # said now, so that one more try is enough
            sentences.append(str(ambiguity))
    return DataError(" ".join(sentences))


def _likely_age(unknown: list[pd.Series], has_births: bool) -> dict[str, str]:
    """For columns=: the ages, or else the dates of birth."""
    births = [cells for cells in unknown if any(map(date_in, sampled(cells)))]
    births = [cells for cells in births if _OF_A_BIRTH.search(str(cells.name))] or births
    ages = [cells for cells in unknown if holds_numbers(cells) and 18 <= typical_size(cells) <= 100]
    ages = [cells for cells in ages if not _are_numbers_of_rows(cells)]
    called_so = [cells for cells in ages if _OF_TODAYS_AGE.search(str(cells.name))]
    has_years = any(1890 < typical_size(cells) < 2030 for cells in unknown)
    if called_so or births or has_births or has_years:  # beside dates of birth, other ages are seldom today's
        ages = called_so
    if ages:
        return {"age": str(ages[0].name)}
    if births and not has_births:
        return {"birth": str(births[0].name)}
    return {}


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
    key = "age" if "age" in table else "birth"
    empty = (table[key] == "") & (table["amount"] == "")
    sections = _sexes_of_sections(frame[empty])
    if "sex" not in table and len(sections) and sections.index[0] == table.index[0]:
        table = table.assign(sex=sections.reindex(table.index).ffill()).drop(sections.index)
        frame = frame.drop(sections.index)
        empty = empty.drop(sections.index)
    if empty.any():
        text = " ".join(filter(None, frame[empty].iloc[0]))[:60]
        raise DataError(f"{row_name(empty, empty)}, {text!r}, has no age and no amount. If it is no member, remove it.")
    amounts = without_currency(table["amount"])
    have_ages = table[key].map(is_number if key == "age" else is_like_a_date).to_numpy(bool)
    totals = are_totals(frame, have_ages, numbers_or_nan(amounts, grid.points_are_decimal))
    table = table.assign(amount=amounts)
    table.loc[totals, [name for name in places if name != "amount"]] = ""
    shares = {name: table[name].map(without_per_cent) for name in ("spouse_share", "spouse_chance") if name in table}
    figures = plain_numbers(table.assign(**shares).filter(list(NUMBERS)), decimal, grid.points_are_decimal)
    table = table.assign(**{name: parse_numbers(figures[name]) for name in figures})
    if totals.any():
        check_totals(table["amount"], totals)
    table = table[~totals]
    if any(map(identifies_a_member, frame.columns)) and (repeated := frame[~totals].duplicated()).any():
        rows = counted(int(repeated.sum()), "row")
        first = row_name(repeated, repeated)
        warn(f"Valued again: {rows} the same as an earlier one, as {first} is. Remove any duplicates.")
    for name in table.columns.intersection(list(SEXES)):
        meanings = sexes_of(table[name].unique(), sexes, frame.columns[places[name]] if name in places else "")
        unknown = [label for label, sex in meanings.items() if not sex and not _NOT_STATED.fullmatch(label)]
        if unknown:
            warn(f"The members' sexes {listing(map(repr, unknown), 3)} are not known. Say what they mean with sexes=.")
        table = table.assign(**{name: table[name].map({label: sex or label for label, sex in meanings.items()})})
    return table


def _sexes_of_sections(rows: pd.DataFrame) -> pd.Series:
    """The sex of each of these rows that has nothing else, by its line. There are none unless both sexes have one."""
    sexes = {line: standard_sex(" ".join(filter(None, cells))) for line, cells in rows.iterrows()}
    sections = pd.Series(sexes, dtype=object).loc[lambda sex: sex.isin(["female", "male"])]
    return sections if sections.nunique() == 2 else sections.iloc[:0]
