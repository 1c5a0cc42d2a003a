"""What headings, titles and the names of sheets and files say."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache

from mortss._words import listing
from mortss.actuarial.sexes import FOREIGN_SEXES
from mortss.errors import DataError

GROUPING = ("population", "sex", "cause")
KEYS = (*GROUPING, "year", "age")
COUNTS = ("deaths", "exposure")
RATES = ("rate", "probability")
FIGURES = (*COUNTS, *RATES)
OF_SURVIVAL = ("survivors", "survival")  # lx and px, which give probabilities of death
UNNAMED = "value"  # figures whose kind something else must tell
FUNCTION = "function"  # of a life table, but none of the above
ASIDE = "aside"  # codes, margins of error and remarks
NAMEABLE = (*KEYS, *FIGURES, *OF_SURVIVAL, "measure", UNNAMED)  # the keys of columns=

# Patterns for a heading in lower case, without spaces, punctuation or brackets.
_HEADINGS = {
    "year": r"(calendar|data|observation|study|scheme|plan|fiscal|financial|experience)?(years?|yr)"
    r"|period|time(period)?|yearofdeath|refdate|date"
    r"|(kalender)?jahr|ann[ée]e|a[ñn]o|anno|jaar|år|tid|vuosi|rok|per[ií]odo|perioden|zeit|stichtag",
    "age": r"(singleyear|fiveyear|tenyear|att|attained|exact|iss|issue|entry)?age"
    r"(s|(group|band|class|interval)s?|grp|atdeath|atentry|(last|nearest)birthday|inyears)?x?|x(\d\d?)?|a[nl]b"
    r"|ageattimeofdeath|(vollendetes)?alter(sgruppen?|sjahre|injahren)?x?"
    r"|(âge|edad|età|eta|idade|leeftijd|alder|aldur|ikä|wiek)x?",
    "deaths": r"(total|observed|actual|numberof|noof|num|n)?(deaths?|dths)(counts?)?|dxt?|d"
    r"|gestorbene|sterbefälle|todesfälle|décès|defunciones|decessi|morti|óbitos?|mortes|overledenen|døde|döda|dánir|kuolleet|zgony",
    "exposure": r"(central|initial|lives)?(exposures?|exposed)(torisk|atrisk)?|(person|life)(years|time)|pyrs?|ec?xt|e"
    r"|etr|midyearpopulation|population(size|atrisk|estimate|on(1st|1)?jan(uary)?1?|1jan(uary)?)"
    r"|(mean|average)population|bevölkerung|población|popolazione|população|bevolking|(middel|medel)?folk(etal|emengde|mängd)",
    "rate": r"(central|crude)?(death|mortality)?rates?|n?mxt?|m|tasademortalidad",
    "probability": r"n?q[xy]t?|q|(death|mortality)probabilit(y|ies)[a-e]?|probabilit(y|ies)of(death|dying).*"
    r"|sterbewahrscheinlichkeit.*|quotients?demortalité|probabilit[àa]dimorte|probabilidade?dem(ue|o)rte|sterftekans"
    r"|riesgodemuerte",
    "survivors": r"l[xy]|survivors|numbersurviving.*|überlebende.*|survivants|sopravviventi|su?pervivientes",
    "survival": r"n?p[xy]|p|survivalprobabilit(y|ies)|probabilityofsurviv.*|überlebenswahrscheinlichkeit.*",
    FUNCTION: r"(n|12)?[tancs]x|ex|nlx|ndx|(mu|μ)x?"
    r"|.*(expectancy|expectation|lebenserwartung|yearslived|numberdying).*",
    "population": r"pop|populations?|popname|country|region|area|state|county|location|geo|municipality|province",
    "sex": r"(sex|gender|geschlecht|sexe|sexo|sesso|geslacht|køn|kjønn|kön|kyn|sukupuoli|płeć)(1.*)?",
    "cause": r"cause(s|ofdeath)?|icd\d*|icd\w*(list|chapter)|injurymechanism\w*causes",
    "measure": r"measure|variable|indicator|quantity|characteristics|element|indicde|funciones",
    UNNAMED: r"(obs|observation)?value|count|number|anzahl|wert|valeur|valor",
    "cohort": r"(birth)?cohort|birthyear|yearofbirth|yob|g[ée]n[ée]ration"
    r"|geburtsjahr(gang)?|jahrgang|ann[ée]edenaissance",
    "duration": r"dur(ations?)?|policyyear",
    "week": r"(iso)?week(number|ending|ended)?|(kalender)?woche|semaine|month|quarter",
    ASIDE: r".*(code|flag|status|lower|upper|standarderror|marginoferror|confidence).*"
    r"|(row|record|loc|var|sex)?id|se|width|span|n"
    r"|(remark|note|comment|source)s?",
}
# A life table's symbol among other words, as in "Probability of dying (qx)". Its case matters.
_SYMBOL = re.compile(r"(?<![^\W\d_])n?[qQplLmdTe][ _(\[]?[xy](?![^\W\d_])")
_NOT_OBSERVED = re.compile(r"expected|amount|standard|cumulative", re.I)
_TITLES = {
    "probability": r"n?qx|probabilit\w+|probdeath|sterbewahrscheinlichkeit\w*",
    "rate": r"n?mx|rates?|deathrate",
    "exposure": r"exposures?|exposed|person years|ext|pjan|(wohn)?bev(ö|oe)lkerung\w*|bevolking|popolazione"
    r"|poblaci[óo]n|\w*folkmängd",
    "deaths": r"deaths?|dxt?|magec|gestorbene|(sterbe|todes)fälle|décès|defunciones|overledenen|decessi|morti|døde"
    r"|döda",
}
_SEX_WORDS = {
    "female": f"females?|women|{FOREIGN_SEXES['female']}",
    "male": f"males?|men|{FOREIGN_SEXES['male']}",
    "total": "total|both sexes|insgesamt|ensemble|totaal|ogółem|celkem|összesen|unisex",
}
_PER = re.compile(
    r"(?:per|pour|je|por)[\s_]*(1(?:[\s,.']?0){2,6})|(?<![\d,.])(1,?0{3,5}) ?[*x.]? ?q|[*x\u00d7] ?(1,?0{3,5})\b"
)
_UNITS = {
    100: r"[(\[]%( p[\w. ]+)?[)\]]|\bin (%|per ?cent)|\(per ?cent\)|^\S+ ?%$",
    1000: r"‰|per (mille?|thousand)|promille|por mil\b",
}
_UNIT = r"years?|count|n|number|person.years|persons|per ?cent|in per ?cent|in %|per mille|per thousand"
_UNIT += r"|(in )?thousands|.?000s?"
IN_THOUSANDS = re.compile(r"\bthousands\b|[('£$€]000s?\b", re.I)
OF_A_SCALE = re.compile(r"improve|scale|projection(?! year)|trend", re.I)
_UNISEX = re.compile(r"unisex|(sex|gender).?blend|\b\d\d? ?% ?(fe)?male", re.I)
BY_COHORT = re.compile(
    r"^(?!.*period).*(coh(ort)? ?(life ?)?tables?|by (birth (year|cohort)|cohort)|years? of birth|^birth(\W+\w\w?)*\W*$"
    r"|cohort (mortality|death rates|qx)|(\b(by|par|per|de) |^)g[ée]n[ée]rations?(?! and)\b|generation (life )?table"
    r"|geburtsjahr|jahrg[aä]ng|de naissance|di nascita)",
    re.I,
)


def _unaccented(text: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFD", text) if not unicodedata.combining(letter))


_PATTERNS = {role: re.compile(_unaccented(pattern)) for role, pattern in _HEADINGS.items()}


@lru_cache(4096)
def role_named(heading: str) -> str | None:
    """One of the keys of _HEADINGS, if the heading is a usual one for it."""
    key = re.sub(r"^deaths(?=per1)", "rate", _unaccented(bare(heading)))
    key = re.sub(r"per10+(personyears|population|persons)?$", "", key)
    if key == "lx" and re.search(r"L\W?x", heading):
        return FUNCTION
    role = next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(key)), None)
    if role is None and not _NOT_OBSERVED.search(heading) and len(symbols := set(_SYMBOL.findall(heading))) == 1:
        (symbol,) = symbols
        if symbol != heading:
            return FUNCTION if role_named(symbol) in COUNTS else role_named(symbol)
    return role


def role_of_parts(parts: tuple[str, ...]) -> str | None:
    """Of a heading on several rows: by the whole, or else by its lowest row that says something."""
    whole = " ".join(parts)
    if role := role_named(whole):
        return role
    if _NOT_OBSERVED.search(whole):
        return None
    return next(filter(None, map(role_named, reversed(parts))), None)


def measures_named(labels: list[str], columns: Mapping[str, str] | None) -> dict[str, str | None]:
    """The kind of each measure in a long table. A life table's other functions have none."""
    other = re.compile(r"margin|error|interval|surviv|expectancy|percent|standardi[sz]ed", re.I)
    kinds = {}
    for label in labels:
        role = role_named(label)
        kinds[label] = None if other.search(label) else kind_named(label) or (role if role in FIGURES else None)
    has_survivors = any(re.search(r"\b[lT]x\b", label) for label in labels)
    if has_survivors or ("probability" in kinds.values() and "exposure" not in kinds.values()):
        kinds |= {label: None for label in labels if re.search(r"\bn?d\W?x\b", label, re.I)}
    chosen = {label: kind for label in labels if (kind := kind_chosen(label, columns))}
    return {label: None if kind in chosen.values() else kind for label, kind in kinds.items()} | chosen


def check_columns(columns: object, allowed: tuple[str, ...] = NAMEABLE) -> None:
    if columns is not None and not isinstance(columns, Mapping):
        raise DataError(f"columns must be a dict like {{'age': 'Alter'}}, not {columns!r}.")
    if unknown := set(columns or ()) - set(allowed):
        raise DataError(f"The keys of columns are {listing(allowed, 20)}, not {listing(sorted(map(str, unknown)))}.")


def kind_chosen(text: str, columns: Mapping[str, str] | None) -> str | None:
    """The kind of figure to which the user gave this name."""
    chosen = (kind for kind in (*FIGURES, *OF_SURVIVAL) if bare((columns or {}).get(kind, "")) == bare(text))
    return next(chosen, None) if bare(text) else None


def kind_named(text: str, columns: Mapping[str, str] | None = None) -> str | None:
    """The kind of figure that a title, a label or a name speaks of, if it is clear."""
    if chosen := kind_chosen(text, columns):
        return chosen
    words = re.sub(r"\bdeath (?=rate|prob)|(?<=probability) of death", "", words_of(text))
    kinds = [kind for kind, pattern in _TITLES.items() if re.search(rf"\b({pattern})\b", words)]
    if kinds == ["deaths"] and _PER.search(text.lower()):
        return "rate"
    if not kinds and re.search(r"\bpop(ulations?)?\b", words):
        return "exposure"
    return kinds[0] if len(kinds) == 1 else None


def kind_described(heading: str) -> str | None:
    """Of a long heading, such as "BEV002__Gestorbene__Anzahl". It is trusted only for a sole column of figures."""
    return None if _NOT_OBSERVED.search(heading) else kind_named(heading)


def sex_named(text: str, *, totals: bool = False) -> str | None:
    named = [sex for sex, pattern in _SEX_WORDS.items() if re.search(rf"\b({pattern})\b", words_of(text))]
    if named != ["total"] or not totals:
        named = [sex for sex in named if sex != "total"]
    return named[0] if len(named) == 1 else None


def sex_stated(texts: Iterable[str]) -> str | None:
    """Of a standard table, by the first of the texts that names one."""
    said = ("total" if _UNISEX.search(text) else sex_named(text) for text in texts)
    return next(filter(None, said), None)


def symbol_in(heading: str) -> str:
    """Such as "qx", if the heading has one symbol of a life table."""
    symbols = set(_SYMBOL.findall(heading))
    return bare(symbols.pop()) if len(symbols) == 1 else ""


def without_sex(text: str, sex: str) -> str:
    """The words that are left, in their own case."""
    return re.sub(rf"\b({_SEX_WORDS[sex]})\b", "", _spaced(text), flags=re.I).strip()


def base_in(texts: Iterable[str]) -> int | None:
    """By the first of the texts that states one."""
    return next(filter(None, map(_stated_base, texts)), None)


def _stated_base(text: str) -> int | None:
    """The 1,000 of "per 1,000" or "1000 qx", or the 100 of "(%)"."""
    if match := _PER.search(text.lower()):
        return int(re.sub(r"\D", "", match[0]))
    return next((base for base, pattern in _UNITS.items() if re.search(pattern, text.lower())), None)


def words_of(text: str) -> str:
    return _spaced(text).lower()


def word_set(text: str) -> set[str]:
    return set(words_of(text).split())


def _spaced(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text[:1000])))


def bare(name: object) -> str:
    """In lower case, without spaces, punctuation, or a usual unit in brackets."""
    return re.sub(r"[\W_]", "", re.sub(rf"\(({_UNIT})\)", "", str(name)[:200].lower()))
