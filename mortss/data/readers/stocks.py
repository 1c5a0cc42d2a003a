"""Populations that were counted on one day, which are no exposures."""

import re

import pandas as pd

from mortss.data.readers import hmd
from mortss.data.readers.cells import date_in, year_in
from mortss.data.readers.keys import coded, parse_labels
from mortss.errors import DataError, note, warn

DAYS = {
    "january": re.compile(
        r"(?<!\d)1(st|er|º)?\W{0,2}(of |de )?(jan|ene|gen)|"
        r"jan(uary)?\W{0,2}1(?!\d)|pjan|(start|beginning) of (the )?year",
        re.I,
    ),
    "december": re.compile(r"31(st)?\W{0,2}(de[cz]|12\b)|dec(ember)?\W{0,2}31|end of (the )?year|year.end", re.I),
}
_OVER_A_YEAR = re.compile(r"exposure|exposed|person.?years|average|mean|mid|mittel|durchschnitt", re.I)
_OF_PEOPLE = re.compile(r"pop|pobla|pjan|bev[öo]lk|folk", re.I)


def day_counted(words: tuple[str, ...], years: pd.Series) -> str | None:
    """ "january" or "december", if the labels of the `years`, a column's name or a title say so."""
    if hmd.holds_populations(words):
        return "january"
    if _OVER_A_YEAR.search(words[0]):
        return None
    dates = {label: date for label in coded(years)[1] if (date := date_in(str(label)))}
    if len(days := {date.day for date in dates.values()}) == 1 and days <= DAYS.keys():
        return None if any(map(_OVER_A_YEAR.search, words)) else days.pop()
    if days - {"middle"}:
        warn(f"Populations on dates such as {next(iter(dates))} are taken as their years' exposures, as they stand.")
    of_people = [text.replace("_", " ") for text in words if _OF_PEOPLE.search(text) and not _OVER_A_YEAR.search(text)]
    return next((day for text in of_people for day, pattern in DAYS.items() if pattern.search(text)), None)


def exposures_from_populations(rows: pd.DataFrame, day: str, source: str) -> pd.DataFrame:
    """The mean of the populations at the start and at the end of each year.

    Where HMD's territory changed, 1925- closes the year before and 1925+ opens that year.
    """
    date = "1 January" if day == "january" else "31 December"
    note(f"{source}: the populations are of {date}. A year's exposure is the mean of those at its ends.")
    labels = rows["year"].astype(str)
    years = parse_labels(rows["year"], year_in).to_numpy(int) + (day == "december")
    opening = rows.assign(year=years)[~labels.str.endswith("-")]
    closing = rows.assign(year=years - 1)[~labels.str.endswith("+")]
    keys, line = [name for name in rows if name != "figure"], rows.index.name or "row"
    both = opening.rename_axis(line).reset_index().merge(closing, on=keys, suffixes=("", "_at_end")).set_index(line)
    if both.empty:
        raise DataError(
            "Populations on one day need two successive years to give an exposure. To take them as they stand, give "
            "exposure='central'."
        )
    return both.assign(figure=(both["figure"] + both["figure_at_end"]) / 2)[list(rows)]
