"""Ages, years and sexes as people write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from mortss.actuarial.sexes import standard_sex
from mortss.errors import DataError, warn

OLDEST_AGE = 150
LONGEST_SPAN = 2000  # years

OPEN_ENDED = "?+"  # an open group whose first age only the other groups tell

_TOTAL = re.compile(
    r"((grand|sub) ?)?total[set]?|sum|all( ages| years)?|(total|age at time of death),? all ages|insgesamt|zusammen"
    r"|ensemble|tous âges|todas las edades|totaal|(alder )?i alt|alls|yhteensä|ogółem|celkem|összesen"
    r"|(median|average|mean) age"
)
_UNKNOWN = re.compile(
    r"unk(nown)?|ns|(age( at time of death,)? )?(unknown|not known|not stated)|unspecified"
    r"|(alter )?unbekannt|inconnu|no consta"
)
_AGE_WORDS = re.compile(
    r"-?\b(years?|yrs?|old|of age|jahren?|jahr|j[ä\ufffd]hrige|ans?|a[ñ\ufffd]os?|anos?|ann[oi]|jaar|år|ára?"
    r"|lata?|лет|года?)\b|[세歳岁歲]"
    r"|^age at time of death,|^(aged?s?|x|y|de|von)[ _]?(?=[\d<]|lt|ge)"
)
_INFANTS = re.compile(r"(?:<|lt|under|less than|unter|moins d[e']|menos de|menores de|jonger dan) ?(\d{1,3})")
_UP_TO = re.compile(r"(?:<=|≤) ?(\d{1,3})|(\d{1,3}) (?:and|or|&) (?:under|younger|below|less)")
_FIRST_YEAR = re.compile(r"[io]n (1st|first)|infants?|under one")
_CLOSED = re.compile(r"(\d{1,3}) ?(?:[-~\u2013\u2014\u301c\uff5e]|to|t|bis|à|a|tot|(bis unter)) ?(\d{1,3})")
_OPEN = re.compile(
    r"(\d{1,3}) ?(?:[-+\u2013]|plus|이상|以上|и (?:старше|более)|"
    r"(?:and|or|&|und|oder|et|ou|y|e|en|of|og|och|eller|i) "
    r"(?:over|older|above|more|up|mehr|[ä\ufffd]lter|plus|más|mais|oltre|più|ouder|meer|derover|över|eldre|äldre|mer"
    r"|więcej))"
    r"|(?:>=|\u2265|ge) ?(\d{1,3})|> ?(\d{1,3})"
)
_OPEN_ENDED = re.compile(r"y_open|open-ended age class")
PERIOD = re.compile(r"([12]\d{3}) ?(?:-|\u2013|/|to) ?([12]\d{3}|\d\d)")


def is_total(label: object) -> bool:
    return _TOTAL.fullmatch(str(label).strip(" :[]").lower()) is not None


def is_unknown(label: object) -> bool:
    return _UNKNOWN.fullmatch(str(label).strip().strip("[]").lower()) is not None


def is_open_ended(label: object) -> bool:
    return _OPEN_ENDED.fullmatch(str(label).strip().lower()) is not None


def required_sex(label: object) -> str:
    if (sex := standard_sex(label)) is None:
        raise DataError(f"sex must be 'female', 'male' or 'total', not {label!r}.")
    return sex


def whole_number(label: object) -> int | None:
    if isinstance(label, Real):
        return int(float(label)) if float(label).is_integer() else None
    match = re.fullmatch(r"([-+]?\d{1,12})(?:[.,]0*)?", str(label).strip())
    return int(match[1]) if match else None


def parse_year(label: object) -> int:
    # R puts an X before a column's name, CDC WONDER marks provisional years, and a spreadsheet may group the digits.
    text = re.sub(r"^(x|y|year)[ _]?| ?\((provisional.*|p)\)$|[*年년]$", "", str(label).strip().lower())
    year = whole_number(re.sub(r"^([12])\W(\d{3})$", r"\1\2", text) if isinstance(label, str) else label)
    if year is None and PERIOD.fullmatch(text):
        raise DataError(f"{text!r} is not a year, but a period. The models move one year at a time: use yearly data.")
    if year is None or not 0 <= year <= 9999:
        raise DataError(f"{str(label)[:60]!r} is not a year. Give single calendar years, such as 1990.")
    return year


def parse_age(label: object) -> tuple[int, float | None]:
    """The first age of a group, and its width: infinite if open, None if the label does not say."""
    text = _without_age_words(label)
    width: float | None
    if (start := whole_number(text)) is not None:
        width = None
    elif match := _INFANTS.fullmatch(text):
        start, width = 0, int(match[1])
    elif match := _UP_TO.fullmatch(text):
        start, width = 0, int(match[1] or match[2]) + 1
    elif _FIRST_YEAR.fullmatch(text):
        start, width = 0, 1
    elif match := _CLOSED.fullmatch(text):
        start, width = int(match[1]), int(match[3]) - int(match[1]) + (not match[2])
    elif match := _OPEN.fullmatch(text):
        start, width = int(match[1] or match[2] or int(match[3]) + 1), math.inf
    if start is None or not 0 <= start <= OLDEST_AGE or (width is not None and width < 1):
        raise DataError(
            f"{str(label)[:60]!r} is not an age from 0 to {OLDEST_AGE}. Write ages like 0, 1-4 or 85+. "
            "(A spreadsheet may have turned a group into a date.)"
        )
    return start, width


def is_up_to_an_age(label: object) -> bool:
    """As "≤ 20" and "20 and under" are."""
    return bool(_UP_TO.fullmatch(_without_age_words(label)))


def is_opened_by_a_dash(label: object) -> bool:
    return bool(re.fullmatch(r"\d+ ?[-\u2013]", _without_age_words(label)))


def _without_age_words(label: object) -> str:
    text = unicodedata.normalize("NFC", str(label)[:200].lower())
    text = re.sub(r"^\[(.*)\]$", r"\1", text)  # the WHO writes [1-4]
    return " ".join(_AGE_WORDS.sub("", text).split())


def period_of(text: str) -> range:
    """The years of the first period in the text, such as 2012-2016 or 2022/24. Empty if it has none."""
    if not (match := re.search(rf"(?<!\d){PERIOD.pattern}(?![-/]?\d)", text)):
        return range(0)
    return range(int(match[1]), int(match[1][: 4 - len(match[2])] + match[2]) + 1)


def age_label(start: int, width: float) -> str:
    if math.isinf(width):
        return f"{start}+"
    return str(start) if width == 1 else f"{start}-{start + int(width) - 1}"


def age_groups(labels: Iterable[object]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The first age and the width of each group, in the order given. The groups must tile a range of ages."""
    parsed = [parse_age(label) for label in labels]
    starts = np.array([start for start, _ in parsed], dtype=np.int64)
    order = np.argsort(starts, kind="stable")
    ordered = starts[order]
    gaps = np.diff(ordered)
    if (gaps == 0).any():
        raise DataError(f"Age {ordered[1:][gaps == 0][0]} starts two groups. Keep one of them.")
    if all(width is None or math.isinf(width) for _, width in parsed) and _look_grouped(ordered):
        implied = np.append(gaps, math.inf)
        if parsed[order[-1]][1] is None:
            warn(
                f"The ages are read as the starts of groups, and the last as open ({ordered[-1]}+). "
                f"If it is closed, label the groups, like '{age_label(ordered[-2], gaps[-1])}'."
            )
    else:
        implied = np.ones(len(starts))
    widths = np.array([parsed[i][1] or implied[rank] for rank, i in enumerate(order)], dtype=float)
    for start, width, following in zip(ordered, widths, ordered[1:], strict=False):
        if start + width != following:
            problem = "leave a gap" if start + width < following else "overlap"
            raise DataError(
                f"Ages {age_label(start, width)} and {following} {problem}. Give every age once (empty "
                "cells are allowed), and label groups like 1-4."
            )
    if math.isfinite(widths[-1]) and ordered[-1] + widths[-1] - 1 > OLDEST_AGE:
        raise DataError(f"The last group ends above age {OLDEST_AGE}. Label an open group like {ordered[-1]}+.")
    return starts, widths[np.argsort(order)]


def _look_grouped(starts: NDArray[np.int64]) -> bool:
    """Whether bare numbers are the starts of five- or ten-year groups, perhaps with childhood split."""
    adults = starts[starts >= 5]
    return len(adults) >= 3 and bool((adults % 5 == 0).all())


def looks_open(ages: NDArray, exposures: NDArray) -> bool:
    """Whether the last of these single ages holds all those above it: among the old, each age has fewer people."""
    return bool(len(ages) > 1 and ages[-1] >= 80 and exposures[-1] > exposures[-2])


def calendar(years: NDArray[np.int64]) -> NDArray[np.int64]:
    """Every year from the first to the last."""
    ordered = np.sort(years)
    gaps = np.diff(ordered)
    if (gaps == 0).any():
        raise DataError(f"Year {ordered[1:][gaps == 0][0]} appears twice. Keep one of them.")
    if ordered[-1] - ordered[0] >= LONGEST_SPAN:
        raise DataError(
            f"The years run from {ordered[0]} to {ordered[-1]}, and the limit is {LONGEST_SPAN} years. Is one mistyped?"
        )
    if len(gaps) > 1 and gaps.min() > 1:
        raise DataError(
            f"The years come at steps of {gaps.min()} or more ({ordered[0]}, {ordered[1]}, ...). The "
            "models move one year at a time: use yearly data."
        )
    return np.arange(ordered[0], ordered[-1] + 1)
