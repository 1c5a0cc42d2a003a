"""The columns of a list of people: which is which, and naming a bad row."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.errors import DataError

# Here and in Vocabulary, headings are in lower case and without spaces, punctuation or currency signs.
AMOUNT = r"(annual|yearly)?(amount|pension|benefit)(peryear|pa)?"
OTHER_AMOUNT = r"(current|gross)?(annual|yearly)?(amount|pension|benefit)(amount)?(peryear|pa)?(gbp|eur|usd)?"
SEX = r"sex|gender"
OTHER_SEX = r"geschlecht|sexe|sexo|sesso|geslacht|k[öø]n|kjønn"
BIRTH = r"(dateof)?birth(date|day)?|dob|born|geburtsdatum|geboortedatum|datedenaissance|fechadenacimiento"
DEATH = r"(dateof)?death(date)?|dod|died(on)?|sterbedatum|todesdatum|overlijdensdatum|datededécès"
# Parts of a heading that is not known, which suggest what it is.
OF_A_BIRTH = r"birth|born|dob|geb|naiss|nac|nasc"
OF_A_PENSION = r"pensi|rente|benefi|annuit|amount|betrag|montant"


class Vocabulary(NamedTuple):
    """For each role, the pattern of its headings."""

    usual: Mapping[str, str]
    second_best: Mapping[str, str]  # taken only where no usual heading is there

    def usual_role(self, heading: object) -> str | None:
        return next((role for role, pattern in self.usual.items() if re.fullmatch(pattern, bare(heading))), None)

    def roles(self, headings: Sequence, chosen: Mapping[str, str] | None = None) -> list[str | None]:
        """What each is taken for. `chosen` is the user's columns=, which beats a guess."""
        roles = [self.usual_role(heading) for heading in headings]
        for name, pattern in self.second_best.items():
            if name not in roles:
                roles = [
                    name if re.fullmatch(pattern, bare(heading)) else role
                    for heading, role in zip(headings, roles, strict=True)
                ]
        for name, wanted in (chosen or {}).items():
            roles = [None if role == name else role for role in roles]
            for place, heading in enumerate(headings):
                if bare(wanted) in (bare(heading), f"column{place + 1}"):
                    roles[place] = name
        return roles


def places_of(headings: Sequence, roles: Sequence[str | None], chosen: Mapping[str, str] | None) -> dict[str, int]:
    """The one column that has each role."""
    places = {}
    for name in dict.fromkeys(filter(None, [*roles, *(chosen or ())])):
        found = [place for place, role in enumerate(roles) if role == name]
        exact = [place for place in found if bare(headings[place]) == bare(name)]
        found = exact or found
        if len(found) > 1:
            names = [str(headings[place]) for place in found]
            first = f"column {found[0] + 1}" if bare(names[0]) == bare(names[1]) else names[0]
            raise DataError(
                f"The columns {listing(names)} could each be {name}. Keep one, or for a file say which, as in "
                f"columns={ {**(chosen or {}), name: first} }."
            )
        if not found:
            raise DataError(f"No column {(chosen or {})[name]!r} for the {name}.")
        places[name] = found[0]
    return places


def bare(heading: object) -> str:
    return re.sub(r"[\W_]", "", str(heading)[:100].lower())


def refuse_rows(column: pd.Series, bad: NDArray, problem: str) -> None:
    """Name the first row that is marked in `bad`, with its cell."""
    if not bad.any():
        return
    first = int(bad.argmax())
    row = f"{column.index.name or 'row'} {column.index[first]}"
    if bad.sum() > 1:
        row += f" (and {counted(int(bad.sum()) - 1, 'other')})"
    raise DataError(f"In {row}: {column.name} {str(column.iloc[first])[:40]!r} {problem}.")
