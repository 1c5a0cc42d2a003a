"""Saying what a reader saw, and the options that would settle what it could not."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import groupby
from typing import Any

from mortss._words import counted, listing
from mortss.data.readers.columns import Column
from mortss.data.readers.grids import Grid
from mortss.data.readers.sheets import Sheet
from mortss.data.readers.words import ASIDE, FUNCTION, UNNAMED
from mortss.errors import DataError

_MOST_SHOWN = 4  # tables
_MOST_COLUMNS = 16
_IN_WORDS = {
    UNNAMED: "figures",
    "cohort": "year of birth",
    "probability": "probability of death",
    "survival": "probability of survival",
}
_AS_A_GUESS = {
    "population": "tells populations apart",
    "rate": "is the observed central rate",
    "probability": "is the probability of death",
    "amount": "is the pension",
    "birth": "is the date of birth",
    "start": "is the start date",
    "death": "is the date of death",
    "exit": "is the date of exit",
    "deferral_age": "is the age from which a pension is paid",
}


def description_of(grid: Grid, columns: list[Column]) -> str:
    """The row that was taken as the header, and what each column was taken for."""
    taken = []
    used = [column for column in columns if column.role not in (None, ASIDE, FUNCTION)]
    for (role, is_across), run in groupby(used, key=lambda column: (column.role, column.is_across)):
        alike = list(run)
        what = _IN_WORDS.get(str(role), role)
        if is_across:
            axis = "year" if alike[0].year else "age"
            taken.append(f"{' to '.join(dict.fromkeys(map(_quoted, (alike[0], alike[-1]))))} as {what} by {axis}")
        else:
            for column in alike:
                taken.append(
                    f"{_quoted(column)} as {what} ({column.sex})" if column.sex else f"{_quoted(column)} as {what}"
                )
    unused = [column for column in columns if column not in used]
    of_numbers = {column.name for column in columns if column.numeric}
    unused = [
        column for column in unused if column.numeric or (grid.headings[column.place] and column.name not in of_numbers)
    ]
    return described(grid, taken, [_quoted(column) for column in unused])


def described(grid: Grid, taken: list[str], unused: list[str]) -> str:
    unit, lines = grid.frame.index.name, grid.header_lines
    text = f"{grid.source}: {counted(len(grid.frame), 'row')}"
    if len(lines) > 1:
        text += f" below the header on {unit}s {lines[0]}-{lines[-1]}"
    elif lines:
        text += f" below the header on {unit} {lines[0]}"
    elif not any(grid.headings):
        text += " with no header"
    text += f". Taken: {listing(taken, _MOST_COLUMNS) or 'no column'}."
    if unused:
        text += f" Not used: {listing(unused, _MOST_COLUMNS)}."
    if grid.left_out:
        text += f" Left out: {grid.left_out}."
    return text


def no_table(sheets: list[Sheet]) -> DataError:
    rows = [cells for sheet in sheets for cells in sheet.rows.values()]
    if not rows:
        return DataError("Every cell is empty. A workbook's formulas need saved values: open it and save it.")
    return DataError(f"It has no rows of numbers. It begins {' '.join(filter(None, rows[0]))[:80]!r}.")


@contextmanager
def showing() -> Iterator[list[str]]:
    """Yields a list for descriptions, which any refusal then ends with."""
    descriptions: list[str] = []
    try:
        yield descriptions
    except DataError as error:
        if not descriptions:
            raise
        distinct = list(dict.fromkeys(descriptions))
        lines = [f"  {text}" for text in distinct[-_MOST_SHOWN:]]
        if len(distinct) > _MOST_SHOWN:
            lines.insert(0, f"  The last {_MOST_SHOWN} of {len(distinct)} tables:")
        raise DataError("\n".join([str(error), "What was seen:", *lines])) from None


def options(**values: Any) -> str:
    """As they are typed, without those that are None or empty."""
    given = {name: dict(value) if isinstance(value, Mapping) else value for name, value in values.items() if value}
    return ", ".join(f"{name}={value!r}" for name, value in given.items())


def if_these_are(likely: Mapping[str, str], chosen: Mapping[str, str] | None) -> str:
    """The columns= that takes these columns for those roles, with what the user chose before."""
    guesses = " and ".join(f"{name!r} {_AS_A_GUESS.get(role, f'is the {role}')}" for role, name in likely.items())
    advice = f"If {guesses}, give {options(columns={**(chosen or {}), **likely})}."
    if "rate" in likely:
        advice += " For probabilities of death, write probability in the place of rate."
    return advice


def _quoted(column: Column) -> str:
    return repr(column.name[:60])
