"""Which of a grid's columns of figures are used."""

from collections.abc import Mapping

from mortss._words import listing
from mortss.data.readers.columns import Column, with_role
from mortss.data.readers.descriptions import options
from mortss.data.readers.words import COUNTS, FIGURES, OF_SURVIVAL, RATES, UNNAMED, bare, word_set
from mortss.errors import DataError, note


def needed_figures(columns: list[Column], chosen: Mapping[str, str] | None) -> list[Column]:
    """In the order deaths, exposures, rates.

    Two kinds are enough. Those that the user named come first, and a rate makes a probability needless.
    """
    present = [kind for kind in (*FIGURES, *OF_SURVIVAL, UNNAMED) if with_role(columns, kind)]
    named = [kind for kind in present if with_role(columns, kind)[0].chosen]
    wanted: list[str] = []
    for kind in dict.fromkeys([*named, *present]):
        if kind in COUNTS:
            wanted.append(kind)
        elif not set(wanted) - set(COUNTS) and (kind in RATES or kind in named or not wanted):
            wanted.append(kind)  # the one form of the rates; survivors only where there is nothing else
    wanted = wanted[:2]
    by_kind = [_best_of(with_role(columns, kind)) for kind in present if kind in wanted]
    _refuse_rivals(by_kind, chosen)
    return [column for alike in _of_the_same_sexes(by_kind, columns) for column in alike]


def _best_of(alike: list[Column]) -> list[Column]:
    """For each sex, the one that is called just what it is, or the only one that is filled in; or else all of them."""
    if alike[0].is_across:
        return alike
    kept = []
    for sex in dict.fromkeys(column.sex for column in alike):
        rivals = [column for column in alike if column.sex == sex]
        rivals = [column for column in rivals if column.numeric] or rivals
        kept += [column for column in rivals if bare(column.rest) == column.role] or rivals
    return kept


def _refuse_rivals(by_kind: list[list[Column]], chosen: Mapping[str, str] | None) -> None:
    """The advice names a pair whose headings match, so that no deaths get another group's exposures."""
    in_doubt = [rivals for rivals in map(_rivals_among, by_kind) if rivals]
    if not in_doubt:
        return
    example = _example(by_kind, in_doubt[0])
    advice = dict(chosen or {})
    for rivals in in_doubt:
        best = example
        if example not in rivals:
            best = max(rivals, key=lambda column: len(word_set(column.name) & word_set(example.name)))
        advice[str(best.role)] = best.rest if best.sex else best.name
        if [column.name for column in rivals].count(best.name) > 1:
            advice[str(best.role)] = f"column {best.place + 1}"
    raise DataError(
        f"The columns {listing(repr(column.name) for column in in_doubt[0])} could each be the {in_doubt[0][0].role}. "
        f"Say which, as in {options(columns=advice)}."
    )


def _example(by_kind: list[list[Column]], rivals: list[Column]) -> Column:
    """The column that the others are to match: the one that the user named, or the rival for all, or the first."""
    for alike in by_kind:
        if alike[0].chosen:
            return alike[0]
    for column in rivals:
        if {"all", "total"} & word_set(column.name):
            return column
    return rivals[0]


def _rivals_among(alike: list[Column]) -> list[Column]:
    """Those of the first sex that has several."""
    for sex in dict.fromkeys(column.sex for column in alike):
        rivals = [column for column in alike if column.sex == sex and not column.is_across]
        if len(rivals) > 1:
            return rivals
    return []


def _of_the_same_sexes(by_kind: list[list[Column]], columns: list[Column]) -> list[list[Column]]:
    """One sex's exposures go with that sex's deaths alone."""
    if len(by_kind) < 2:
        return by_kind
    sexes = [{column.sex or "total" for column in alike} for alike in by_kind]
    if sexes[0] == sexes[1]:
        return by_kind
    if not (shared := sexes[0] & sexes[1]):
        first, second = (listing(repr(column.name) for column in alike) for alike in by_kind)
        if len(sexes[0] | sexes[1]) == 2 and len({column.sex for column in columns} - {None}) == 1:
            return by_kind  # the whole table is of one sex, and one heading says which
        raise DataError(f"{first} and {second} are not of the same sexes. Name a pair that is, with columns=.")
    kept = [[column for column in alike if (column.sex or "total") in shared] for alike in by_kind]
    note(f"Only {listing(repr(column.name) for alike in kept for column in alike)} are of the same sex, and are used.")
    return kept
