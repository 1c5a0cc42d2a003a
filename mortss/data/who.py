"""The raw mortality and population files of the WHO Mortality Database."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._files import PathLike
from mortss._words import listing
from mortss.data import icd
from mortss.data.causes import MAIN_CAUSES, NINETEEN_GROUPS, REST, Causes, from_tables, grouped_exposures
from mortss.data.labels import required_sex, whole_number
from mortss.data.mortality import Mortality, Range
from mortss.data.readers.large_csv import holds_only_workbooks, read_rows
from mortss.errors import DataError, warn

_COLUMN_AGES = [0, 1, 2, 3, 4, *range(5, 100, 5)]  # of columns 2 to 25; 1 is all ages, and 26 unknown age
# The group starts that each age format shares with the nineteen groups. Format 9 has no ages.
_FORMATS = {
    **dict.fromkeys((0, 1, 2), NINETEEN_GROUPS),
    **dict.fromkeys((3, 4), NINETEEN_GROUPS[:-2]),
    5: NINETEEN_GROUPS[:-3],
    6: NINETEEN_GROUPS[:-4],
    7: (0, 1, *range(5, 80, 10)),
    8: (0, 1, *range(5, 70, 10)),
}
_SEX_CODES = {"male": [1], "female": [2], "total": [1, 2, 9]}


def read_who(
    deaths: PathLike | Sequence[PathLike],
    population: PathLike | Mortality,
    *,
    country: int | str,
    sex: str = "total",
    years: Range | None = None,
) -> Causes:
    """One country's deaths from the five main causes and the rest, in 19 age groups.

    deaths: any of WHO's mortality files, plain, gzip or zip. Only the country's rows are kept while reading.
    population: WHO's population file, or Mortality data whose exposures are to be used.
    country: WHO's code, such as 4050 for Denmark.

    Deaths of unknown age are spread in proportion. Where the files have coarser ages, so has the result.
    sex: "female", "male" or "total". years: an inclusive range.
    """
    sex, name = required_sex(sex), f"{country} {required_sex(sex)}"
    paths = [deaths] if isinstance(deaths, str | os.PathLike) else deaths
    if workbooks := [path for path in paths if holds_only_workbooks(Path(path))]:
        _warn(name, f"{listing(workbooks)} holds workbooks in another format, not a mortality file: left out")
    if not (paths := [path for path in paths if path not in workbooks]):
        raise DataError("Give at least one of WHO's mortality files.")
    rows = _national_rows(paths, "Deaths", ["List", "Cause"], country, years)
    if sex != "total" and (rows.loc[rows["Sex"] == 9, "Deaths1"] > 0).any():
        _warn(name, f"deaths of unknown sex in {listing(rows.loc[rows['Sex'] == 9, 'Year'].unique())} are left out")
    rows = _with_chapters(_with_ages(rows[rows["Sex"].isin(_SEX_CODES[sex])], name, "deaths"), name)
    formats = set(rows["Frmat"])
    if not isinstance(population, Mortality):
        people = _national_rows([population], "Pop", [], country, (rows["Year"].min(), rows["Year"].max()))
        people = _with_ages(people[people["Sex"].isin(_SEX_CODES[sex])], name, "population")
        formats |= set(people["Frmat"])
    starts = sorted(set.intersection(*(set(_FORMATS[code]) for code in formats)))
    if len(starts) < len(NINETEEN_GROUPS):
        _warn(name, f"some years have coarse ages, so there are {len(starts)} groups, to {starts[-1]}+")
    if isinstance(population, Mortality):
        exposures = grouped_exposures(population, starts, sex)
    else:
        exposures = _by_age(people, "Pop", starts).groupby(people["Year"]).sum()[starts]
    revision = rows.groupby("Year")["List"].first().map(lambda code: icd.LISTS[code].revision)
    if len(lacking := revision.index.difference(exposures.index)):
        _warn(name, f"no population for {listing(lacking)}, whose deaths cannot be used")
    causes = from_tables(_by_cause(rows, starts, name), exposures, revision, name, sex)
    return causes.select(years=years)


def _national_rows(
    paths: Sequence[PathLike], prefix: str, codes: list[str], country: int | str, years: Range | None
) -> pd.DataFrame:
    if (code := whole_number(country)) is None:
        raise DataError(f"country must be WHO's numeric code, such as 4050 for Denmark, not {country!r}.")
    numbers = ["Year", "Sex", "Frmat", *(f"{prefix}{column}" for column in range(1, 27))]
    text = ["Admin1", "SubDiv", *codes]
    rows = pd.concat([read_rows(Path(path), text, numbers, ("Country", code)) for path in paths], ignore_index=True)
    if (rows["Year"].isna() | ~rows["Sex"].isin(_SEX_CODES["total"])).any():
        raise DataError(f"A row of country {country} in {listing(paths)} has no year, or a sex other than 1, 2 or 9.")
    first, last = years or (None, None)
    rows = rows[(rows["Admin1"] == "") & (rows["SubDiv"] == "") & rows["Year"].between(first or 0, last or 9999)]
    if rows.empty:
        when = f" in {first or ''}-{last or ''}" if years else ""
        raise DataError(f"No national rows for country {country!r}{when} in {listing(paths)}.")
    if len(again := rows[rows.duplicated(["Year", "Sex", *codes])]):
        raise DataError(
            f"Country {country} has the same row twice in {again['Year'].iloc[0]:.0f}. Is a file given twice?"
        )
    return rows.astype({"Year": int})


def _with_ages(rows: pd.DataFrame, name: str, what: str) -> pd.DataFrame:
    ageless = rows.loc[~rows["Frmat"].isin(list(_FORMATS)), "Year"].unique()
    if (kept := rows[~rows["Year"].isin(ageless)]).empty:
        raise DataError(f"{name}: the files have no {what} by age.")
    if len(ageless):
        _warn(name, f"no {what} by age in {listing(ageless)}, which are left unobserved")
    return kept


def _with_chapters(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Each year's most detailed list, reduced to the rows that belong to a chapter or are the total."""
    parts = []
    for year, part in rows.groupby("Year"):
        code = next((code for code in icd.LISTS if code in set(part["List"])), None)
        if code is None:
            _warn(name, f"{year} uses list {listing(part['List'].unique())}, whose codes are not known: left out")
            continue
        part = part[part["List"] == code]
        chapter = icd.classify(part["Cause"], icd.LISTS[code])
        for subtotal in icd.EXTERNAL_SUBTOTALS:
            if not (chapter == "external").any():
                chapter[part["Cause"] == subtotal] = "external"
        if not (chapter == "all").any():
            raise DataError(f"{name}: {year} has no row for all causes ({icd.LISTS[code].all_causes}).")
        parts.append(part.assign(chapter=chapter).dropna(subset="chapter"))
    if not parts:
        raise DataError(f"{name}: no year uses a list whose codes are known.")
    rows = pd.concat(parts)
    if len(partial := rows.loc[rows["List"].map(lambda code: icd.LISTS[code].partial), "Year"].unique()):
        _warn(name, f"the short lists of {listing(partial)} hold only part of circulatory and respiratory deaths")
    return rows


def _by_age(rows: pd.DataFrame, prefix: str, starts: list[int]) -> pd.DataFrame:
    """A merged group is in its first column and the rest are blank, so adding up neighbours is right."""
    values = rows[[f"{prefix}{column}" for column in range(2, 27)]].fillna(0).to_numpy()
    cuts = [*map(_COLUMN_AGES.index, starts), len(_COLUMN_AGES)]
    return pd.DataFrame(np.add.reduceat(values, cuts, axis=1), rows.index, [*starts, "unknown"])


def _by_cause(rows: pd.DataFrame, starts: list[int], name: str) -> dict[str, pd.DataFrame]:
    counts, years = _by_age(rows, "Deaths", starts), np.sort(rows["Year"].unique())
    if len(wrong := rows.loc[(counts.sum(axis=1) - rows["Deaths1"]).abs() > 0.5, "Year"].unique()):
        _warn(name, f"deaths by age do not add up to the stated totals in {listing(wrong)}; those by age are used")

    def chapter(wanted: str) -> NDArray:
        return counts[rows["chapter"] == wanted].groupby(rows["Year"]).sum().reindex(years, fill_value=0).to_numpy()

    total, tables = chapter("all"), {cause: chapter(cause) for cause in MAIN_CAUSES}
    tables[REST] = total - sum(tables.values())
    if (excess := (tables[REST] < 0).any(axis=1)).any():
        raise DataError(f"{name}: the main causes exceed all causes in {listing(years[excess])}. Is the file whole?")
    return {cause: pd.DataFrame(_spread(table, total), years, starts) for cause, table in tables.items()}


def _spread(table: NDArray, total: NDArray) -> NDArray:
    """Share out the last column as the cause's other deaths are, or else as all deaths are."""
    known = table[:, :-1]
    pattern = np.where(known.any(axis=1, keepdims=True), known, total[:, :-1])
    return known + table[:, -1:] * pattern / pattern.sum(axis=1, keepdims=True)


def _warn(name: str, message: str) -> None:
    warn(f"{name}: {message}.")
