"""Files of the Human Cause-of-Death Database, whose series are already comparable over time."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from mortss._files import PathLike
from mortss._words import listing
from mortss.data.causes import MAIN_CAUSES, NINETEEN_GROUPS, REST, Causes, from_tables, grouped_exposures
from mortss.data.labels import required_sex
from mortss.data.mortality import Mortality, Range
from mortss.data.readers.large_csv import read_rows
from mortss.data.readers.numbers import parse_numbers
from mortss.errors import DataError, naming

# The files carry no names. The short list's numbers are inferred from the counts; the others are from HCD's table.
_LISTS = {
    "SHORT": ((1, 1), (2, 2), (7, 9), (10, 11), (16, 16)),
    "INTERM": ((1, 9), (10, 34), (48, 63), (64, 72), (92, 103)),
}
_SEX_CODES = {"male": 1, "female": 2, "total": 3}
_ROUNDING = 0.5  # deaths; the counts are fractional and rounded, so the causes can exceed their total by a trifle


def read_hcd(
    deaths: PathLike,
    population: PathLike | Mortality,
    *,
    sex: str = "total",
    years: Range | None = None,
    causes: Mapping[str, Iterable[int]] | None = None,
) -> Causes:
    """Deaths from the five main causes and the rest, in 19 age groups.

    population: HCD's exposures file, or Mortality data whose exposures are to be used.
    causes: your own groups of HCD's cause numbers, in place of the five.
    deaths: the path of HCD's deaths. sex: "female", "male" or "total". years: an inclusive range.
    """
    sex = required_sex(sex)
    rows = _table(Path(deaths), "d", ["country", "list"], ["cause"], sex)
    country, kind = rows[["country", "list"]].iloc[0]
    if causes is None and kind not in _LISTS:
        raise DataError(f"{deaths}: the numbers of list {kind.lower()!r} are not known. Name them with causes=.")
    groups = (
        {name: list(numbers) for name, numbers in causes.items()}
        if causes
        else {name: list(range(first, last + 1)) for name, (first, last) in zip(MAIN_CAUSES, _LISTS[kind], strict=True)}
    )
    numbers = [number for group in groups.values() for number in group]
    if REST in groups or 0 in numbers or len(set(numbers)) < len(numbers):
        raise DataError(f"causes= must use each number once, and leave out 0 (all causes) and the name {REST!r}.")
    counts = rows.set_index(["cause", "year"])[list(NINETEEN_GROUPS)].sort_index()
    expected = pd.MultiIndex.from_product([[0, *numbers], rows["year"].unique()])
    if len(absent := expected.difference(counts.index)):
        raise DataError(f"{deaths}: no row for cause and year {listing(absent)}.")
    tables = {name: counts.loc[group].groupby("year").sum(min_count=len(group)) for name, group in groups.items()}
    rest = counts.loc[0] - sum(tables.values())
    if len(excess := rest.index[(rest < -_ROUNDING).any(axis=1)]):
        raise DataError(f"{deaths}: the causes exceed all causes in {listing(excess)}.")
    if isinstance(population, Mortality):
        exposures = grouped_exposures(population, list(NINETEEN_GROUPS), sex)
    else:
        people = _table(Path(population), "e", ["country"], [], sex)
        if (other := people["country"].iloc[0]) != country:
            raise DataError(f"The deaths are of {country}, and the exposures of {other}.")
        exposures = people.set_index("year")[list(NINETEEN_GROUPS)]
    revision = pd.Series("HCD", rest.index)
    return from_tables(tables | {REST: rest.clip(lower=0)}, exposures, revision, f"{country} {sex}", sex).select(
        years=years
    )


def _table(path: Path, prefix: str, text: list[str], keys: list[str], sex: str) -> pd.DataFrame:
    """The open group 85+ has a column of its own; those after it overlap it."""
    ages = {f"{prefix}{start}{'p' * (start == NINETEEN_GROUPS[-1])}": start for start in NINETEEN_GROUPS}
    rows = read_rows(path, [*text, *keys], ["year", *ages], ("sex", _SEX_CODES[sex])).rename(columns=ages)
    with naming(path):  # a cause's number may follow its list's letter, as in S001
        rows = rows.assign(
            **{key: parse_numbers(rows[key].str.replace(r"^[A-Z](?=\d)", "", regex=True)) for key in keys}
        )
    if rows.empty:
        raise DataError(f"{path}: no rows for sex {sex} (code {_SEX_CODES[sex]}).")
    if len(bad := rows.index[rows.duplicated(["year", *keys]) | rows[["year", *keys]].isna().any(axis=1)]):
        raise DataError(f"{path}: line {bad[0]} lacks its year or cause, or repeats them. Give one country's file.")
    return rows.astype(dict.fromkeys(["year", *keys], int))
