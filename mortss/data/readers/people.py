"""A scheme's records, with a row for each person: their headings, and the checks on each row."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.actuarial import columns as words
from mortss.actuarial.columns import Vocabulary, bare, places_of, refuse_rows
from mortss.actuarial.dates import dates_in, is_like_a_date
from mortss.actuarial.sexes import sexes_of
from mortss.data.readers.amounts import doubt_unit, without_currency
from mortss.data.readers.descriptions import if_these_are
from mortss.data.readers.grids import Grid
from mortss.data.readers.lists import sex_of_sheet
from mortss.data.readers.numbers import parse_numbers, plain_numbers
from mortss.errors import DataError, note, warn

_DATE_OF = r"(date(of)?)?(pension|benefit|exposure|observation)?"
_START = r"start(ed)?|entry|entered|commence(ment|d)|retire(ment|d)|issue|inception"
_EXIT = r"exit|end|leav(e|ing)|left|term(ination)?|cessation|ceased|withdrawal|censor(ing)?"
RECORDS = Vocabulary(
    usual={
        "birth": words.BIRTH,
        "start": rf"{_DATE_OF}({_START})(date|on)?|eintritt(sdatum)?|rentenbeginn",
        "death": words.DEATH,
        "exit": rf"{_DATE_OF}({_EXIT})(date|on)?|austritt(sdatum)?",
        "status": r"(vital|exit|member|life)?status|(is)?dead|deceased|event|(death|dead|died)(flag|indicator)",
        "sex": words.SEX,
        "amount": words.AMOUNT,
        "id": r"((member|person|pensioner|life|record)(id|no|nr|number|ref|reference)?|id|ref|reference)",
    },
    second_best={
        "status": r"(exit|leaving|termination)(reason|type|cause|mode)|(reason|type|cause|mode)(of|for)?(exit|leaving)",
        "sex": words.OTHER_SEX,
        "amount": rf"{words.OTHER_AMOUNT}|(jahres)?rente",
        "id": r"(pol(icy)?|employee|participant|pers)(id|no|nr|num|number)"
        r"|(personal|versicherten|mitglieds)(nummer|nr)",
    },
)
_SAMPLED = 50  # distinct cells, to tell what a column holds
_DATES = ("birth", "start", "death", "exit")
_DEAD = re.compile(r"1|true|t|yes|y|dead|death|died|deceased|dth|verstorben|tod")
_NOT_DEAD = re.compile(
    r"|0|false|f|no|n|na|alive|living|active|in ?force|in ?payment|current|pensioner|retired|censored|exit(ed)?|left"
    r"|(lapse|surrender|transfer|commut|withdraw|cease|emigrat|suspend|buy ?out|bought|trivial)[\w ]*"
    r"|other|lebend|aktiv"
)
_OF_DEATH = re.compile(r"dea[dt]|died|deceas")
_WORDS_OF = {  # in a heading that is not known
    "birth": words.OF_A_BIRTH,
    "death": r"death|died|dece|sterb|tod|décès",
    "start": r"start|entr|begin|from|retir|commenc|join|in$",
    "exit": r"exit|end|leav|stop|to$|until|out$",
    "amount": words.OF_A_PENSION,
}
_IN_WORDS = {"birth": "the date of birth", "start": "the start date", "death": "the date of death"}


class Conventions(NamedTuple):
    """The user's arguments."""

    columns: Mapping[str, str]
    dates: str | None
    died: Sequence[str]
    sexes: Mapping[str, str] | None
    decimal: str | None
    times: float | None


def roles_in(grid: Grid, chosen: Mapping[str, str]) -> list[str | None]:
    """A column such as "died" may have dates, or say yes or no."""
    roles = RECORDS.roles(list(grid.frame.columns), chosen)
    for place, role in enumerate(roles):
        if role not in ("death", "status") or role in chosen:
            continue
        filled = [cell for cell in grid.frame.iloc[:, place].unique()[:_SAMPLED] if cell]
        if filled:
            roles[place] = "death" if any(map(is_like_a_date, filled)) else "status"
    return roles


def has_deaths(roles: list[str | None]) -> bool:
    return "death" in roles or {"exit", "status"} <= set(roles)


def people_in(grid: Grid, roles: list[str | None], given: Conventions, needs_deaths: bool) -> pd.DataFrame:
    """The columns birth, start, end and died, and any of sex, amount and id. The end is NaT for those who stay."""
    chosen = {role: name for role, name in given.columns.items() if needs_deaths or role in roles}
    places = places_of(list(grid.frame.columns), roles, chosen)
    _require_columns(grid, roles, given.columns, needs_deaths)
    if grid.fault:
        raise DataError(grid.fault)
    cells = grid.frame.iloc[:, list(places.values())].set_axis(list(places), axis=1)
    days = dates_in(cells.filter(list(_DATES)), given.dates)
    for name in "birth", "start":
        refuse_rows(cells[name], np.isnat(days[name]), "is no date, and everyone needs one")
    refuse_rows(cells["start"], days["start"] < days["birth"], "is before the birth")
    for name in cells.columns.intersection(["death", "exit"]):
        refuse_rows(cells[name], days[name] < days["start"], "is before the start")
    end, died = _ends(cells, days, given.died)
    people = pd.DataFrame({"birth": days["birth"], "start": days["start"], "end": end, "died": died}, cells.index)
    if "sex" in cells:
        meanings = sexes_of(cells["sex"].unique(), given.sexes, grid.frame.columns[places["sex"]])
        people["sex"] = cells["sex"].map(meanings)
        unknown = ~people["sex"].isin(["female", "male"]).to_numpy()
        refuse_rows(cells["sex"], unknown, "is not female or male. Correct it, or say what it means with sexes=")
    elif sex := sex_of_sheet(grid):
        people["sex"] = sex
    if "amount" in cells:
        people["amount"] = _amounts(cells["amount"], given.decimal, grid.points_are_decimal) * (given.times or 1)
        if given.times is None:
            doubt_unit(grid.source, (grid.frame.columns[places["amount"]], *grid.titles))
    if "id" in cells:
        refuse_rows(cells["id"], (cells["id"] == "").to_numpy(), "is empty")
        people["id"] = cells["id"]
    else:
        _warn_of_equal_rows(grid.frame)
    return people


def refuse_duplicates(people: pd.DataFrame) -> None:
    """One id may have several rows only for spells that follow each other, with no death but at the end."""
    if "id" not in people:
        return
    repeated = people[people["id"].duplicated(keep=False)].sort_values(["id", "start"], kind="stable")
    before = repeated.shift()
    same = (repeated["id"] == before["id"]).to_numpy()
    problems = {
        "with another date of birth. Correct it, or name the right column with columns={'id': ...}": (
            repeated["birth"] != before["birth"]
        ),
        "for some of the same days. Remove a duplicate, or add up one person's pensions in one row": (
            before["end"].isna() | (repeated["start"] <= before["end"])
        ),
        "with an earlier death": before["died"].astype(bool),
    }
    for problem, found in problems.items():
        bad = same & found.to_numpy()
        if bad.any():
            other = f"{repeated.index.name} {repeated.index[bad.argmax() - 1]}"
            refuse_rows(repeated["id"], bad, f"is also in {other}, {problem}")
    if same.any():
        note(f"{counted(int(same.sum()), 'row')} taken as a further spell of someone with the same id.")


def _require_columns(grid: Grid, roles: list[str | None], chosen: Mapping[str, str], needs_deaths: bool) -> None:
    lacking = [role for role in ("birth", "start") if role not in roles]
    if needs_deaths and not has_deaths(roles):
        lacking.append("death")
    unknown = [cells for (_, cells), role in zip(grid.frame.items(), roles, strict=True) if role is None]
    likely: dict[str, str] = {}
    for role in [role for role in _WORDS_OF if role not in roles]:
        for cells in unknown:
            fits = role == "amount" or any(map(is_like_a_date, cells.unique()[:_SAMPLED]))
            if fits and re.search(_WORDS_OF[role], bare(cells.name)) and cells.name not in likely.values():
                likely.setdefault(role, str(cells.name))
    if not lacking:
        if likely:
            warn(f"{grid.source}: a column that may matter is not used. {if_these_are(likely, chosen)}")
        return
    sentences = [f"No column for {', nor for '.join(_IN_WORDS[role] for role in lacking)}."]
    if "death" in lacking and "exit" in roles and "death" not in likely:
        name = str(grid.frame.columns[roles.index("exit")])
        sentences.append(
            f"If every date in {name!r} is a death, give columns={ {**chosen, 'death': name} }. Otherwise name the "
            "column that says who died, with columns={'status': ...}."
        )
    ages = [str(cells.name) for cells in unknown if "age" in bare(cells.name)]
    if "birth" in lacking and "birth" not in likely and ages:
        sentences.append(
            f"Ages, as in {ages[0]!r}, cannot stand in for dates: they do not say when each birthday falls."
        )
    elif likely:
        sentences.append(if_these_are(likely, chosen))
    elif len(sentences) == 1:
        sentences.append(f"Name it with columns={{{lacking[0]!r}: ...}}, or give the header's line with header=.")
    raise DataError(" ".join(sentences))


def _ends(cells: pd.DataFrame, days: dict[str, NDArray], labels: Sequence[str]) -> tuple[NDArray, NDArray]:
    """The last day of each person's spell, and whether it is that of their death."""
    never = np.full(len(cells), np.datetime64("NaT", "D"))
    death = days.get("death", never)
    exit_ = days.get("exit", never)
    is_after_exit = death > exit_
    must_count = np.full(len(cells), 2 * is_after_exit.sum() > (~np.isnat(death)).sum())
    if "status" in cells:
        status = cells["status"]
        is_blank = (status == "").to_numpy()
        is_dead = _are_dead(status, labels)
        must_count |= is_dead
        death = np.where(is_dead & np.isnat(death), exit_, death)
        refuse_rows(status, is_dead & np.isnat(death), "says that they died, and no date says when")
        is_unexplained = ~is_dead & ~is_blank & ~np.isnat(death) & ~is_after_exit
        refuse_rows(status, is_unexplained, "is not a death, yet there is a date of death")
        if "death" not in days and (unsaid := is_blank & ~np.isnat(exit_)).any():
            exits = counted(int(unsaid.sum()), "exit")
            warn(f"Not taken as deaths: {exits} with no status, as in {_first(cells, unsaid)}.")
    if is_after_exit.any():
        remedy = "Leave the exit empty for those who died as members, or the death for those who had left"
        refuse_rows(cells["death"], is_after_exit & must_count, f"is after the exit. {remedy}")
        deaths = counted(int(is_after_exit.sum()), "death")
        warn(f"Not counted: {deaths} after an exit, as in {_first(cells, is_after_exit)}. {remedy}.")
    return np.fmin(death, exit_), ~np.isnat(death) & ~is_after_exit


def _are_dead(status: pd.Series, labels: Sequence[str]) -> NDArray:
    """With `labels` from the user, they alone mean death."""
    plain = {label: label.lower().removesuffix(".0") for label in status.unique()}
    present = listing(map(repr, plain), 12)
    if labels:
        if absent := [label for label in labels if label.lower() not in plain.values()]:
            raise DataError(f"No status is {listing(map(repr, absent))}. There are {present}.")
        dead = [label for label, word in plain.items() if word in map(str.lower, labels)]
    else:
        dead = [label for label, word in plain.items() if _DEAD.fullmatch(word)]
        alive = [label for label, word in plain.items() if _NOT_DEAD.fullmatch(word) and not _OF_DEATH.search(word)]
        unknown = ~status.isin([*dead, *alive]).to_numpy()
        refuse_rows(status, unknown, f"is not known. Say which of {present} mean death, with died=")
    others = [label for label in plain if label not in dead]
    note(f"The status {listing(map(repr, dead)) or 'of nobody'} means death, and not {listing(map(repr, others), 8)}.")
    return status.isin(dead).to_numpy()


def _amounts(cells: pd.Series, decimal: str | None, points_are_decimal: bool) -> NDArray:
    figures = plain_numbers(without_currency(cells).to_frame(), decimal, points_are_decimal)
    amounts = parse_numbers(figures["amount"]).to_numpy()
    problem = "is not a number from 0. For someone who has died or left, give their last pension"
    refuse_rows(cells, ~((amounts >= 0) & np.isfinite(amounts)), problem)
    return amounts


def _warn_of_equal_rows(frame: pd.DataFrame) -> None:
    equal = frame.duplicated().to_numpy()
    if equal.any():
        warn(
            f"{counted(int(equal.sum()), 'row')} the same as an earlier one, as {_first(frame, equal)} is. Each counts "
            "as another person. Remove any duplicates; a column of ids would show them."
        )


def _first(rows: pd.DataFrame, marked: NDArray) -> str:
    return f"{rows.index.name} {rows.index[marked.argmax()]}"
