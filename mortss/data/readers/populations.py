"""From a table with deaths and exposures, or rates, to arrays by population, year and age."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from mortss._words import counted, listing
from mortss.actuarial.sexes import check_sexes, standard_sex
from mortss.data.labels import age_groups, calendar, looks_open, whole_number
from mortss.data.readers.columns import answering_to, columns_of
from mortss.data.readers.descriptions import showing
from mortss.data.readers.grids import Grid
from mortss.data.readers.joining import joined
from mortss.data.readers.keys import cell_numbers, coded
from mortss.data.readers.long_table import Conventions, Table
from mortss.data.readers.numbers import check_numbers
from mortss.data.readers.standardise import standardise
from mortss.data.readers.words import GROUPING, KEYS, check_columns, role_named
from mortss.errors import DataError, warn

MOST_CELLS = 100_000_000
_FEWEST_AGES_OF_A_LIFE_TABLE = 10
# Rates alone get the exposures of a population so vast that none real comes near, and counting adds no noise.
NOMINAL_BIRTHS, SMALLEST_NOMINAL = 1e17, 1e12


class Populations(NamedTuple):
    deaths: NDArray  # (population, year, age); for rates alone the rates, beside exposures of 1
    exposures: NDArray
    years: NDArray
    ages: NDArray
    widths: NDArray
    names: list[str]
    sexes: list[str]
    first_years: ArrayLike
    last_years: ArrayLike


def frame_rows(frame: pd.DataFrame, conventions: Conventions) -> tuple[pd.DataFrame, list[Table]]:
    """A user's DataFrame as the tidy table that a file would give, and the tables that it was joined from."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
    check_conventions(conventions)
    chosen = conventions.columns or {}
    in_columns = {role_named(str(name)) for name in frame.columns}
    in_index = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if any(name in chosen.values() or role_named(str(name)) not in (None, *in_columns) for name in in_index):
        frame = frame.reset_index(in_index)
    if frame.empty:
        raise DataError("The table has no rows.")
    grid = Grid.of_frame(frame)
    columns = columns_of(grid, chosen, conventions.sexes)
    for role, name in chosen.items():
        if not answering_to(str(name), columns, grid):
            raise DataError(f"No column for {role} is called {name!r}. There are {listing(frame.columns, 12)}.")
    with showing() as descriptions:
        tables = standardise(grid, columns, conventions, descriptions)
        return joined(tables, (), ()), tables


def check_conventions(conventions: Conventions) -> None:
    check_columns(conventions.columns)
    check_sexes(conventions.sexes)
    check_numbers(conventions.per, conventions.decimal)
    if conventions.exposure not in (None, "central", "initial", "january", "december"):
        raise DataError("exposure must be 'central', 'initial', 'january' or 'december'.")
    if conventions.year is not None and (whole_number(conventions.year) or -1) not in range(1, 10_000):
        raise DataError(f"year must be one calendar year, such as 2019, not {conventions.year!r}.")


def distinct(names: list[str]) -> list[str]:
    if (repeated := pd.Index(names).duplicated()).any():
        raise DataError(f"Two populations are called {names[repeated.argmax()]!r}. Rename a file or folder.")
    return names


def populations(table: pd.DataFrame, name: str, sexes: Sequence[str], alone: bool) -> tuple[Populations, str]:
    """Each combination of population, sex and cause, and what to call them all.

    Unless the table is `alone`, their names start with its own.
    """
    table = _of_sexes(table, sexes)
    keys = [key for key in GROUPING if key in table]
    groups, _ = pd.factorize(cell_numbers(table, keys))
    firsts = table.iloc[np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1))]
    varying = [key for key in keys if firsts[key].nunique() > 1]
    name = str(table["population"].iloc[0]) if "population" in table else name
    whose = [name] * ("population" not in varying and not (alone and varying))
    sex = [sexes[0]] if len(sexes) == 1 and not varying else []
    age_codes, labels = coded(table["age"])
    used = np.flatnonzero(np.bincount(age_codes))
    starts, widths = age_groups(labels[used])
    order = np.argsort(starts)
    age_places = np.zeros(len(labels), int)
    age_places[used[order]] = np.arange(len(used))
    years = table["year"].to_numpy()
    present = np.flatnonzero(np.bincount(years))
    span = calendar(present)
    shape = len(firsts), len(span), len(used)
    if math.prod(shape) > MOST_CELLS:
        raise DataError(
            f"{counted(len(firsts), 'population')} over {span[0]}-{span[-1]} would have more than "
            f"{MOST_CELLS:,} cells. Is a year mistyped? Otherwise read them in parts."
        )
    if absent := sorted(set(span.tolist()) - set(present.tolist())):
        subject = "Every population" if "population" in varying else name
        warn(f"{subject}: no data for {listing(absent)}; kept in the calendar as unobserved.")
    places = (groups * shape[1] + (years - span[0])) * shape[2] + age_places[age_codes]
    values = []
    for kind in ["deaths", "exposure"] if "deaths" in table else ["rate"]:
        values.append(np.full(shape, np.nan))
        values[-1].ravel()[places] = table[kind].to_numpy(float)
    has_row = np.zeros(shape, bool)
    has_row.ravel()[places] = True
    names = [" ".join([*whose, *labels, *sex]) for labels in firsts[varying].astype(str).to_numpy().tolist()]
    own_sexes = [standard_sex(label) or "total" for label in firsts.get("sex", ["total"] * len(names))]
    has_year = has_row.sum(axis=2) > 0
    first, last = span[has_year.argmax(axis=1)], span[::-1][has_year[:, ::-1].argmax(axis=1)]
    inside = (span >= first[:, None]) & (span <= last[:, None]) & ~np.isin(span, absent)
    if (gaps := inside.sum(axis=1) * shape[2] - has_row.sum(axis=(1, 2))).any():
        lacking = listing(np.array(names)[gaps > 0], 3) if "population" in varying else name
        warn(f"{lacking}: no row for {counted(int(gaps.sum()), 'cell')}; kept as missing.")
    deaths, exposures = values if len(values) == 2 else (values[0], np.ones_like(values[0]))
    return Populations(
        deaths, exposures, span, starts[order], widths[order], distinct(names), own_sexes, first, last
    ), name


def doubt_the_last_age(found: Populations, seen: NDArray, name: str) -> None:
    exposures = np.sum(found.exposures, axis=(0, 1), where=seen)
    if found.widths[-1] == 1 and looks_open(found.ages, exposures):
        oldest = found.ages[-1]
        warn(f"{name}: age {oldest} has more people than the age below. If it is open, label it {oldest}+.")


def radix_of(found: Populations, seen: NDArray) -> int | None:
    """The births of a life table, if each year's deaths and its last survivors add up to them."""
    known = seen.all(axis=-1)
    if not known.any() or len(found.ages) < _FEWEST_AGES_OF_A_LIFE_TABLE:
        return None
    deaths, exposures = found.deaths[known][:100], found.exposures[known][:100]
    births = deaths.sum(axis=-1)
    doubt = np.zeros(len(births))
    if np.isfinite(found.widths[-1]):  # the exposures may be the years lived, or the lives at the start
        births += np.maximum(exposures[:, -1] / found.widths[-1] - 0.75 * deaths[:, -1], 0)
        doubt += 0.3 * deaths[:, -1]
    radix = 10 ** round(np.log10(births[0] + 1))
    alive = exposures[:, :-1] / found.widths[:-1]
    is_stationary = (alive[:, 1:] <= 1.05 * alive[:, :-1]).all()  # they may come from rounded deaths
    adds_up = (np.abs(births - radix) <= doubt + 2e-4 * radix).all()
    return radix if radix >= 10_000 and adds_up and is_stationary else None


def _of_sexes(table: pd.DataFrame, sexes: Sequence[str]) -> pd.DataFrame:
    if "sex" not in table and len(sexes) == 1:
        return table.assign(sex=sexes[0])
    present, parts = set(table["sex"].unique() if "sex" in table else ()), []
    for sex in sexes:
        if sex in present:
            parts.append(table[table["sex"] == sex])
        elif sex == "total" and present == {"female", "male"} and "deaths" in table:
            keys = [key for key in KEYS if key in table and key != "sex"]
            sums = table.groupby(keys, sort=False, observed=True)[["deaths", "exposure"]].sum(min_count=2)
            parts.append(sums.reset_index().assign(sex=sex))
        else:
            message = f"No rows for sex {sex!r}. The data have {listing(sorted(present)) or 'no sex'}."
            codes = sorted(label for label in present if not standard_sex(label))
            unclaimed = [each for each in ("male", "female", "total") if each not in present]
            if codes and unclaimed:
                example = dict(zip(codes, unclaimed, strict=False))
                message += f" Say what the codes mean. If {codes[0]} is {unclaimed[0]}, give sexes={example}."
            raise DataError(message)
    return pd.concat(parts) if parts else table


def stationary_population(rates: NDArray, widths: NDArray) -> NDArray:
    """It stands in for the exposures, so that ages can be grouped with the weights of a life table."""
    known = np.nan_to_num(rates).clip(1e-3 * np.isinf(widths) + 1e-12)
    dying = -np.expm1(-known * widths)
    alive = np.cumprod(np.concatenate([np.ones_like(dying[..., :1]), 1 - dying[..., :-1]], axis=-1), axis=-1)
    return np.maximum(NOMINAL_BIRTHS * alive * dying / known, 2 * SMALLEST_NOMINAL)
