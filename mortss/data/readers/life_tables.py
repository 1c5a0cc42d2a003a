"""Life tables among the files: their deaths are no counts, and their survivors give probabilities of death."""

from itertools import permutations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss.data.readers.cells import first_of, label_kind
from mortss.data.readers.columns import Column, with_role
from mortss.data.readers.grids import Grid
from mortss.data.readers.keys import parse_labels
from mortss.data.readers.numbers import numbers_or_nan
from mortss.data.readers.plausible import are_whole, is_radix, of_survival, off_a_power_of_ten
from mortss.data.readers.words import COUNTS, FUNCTION, UNNAMED
from mortss.errors import note

_SAMPLED_ROWS, _MOST_COLUMNS = 5000, 40
_FEWEST_ROWS = 5
_SAME = 1e-3  # as a power of ten; mx differs from qx by more
_NEAR = 0.02  # likewise, for smoothed rates and the counts that they came from
_OFTEN = 0.1  # as a share of the rows


def ages_of(labels: pd.Series) -> NDArray:
    """The first age of each label, or NaN."""
    starts = {label: first_of(str(label)) for label in labels.unique() if label_kind(str(label)) == "age"}
    return labels.astype(object).map(starts).to_numpy(float)


def with_life_table_roles(columns: list[Column], grid: Grid, keys: pd.DataFrame) -> list[Column]:
    """Where one column is the fall in another from each age to the next, they are dx and lx, in any language."""
    candidates = [column for column in with_role(columns, None, "survivors", FUNCTION, *COUNTS) if column.numeric]
    if "age" not in keys or len(candidates) > _MOST_COLUMNS or any(column.is_across for column in columns):
        return columns
    values = {column: numbers_or_nan(grid.frame.iloc[:_SAMPLED_ROWS, column.place]) for column in candidates}
    following = _rows_of_the_next_age(keys.iloc[:_SAMPLED_ROWS])
    found: dict[Column, str] = {}
    for alive, dying in permutations(candidates, 2):
        has_radix = is_radix(values[alive][0]) and values[alive][0] > 1
        is_named = alive.role == "survivors" or (alive.role is None and dying.role == "deaths" and not dying.chosen)
        are_counts = alive.role == "exposure" and dying.role == "deaths"  # of a closed group, or else `radix_of` tells
        if (has_radix or is_named) and not are_counts and _is_the_fall(values[dying], values[alive], following):
            found[dying] = FUNCTION
            found[alive] = FUNCTION if alive.role == FUNCTION else "survivors"
            unknown = [column for column in with_role(candidates, None) if column not in (alive, dying)]
            misses = {column: _miss(values[column], values[dying], values[alive]) for column in unknown}
            if not with_role(columns, "probability") and misses and min(misses.values()) < _SAME:
                found[min(misses, key=misses.__getitem__)] = "probability"
    if "survivors" not in found.values():
        return columns
    counted = [column for column in with_role(columns, "deaths") if column not in found]
    for column in with_role(columns, "deaths"):
        if column in found:
            note(f"{grid.source}: {column.name!r} is the fall in a life table's survivors, and no count of deaths.")
    if not counted:
        others = [column for column in with_role(candidates, None, "exposure") if not column.chosen]
        found = dict.fromkeys(others, FUNCTION) | found
    return [column._replace(role=found.get(column, column.role)) for column in columns]


def counts_behind(rates: Column, columns: list[Column], grid: Grid) -> dict[str, str]:
    """For columns=: the real deaths and people that some offices print beside their rates, as Dx and Px, or Number."""
    spare = [column for column in with_role(columns, None, FUNCTION, "survival") if column.numeric][:_MOST_COLUMNS]
    frame = grid.frame.iloc[:_SAMPLED_ROWS]
    values = {each: numbers_or_nan(frame.iloc[:, each.place], grid.points_are_decimal) for each in (rates, *spare)}
    for alive in spare:
        if np.sum(np.diff(values[alive]) > 0) < _OFTEN * len(frame):  # a life table's own people only fall
            continue
        for dying in spare:
            give_the_rates = _miss(values[rates], values[dying], values[alive]) < _NEAR
            if give_the_rates and dying != alive and are_whole(values[dying]):
                return {"deaths": dying.name, "exposure": alive.name}
    for column in with_role(columns, UNNAMED):
        if not column.sex and are_whole(numbers_or_nan(frame.iloc[:, column.place], grid.points_are_decimal)):
            return {"deaths": column.name}
    return {}


def _rows_of_the_next_age(keys: pd.DataFrame) -> NDArray:
    """For each row, the place of the next one with the same other labels, or -1."""
    places = pd.Series(np.arange(len(keys)))
    others = [keys[key].to_numpy() for key in keys if key != "age"]
    return (places.groupby(others).shift(-1) if others else places.shift(-1)).fillna(-1).to_numpy(int)


def _is_the_fall(dying: NDArray, alive: NDArray, following: NDArray) -> bool:
    """To within the rounding of each."""
    fall = np.where(following >= 0, alive - alive[following], np.nan)
    judged = (dying >= 10) & np.isfinite(fall)
    return bool(judged.sum() >= _FEWEST_ROWS and np.mean(np.abs(fall - dying)[judged] <= 1.01) > 0.95)


def _miss(chances: NDArray, dying: NDArray, alive: NDArray) -> float:
    """How far these figures usually are from dx / lx, in any unit."""
    judged = (dying >= 100) & (chances > 0) & (alive > 0)
    return off_a_power_of_ten(chances[judged] * alive[judged] / dying[judged])


def survival_kind(rows: pd.DataFrame) -> str | None:
    """ "survivors" or "survival", if that is what the last series of these rows holds."""
    others = [key for key in rows if key not in ("age", "figure")]
    known = rows[rows["figure"].notna()]
    if others and len(known):
        known = known[(known[others] == known[others].iloc[-1]).all(axis=1)]
    ages = ages_of(known["age"])
    order = np.argsort(ages)
    return of_survival(known["figure"].to_numpy(float)[order], ages[order])


def start_younger_each_year(rows: pd.DataFrame) -> bool:
    """As a table by year of birth does, whose figures all begin in one calendar year."""
    known = rows[rows["figure"] > 0]
    youngest = pd.Series(ages_of(known["age"])).groupby(known["year"].astype(str).to_numpy()).min()
    return bool((youngest.diff() == -1).sum() > 2)


def chances_of_dying(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    """From rows of "survivors" or "survival". Survivors give none for their last age."""
    if kind == "survival":
        return rows.assign(figure=1 - rows["figure"])
    ages = parse_labels(rows["age"], lambda label: first_of(str(label))).to_numpy(int)
    rows = rows.iloc[np.argsort(ages, kind="stable")]
    following = _rows_of_the_next_age(rows.drop(columns="figure"))
    alive = rows["figure"].to_numpy(float)
    ranks = np.unique(np.sort(ages), return_inverse=True)[1]
    is_next = ranks[following] == ranks + 1  # a series may lack an age that the others have
    with np.errstate(all="ignore"):
        chances = np.where((alive > 0) & is_next, 1 - alive[following] / alive, np.nan)
    return rows.assign(figure=chances)[following >= 0]
