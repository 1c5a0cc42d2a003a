"""From a table with deaths and exposures, or rates, to Mortality data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.data.columns import GROUPING, check_columns, match_columns
from mortss.data.joining import joined
from mortss.data.labels import age_groups, age_label, calendar, standard_sex
from mortss.data.mortality import NOMINAL_BIRTHS, SMALLEST_NOMINAL, Mortality, concat, implausibility
from mortss.data.tidy import KEYS, Block, Conventions, no_column, standardise
from mortss.errors import DataError, warn

MOST_CELLS = 100_000_000


def from_frame(frame: pd.DataFrame, conventions: Conventions, name: str) -> Mortality:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
    check_conventions(conventions)
    in_columns = match_columns(frame.columns, conventions.columns)
    if match_columns(frame.index.names, conventions.columns).keys() - in_columns.keys():
        frame = frame.reset_index()
    for standard in (conventions.columns or {}).keys() - match_columns(frame.columns, conventions.columns).keys():
        raise no_column(standard, frame.columns)
    return together(populations(joined(standardise(Block("", frame), conventions), (), ()), name, ()))


def check_conventions(conventions: Conventions) -> None:
    check_columns(conventions.columns)
    if conventions.exposure not in (None, "central", "initial") or conventions.decimal not in (None, ".", ","):
        raise DataError("exposure must be 'central' or 'initial', and decimal '.' or ','.")
    if conventions.per is not None and not (isinstance(conventions.per, int | float) and 0 < conventions.per < 1e10):
        raise DataError(f"per must be a positive number such as 1000, not {conventions.per!r}.")


def together(members: list[Mortality]) -> Mortality:
    names = pd.Index([member.name for member in members])
    if names.has_duplicates:
        raise DataError(f"Two populations are called {names[names.duplicated()][0]!r}. Rename a file or folder.")
    return members[0] if len(members) == 1 else concat(dict(zip(names, members, strict=True)))


def populations(table: pd.DataFrame, name: str, sexes: Sequence[str], alone: bool = True) -> list[Mortality]:
    """Each combination of population, sex and cause. Unless the table is `alone`, their names start with its own."""
    table = _of_sexes(table, sexes)
    varying = [key for key in GROUPING if key in table and table[key].nunique() > 1]
    name = str(table["population"].iloc[0]) if "population" in table else name
    whose = [name] * ("population" not in varying and not (alone and varying))
    sex = [sexes[0]] if len(sexes) == 1 and not varying else []
    age_codes, labels = pd.factorize(table["age"])
    starts, widths = age_groups(labels)
    order, years = np.argsort(starts), table["year"].to_numpy(int)
    labels = [age_label(starts[place], widths[place]) for place in order]
    age_codes, span = np.argsort(order)[age_codes], calendar(np.unique(years))
    groups = table.groupby(varying, sort=False).ngroup().to_numpy() if varying else np.zeros(len(table), int)
    if (groups.max() + 1) * len(span) * len(labels) > MOST_CELLS:
        raise DataError(
            f"{counted(groups.max() + 1, 'population')} over {span[0]}-{span[-1]} would have more than "
            f"{MOST_CELLS:,} cells. Is a year mistyped? Otherwise read them in parts."
        )
    if absent := sorted(set(span.tolist()) - set(np.unique(years).tolist())):
        warn(f"{name}: no data for {listing(absent)}; kept in the calendar as unobserved.")
    figures = table[["deaths", "exposure"] if "deaths" in table else ["rate"]].to_numpy(float)
    keys = {key: table[key].to_numpy() for key in GROUPING if key in table}
    members, gaps = [], 0
    for rows in np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1]):
        own = np.arange(years[rows].min(), years[rows].max() + 1)
        values = np.full((len(own), len(labels), figures.shape[1]), np.nan)
        values[years[rows] - own[0], age_codes[rows]] = figures[rows]
        gaps += (~np.isin(own, absent)).sum() * len(labels) - len(rows)
        label = " ".join([*whose, *(keys[key][rows[0]] for key in varying), *sex])
        own_sex = standard_sex(keys["sex"][rows[0]]) if "sex" in keys else None
        members.append(_population(values, labels, widths[order], own, label, own_sex or "total"))
    if gaps:
        warn(f"{name}: no row for {counted(int(gaps), 'cell')}; kept as missing.")
    if not any(member._seen.any() for member in members):
        raise DataError(f"{name}: every cell is empty. A workbook's formulas need saved values: open it and save it.")
    return members


def _of_sexes(table: pd.DataFrame, sexes: Sequence[str]) -> pd.DataFrame:
    if "sex" not in table and len(sexes) == 1:
        return table.assign(sex=sexes[0])
    present, parts = set(table.get("sex", ())), []
    for sex in sexes:
        if sex in present:
            parts.append(table[table["sex"] == sex])
        elif sex == "total" and present == {"female", "male"} and "deaths" in table:
            keys = [key for key in KEYS if key in table and key != "sex"]
            sums = table.groupby(keys, sort=False)[["deaths", "exposure"]].sum(min_count=2)
            parts.append(sums.reset_index().assign(sex=sex))
        else:
            raise DataError(f"No rows for sex {sex!r}. The data have {listing(sorted(present)) or 'no sex'}.")
    return pd.concat(parts) if parts else table


def _population(values: NDArray, ages: list[str], widths: NDArray, years: NDArray, name: str, sex: str) -> Mortality:
    rates_only = values.shape[-1] == 1
    deaths, exposures = values[..., 0], np.ones(values.shape[:2]) if rates_only else values[..., 1]
    data = Mortality._checked(deaths, exposures, ages, years, name, sex)
    if problem := implausibility(data):
        raise DataError(problem)
    if not rates_only:
        return data
    sizes = _stationary_population(deaths, widths)
    return replace(data, deaths=data.deaths * sizes, exposures=data.exposures * sizes)


def _stationary_population(rates: NDArray, widths: NDArray) -> NDArray:
    """It stands in for the exposures, so that ages can be grouped with the weights of a life table."""
    known = np.nan_to_num(rates).clip(1e-3 * np.isinf(widths) + 1e-12)
    dying = -np.expm1(-known * widths)
    alive = np.cumprod(np.hstack([np.ones((len(rates), 1)), 1 - dying[:, :-1]]), axis=1)
    return np.maximum(NOMINAL_BIRTHS * alive * dying / known, 2 * SMALLEST_NOMINAL)
