"""From tables of deaths, exposures and rates to one table with deaths and central exposures."""

import unicodedata
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from mortss._words import counted, listing
from mortss.actuarial.sexes import standard_sex
from mortss.data.labels import OPEN_ENDED, age_label, is_open_ended, is_unknown, parse_age
from mortss.data.readers.columns import FIGURES, UNNAMED
from mortss.data.readers.open_groups import with_one_open_group
from mortss.data.readers.probabilities import with_rates
from mortss.data.readers.tidy import KEYS, Table, parse_labels, refuse_duplicates
from mortss.errors import DataError, naming, note, warn

_SEX_CODES = {"1": "male", "2": "female", "1.0": "male", "2.0": "female"}


def joined(tables: list[Table], sexes: Sequence[str], causes: Sequence[str]) -> pd.DataFrame:
    """The keys, and "deaths" with "exposure", or "rate" alone. Only the rows of `sexes` are kept, if any are given."""
    kinds = _by_kind(tables)
    years = [np.unique(np.concatenate([table.frame["year"].unique() for table in own])) for own in kinds.values()]
    first, last = max(own[0] for own in years), min(own[-1] for own in years)
    if first > last:
        raise DataError(f"{_sources(tables)} have no year in common.")
    if any(own[0] < first or own[-1] > last for own in years):
        say = warn if years[0][0] < first or years[0][-1] > last else note
        say(f"{_sources(tables)} have only {first}-{last} in common, so the other years are left out.")
    frames = {kind: _stacked(kind, own, (first, last), sexes, causes) for kind, own in kinds.items()}
    with naming(_sources(tables)):
        frames = with_one_open_group(frames)
    table = _merged(frames, _sources(tables))
    if "probability" in table:
        table = with_rates(table if "sex" in table or len(sexes) != 1 else table.assign(sex=sexes[0]))
    if "deaths" in table and "exposure" not in table:
        if unknown := int((table["rate"] == 0).sum()):
            warn(f"{_sources(tables)}: a rate of zero gives no exposure; {counted(unknown, 'cell')} kept as missing.")
        sizes = table["deaths"] / table["rate"].where(table["rate"] != 0)
        table["exposure"] = sizes.mask(table["rate"].isna() & (table["deaths"] == 0), 0)  # nobody was exposed
    initial = any(own.initial for own in kinds.get("exposure", ()))
    if "exposure" in table and "deaths" not in table:
        lives = table["exposure"] / (1 + initial * table["rate"] / 2)
        table["deaths"] = (table["rate"] * lives).mask(table["exposure"] == 0, 0)
    if initial:
        table["exposure"] -= table["deaths"] / 2
    return table


def is_whole(tables: list[Table]) -> bool:
    """Whether these need no other file."""
    return len({table.kind for table in tables}) > 1


def _sources(tables: list[Table]) -> str:
    return listing(dict.fromkeys(table.source for table in tables), 3).replace(", ", " and ")


def _by_kind(tables: list[Table]) -> dict[str, list[Table]]:
    """The one or two kinds that are used. Two tables that do not say are deaths and then exposures."""
    named = {table.kind for table in tables}
    unnamed = list(dict.fromkeys(table.source for table in tables if table.kind == UNNAMED))
    lacking = [kind for kind in FIGURES[:2] if kind not in named]
    if unnamed and lacking and (len(unnamed) != len(lacking) or named - {UNNAMED, *FIGURES[:2]}):
        raise DataError(
            f"{listing(unnamed)}: nothing says whether this table holds deaths, exposures or rates. Put that in its "
            "title or name, or give the name of its sheet or file, as in columns={'rate': 'table1'}."
        )
    given = dict(zip(unnamed, lacking, strict=False))
    kinds = {
        kind: [own for own in tables if kind == (given.get(own.source) if own.kind == UNNAMED else own.kind)]
        for kind in FIGURES
    }
    present = [kind for kind, own in kinds.items() if own]
    used = [kind for kind in present if not (kind == "probability" and kinds["rate"])][:2]
    if others := [kind for kind in present if kind not in used]:
        note(f"{_sources(tables)}: the tables of {listing(others)} are not needed, and are left out.")
    kinds = {kind: kinds[kind] for kind in used}
    if list(kinds) in (["deaths"], ["exposure"]):
        (kind,), other = kinds, "exposure" if "deaths" in kinds else "deaths"
        raise DataError(
            f"{_sources(tables)}: only {kind}. No column for {other} was found, nor for rates. Give deaths, and "
            f"exposures or rates, together; or name the column, as in columns={{'{other}': ...}}."
        )
    return kinds


def _stacked(
    kind: str, tables: list[Table], years: tuple[int, int], sexes: Sequence[str], causes: Sequence[str]
) -> pd.DataFrame:
    frames, present = (
        [],
        {standard_sex(sex) for table in tables for sex in table.frame.get("sex", pd.Series()).unique()},
    )
    for table in tables:
        rows = table.frame[table.frame["year"].between(*years)]
        if sexes and "sex" in rows and present >= set(sexes):
            rows = rows[rows["sex"].isin([label for label in rows["sex"].unique() if standard_sex(label) in sexes])]
        if len(rows):
            with naming(table.source):
                rows = _with_standard_labels(rows, kind)
            frames.append(rows.assign(figure=rows["figure"] / (table.base if kind in FIGURES[2:] else 1)))
    if not frames:
        raise DataError(f"{_sources(tables)}: no rows are left in {years[0]}-{years[1]}.")
    if len({frozenset(frame) for frame in frames}) > 1:
        raise DataError(f"{_sources(tables)}: these tables of {kind} have different columns. Pick some with sheet=.")
    whole = pd.concat(frames)
    if len(frames) > 1 and whole.duplicated(_keys(whole)).any():
        raise DataError(f"{_sources(tables)}: several tables hold {kind} for the same cells. Pick one with sheet=.")
    with naming(_sources(tables)):
        return (_of_causes(whole, causes, kind) if causes else whole).rename(columns={"figure": kind})


def _keys(frame: pd.DataFrame) -> list[str]:
    return [key for key in KEYS if key in frame]


def _with_standard_labels(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    if (unknown := rows["age"].isin([*filter(is_unknown, rows["age"].unique())])).any():
        if kind == "deaths":
            warn(f"{rows['figure'][unknown].sum():,.0f} deaths of unknown age are left out.")
        rows = rows[~unknown]
    if rows.empty:
        raise DataError("No row has a known age.")
    parsers = {"age": _standard_age, "sex": _standard_sex, "population": _stripped, "cause": _stripped}
    if "sex" in rows and {*map(_stripped, rows["sex"].unique())} <= _SEX_CODES.keys():
        warn("Sex 1 is read as male and 2 as female.")
        parsers["sex"] = lambda label: _SEX_CODES[_stripped(label)]
    rows = rows.assign(**{key: parse_labels(rows[key], parse).array for key, parse in parsers.items() if key in rows})
    refuse_duplicates(rows, _keys(rows))
    return rows


def _standard_age(label: object) -> str:
    if is_open_ended(label):
        return OPEN_ENDED
    start, width = parse_age(label)
    return age_label(start, width or 1)


def _standard_sex(label: object) -> str:
    return standard_sex(label) or _stripped(label)


def _stripped(label: object) -> str:
    text = unicodedata.normalize("NFC", str(label).strip())  # macOS writes accents as separate characters
    return text.removesuffix(", place of residence")  # Statistics Canada's deaths, but not its populations, say so


def _of_causes(rows: pd.DataFrame, patterns: Sequence[str], kind: str) -> pd.DataFrame:
    if "cause" not in rows:
        if kind != "exposure":
            raise DataError("cause= needs a column for the cause. Name it with columns={'cause': ...}.")
        return rows
    labels = rows["cause"].unique()
    picked = [label for label in labels if any(label == own or fnmatchcase(label, own) for own in patterns)]
    if not picked:
        raise DataError(f"No cause matches {listing(patterns)}. There are {listing(labels, 12)}.")
    rows = rows[rows["cause"].isin(picked)].drop(columns="cause")
    groups = rows.groupby(_keys(rows), sort=False, observed=True)["figure"]
    if kind == "exposure":
        return groups.max().reset_index()
    if len(picked) > 1:
        warn(
            f"{counted(len(picked), 'cause')} added up. They must not overlap, and a cause with no row counts as zero."
        )
    return groups.sum().where(groups.count() == groups.size()).reset_index()


def _merged(frames: dict[str, pd.DataFrame], sources: str) -> pd.DataFrame:
    (kind, left), *rest = frames.items()
    if not rest:
        return left.reset_index(drop=True)
    other, right = rest[0]
    for key in set(_keys(left)) ^ set(_keys(right)):
        if (left if key in left else right)[key].nunique() > 1 and not (key == "cause" and key in left):
            raise DataError(f"{sources}: only one of the {kind} and the {other} is by {key}. Give both alike.")
    keys = [key for key in _keys(left) if key in right]
    if len(left) == len(right) and all(_same(left[key], right[key]) for key in keys):
        return left.assign(**{name: right[name].to_numpy() for name in right if name not in keys}).reset_index(
            drop=True
        )
    table = left.merge(right, "left", keys, indicator=True)
    alone = table[table["_merge"] != "both"]
    if alone.empty and "cause" not in left:
        spare = right.merge(left[keys].drop_duplicates(), "left", keys, indicator=True)
        alone = spare[spare["_merge"] != "both"]
        for key in set(keys) - {"year", "age"}:  # exposures may cover more populations than the deaths
            alone = alone[alone[key].isin(set(left[key]))]
    if len(alone):
        cell = ", ".join(f"{key} {alone[key].iloc[0]}" for key in keys)
        raise DataError(f"{sources}: only one of the {kind} and the {other} has {cell}. Give both for the same cells.")
    return table.drop(columns="_merge")


def _same(first: pd.Series, second: pd.Series) -> bool:
    if isinstance(first.dtype, pd.CategoricalDtype) and first.dtype == second.dtype:
        return bool((first.array == second.array).all())
    return bool((first.to_numpy() == second.to_numpy()).all())
