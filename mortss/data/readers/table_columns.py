"""The standard tables in a grid: one for each column of figures, or run of years, and each set of labels."""

import re
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from mortss.actuarial.standard_tables import SCALE
from mortss.data.labels import PERIOD
from mortss.data.readers.candidates import SELECT, ULTIMATE, Candidate
from mortss.data.readers.cells import first_of, label_kind
from mortss.data.readers.columns import OF_FIGURES, Column, are_ages, columns_of, with_role
from mortss.data.readers.grids import Grid
from mortss.data.readers.human import of_survival, rise_like_mortality
from mortss.data.readers.keys import key_frame, long_rows, one_for_each_key, without_totals
from mortss.data.readers.life_tables import ages_of, with_life_table_roles
from mortss.data.readers.numbers import figures_in, in_per_cent, numbers_or_nan
from mortss.data.readers.seen import picture
from mortss.data.readers.words import COUNTS, FUNCTION, OF_A_SCALE, UNNAMED, role_named, sex_stated, stated_base
from mortss.errors import DataError, note

_AXES = ("sex", "year", "cohort")
_BEST_FIRST = ("probability", "survival", "survivors", "rate")
_OF_A_DURATION = re.compile(r"(dur\w*|policy year|year|select)?\W*\d\d?|(select\w*)|q?\W?\[x[-\d]*\]\W*\d*\W?", re.I)
_OF_THE_ULTIMATE = re.compile(r"\bult|\d ?\+$|\d\d? (and|or) (over|more|later)|(?<!\[)x ?\+ ?\d", re.I)
_AT_ENTRY = re.compile(r"\biss|entry|select|\[x\]", re.I)
_CENTRAL = re.compile(r"central|^n?m\W?(xt?)?\W?$|\bn?m\W?x\b", re.I)
_MOST_TABLES = 2000


def candidates_in(grid: Grid, decimal: str | None, sexes: Mapping[str, str] | None) -> tuple[list[Candidate], str]:
    """Also the picture of the grid. There is none if it has no ages."""
    columns = one_for_each_key(columns_of(grid, None, sexes), grid, _AXES)
    columns = _with_ages(columns, grid)
    if not with_role(columns, "age") and not any(column.age for column in columns):
        return [], picture(grid, columns)
    keys = key_frame(grid, columns, _AXES, sexes)
    if of_ages := with_role(columns, "age"):
        keys["age"] = grid.frame.iloc[:, of_ages[0].place].to_numpy()
    labels = _telling_labels(grid, columns, keys)
    columns = with_life_table_roles(columns, grid, keys.assign(population=labels) if labels.any() else keys)
    figures = [column for column in with_role(columns, None, FUNCTION, *OF_FIGURES) if column.numeric or column.role]
    figures = figures or with_role(columns, None)[:1]  # its cells will be named as no numbers
    figures = [column._replace(role=_role(column, grid)) for column in figures]
    all_series = list(_series(figures))
    shown = {column.place: column._replace(role=column.role or UNNAMED) for series in all_series for column in series}
    seen = picture(grid, [shown.get(column.place, column) for column in columns])

    groups = pd.Series(np.arange(len(keys))).groupby([labels, np.asarray(keys.get("sex", labels))], sort=False)
    if groups.ngroups > _MOST_TABLES:
        raise DataError(f"It has more than {_MOST_TABLES:,} tables. Keep the rows of the one that is wanted.")
    found = []
    for (label, sex), places in groups:
        part = grid._replace(frame=grid.frame.iloc[places])
        for series in all_series:
            candidate = _candidate(part, columns, keys.iloc[places], series, str(label), decimal)
            if "sex" in keys:
                candidate = candidate._replace(sex=str(sex))
            found.append(candidate._replace(picture=seen))
    found = _with_spares(found)
    return found, seen


def _with_ages(columns: list[Column], grid: Grid) -> list[Column]:
    """Ages in an unknown first column are the table's: however few, if there are no others."""
    first, cells = columns[0], grid.frame.iloc[:, 0]
    if first.role is not None or label_kind(str(cells.iloc[0])) != "age":
        return columns
    of_ages = with_role(columns, "age")
    if not of_ages or (of_ages[0].place > 1 and are_ages(cells) and cells.iloc[0] != "1"):
        return [first._replace(role="age"), *columns[1:]]
    return columns


def _telling_labels(grid: Grid, columns: list[Column], keys: pd.DataFrame) -> np.ndarray:
    """For each row, the other labels that say which table it is of, where an age has several rows."""
    labels = pd.Series("", range(len(keys)))
    others = [column for column in with_role(columns, None, "population", "measure") if not column.numeric]
    for column in (*others, *with_role(columns, "duration")):
        repeats = keys.assign(label=labels.to_numpy()).duplicated().sum()
        cells = key_frame(grid, [column._replace(role="cause")], ("cause",), None)["cause"].astype(str).to_numpy()
        if column.role == "duration":
            cells = np.array([f"duration {cell}" for cell in cells], object)
        longer = (labels + " " + cells).str.strip()
        if keys.assign(label=longer.to_numpy()).duplicated().sum() < repeats:
            labels = longer
    return labels.to_numpy(object)


def _role(column: Column, grid: Grid) -> str | None:
    """An actuary's "mortality rate" is q."""
    if OF_A_SCALE.search(column.name) and column.role in (None, UNNAMED, "rate"):
        return SCALE
    if column.role == UNNAMED or (column.is_across and not column.rest):
        return None
    if column.role == "rate" and not _CENTRAL.search(column.rest):
        return "probability" if re.search("death|mortality", column.name, re.I) else None
    return column.role


def _series(figures: list[Column]) -> Iterator[list[Column]]:
    """Columns make one table if their headings are a run of years. "1983 GAM" and "1994 GAM" are two."""
    runs: dict[object, list[Column]] = {}
    for column in figures:
        runs.setdefault((column.role, column.sex, column.rest) if column.is_across else column.place, []).append(column)
    for run in runs.values():
        if run[0].year and len(run) > 1:
            steps = np.abs(np.diff([first_of(str(column.year)) for column in run]))
            if PERIOD.fullmatch(run[0].year) or (run[0].rest and np.median(steps) > 1):
                yield from ([column._replace(year=None)] for column in run)
                continue
        if len(run) == 1 and run[0].rest:  # a year in a table's name need not be its base year
            run = [run[0]._replace(year=None)]
        yield run


def _with_spares(candidates: list[Candidate]) -> list[Candidate]:
    """Where a sex has q, its other functions are spare."""
    best: dict[str | None, str] = {}
    for role in reversed(_BEST_FIRST):
        best |= {each.sex: role for each in candidates if each.role == role}
    return [
        each._replace(
            is_spare=each.role in (FUNCTION, *COUNTS) or (each.role in _BEST_FIRST and each.role != best[each.sex])
        )
        for each in candidates
    ]


def _looks_like_a_table(grid: Grid, keys: pd.DataFrame, series: list[Column]) -> bool:
    """Whether it rises as death rates do, or falls as survivors do."""
    if "age" not in keys:
        return True
    values, ages = numbers_or_nan(grid.frame.iloc[:, series[-1].place]), ages_of(keys["age"])
    last = ~pd.Series(ages).duplicated(keep="last").to_numpy() & np.isfinite(ages)
    return rise_like_mortality(values[last], ages[last]) or of_survival(values[last], ages[last]) is not None


def _candidate(
    grid: Grid, columns: list[Column], keys: pd.DataFrame, series: list[Column], label: str, decimal: str | None
) -> Candidate:
    first = series[0]
    name = first.name if len(series) == 1 else " ".join(filter(None, (first.sex, first.rest))) or "by year"
    parts = [first.rest, *grid.headings[first.place], f"column {first.place + 1}"] if len(series) == 1 else [first.rest]
    names = [f"{label} {name}".strip(), label, name, *parts]
    if sum(column.name == name and column.numeric for column in columns) > 1:
        names.insert(0, f"column {first.place + 1}")
    if first.role is None and (role := role_named(label)) in (
        *_BEST_FIRST,
        *COUNTS,
        FUNCTION,
    ):  # a long table's measure
        first = first._replace(role=role)
    select = [column for column in columns if column.numeric and _is_select(column, grid)]
    refusal = ""
    if first.role in COUNTS:
        refusal = (
            f"{first.name!r} has counts, and no probabilities of death. Deaths and exposures are read with ms.read."
        )
    elif first.role == FUNCTION:
        refusal = f"{first.name!r} is a function of a life table, but none of qx, px, lx and mx."
    elif ((first in select or first._replace(role=None) in select) and len(select) > 1) or re.search(
        r"duration \d+$", label
    ):
        refusal = SELECT
    elif (select or "duration" in label) and _OF_THE_ULTIMATE.search(f"{name} {label}".strip()):
        names.append(ULTIMATE)
        keys = keys.assign(age=_attained_ages(grid, columns, first, [each for each in select if each.sex == first.sex]))
    elif on_the_left := [column for column in with_role(columns, "age") if column.place < first.place]:
        keys = keys.assign(age=grid.frame.iloc[:, on_the_left[-1].place].to_numpy())
    corners = [column.name for column in with_role(columns, "age")]
    texts = (first.name, label, *corners, *grid.titles, *grid.names)
    units = (first.name, label, *corners, *grid.titles)
    return Candidate(
        names=tuple(dict.fromkeys(filter(None, names))),
        role=first.role,
        rows=partial(_rows, grid, keys.drop(columns="sex", errors="ignore"), series, decimal),
        title=" ".join(reversed(grid.titles)).lstrip("# ")[:200],
        texts=texts,
        sex=first.sex or sex_stated(texts),
        sheet=grid.sheet,
        description=name * names[0].startswith("column "),
        is_doubtful=first.role is None
        and not refusal
        and not any(map(OF_A_SCALE.search, texts))
        and not _looks_like_a_table(grid, keys, series),
        base=1 if in_per_cent(grid.frame.iloc[:, first.place]) else next(filter(None, map(stated_base, units)), None),
        refusal=refusal or grid.fault,
    )


def _is_select(column: Column, grid: Grid) -> bool:
    if column.role not in (None, "probability", "duration", UNNAMED) or column.is_across:
        return False
    heading = grid.headings[column.place]
    is_numbered = column.role is None or len(heading) == 1  # a row of numbers below "qx" and "lx" only counts them
    return bool(heading and is_numbered and _OF_A_DURATION.fullmatch(heading[-1]))


def _attained_ages(grid: Grid, columns: list[Column], ultimate: Column, select: list[Column]) -> np.ndarray:
    """Beside the ages at entry, the ultimate rates are of those who are older by the select period."""
    of_ages = with_role(columns, "age")
    attained = [column for column in of_ages if abs(column.place - ultimate.place) == 1 and column != of_ages[0]]
    cells = grid.frame.iloc[:, (attained or of_ages)[0].place]
    if attained or not (_AT_ENTRY.search(of_ages[0].name) or re.search(r"x ?\+ ?\d", ultimate.name)):
        return cells.to_numpy()
    note(f"The ultimate rates are those of ages {len(select)} above {of_ages[0].name!r}.")
    return (ages_of(cells) + len(select)).astype(object)


def _rows(grid: Grid, keys: pd.DataFrame, series: list[Column], decimal: str | None) -> pd.DataFrame:
    figures = figures_in(grid.frame.iloc[:, [column.place for column in series]], decimal, grid.points_are_decimal)
    rows = without_totals(long_rows(keys, series, figures), "age")
    return rows[(rows["age"].astype(object).fillna("") != "") | rows["figure"].notna()]
