"""Columns and totals that can be checked against each other."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import counted
from mortss.data.readers.columns import Column, with_role
from mortss.data.readers.grids import Grid
from mortss.data.readers.numbers import numbers_or_nan
from mortss.data.readers.words import COUNTS
from mortss.errors import note, warn

_FEW = 0.02  # the share of rows that may disagree, as the oldest ages of a published table do by smoothing


def cross_check(grid: Grid, columns: list[Column], figures: dict[Column, NDArray]) -> None:
    """The `figures` that are used, against each other and the grid's other columns."""
    used = {(column.role, column.sex): values for column, values in figures.items() if not column.is_across}
    lines = grid.frame.index
    for column in with_role(columns, "rate"):
        if {("deaths", column.sex), ("exposure", column.sex)} <= used.keys():
            rates = numbers_or_nan(grid.frame.iloc[:, column.place])
            deaths, exposures = used["deaths", column.sex], used["exposure", column.sex]
            _check_rates(f"{column.name} in {grid.source}", rates, deaths, exposures, lines)
    of_survivors = with_role(columns, "survivors")
    for column in of_survivors:
        is_the_only_one = [other.sex for other in of_survivors].count(column.sex) == 1
        if is_the_only_one and ("probability", column.sex) in used:
            survivors = numbers_or_nan(grid.frame.iloc[:, column.place])
            _check_probabilities(f"q in {grid.source}", used["probability", column.sex], survivors, lines)
    for kind in COUNTS:
        if {(kind, sex) for sex in ("female", "male", "total")} <= used.keys():
            sums = used[kind, "female"] + used[kind, "male"]
            _check_sum(f"the total {kind} in {grid.source} and the sexes' sum", used[kind, "total"], sums, lines)


def _check_rates(name: str, rates: NDArray, deaths: NDArray, exposures: NDArray, lines: pd.Index) -> None:
    """The rates may be per 1,000 or so, and rounded."""
    with np.errstate(all="ignore"):
        ratio = np.where(deaths >= 20, rates * exposures / deaths, np.nan)
    if (ratio > 0).any():
        base = 10 ** np.round(np.log10(np.median(ratio[ratio > 0])))
        _compare(
            f"{name} and deaths / exposure", rates, base * deaths / np.where(np.isnan(ratio), np.nan, exposures), lines
        )


def _check_probabilities(name: str, chances: NDArray, survivors: NDArray, lines: pd.Index) -> None:
    """Each row against the next, where that is the next age of the same table and rounding matters little."""
    with np.errstate(all="ignore"):
        dying = np.append(-np.diff(survivors), np.nan)
        implied = np.where((dying >= 50) & (np.append(survivors[1:], 0) > 0), dying / survivors, np.nan)
    if (usable := np.isfinite(implied + chances) & (chances > 0)).sum() > 0.2 * len(chances):
        base = 10 ** np.round(np.log10(np.median(chances[usable] / implied[usable])))
        _compare(f"{name} and the survivors", chances, base * implied, lines)


def check_totals(name: str, rows: pd.DataFrame, totals: pd.DataFrame) -> None:
    """Both have the keys but age, and "figure"."""
    keys = [key for key in rows if key not in ("age", "figure")]
    parts = rows.groupby(keys, observed=True)["figure"].sum(min_count=1).rename("parts")
    both = totals.join(parts, on=keys)
    _check_sum(
        f"the totals of {name} and the sums over ages", both["figure"].to_numpy(), both["parts"].to_numpy(), both.index
    )


def _check_sum(what: str, totals: NDArray, sums: NDArray, lines: pd.Index) -> None:
    """Each part may be rounded."""
    _compare(what, totals, np.where(np.abs(totals - sums) <= 1, totals, sums), lines, 0.005, 0)


def _compare(
    what: str, given: NDArray, implied: NDArray, lines: pd.Index, tolerance: float = 0.05, few: float = _FEW
) -> None:
    known = np.isfinite(given + implied)
    unit = next(
        (10.0**-digits for digits in range(9) if np.allclose(given[known].round(digits), given[known], 0, 1e-12)), 0
    )
    wrong = known & (np.abs(given - implied) > tolerance * np.abs(implied) + unit / 2)
    if wrong.any():
        first = int(wrong.argmax())
        (warn if wrong.sum() > few * known.sum() else note)(
            f"{what[0].upper()}{what[1:]} disagree in {counted(int(wrong.sum()), 'row')}, such as "
            f"{lines.name or 'row'} {lines[first]}: {given[first]:.6g} against {implied[first]:.6g}."
        )
    elif known.any():
        note(f"Checked: {what} agree.")
