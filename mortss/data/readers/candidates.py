"""The standard tables that a file offers, and the choice of one."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from mortss._words import listing
from mortss.data.readers.descriptions import options
from mortss.data.readers.words import bare, words_of
from mortss.errors import DataError

SELECT = "It has select periods (rates by duration), which are not supported."
ULTIMATE = "ultimate"
_MOST_LISTED = 16


class Candidate(NamedTuple):
    names: tuple[str, ...]  # by which column= knows it; the first is shown
    role: str | None  # of its figures, as a column's; or the name of a scale, or of the SOA's other kinds of table
    rows: Callable[[], pd.DataFrame]  # age, perhaps year or cohort, and figure
    title: str
    texts: tuple[str, ...]  # that may say its sex and base year, nearest first
    sex: str | None = None
    sheet: str = ""
    description: str = ""
    base: float | None = None  # the 1,000 of "per 1,000", if its heading says
    base_in_title: float | None = None  # which may speak of something else
    refusal: str = ""  # why it cannot be read
    caution: str = ""  # for whoever chooses it
    is_spare: bool = False  # whether another gives the same table better
    is_doubtful: bool = False  # whether neither its name nor its figures are those of a table
    seen: str = ""  # what its grid's columns were taken for


def told_apart(candidates: list[Candidate]) -> list[Candidate]:
    """Those with one name become one table, if each goes on from another's last age. Otherwise they are numbered."""
    namesakes: dict[tuple, list[Candidate]] = {}
    for each in candidates:
        namesakes.setdefault((each.sheet, each.names[0], each.sex, each.is_spare), []).append(each)
    found = []
    for alike in namesakes.values():
        if len(alike) == 1 or alike[0].is_spare or any(each.refusal for each in alike):
            found += alike
        elif not (whole := pd.concat([each.rows() for each in alike])).drop(columns="figure").duplicated().any():
            found.append(alike[0]._replace(rows=whole.copy))
        else:
            uses = Counter(text for each in alike for text in set(each.texts))
            for each in alike:
                unshared = [text for text in each.texts if uses[text] == 1]
                names = (f"table {len(found) + 1}", *unshared, *each.names)
                found.append(each._replace(names=names, description=" ".join([*unshared[:1], each.names[0]])))
    return found


def offered(candidates: list[Candidate]) -> list[Candidate]:
    """Those among which a user must choose."""
    needed = [each for each in candidates if not each.is_spare] or candidates
    return [each for each in needed if not each.is_doubtful] or needed


def the_one_wanted(candidates: list[Candidate], column: str | None, sex: str | None) -> Candidate:
    if column is None:
        found = offered(candidates)
    else:
        found = _answering_to(column, candidates)
        if not found:
            raise DataError(f"No table or column is called {column!r}. It has {_listed(candidates)}.")
        found = [each for each in found if not each.is_spare] or found
    if sex is not None and len(found) > 1:
        of_that_sex = [each for each in found if each.sex == sex] or [each for each in found if each.sex is None]
        if not of_that_sex:
            raise DataError(f"It has no table for the sex {sex!r}, only {_listed(found)}.")
        found = of_that_sex
    readable = [each for each in found if not each.refusal]
    if not readable:
        others = [each for each in offered(candidates) if not each.refusal]
        raise DataError(found[0].refusal + (f" {_advice(others, candidates, sex)}" if others else ""))
    if len(readable) > 1 or (len(found) > 1 and column is None):
        sentences = [SELECT] if any(each.refusal == SELECT for each in found) else []
        if len(readable) > 1:
            sentences.append(f"It has {len(readable)} tables: {_listed(readable)} could each be the one.")
        elif not sentences:
            sentences.append("It has several tables.")
        raise DataError(" ".join([*sentences, _advice(readable, candidates, sex)]))
    return readable[0]


def _answering_to(name: str, candidates: list[Candidate]) -> list[Candidate]:
    """By a name as it stands, or in any case and spelling, or by words of the description."""
    words = _words(name)
    return (
        [each for each in candidates if name == each.names[0]]
        or [each for each in candidates if name in each.names]
        or [each for each in candidates if bare(name) and bare(name) in map(bare, each.names)]
        or [each for each in candidates if words and words <= _words(f"{each.names[0]} {each.description}")]
        or [each for each in candidates if bare(name) and bare(name) in bare(each.names[0])]
    )


def _words(text: str) -> set[str]:
    """A non-smoker is no smoker."""
    return set(words_of(text).replace("non ", "non").split())


def _advice(readable: list[Candidate], candidates: list[Candidate], sex: str | None) -> str:
    """The fewest options that pick the first."""
    first = readable[0]
    rivals = offered(candidates)
    sexes = list(dict.fromkeys(each.sex for each in readable if each.sex))
    if len(sexes) == len(readable) == len(rivals) > 1:
        return f"Choose with {' or '.join(options(sex=each) for each in sexes)}."
    sheet = first.sheet if len({each.sheet for each in (*rivals, *readable)}) > 1 else None
    beside = [each for each in candidates if each.sheet == first.sheet]
    column, by_sex = None, None
    if offered(beside) != [first]:
        unique = [name for name in first.names if _answering_to(name, beside) == [first]]
        namesakes = _answering_to(first.names[0], beside)
        if first.sex and len(namesakes) > 1 and [each.sex for each in namesakes].count(first.sex) == 1:
            column, by_sex = first.names[0], first.sex
        else:
            column = (unique or first.names)[0]
    if sex and len(readable) > 1 and not first.sex:
        example = options(sheet=sheet, column=column)
        return f"The file does not say which is for {sex}s. Find out which, and name it. The first is {example}."
    verb = "Choose one, as in" if len(readable) > 1 else "For the one that can be read, give"
    if len(readable) == 1 and ULTIMATE in first.names:
        verb = "For its ultimate rates, give"
    return f"{verb} {options(sheet=sheet, column=column, sex=by_sex or sex)}."


def _listed(candidates: list[Candidate]) -> str:
    several_sheets = len({each.sheet for each in candidates}) > 1

    def shown(each: Candidate) -> str:
        about = [each.sex, each.description[-100:], f"sheet {each.sheet!r}" if several_sheets else ""]
        remarks = "; ".join(filter(None, about))
        return f"{each.names[0][:80]!r} ({remarks})" if remarks else repr(each.names[0][:80])

    return listing(map(shown, candidates), _MOST_LISTED)
