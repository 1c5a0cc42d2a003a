"""The sexes as people write them."""

import re
import unicodedata

# In the languages of other statistical offices.
FOREIGN_SEXES = {
    "female": r"weiblich|frauen|femmes?|féminin|mujer(es)?|femmine|mulheres|vrouwen|kvinder|kvinn[eo]r|konur|naiset"
    r"|kobiety",
    "male": r"männlich|männer|hommes?|masculin|hombres?|maschi|homens|mannen|mænd|menn|män|karlar|miehet|mężczyźni",
}
_SEXES = {
    "female": re.compile(rf"females?|f|wom[ae]n\+?|w|{FOREIGN_SEXES['female']}"),
    "male": re.compile(rf"males?|m|m[ae]n\+?|{FOREIGN_SEXES['male']}"),
    "total": re.compile(
        r"total(t|e|es| - (sex|gender))?|t|all|persons|both( sexes)?|insgesamt|zusammen|ensemble|ambos sexos|totaal"
        r"|i alt|alls|yhteensä|ogółem"
    ),
}


def standard_sex(label: object) -> str | None:
    """ "female", "male" or "total" for their usual spellings, and None for anything else."""
    word = unicodedata.normalize("NFKC", str(label)).strip().rstrip(".").lower()
    return next((sex for sex, spellings in _SEXES.items() if spellings.fullmatch(word)), None)
