"""A scheme's members, from a file or a DataFrame: their headings, and the checks on each row."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.actuarial.closure import LAST_AGE
from mortss.actuarial.sexes import sexes_of, standard_sex
from mortss.errors import DataError, warn

NUMBERS = {"age": LAST_AGE, "amount": np.inf, "deferral_age": LAST_AGE}  # with the highest that each may be
# Headings, in lower case and without spaces, punctuation or currency signs.
HEADINGS = {
    "age": r"(current|exact)?age(inyears|years)?",
    "amount": r"(annual|yearly)?(amount|pension|benefit)(peryear|pa)?",
    "deferral_age": r"(deferral|deferred|start|(normal)?(retirement|pension|pensionable))age|ageatretirement|nra|npa",
    "sex": r"sex|gender",
    "population": r"population",
}
_SECOND_BEST = {  # taken only where none of those is there
    "age": r"alter|âge|edad|età|idade|leeftijd|[aå]lder|wiek",
    "amount": r"(current)?(annual|yearly)?(amount|pension|benefit)(amount)?(peryear|pa)?(gbp|eur|usd)?",
    "sex": r"geschlecht|sexe|sexo|sesso|geslacht|k[öø]n|kjønn",
}
_NO_BEARING = re.compile(
    r"(member|policy|employee|participant|person|pers|vers|deelnemer|record|row)(id|no|nr|num[bm]er|ref|reference|name)"
    r"|matr[ií]cul[ae]|id|ref|reference|name|member|index"
    r"|unnamed\d*|(first|last|full|given|family|sur|fore)name|title|initials|address|email|(tele)?phone"
)
_ABOUT_DEFERRAL = re.compile(r"defer|retire")
_YOUNGEST_USUAL_DEFERRAL = 40


def standard_heading(heading: object) -> str | None:
    return next((name for name, pattern in HEADINGS.items() if re.fullmatch(pattern, _bare(heading))), None)


def heading_roles(headings: Sequence, chosen: Mapping[str, str] | None = None) -> list[str | None]:
    """What each is taken for. `chosen` is the user's columns=, which beats a guess."""
    roles = [standard_heading(heading) for heading in headings]
    for name, pattern in _SECOND_BEST.items():
        if name not in roles:
            roles = [
                name if re.fullmatch(pattern, _bare(heading)) else role
                for heading, role in zip(headings, roles, strict=True)
            ]
    for name, wanted in (chosen or {}).items():
        roles = [None if role == name else role for role in roles]
        for place, heading in enumerate(headings):
            if _bare(wanted) in (_bare(heading), f"column{place + 1}"):
                roles[place] = name
    return roles


def used_columns(
    headings: list, source: str = "The members", chosen: Mapping[str, str] | None = None
) -> dict[str, int]:
    """The place of each standard column. Others that may bear on the value are warned of."""
    roles = heading_roles(headings, chosen)
    places = {}
    for name in HEADINGS:
        found = [place for place, role in enumerate(roles) if role == name]
        exact = [place for place in found if _bare(headings[place]) == _bare(name)]
        if len(found := exact or found) > 1:
            names = [str(headings[place]) for place in found]
            first = f"column {found[0] + 1}" if _bare(names[0]) == _bare(names[1]) else names[0]
            raise DataError(
                f"The columns {listing(names)} could each be {name}. Keep one, or for a file say which, as in "
                f"columns={ {**(chosen or {}), name: first} }."
            )
        if found:
            places[name] = found[0]
        elif chosen and name in chosen:
            raise DataError(f"No column {chosen[name]!r} for the {name}.")
    if not {"age", "amount"} <= places.keys():
        raise DataError(f"The members need one column each for age and amount. They have {listing(headings, 12)}.")
    unused = [heading for place, heading in enumerate(headings) if place not in places.values()]
    if doubtful := [heading for heading in unused if not _NO_BEARING.fullmatch(_bare(heading))]:
        message = f"{source}: the columns {listing(doubtful, 12)} are not used, though they may bear on the value."
        if "deferral_age" not in places:
            message += " Every pension is taken to be in payment now."
            if any(_ABOUT_DEFERRAL.search(_bare(heading)) for heading in doubtful):
                message += " Give the age from which each is paid as deferral_age."
        warn(message)
    return places


def checked_members(members: Any) -> pd.DataFrame:
    """The columns age, amount and deferral_age as numbers, and any of sex and population as text."""
    if not isinstance(members, pd.DataFrame | Mapping):
        raise DataError(
            f"members must be a table with age and amount, as ms.read_members gives, not {type(members).__name__}."
        )
    try:
        table = pd.DataFrame(members)
    except ValueError as error:
        raise DataError(f"The members' columns must be lists of one length ({error}).") from None
    if in_index := [name for name in table.index.names if standard_heading(name) and name not in table]:
        table = table.reset_index(in_index)
    places = used_columns(list(table.columns))
    if table.empty:
        raise DataError("The table of members has no rows.")
    if "sex" in places and _bare(heading := table.columns[places["sex"]]) != "sex":
        codes = table.iloc[:, places["sex"]].astype(str).unique()
        if not any(map(standard_sex, codes)):
            warn(
                f"The members' {heading} is not used, since {listing(codes, 3)} name no sex. "
                f"Write female or male, or say what they mean with sexes=."
            )
            del places["sex"]
    table = table.iloc[:, list(places.values())].set_axis(list(places), axis=1)
    kept = table[[name for name in ("sex", "population") if name in table]].map(lambda label: str(label).strip())
    for name, highest in NUMBERS.items():
        kept[name] = _numbers(table[name], highest) if name in table else 0.0
    if "sex" in kept:
        kept["sex"] = kept["sex"].map({label: sex or label for label, sex in sexes_of(kept["sex"].unique()).items()})
    start = kept["deferral_age"]
    if early := int(((start > 0) & (start < _YOUNGEST_USUAL_DEFERRAL) & (start < kept["age"])).sum()):
        warn(
            f"The deferral_age of {counted(early, 'member')} is below {_YOUNGEST_USUAL_DEFERRAL} and already past. It "
            "is the age from which the pension is paid, not the years to wait."
        )
    return kept


def _numbers(column: pd.Series, highest: float) -> NDArray:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
    if column.dtype.kind in "bmM":  # pandas would count their nanoseconds
        values[:] = np.nan
    if column.name == "deferral_age":
        values[column.isna() | (column.astype(object) == "")] = 0
    wanted = f"a number from 0 to {highest}" if highest < np.inf else "a number from 0"
    refuse_rows(
        column.astype(object).fillna(""),
        ~((values >= 0) & (values <= highest) & np.isfinite(values)),
        f"is not {wanted}",
    )
    return values


def _bare(heading: object) -> str:
    return re.sub(r"[\W_]", "", str(heading)[:100].lower())


def refuse_rows(column: pd.Series, bad: NDArray, problem: str) -> None:
    if bad.any():
        first, others = int(bad.argmax()), f" (and {counted(int(bad.sum()) - 1, 'other')})" * int(bad.sum() > 1)
        raise DataError(
            f"The members' {column.index.name or 'row'} {column.index[first]}{others}: "
            f"{column.name} {str(column.iloc[first])[:40]!r} {problem}."
        )
