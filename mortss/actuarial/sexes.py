"""The sexes as people write them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from mortss.errors import DataError

# In the languages of other statistical offices. Among other words, Frau and Mann belong to names.
FOREIGN_SEXES = {
    "female": r"weiblich(e[rs]?)?|^frau$|frauen|femmes?|féminin|mujer(es)?|femmin[ae]|mulher(es)?|vrouw(en)?"
    r"|kvinder|ženy|nők?|kvinn[eo]r|konur|naiset|kobiety|femenino|feminino|donne|女性?|여자",
    "male": r"männlich(e[rs]?)?|^mann$|männer|hommes?|masculino?|hombres?|varón|varon(es)?|maschio?|home(m|ns)"
    r"|mannen|mænd|menn|muži|férfi(ak)?|män|karlar|miehet|mężczyźni|uomini|男性?|남자",
}
# A file that was saved in the wrong encoding has the replacement character for each accented letter.
FOREIGN_SEXES = {sex: re.sub(r"[\x80-\u017f]", "[\\g<0>\ufffd]", words) for sex, words in FOREIGN_SEXES.items()}
_SEXES = {
    "female": re.compile(rf"females?|f|wom[ae]n\+?|w|{FOREIGN_SEXES['female']}"),
    "male": re.compile(rf"males?|m|m[ae]n\+?|{FOREIGN_SEXES['male']}"),
    "total": re.compile(
        r"total(t|e|es| - (sex|gender))?|t|all|persons|both( sexes)?|insgesamt|zusammen|ensemble|ambos sexos|totaal"
        r"|i alt|alls|yhteensä|ogółem|celkem|együtt|összesen|総数|전체"
    ),
}
_AND = {"and", "und", "et", "en", "og", "och", "y", "e", "i"}
_NO_SEX = {"t", "b", "p", "u", "x"}  # total, both, persons, unknown and other
# Letters that settle each other. M is a woman beside hombre or homem, and a man beside kvinna or kobieta. Beside V it
# is either: vrouw and man, or varón and mujer.
_PAIRS = {
    frozenset("hm"): {"h": "male", "m": "female"},
    frozenset("hf"): {"h": "male", "f": "female"},
    frozenset("km"): {"k": "female", "m": "male"},
}


def standard_sex(label: object) -> str | None:
    """ "female", "male" or "total" for their usual spellings, and None for anything else."""
    code = _code(label)
    if sex := _sex_spelt(code):
        return sex
    # It may be in two languages, or name both, as "Men and women" does.
    named = {_sex_spelt(word) for word in re.split(r"[\s/&]+", code[:60]) if word not in _AND}
    if None in named or not named:
        return None
    if len(named) == 1:
        return named.pop()
    if {"female", "male"} <= named and "/" not in code:  # M/F may be a ratio
        return "total"
    return None


def _sex_spelt(word: str) -> str | None:
    return next((sex for sex, spellings in _SEXES.items() if spellings.fullmatch(word)), None)


def check_sexes(given: object) -> None:
    if given is None:
        return
    if not isinstance(given, Mapping) or not all(map(standard_sex, given.values())):
        raise DataError(f"sexes must say what the codes mean, like {{'H': 'male', 'M': 'female'}}, not {given!r}.")


def sexes_of(
    labels: Iterable[object], given: Mapping[Any, str] | None = None, heading: object = ""
) -> dict[Any, str | None]:
    """What each label means among the others and under its `heading`, or as `given`. None if it names no sex."""
    codes = {label: _code(label) for label in labels}
    stated = {_code(code): standard_sex(sex) for code, sex in (given or {}).items()}
    meanings = {code: standard_sex(code) for code in codes.values()}
    letters = {code for code in meanings if len(code) == 1 and code.isalpha()} - stated.keys() - _NO_SEX
    meanings |= _PAIRS.get(frozenset(letters), {})
    if "v" in letters and _code(heading) == "geslacht":  # in Dutch
        meanings["v"] = "female"
    meanings |= {code: sex for code, sex in stated.items() if code in meanings}
    unknown = sorted(code for code in letters if not meanings[code])
    known = sorted(code for code in letters if meanings[code])
    if unknown and known and not {"female", "male"} <= set(meanings.values()):
        first, second = unknown[0].upper(), known[0].upper()
        raise DataError(
            f"The sexes {first} and {second} are ambiguous, since languages differ in their letters. If {first} is "
            f"male, give sexes={{'{first}': 'male', '{second}': 'female'}}, and otherwise the reverse."
        )
    return {label: meanings[code] for label, code in codes.items()}


def _code(label: object) -> str:
    return unicodedata.normalize("NFKC", str(label)).strip().rstrip(".").lower().removesuffix(".0")
