"""The amounts in a list of members: their currency signs, and the rows that are totals."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss.data.labels import is_total
from mortss.data.readers.cells import date_in
from mortss.data.readers.numbers import row_name, sampled
from mortss.data.readers.words import IN_THOUSANDS
from mortss.errors import DataError, note, warn

_CURRENCY = re.compile(
    r"^(-?)(?:([A-Z]{0,3}[$£€¥₹]|[A-Z]{3}|kr\.?) ?)?(-?[\d.,' \u00a0\u202f\u2019]*\d)\s?([$£€¥₹]|[A-Z]{3}|kr\.?|zł)?$"
)
_TOTAL = re.compile(r"((grand|sub)[ -]?)?tota(l|al|le|ls)\b|summe?\b|gesamt|insgesamt", re.I)
_AVERAGE = re.compile(
    r"(average|mean|median|minimum|maximum|count|(number|no\.?) of \w+|anzahl|durchschnitt|mittelwert|moyenne):?", re.I
)
_TIMES = {12: r"month|monat|mensu|mensal|maand|\bp\.?m\b", 52: "week", 4: "quarter", 1000: IN_THOUSANDS.pattern}
_FEWEST_FOR_A_SUM = 5  # of fewer members, one may well have as much as the others together


def check_times(times: object) -> None:
    if times is not None and not (isinstance(times, int | float) and 0 < times < np.inf):
        raise DataError(f"times must be a positive number such as 12, not {times!r}.")


def advice_on_unit(texts: tuple[str, ...]) -> str:
    """If a heading or a title says that the amounts are not plain and yearly."""
    for text in texts:
        for times, pattern in _TIMES.items():
            if re.search(pattern, text, re.I):
                return f"To multiply them by {times}, as {text[:60]!r} suggests, give times={times}."
    return ""


def doubt_unit(source: str, texts: tuple[str, ...]) -> None:
    if advice := advice_on_unit(texts):
        warn(f"{source}: the amounts are taken as they stand, for a whole year. {advice}")


def without_currency(amounts: pd.Series) -> pd.Series:
    matches = {cell: match for cell in amounts.unique() if (match := _CURRENCY.match(cell)) and (match[2] or match[4])}
    signs = amounts.map({cell: match[2] or match[4] for cell, match in matches.items()})
    if signs.nunique() > 1:
        first = signs.dropna().iloc[0]
        other = signs.notna() & (signs != first)
        raise DataError(f"{row_name(amounts, other)}: {amounts[other].iloc[0]!r} is not in {first}. Give one currency.")
    return amounts.map(lambda cell: matches[cell][1] + matches[cell][3] if cell in matches else cell)


def are_totals(frame: pd.DataFrame, have_ages: NDArray, amounts: NDArray) -> NDArray:
    """Rows that are called totals and have no age. The last may have a mean age, and may show by its sum alone."""
    totals = ~have_ages & ~np.isnan(amounts)
    totals[totals] = [any(map(_has_the_word_total, row)) for row in frame[totals].to_numpy()]
    if len(frame) > 2 and not totals[-1]:
        is_called_so = _says_total(frame.iloc[-1].iloc[0]) and not any(map(_says_total, frame.iloc[:-1, 0]))
        is_bare = (frame.iloc[-1] != "").sum() == 1 and not np.isnan(amounts[-1])
        is_the_sum = len(frame) > _FEWEST_FOR_A_SUM and np.isclose(amounts[-1], amounts[:-1][~totals[:-1]].sum(), 1e-4)
        if is_the_sum and not is_called_so and not is_bare:
            warn(f"The last {frame.index.name}, {frame.index[-1]}, has the sum of the others: it is taken for a total.")
        totals[-1] = is_called_so or is_bare or is_the_sum
    return totals


def _says_total(cell: str) -> bool:
    return len(cell) < 40 and (is_total(cell) or _TOTAL.match(cell) is not None)


def _has_the_word_total(cell: str) -> bool:
    """The word may come first or last, as in "Total males" and "Male total"."""
    return _says_total(cell) or _says_total(cell.rpartition(" ")[2])


def are_averages(frame: pd.DataFrame) -> NDArray:
    """Among the last rows, those that start with a word such as Average."""
    starts = frame.iloc[-5:].apply(lambda row: next(filter(None, row)), axis=1)
    return frame.index.isin(starts.index[starts.str.fullmatch(_AVERAGE)])


def check_totals(amounts: pd.Series, totals: NDArray) -> None:
    """Each is of all the members, or of those since the total before it. Every amount may be rounded."""
    members = amounts.mask(totals, 0).fillna(0).to_numpy()
    unit = 1 if (members % 1 == 0).all() else 0.01
    start = 0
    for place in np.flatnonzero(totals).tolist():
        sums = members.sum(), members[start:place].sum()
        if min(abs(amounts.iloc[place] - each) for each in sums) > 0.5 + unit * np.sqrt(len(members)):
            raise DataError(
                f"{amounts.index.name} {amounts.index[place]}: the total is {amounts.iloc[place]:,.2f}, and the "
                f"members' amounts add up to {sums[0]:,.2f}. Is a member missing? Correct the total, or remove it."
            )
        start = place + 1
    note(f"Checked: the total agrees with the {int((~totals).sum()):,} members' amounts, and is not valued.")


def typical_size(cells: pd.Series) -> float:
    """Roughly, in any convention; 0 for a column of text or dates."""
    amounts = [match[3] for cell in sampled(cells) if (match := _CURRENCY.match(str(cell))) and not date_in(str(cell))]
    wholes = [re.sub(r"\D", "", re.sub(r"[.,](\d\d?|\d{4,})$", "", amount)) for amount in amounts]
    return float(np.median([float(whole or 0) for whole in wholes])) if 2 * len(amounts) > len(sampled(cells)) else 0
