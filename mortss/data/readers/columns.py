"""What each column of a grid is taken for: by the user's word, or else its heading, or else what it holds."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortss.actuarial.sexes import sexes_of, standard_sex
from mortss.data.labels import is_total, is_unknown, whole_number
from mortss.data.readers.cells import first_of, label_kind
from mortss.data.readers.grids import Grid
from mortss.data.readers.headers import Heading
from mortss.data.readers.numbers import holds_numbers, numbers_or_nan, sampled
from mortss.data.readers.plausible import is_radix
from mortss.data.readers.words import (
    ASIDE,
    COUNTS,
    FIGURES,
    FUNCTION,
    KEYS,
    OF_SURVIVAL,
    UNNAMED,
    bare,
    kind_described,
    kind_named,
    role_named,
    role_of_parts,
    sex_named,
    symbol_in,
    without_sex,
    words_of,
)

OF_FIGURES = (*FIGURES, *OF_SURVIVAL, UNNAMED)
_LABELS = (*KEYS, "measure", "cohort", "duration", "week")
_YEAR_AMONG_WORDS = re.compile(
    r"(?<![\d.,])(\d\d?[./]\d\d?[./]\d{4}|\d{4}-\d\d-\d\d(?: 00:00:00)?"
    r"|\d{4} ?[-/\u2013] ?\d{4}|(?:1[5-9]|2[0-2])\d\d)(?!\d)"
)
_SEX_LETTERS = {"m", "f", "w", "h"}
_MOSTLY = 0.6


class Column(NamedTuple):
    place: int
    name: str
    role: str | None  # as `role_named` gives it
    numeric: bool
    rest: str = ""  # its heading without the following
    sex: str | None = None
    year: str | None = None  # in a wide table, its own label
    age: str | None = None
    chosen: bool = False  # whether the user gave it its role

    @property
    def is_across(self) -> bool:
        return self.year is not None or self.age is not None


def columns_of(grid: Grid, chosen: Mapping[str, str] | None, sexes: Mapping[str, str] | None) -> list[Column]:
    """`chosen` and `sexes` are the user's columns= and sexes=."""
    numeric = [holds_numbers(cells) for _, cells in grid.frame.items()]
    axis, labels = _across(grid, numeric)
    letters = _sex_letters(grid.headings, sexes)
    columns = []
    for place, heading in enumerate(grid.headings):
        column = Column(place, str(grid.frame.columns[place]), None, numeric[place])
        if place in labels:
            column = column._replace(year=labels[place]) if axis == "year" else column._replace(age=labels[place])
        columns.append(_by_heading(column, heading, axis, letters))
    columns = _in_context(_without_flags(columns))
    columns = [
        column._replace(role="exposure") if _counts_people(column, columns, grid) else column for column in columns
    ]
    for role, name in (chosen or {}).items():
        columns = _with_choice(columns, grid, role, str(name))
    return _by_content(columns, grid)


def in_series(columns: list[Column]) -> list[list[Column]]:
    """Each on its own, but in a wide table together with those that differ only in their year or age."""
    found: dict[object, list[Column]] = {}
    for column in columns:
        likeness = (column.role, column.sex, column.rest) if column.is_across else column.place
        found.setdefault(likeness, []).append(column)
    return list(found.values())


def with_role(columns: list[Column], *roles: str | None) -> list[Column]:
    return [column for column in columns if column.role in roles]


def answering_to(name: str, columns: list[Column], grid: Grid) -> list[Column]:
    """Those that a user means by `name`, which may leave out the year or the sex. d(x) is not D(x)."""
    for names_of in (
        lambda column: [column.name, f"column {column.place + 1}"],
        lambda column: [column.rest, *grid.headings[column.place]],
    ):
        exact = [column for column in columns if name in names_of(column)]
        alike = [column for column in columns if bare(name) and bare(name) in map(bare, names_of(column))]
        if exact or alike:
            return exact or alike
    return []


def holds(cells: pd.Series, kind: str) -> bool:
    """Whether most of its filled cells are labels of that kind, "age" or "year"."""
    filled = [text for text in map(str, sampled(cells)) if text and not is_total(text)]
    return bool(filled) and sum(label_kind(text) == kind for text in filled) >= _MOSTLY * len(filled)


def _across(grid: Grid, numeric: list[bool]) -> tuple[str | None, dict[int, str]]:
    """In a wide table, "year" or "age", and the label of each column of figures."""
    roles = [role_of_parts(heading) for heading in grid.headings]
    cells = [column for _, column in grid.frame.items()]

    years = {place: label for place, heading in enumerate(grid.headings) if (label := _label_in(heading, "year"))}
    others = [place for place in range(len(roles)) if place not in years]
    has_years_down = any(roles[place] in ("year", "cohort") and holds(cells[place], "year") for place in others)
    without_year = [place for place in others if numeric[place] and roles[place] not in (*_LABELS, ASIDE)]
    if years and len(years) >= len(without_year) and not has_years_down:
        return "year", years

    ages = {place: label for place, heading in enumerate(grid.headings) if (label := _label_in(heading, "age"))}
    others = [place for place in range(len(roles)) if place not in ages]
    if len(ages) < 2 or any(roles[place] == "age" and holds(cells[place], "age") for place in others):
        return None, {}
    if any(are_ages(cells[place]) for place in others if place < min(ages)):
        return None, {}
    names = {place: " ".join(grid.headings[place]) for place in others if numeric[place]}
    return "age", ages | {place: name for place, name in names.items() if is_total(name) or is_unknown(name)}


def _label_in(heading: Heading, kind: str) -> str | None:
    if label := next((part for part in heading if label_kind(part) == kind), None):
        return label
    years = _YEAR_AMONG_WORDS.findall(" ".join(heading)[:200]) if kind == "year" else []
    return years[0] if len(years) == 1 else None


def _sex_letters(headings: list[Heading], given: Mapping[str, str] | None) -> dict[str, str]:
    """The words of the headings that are codes for a sex. A letter is one only if the other sex has one too."""
    words = {word for heading in headings for word in words_of(" ".join(heading)).split()}
    stated = {str(code).lower() for code in given or ()}
    letters = words & _SEX_LETTERS - stated
    if ("m",) in headings and ("w",) in headings:  # a rate and its weight
        letters = set()
    found = sexes_of(words & stated | (letters if len(letters) == 2 else set()), given)
    return {word: sex for word, sex in found.items() if sex}


def _by_heading(column: Column, heading: Heading, axis: str | None, letters: dict[str, str]) -> Column:
    """`axis` is what runs across the grid, if anything does."""
    if label := column.year or column.age:
        heading = tuple(part.replace(label, "").strip(" ,_.") for part in heading)
    whole = " ".join(heading)
    sex = sex_named(whole, totals=not role_named(whole))
    if sex:
        heading = tuple(without_sex(part, sex) for part in heading)
        if column.numeric and len(heading) > 1:  # "Sex: male" above a function
            heading = tuple(part for part in heading if role_named(part) != "sex")
    elif letter := next((word for word in words_of(whole).split() if word in letters), None):
        sex = letters[letter]
        heading = tuple(re.sub(rf"(?<![^\W_]){re.escape(letter)}(?![^\W_])", "", part, flags=re.I) for part in heading)
    heading = tuple(part for part in heading if bare(part))
    rest = " ".join(heading)
    role = role_of_parts(heading)
    if column.is_across:
        role = role if role in (*FIGURES, *OF_SURVIVAL, FUNCTION, ASIDE) else kind_named(rest) or UNNAMED
    elif axis and role in (*OF_FIGURES, FUNCTION, axis):
        role = None  # the corner of a wide table names its figures, or its other axis
    elif sex and (not rest or (sex == "total" and role == "sex" and column.numeric)):  # as "Sex - Total" is
        role = UNNAMED
    elif sex and role == "population":
        role = "exposure"
    elif sex and role in _LABELS:
        sex = None
    return column._replace(role=role, rest=rest, sex=sex)


def _without_flags(columns: list[Column]) -> list[Column]:
    """A column of text or of nothing, under the heading of a column of numbers, has their flags."""
    of_numbers = {column.name for column in columns if column.numeric}
    return [
        column._replace(role=ASIDE, year=None, age=None) if not column.numeric and column.name in of_numbers else column
        for column in columns
    ]


def _in_context(columns: list[Column]) -> list[Column]:
    """In a life table dx is no count, nor the commutation column M(x) a rate. Elsewhere Ex goes with Dx."""
    keys = [bare(column.rest) for column in columns]
    small_ex = any(key == "ex" and column.rest.startswith("e") for column, key in zip(columns, keys, strict=True))
    life_table = bool({"lx", "nlx", "tx"} & set(keys)) or (small_ex and bool({"qx", "nqx"} & set(keys)))
    symbols = [symbol_in(column.rest) or key for column, key in zip(columns, keys, strict=True)]
    # Actuaries write y for a woman's age, as in qx and qy.
    paired = {text[:-1] for text in symbols if len(text) > 1 and text.endswith("x") and f"{text[:-1]}y" in symbols}
    by_sex = {column.role for column in columns if column.sex}
    result = []
    for column, key, symbol in zip(columns, keys, symbols, strict=True):
        if (key == "dx" and life_table) or (key == "mx" and column.rest.startswith("M") and "nx" in keys):
            column = column._replace(role=FUNCTION)
        elif key == "ex" and "dx" in keys and not life_table:
            column = column._replace(role="exposure")
        elif symbol[:-1] in paired and symbol.endswith(("x", "y")) and not column.sex:
            column = column._replace(sex="male" if symbol.endswith("x") else "female")
        elif column.role in FIGURES and column.role in by_sex and not column.sex:
            column = column._replace(sex="total")  # "deaths" beside "male deaths"
        result.append(column)
    return result


def _with_choice(columns: list[Column], grid: Grid, role: str, name: str) -> list[Column]:
    places = {column.place for column in answering_to(name, columns, grid)}
    if not places:
        return columns  # it may be in another file, or the name of a sheet
    result = []
    for column in columns:
        if column.place in places:
            column = column._replace(role=role, chosen=True)
            if role in _LABELS:
                column = column._replace(sex=None, year=None, age=None)
        elif column.role == role:
            column = column._replace(role=ASIDE)
        result.append(column)
    return result


def _by_content(columns: list[Column], grid: Grid) -> list[Column]:
    """Sexes and ages show themselves. Years do only in a wide table, since elsewhere they may be years of birth."""
    columns = list(columns)
    cells = [grid.frame.iloc[:, column.place] for column in columns]

    def take(candidates: list[Column], role: str) -> None:
        if candidates and not with_role(columns, role):
            columns[candidates[0].place] = candidates[0]._replace(role=role, sex=None)

    take([column for column in with_role(columns, None) if _are_sexes(cells[column.place])], "sex")
    ages_across = any(column.age for column in columns)
    if not ages_across:
        like_ages = [column for column in with_role(columns, None) if are_ages(cells[column.place])]
        take(sorted(like_ages, key=lambda column: numbers_the_rows(cells[column.place])), "age")
    if wide := [column for column in columns if column.is_across]:
        kind = "year" if ages_across else "age"
        labels = [column for column in with_role(columns, None) if column.place < wide[0].place]
        if not with_role(columns, "cohort") or kind == "age":
            take([column for column in labels if holds(cells[column.place], kind)], kind)
    unheaded = [column for column in with_role(columns, None) if not grid.headings[column.place]]
    if not wide and grid.header_lines:
        take([column for column in unheaded if holds(cells[column.place], "year")], "year")
    for column in with_role(columns, FUNCTION):  # only survivors start at a radix, whatever the case of their l
        if bare(column.rest) == "lx" and is_radix(numbers_or_nan(cells[column.place].iloc[:1], False)[0]):
            columns[column.place] = column._replace(role="survivors")
    unknown = [column for column in with_role(columns, None) if column.numeric]
    is_one_word_by_sex = (
        len({column.sex for column in unknown} - {None}) > 1 and len({column.rest for column in unknown}) == 1
    )
    if is_one_word_by_sex and not with_role(columns, *OF_FIGURES):
        for column in unknown:
            columns[column.place] = column._replace(role=UNNAMED)
    elif not with_role(columns, *OF_FIGURES):
        described = [column for column in unknown if kind_described(column.name) in COUNTS]
        if len(described) == 1 == sum(cells[column.place].nunique() > 3 for column in unknown):
            columns[described[0].place] = described[0]._replace(role=kind_described(described[0].name))
    return columns


def _are_sexes(cells: pd.Series) -> bool:
    labels = {str(label) for label in cells.unique()[:20]} - {""}
    if not labels or not all(standard_sex(label) or label.upper() == "H" or is_unknown(label) for label in labels):
        return False
    named = [label for label in labels if standard_sex(label) != "total" and not is_unknown(label)]
    return len(named) > 1 or any(len(label) > 1 for label in named)


def are_ages(cells: pd.Series) -> bool:
    """Labels such as 1-4, or whole numbers that rise in even steps and are each about as frequent."""
    if not holds(cells, "age"):
        return False
    counts = cells.astype(str).value_counts(sort=False)
    counts = counts[[label_kind(label) == "age" for label in counts.index]]
    if any(whole_number(label) is None for label in counts.index):
        return True
    steps = np.diff([first_of(label) for label in counts.index])
    return len(steps) > 1 and np.isin(steps, (1, 4, 5, 10)).mean() > 0.9 and counts.median() == counts.max()


def numbers_the_rows(cells: pd.Series) -> bool:
    return list(map(str, cells.iloc[:200])) == [str(number + 1) for number in range(min(len(cells), 200))]


def _counts_people(column: Column, columns: list[Column], grid: Grid) -> bool:
    """A column called population may hold names or sizes. A number that is a name comes with every age."""
    if column.role != "population" or not column.numeric or not bare(column.name).startswith("pop"):
        return False
    if with_role(columns, "exposure"):
        return False
    of_ages = with_role(columns, "age") or [each for each in columns if are_ages(grid.frame.iloc[:, each.place])]
    if not of_ages:
        return True
    values, ages = grid.frame.iloc[:, column.place], grid.frame.iloc[:, of_ages[0].place]
    ages_of_each = ages.groupby(values.to_numpy()).nunique()
    return bool(ages_of_each.min() == 1 or ages_of_each.median() < ages.nunique() / 2 + 1)
