"""A scheme's members, from a file or a DataFrame: their headings, and the checks on each row."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.actuarial import columns as words
from mortss.actuarial.closure import LAST_AGE
from mortss.actuarial.columns import Vocabulary, bare, places_of, refuse_rows
from mortss.actuarial.dates import dates_in, exact_ages
from mortss.actuarial.sexes import sexes_of, standard_sex
from mortss.errors import DataError, quietly, warn

# The highest that each may be, and what an empty cell stands for, if it may be empty.
NUMBERS = {
    "age": (LAST_AGE, None),
    "amount": (np.inf, None),
    "deferral_age": (LAST_AGE, 0.0),
    "spouse_share": (1, 0.0),
    "spouse_chance": (1, 1.0),
    "spouse_age": (LAST_AGE, np.nan),
}
SEXES = ("sex", "spouse_sex")
_LABELS = (*SEXES, "population", "spouse_population")
_AGES_FROM = {"birth": "age", "spouse_birth": "spouse_age"}
_SPOUSE = r"(spouse|partner)s?"
MEMBERS = Vocabulary(
    usual={
        "age": r"(current|exact)?age(inyears|years)?",
        "birth": words.BIRTH,
        "amount": words.AMOUNT,
        "deferral_age": r"(deferral|deferred|start|(normal)?(retirement|pension|pensionable))age"
        r"|ageatretirement|nra|npa",
        "sex": words.SEX,
        "population": r"population",
        "spouse_share": rf"{_SPOUSE}(pension)?(share|fraction|proportion)",
        "spouse_chance": rf"{_SPOUSE}(chance|probability)|(proportion|probability|chance)married",
        "spouse_age": rf"{_SPOUSE}age",
        "spouse_birth": rf"{_SPOUSE}({words.BIRTH})",
        "spouse_sex": rf"{_SPOUSE}({words.SEX})",
        "spouse_population": rf"{_SPOUSE}population",
        "valuation_date": r"valuationdate",
        "death": words.DEATH,
    },
    second_best={
        "age": r"alter|âge|edad|età|idade|leeftijd|[aå]lder|wiek",
        "amount": words.OTHER_AMOUNT,
        "sex": words.OTHER_SEX,
    },
)
_NO_BEARING = re.compile(
    r"(member|policy|employee|participant|person|pers|vers|deelnemer|record|row)(id|no|nr|num[bm]er|ref|reference|name)"
    r"|matr[ií]cul[ae]|id|ref|reference|name|member|index"
    r"|unnamed\d*|(first|last|full|given|family|sur|fore)name|title|initials|address|email|(tele)?phone"
)
_ABOUT_DEFERRAL = re.compile(r"defer|retire")
_YOUNGEST_USUAL_DEFERRAL = 40


def member_roles(headings: Any, chosen: Mapping[str, str] | None = None) -> list[str | None]:
    """What each is used for. Beside ages, dates of birth are used only if the user names them."""
    roles = MEMBERS.roles(headings, chosen)
    unused = set()
    for birth, age in _AGES_FROM.items():
        if birth in roles and age in roles:
            unused.add(age if birth in (chosen or ()) else birth)
    if "birth" in unused or "birth" not in roles:
        unused.add("death")
    return [None if role in unused else role for role in roles]


def are_complete(roles: list[str | None]) -> bool:
    return "amount" in roles and ("age" in roles or "birth" in roles)


def identifies_a_member(heading: object) -> bool:
    return _NO_BEARING.fullmatch(bare(heading)) is not None


def used_columns(
    headings: list, roles: list[str | None], source: str = "The members", chosen: Mapping[str, str] | None = None
) -> dict[str, int]:
    """The place of each standard column. Others that may bear on the value are warned of."""
    places = places_of(headings, roles, chosen)
    if not are_complete(roles):
        raise DataError(
            f"The members need a column for the amount, and one for the age or the date of birth. They have "
            f"{listing(headings, 12)}."
        )
    unused = [heading for place, heading in enumerate(headings) if place not in places.values()]
    if doubtful := [heading for heading in unused if not identifies_a_member(heading)]:
        message = f"{source}: the columns {listing(doubtful, 12)} are not used, though they may bear on the value."
        if "deferral_age" not in places:
            message += " Every pension is taken to be in payment now."
            if any(_ABOUT_DEFERRAL.search(bare(heading)) for heading in doubtful):
                message += " Give the age from which each is paid as deferral_age."
        if births := [heading for heading in doubtful if MEMBERS.usual_role(heading) == "birth"]:
            message += (
                " The ages are taken as they stand. To have them from the dates of birth, drop them, or for a file "
                f"give columns={ {**(chosen or {}), 'birth': births[0]} }."
            )
        if "spouse_share" not in places and any(re.search(_SPOUSE, bare(heading)) for heading in doubtful):
            message += " Spouses' pensions need a column spouse_share, such as 0.5 for half of the member's."
        warn(message)
    return places


def standard_table(members: Any) -> pd.DataFrame:
    """The columns of a user's table that are used, under their standard names."""
    if not isinstance(members, pd.DataFrame | Mapping):
        raise DataError(
            f"members must be a table with age and amount, as ms.read_members gives, not {type(members).__name__}."
        )
    try:
        table = pd.DataFrame(members)
    except ValueError as error:
        raise DataError(f"The members' columns must be lists of one length ({error}).") from None
    if in_index := [name for name in table.index.names if MEMBERS.usual_role(name) and name not in table]:
        table = table.reset_index(in_index)
    headings = list(table.columns)
    roles = member_roles(headings)
    if "spouse_share" not in roles:
        roles = [None if str(role).startswith("spouse_") else role for role in roles]
    places = used_columns(headings, roles)
    if table.empty:
        raise DataError("The table of members has no rows.")
    if "sex" in places and bare(heading := headings[places["sex"]]) != "sex":
        codes = table.iloc[:, places["sex"]].astype(str).unique()
        if not any(map(standard_sex, codes)):
            warn(
                f"The members' {heading} is not used, since {listing(codes, 3)} name no sex. "
                f"Write female or male, or say what they mean with sexes=."
            )
            del places["sex"]
    return table.iloc[:, list(places.values())].set_axis(list(places), axis=1)


def stated_day(table: pd.DataFrame, order: str | None = None) -> np.datetime64 | None:
    """The day on which the members have their ages, if their standard table says."""
    if "valuation_date" not in table:
        return None
    with suppress(DataError), quietly():
        days = dates_in(table[["valuation_date"]], order)["valuation_date"]
        if (days == days[0]).all():
            return days[0]
    warn("The members' valuation date is not used, since it is not one clear date in every row. Give it with date=.")
    return None


def checked_members(table: pd.DataFrame, day: np.datetime64 | None, order: str | None = None) -> pd.DataFrame:
    """From a standard table: age, amount and deferral_age as numbers, and whichever other columns it has.

    Dates of birth become ages on the `day`.
    """
    if table.columns.isin(list(_AGES_FROM)).any():
        table = _with_ages(table, day, order)
    kept = pd.DataFrame({name: _labels(table[name]) for name in _LABELS if name in table}, table.index)
    for name in kept.columns.intersection(list(SEXES)):
        kept[name] = kept[name].map({label: sex or label for label, sex in sexes_of(kept[name].unique()).items()})
    for name, (_, default) in NUMBERS.items():
        if name in table:
            kept[name] = _numbers(table[name])
        elif name == "deferral_age" or "spouse_share" in table:
            kept[name] = default
    start = kept["deferral_age"]
    if early := int(((start > 0) & (start < _YOUNGEST_USUAL_DEFERRAL) & (start < kept["age"])).sum()):
        warn(
            f"The deferral_age of {counted(early, 'member')} is below {_YOUNGEST_USUAL_DEFERRAL} and already past. It "
            "is the age from which the pension is paid, not the years to wait."
        )
    return kept


def _with_ages(table: pd.DataFrame, day: np.datetime64 | None, order: str | None) -> pd.DataFrame:
    if day is None:
        raise DataError("The members have dates of birth. Give the valuation date with date=, like 2024-06-30.")
    days = dates_in(table.filter([*_AGES_FROM, "death"]), order)
    if "death" in days:
        refuse_rows(table["death"], days["death"] <= day, "is not after the valuation date. List only the living")
    if "birth" in days:
        refuse_rows(table["birth"], np.isnat(days["birth"]), "is no date, and every member needs one")
    for name in table.columns.intersection(list(_AGES_FROM)):
        known = ~np.isnat(days[name])
        ages = np.full(len(table), np.nan)
        ages[known] = exact_ages(days[name][known], day)
        refuse_rows(table[name], (ages < 0) | (ages > LAST_AGE), f"gives no age from 0 to {LAST_AGE} on {day}")
        table = table.assign(**{_AGES_FROM[name]: ages})
    return table


def _labels(column: pd.Series) -> NDArray:
    return column.astype(object).where(column.notna(), "").map(lambda label: str(label).strip()).to_numpy()


def _numbers(column: pd.Series) -> NDArray:
    highest, default = NUMBERS[str(column.name)]
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
    if column.dtype.kind in "mM" or (column.dtype.kind == "b" and column.name != "spouse_chance"):
        values[:] = np.nan  # pandas would count a date's nanoseconds
    cells = column.astype(object).where(column.notna(), "")
    is_valid = (values >= 0) & (values <= highest) & np.isfinite(values)
    if default is not None:
        is_empty = (cells == "").to_numpy()
        values[is_empty] = default
        is_valid |= is_empty
    refuse_rows(cells, ~is_valid, f"is not a number from 0 to {highest}".removesuffix(" to inf"))
    return values
