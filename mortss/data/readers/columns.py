"""What the names of columns, sheets and files say that they hold."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from mortss._words import listing
from mortss.actuarial.sexes import FOREIGN_SEXES
from mortss.errors import DataError

GROUPING = ("population", "sex", "cause")
FIGURES = ("deaths", "exposure", "rate", "probability")
UNNAMED = "value"  # figures whose kind something else must tell

# Patterns for a name in lower case, without spaces, punctuation or brackets.
_NAMES = {
    "year": r"(calendar|data)?(years?|yr)|period|time(period)?|yearofdeath|refdate"
    r"|jahr|ann[ée]e|a[ñn]o|anno|jaar|[åá]r|tid|vuosi|rok",
    "age": r"(singleyear|fiveyear|tenyear)?age(s|(group|band|class|interval)s?|grp|atdeath|lastbirthday|inyears)?|x"
    r"|ageattimeofdeath|alter(sgruppen?|sjahre)?|âge|edad|età|idade|leeftijd|[aå]lder|aldur|ikä|wiek",
    "deaths": r"(total|observed|actual|numberof|noof|num|n)?(deaths?|dths)(counts?)?|dxt?|d"
    r"|gestorbene|sterbefälle|todesfälle|décès|defunciones|decessi|morti|óbitos|overledenen|døde|döda|dánir|kuolleet|zgony",
    "exposure": r"(central|initial)?(exposures?|exposed)(torisk|atrisk)?|person(years|time)|pyrs?|ec?xt|e|etr"
    r"|midyearpopulation|population(size|atrisk|estimate|on(1st|1)?jan(uary)?1?|1jan(uary)?)"
    r"|(mean|average)population|bevölkerung|población|popolazione|população|bevolking|(middel|medel)?folk(etal|emengde|mängd)",
    "rate": r"(central|crude)?(death|mortality)?rates?|n?mxt?|m",
    "probability": r"n?qxt?|q|deathprobability|probabilityof(death|dying)",
    "population": r"pop|populations?|popname|country|region|area|state|county|location|geo|municipality|province",
    "sex": r"sex|gender|geschlecht|sexe|sexo|sesso|geslacht|køn|kjønn|kön|kyn|sukupuoli|płeć",
    "cause": r"cause(s|ofdeath)?|icd\d*|icd\w*(list|chapter)|injurymechanism\w*causes",
    "measure": r"measure|variable|indicator|quantity|characteristics|element|indicde",
    UNNAMED: r"(obs)?value|count",
}
_TITLES = {
    "probability": r"n?qx|probabilit\w+|probdeath",
    "rate": r"n?mx|rates?|deathrate",
    "exposure": r"exposures?|exposed|person years|ext|pjan|bevölkerung",
    "deaths": r"deaths?|dxt?|magec|gestorbene|sterbefälle|décès|defunciones",
}
_SEX_WORDS = {
    "female": f"females?|women|{FOREIGN_SEXES['female']}",
    "male": f"males?|men|{FOREIGN_SEXES['male']}",
    "total": "total|both sexes",
}
_PER = re.compile(r"per[\s_]*(1(?:[\s,.']?0){2,6})")
_UNITS = {100: r"[(\[]%[)\]]|\bin (%|per ?cent)|\(per ?cent\)|^\S+ ?%$", 1000: r"‰|per (mille|thousand)"}


class Column(NamedTuple):
    place: int
    sex: str | None = None  # if its name says so


def match_columns(header: Iterable[object], columns: Mapping[str, str] | None) -> dict[str, list[Column]]:
    """For each standard column that the header has, those that could be it."""
    names = [str(name) for name in header]
    chosen = {standard: _key(name) for standard, name in (columns or {}).items()}
    sexes = [None if _standard(_key(name)) else sex_named(name, totals=True) for name in names]
    keys = [
        _key(re.sub(rf"\b({_SEX_WORDS[sex]})\b", "", _words(name)) if sex else name)
        for name, sex in zip(names, sexes, strict=True)
    ]
    exact = {standard for standard, name in (columns or {}).items() if name in names}  # d(x) is not D(x)
    found: dict[str, list[Column]] = {}
    for place, (name, key, sex) in enumerate(zip(names, _in_context(names, keys), sexes, strict=True)):
        picked = [own for own, wanted in chosen.items() if wanted and wanted == _key(name)]
        if picked := [own for own in picked if own not in exact or (columns or {})[own] == name]:
            found.setdefault(picked[0], []).append(Column(place))
            continue
        standard = _standard(key)
        if sex:
            standard = {"population": "exposure"}.get(standard or "", standard) if keys[place] else UNNAMED
        if standard and standard not in chosen and (sex is None or standard in (*FIGURES, UNNAMED)):
            found.setdefault(standard, []).append(Column(place, sex))
    for standard, rivals in found.items():
        if any(column.sex for column in rivals) and standard != UNNAMED:  # then "total deaths" is the sexes' sum
            rivals[:] = [
                column._replace(sex=sex_named(names[column.place], totals=True) or "total") for column in rivals
            ]
        rivals[:] = [column for column in rivals if keys[column.place] == standard and not column.sex] or rivals
    return found


def _in_context(names: list[str], keys: list[str]) -> list[str]:
    """In a life table dx and ex are not data, nor is the commutation column M(x). Elsewhere Ex goes with Dx."""
    small_ex = any(key == "ex" and name.startswith("e") for name, key in zip(names, keys, strict=True))
    life_table = bool({"lx", "nlx", "tx"} & set(keys)) or (small_ex and bool({"qx", "nqx"} & set(keys)))
    meanings = {"dx": "" if life_table else "dx", "ex": "e" * ("dx" in keys and not life_table)}
    commutation = "nx" in keys and "dx" in keys
    return [
        "" if commutation and key == "mx" and name.startswith("M") else meanings.get(key, key)
        for name, key in zip(names, keys, strict=True)
    ]


def survivors_column(header: Iterable[object]) -> int | None:
    return next((place for place, name in enumerate(header) if _key(name) == "lx" and str(name).startswith("l")), None)


def measures_named(labels: list[str], columns: Mapping[str, str] | None) -> dict[str, str | None]:
    """The kind of each measure in a long table. A life table's other functions have none."""
    life_table = any(re.search(r"\b[lT]x\b", label) for label in labels)
    other = re.compile(
        r"margin|error|interval|surviv|expectancy|percent|standardi[sz]ed" + r"|\bn?dx\b" * life_table, re.I
    )
    chosen = set(map(_key, (columns or {}).values()))
    return {
        label: None if other.search(label) and _key(label) not in chosen else kind_named(label, columns)
        for label in labels
    }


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
    """The 1,000 of "per 1,000", or the 100 of "(%)"."""
    if match := _PER.search(text.lower()):
        return int(re.sub(r"\D", "", match[1]))
    return next((base for base, pattern in _UNITS.items() if re.search(pattern, text.lower())), None)


def _standard(key: str) -> str | None:
    key = re.sub(r"^deaths(?=per1)", "rate", key)
    key = re.sub(r"per10+(personyears|population|persons)?$", "", key)
    return next((standard for standard, pattern in _NAMES.items() if re.fullmatch(pattern, key)), None)


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).lower()))


def _key(name: object) -> str:
    """A remark in brackets is passed over, unless it may give a unit or a sex."""
    text = str(name)[:200].lower()
    return re.sub(
        r"[\W_]",
        "",
        re.sub(
            r"\((years?|count|n|number|person.years|persons|per ?cent|in per ?cent|in %|per mille|per thousand)\)",
            "",
            text,
        ),
    )
