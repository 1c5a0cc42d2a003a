"""The standard tables in a grid: one for each column of figures, or run of years, and each set of labels."""

import re
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from mortss.actuarial.life_table import RADIX
from mortss.actuarial.standard_tables import SCALE
from mortss.data.labels import PERIOD
from mortss.data.readers.candidates import SELECT, ULTIMATE, Candidate
from mortss.data.readers.cells import first_of, label_kind
from mortss.data.readers.columns import OF_FIGURES, Column, are_ages, columns_of, in_series, numbers_the_rows, with_role
from mortss.data.readers.descriptions import description_of
from mortss.data.readers.grids import Grid
from mortss.data.readers.keys import in_completed_years, key_frame, long_rows, one_for_each_key, without_totals
from mortss.data.readers.life_tables import ages_of, with_life_table_roles
from mortss.data.readers.numbers import figures_in, in_per_cent, numbers_or_nan
from mortss.data.readers.plausible import of_survival, rise_like_mortality
from mortss.data.readers.words import (
    ASIDE,
    COUNTS,
    FUNCTION,
    OF_A_SCALE,
    RATES,
    UNNAMED,
    base_in,
    role_named,
    sex_stated,
)
from mortss.errors import DataError, note

_AXES = ("sex", "year", "cohort")
_BEST_FIRST = ("probability", "survival", "survivors", "rate")
_OF_A_DURATION = re.compile(r"(dur\w*|policy year|year|select)?\W*\d\d?|(select\w*)|[ql]?\W?\[x[-\d]*\]\W*\d*\W?", re.I)
_OF_THE_ULTIMATE = re.compile(r"\bult|\d ?\+$|\d\d? (and|or) (over|more|later)|(?<!\[)x ?\+ ?\d", re.I)
_AT_ENTRY = re.compile(r"\biss|entry|select|\[x\]", re.I)
_CENTRAL = re.compile(r"central|\bn?m\W?x", re.I)
_LAST_DURATION = "The last duration is taken for the ultimate rates, and the ages as attained ones."
_MOST_TABLES = 2000


def candidates_in(
    grid: Grid, decimal: str | None, chosen: Mapping[str, str] | None, sexes: Mapping[str, str] | None
) -> tuple[list[Candidate], str]:
    """Also what the columns were taken for. There is no candidate if the grid has no ages."""
    columns = one_for_each_key(columns_of(grid, chosen, sexes), grid, _AXES)
    columns = _with_the_only_figures(_with_ages(columns, grid), grid)
    if not with_role(columns, "age") and not any(column.age for column in columns):
        return [], description_of(grid, columns)
    keys = key_frame(grid, columns, _AXES, sexes)
    if of_ages := with_role(columns, "age"):
        keys["age"] = in_completed_years(grid.frame.iloc[:, of_ages[0].place]).to_numpy()
    labels = _telling_labels(grid, columns, keys)
    columns = with_life_table_roles(columns, grid, keys.assign(population=labels) if labels.any() else keys)
    figures = [column for column in with_role(columns, None, FUNCTION, *OF_FIGURES) if column.numeric or column.role]
    if "measure" in (column.role for column in columns):  # its other numbers are codes
        figures = with_role(figures, UNNAMED) or figures
    if not of_ages:  # they run across
        figures = [column for column in figures if column.age]
    figures = figures or with_role(columns, None)[:1]  # its cells will be named as no numbers
    figures = [column._replace(role=_role(column, grid)) for column in figures]
    all_series = list(_series(figures))
    shown = {column.place: column._replace(role=column.role or UNNAMED) for series in all_series for column in series}
    seen = description_of(grid, [shown.get(column.place, column) for column in columns])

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
            found.append(candidate._replace(seen=seen))
    found = _with_spares(found)
    return found, seen


def _with_ages(columns: list[Column], grid: Grid) -> list[Column]:
    """Ages in an unknown first column are the table's: however few, if there are no others."""
    first, cells = columns[0], grid.frame.iloc[:, 0]
    if first.role in ("age", "sex", "duration", *OF_FIGURES) or label_kind(str(cells.iloc[0])) != "age":
        return columns
    of_ages = with_role(columns, "age")
    if not of_ages or (first.role is None and of_ages[0].place > 1 and are_ages(cells) and not numbers_the_rows(cells)):
        return [first._replace(role="age"), *columns[1:]]
    return columns


def _with_the_only_figures(columns: list[Column], grid: Grid) -> list[Column]:
    """One column beside the ages that has the look of q is the table, even if it is called "Population"."""
    if len(columns) != 2 or columns[0].role != "age" or columns[1].role in RATES:
        return columns
    values = numbers_or_nan(grid.frame.iloc[:, 1])
    if rise_like_mortality(values, ages_of(grid.frame.iloc[:, 0])) and np.nanmax(values) <= 1:
        return [columns[0], columns[1]._replace(role=None)]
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
    """An actuary's "mortality rate" is q, and what falls from 100,000 is lx."""
    if column.role is None and column.numeric:
        values = numbers_or_nan(grid.frame.iloc[:100, column.place], grid.points_are_decimal)
        if values[0] == RADIX and (np.diff(values) < 0).all():
            return "survivors"
    if OF_A_SCALE.search(column.name) and column.role in (None, UNNAMED, "rate"):
        return SCALE
    if column.role == UNNAMED or (column.is_across and not column.rest):
        return None
    if column.role == "rate" and not _CENTRAL.search(column.rest):
        return "probability" if re.search("death|mortality", column.name, re.I) else None
    return column.role


def _series(figures: list[Column]) -> Iterator[list[Column]]:
    """Columns make one table if their headings are a run of years. "1983 GAM" and "1994 GAM" are two."""
    for run in in_series(figures):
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
    if first.role is None and role_named(label) in (*_BEST_FIRST, *COUNTS, FUNCTION):  # a long table's measure
        first = first._replace(role=role_named(label))
    if label and role_named(label) == ASIDE:
        first = first._replace(role=FUNCTION)
    names = _names(grid, columns, series, label)
    select = [column for column in columns if column.numeric and _is_select(column, grid)]
    refusal = _refusal(first, select, label)
    is_last_duration = refusal == SELECT and _is_last_at_attained_ages(first, select, columns, grid)
    if is_last_duration:
        refusal = ""
    is_called_ultimate = any(map(_OF_THE_ULTIMATE.search, (first.name, label)))
    is_ultimate = is_last_duration or is_called_ultimate or (bool(select) and first.name == "qx")
    if not refusal and (select or "duration" in label) and is_ultimate:
        names.append(ULTIMATE)
        keys = keys.assign(age=_attained_ages(grid, columns, first, [each for each in select if each.sex == first.sex]))
    elif on_the_left := [column for column in with_role(columns, "age") if column.place < first.place]:
        keys = keys.assign(age=in_completed_years(grid.frame.iloc[:, on_the_left[-1].place]).to_numpy())
    own_texts = (first.name, label, *(column.name for column in with_role(columns, "age")))
    texts = (*own_texts, *grid.titles, *grid.names)
    is_known = first.role is not None or bool(refusal) or any(map(OF_A_SCALE.search, texts))
    return Candidate(
        names=tuple(names),
        role=first.role,
        rows=partial(_rows, grid, keys.drop(columns="sex", errors="ignore"), series, decimal),
        title=" ".join(reversed(grid.titles)).lstrip("# ")[:200],
        texts=texts,
        sex=first.sex or sex_stated(texts),
        sheet=grid.sheet,
        description=first.name if names[0] == f"column {first.place + 1}" else "",
        is_doubtful=not is_known and not _looks_like_a_table(grid, keys, series),
        base=1 if in_per_cent(grid.frame.iloc[:, first.place]) else base_in(own_texts),
        base_in_title=base_in(grid.titles),
        refusal=refusal or grid.fault,
        caution=_LAST_DURATION if is_last_duration else "",
    )


def _names(grid: Grid, columns: list[Column], series: list[Column], label: str) -> list[str]:
    """The fullest first, or the column's number if another has the same heading."""
    first = series[0]
    if len(series) > 1:
        name = " ".join(filter(None, (first.sex, first.rest))) or grid.sheet or "figures"
        names = [f"{label} {name}".strip(), label, name, first.rest]
    else:
        number = f"column {first.place + 1}"
        names = [f"{label} {first.name}".strip(), label, first.name, first.rest, *grid.headings[first.place], number]
        if sum(column.name == first.name and column.numeric for column in columns) > 1:
            names.insert(0, number)
    return list(dict.fromkeys(filter(None, names)))


def _refusal(column: Column, select: list[Column], label: str) -> str:
    if column.role in COUNTS:
        return f"{column.name!r} has counts, and no probabilities of death. Deaths and exposures are read with ms.read."
    if column.role == FUNCTION:
        return f"{column.name!r} is a function of a life table, but none of qx, px, lx and mx."
    is_one_of_several = len(select) > 1 and column.place in (each.place for each in select)
    return SELECT if is_one_of_several or re.search(r"duration \d+$", label) else ""


def _is_last_at_attained_ages(column: Column, select: list[Column], columns: list[Column], grid: Grid) -> bool:
    """Whether it is the longest duration of a table that has only numbered ones, and says nothing of ages at entry."""
    others = [each for each in columns if each.numeric and each not in select]
    if len(others) != 1 or not all(each.name.isdecimal() for each in select):
        return False
    if _AT_ENTRY.search(others[0].name) or any(re.search(r"\biss|entry", title, re.I) for title in grid.titles):
        return False
    return column.name == max((each.name for each in select), key=int, default=None)


def _is_select(column: Column, grid: Grid) -> bool:
    if column.role not in (None, "probability", "survivors", "duration", UNNAMED) or column.is_across:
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
