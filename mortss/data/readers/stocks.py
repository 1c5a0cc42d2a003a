"""Populations that were counted on one day, which are no exposures."""

import re

import pandas as pd

from mortss.data.labels import parse_year
from mortss.data.readers import hmd
from mortss.errors import DataError

_DAYS = {
    "january": re.compile(
        r"(?<!\d)1(st|er)?\W{0,2}(of )?jan|jan(uary)?\W{0,2}1(?!\d)|pjan|(start|beginning) of (the )?year", re.I
    ),
    "december": re.compile(r"31(st)?\W{0,2}(de[cz]|12\b)|dec(ember)?\W{0,2}31|end of (the )?year|year.end", re.I),
}


def day_counted(words: tuple[str, ...]) -> str | None:
    """ "january" or "december", if a column's name or a title says so."""
    if hmd.holds_populations(words):
        return "january"
    plain = [
        word.replace("_", " ") for word in words if not re.search(r"exposure|person.years|average|mean|mid", word, re.I)
    ]
    if words[0] not in plain and re.search(r"exposure|person.years|average|mean|mid", words[0], re.I):
        return None
    return next(
        (
            day
            for word in plain
            if re.search(r"pop|pjan|bevölk|folk", word, re.I)
            for day, own in _DAYS.items()
            if own.search(word)
        ),
        None,
    )


def exposures_from_populations(rows: pd.DataFrame, day: str) -> pd.DataFrame:
    """The mean of the populations at the start and at the end of each year.

    Where HMD's territory changed, 1925- closes the year before and 1925+ opens that year.
    """
    labels = rows["year"].astype(str)
    years = labels.map({label: parse_year(label.rstrip("+-")) + (day == "december") for label in labels.unique()})
    opening = rows.assign(year=years)[~labels.str.endswith("-")]
    closing = rows.assign(year=years - 1)[~labels.str.endswith("+")]
    keys, line = [name for name in rows if name != "figure"], rows.index.name or "row"
    both = opening.rename_axis(line).reset_index().merge(closing, on=keys, suffixes=("", "_at_end")).set_index(line)
    if both.empty:
        raise DataError("Populations on one day need two successive years to give an exposure.")
    return both.assign(figure=(both["figure"] + both["figure_at_end"]) / 2)[list(rows)]
