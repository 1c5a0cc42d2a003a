"""What the names of columns, sheets and files say that they hold."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from mortss._words import listing
from mortss.errors import DataError

GROUPING = ("population", "sex", "cause")
FIGURES = ("deaths", "exposure", "rate", "probability")
UNNAMED = "value"  # figures whose kind something else must tell

# Patterns for a name in lower case, without spaces, punctuation or brackets.
_NAMES = {
    "year": r"(calendar|data)?(years?|yr)|period|time(period)?|yearofdeath",
    "age": r"(singleyear|fiveyear|tenyear)?age(s|(group|band|class|interval)s?|grp|atdeath|lastbirthday|inyears)?|x",
    "deaths": r"(total|observed|actual|numberof|noof|num|n)?(deaths?|dths)(counts?)?|dxt?|d",
    "exposure": r"(central|initial)?(exposures?|exposed)(torisk|atrisk)?|person(years|time)|pyrs?|ec?xt|e|etr"
    r"|midyearpopulation|population(size|atrisk|estimate)",
    "rate": r"(central|crude)?(death|mortality)?rates?|n?mxt?|m",
    "probability": r"n?qxt?|q|deathprobability|probabilityof(death|dying)",
    "population": r"pop|populations?|popname|country|region|area|state|county|location|geo",
    "sex": r"sex|gender",
    "cause": r"cause(s|ofdeath)?|icd\d*|icd\w*(list|chapter)|injurymechanism\w*causes",
    "measure": r"measure|variable|indicator|quantity",
    UNNAMED: r"(obs)?value|count",
}
_TITLES = {
    "probability": r"qx|probabilit\w+",
    "rate": r"mx|rates?",
    "exposure": r"exposures?|exposed|person years|ext",
    "deaths": r"deaths?|dxt?",
}
_SEX_WORDS = {"female": r"females?|women", "male": r"males?|men", "total": r"total|both sexes"}
_PER = re.compile(r"per[\s_]*(1(?:[\s,.']?0){2,6})")


class Column(NamedTuple):
    place: int
    sex: str | None = None  # if its name says so


def match_columns(header: Iterable[object], columns: Mapping[str, str] | None) -> dict[str, list[Column]]:
    """For each standard column that the header has, those that could be it."""
    names = [str(name) for name in header]
    keys, chosen = [*map(_key, names)], {standard: _key(name) for standard, name in (columns or {}).items()}
    # In a life table dx and ex are not data, and elsewhere Ex goes with Dx.
    keys = [
        {"dx": "" if "lx" in keys else "dx", "ex": "e" * ("dx" in keys and "lx" not in keys)}.get(k, k) for k in keys
    ]
    found: dict[str, list[Column]] = {}
    for place, (name, key) in enumerate(zip(names, keys, strict=True)):
        if picked := [standard for standard, own in chosen.items() if own and own == _key(name)]:
            found.setdefault(picked[0], []).append(Column(place))
            continue
        standard, sex = _standard(key), None
        if standard is None and (sex := sex_named(name, totals=True)):
            rest = _key(re.sub(rf"\b({_SEX_WORDS[sex]})\b", "", _words(name)))
            standard = {"population": "exposure"}.get(own := _standard(rest) or "", own) if rest else UNNAMED
        if standard and standard not in chosen and (sex is None or standard in (*FIGURES, UNNAMED)):
            found.setdefault(standard, []).append(Column(place, sex))
    for standard, rivals in found.items():
        if any(column.sex for column in rivals) and standard != UNNAMED:  # then "total deaths" is the sexes' sum
            rivals[:] = [
                column._replace(sex=sex_named(names[column.place], totals=True) or "total") for column in rivals
            ]
        rivals[:] = [column for column in rivals if keys[column.place] == standard and not column.sex] or rivals
    return found


def check_columns(columns: object) -> None:
    if columns is not None and not isinstance(columns, Mapping):
        raise DataError(f"columns must be a dict like {{'exposure': 'risk'}}, not {columns!r}.")
    if unknown := set(columns or ()) - set(_NAMES):
        raise DataError(f"columns= has the keys {listing(_NAMES, 12)}, not {listing(sorted(map(str, unknown)))}.")


def kind_named(text: str, columns: Mapping[str, str] | None = None) -> str | None:
    """The kind of figure that a title, a label or a name speaks of, if it is clear."""
    if picked := [kind for kind in FIGURES if _key(text) and _key((columns or {}).get(kind, "")) == _key(text)]:
        return picked[0]
    words = re.sub(r"\bdeath (?=rate|prob)|(?<=probability) of death", "", _words(text))
    kinds = [kind for kind, pattern in _TITLES.items() if re.search(rf"\b({pattern})\b", words)]
    if kinds == ["deaths"] and _PER.search(text.lower()):
        return "rate"
    if not kinds and re.search(r"\bpop(ulations?)?\b", words):
        return "exposure"
    return kinds[0] if len(kinds) == 1 else None


def sex_named(text: str, *, totals: bool = False) -> str | None:
    named = [sex for sex, pattern in _SEX_WORDS.items() if re.search(rf"\b({pattern})\b", _words(text))]
    named = [sex for sex in named if sex != "total"] or named * totals
    return named[0] if len(named) == 1 else None


def stated_base(text: str) -> int | None:
    """The 1,000 of "per 1,000"."""
    return int(re.sub(r"\D", "", match[1])) if (match := _PER.search(text.lower())) else None


def _standard(key: str) -> str | None:
    key = re.sub(r"^deaths(?=per1)", "rate", key)
    key = re.sub(r"per10+(personyears|population|persons)?$", "", key)
    return next((standard for standard, pattern in _NAMES.items() if re.fullmatch(pattern, key)), None)


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).lower()))


def _key(name: object) -> str:
    """A remark in brackets is passed over, unless it may give a unit or a sex."""
    text = str(name)[:200].lower()
    return re.sub(r"[\W_]", "", re.sub(r"\((years?|count|n|number|person.years|persons)\)", "", text))
