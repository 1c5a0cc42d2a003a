"""From tables of deaths, exposures and rates to one table with deaths and central exposures."""

import unicodedata
from collections.abc import Sequence
from fnmatch import fnmatchcase
from glob import has_magic

import pandas as pd

from mortss._words import counted, listing
from mortss.data.labels import OPEN_ENDED, age_label, is_open_ended, is_unknown, parse_age
from mortss.data.readers.descriptions import if_these_are, options
from mortss.data.readers.keys import marked, parse_labels, refuse_duplicates
from mortss.data.readers.long_table import Table
from mortss.data.readers.open_groups import in_the_same_groups, with_one_open_group
from mortss.data.readers.probabilities import with_rates
from mortss.data.readers.stocks import DAYS, exposures_from_populations
from mortss.data.readers.words import COUNTS, FIGURES, KEYS, RATES, UNNAMED
from mortss.errors import DataError, naming, note, warn


def joined(tables: list[Table], sexes: Sequence[str], causes: Sequence[str]) -> pd.DataFrame:
    """The keys, and "deaths" with "exposure", or "rate" alone.

    Only the rows of `sexes` are kept, if any are given.
    """
    kinds = _by_kind(tables)
    _refuse_guesses(kinds)
    _refuse_one_sex_over_both(kinds, sexes)
    years = [
        (min(int(table.frame["year"].min()) for table in alike), max(int(table.frame["year"].max()) for table in alike))
        for alike in kinds.values()
    ]
    first, last = max(span[0] for span in years), min(span[1] for span in years)
    if first > last:
        raise DataError(f"{_sources(tables)} have no year in common.")
    if any(span != (first, last) for span in years):
        say = warn if years[0] != (first, last) else note
        say(
            f"{_sources(tables)}: the {' and the '.join(kinds)} have only {first}-{last} in common, "
            "so the other years are left out."
        )
    frames = {kind: _stacked(alike, kind, (first, last), sexes, causes) for kind, alike in kinds.items()}
    with naming(_sources(tables)):
        frames = in_the_same_groups(with_one_open_group(frames))
    table = _merged(frames, _sources(tables))
    if "probability" in table:
        table = with_rates(table if "sex" in table or len(sexes) != 1 else table.assign(sex=sexes[0]))
    if "deaths" in table and "exposure" not in table:
        if unknown := int((table["rate"] == 0).sum()):
            warn(f"{_sources(tables)}: a rate of zero gives no exposure; {counted(unknown, 'cell')} kept as missing.")
        _note_derived("exposure", tables)
        sizes = table["deaths"] / table["rate"].where(table["rate"] != 0)
        table["exposure"] = sizes.mask(table["rate"].isna() & (table["deaths"] == 0), 0)  # nobody was exposed
    initial = any(own.initial for own in kinds.get("exposure", ()))
    if "exposure" in table and "deaths" not in table:
        _note_derived("deaths", tables)
        lives = table["exposure"] / (1 + initial * table["rate"] / 2)
        table["deaths"] = (table["rate"] * lives).mask(table["exposure"] == 0, 0)
    if initial:
        table["exposure"] -= table["deaths"] / 2
    return table


def _note_derived(kind: str, tables: list[Table]) -> None:
    text = f"{_sources(tables)}: the rates give the {kind}, since no column is taken as such."
    for table in tables:
        if kind in table.likely:
            text += f" {if_these_are(table.likely, table.chosen)}"
            break
    note(text)


def is_whole(tables: list[Table]) -> bool:
    """Whether these need no other file."""
    return len({table.kind for table in tables}) > 1


def _sources(tables: list[Table]) -> str:
    return listing(dict.fromkeys(table.source for table in tables), 3).replace(", ", " and ")


def _by_kind(tables: list[Table]) -> dict[str, list[Table]]:
    """The one or two kinds that are used. Two tables that do not say are deaths and then exposures."""
    named = {table.kind for table in tables}
    unnamed = list({table.source: table for table in tables if table.kind == UNNAMED}.values())
    lacking = [kind for kind in COUNTS if kind not in named]
    if unnamed and lacking and (len(unnamed) != len(lacking) or named - {UNNAMED, *COUNTS}):
        raise _no_kind(unnamed[0])
    given = {table.source: kind for table, kind in zip(unnamed, lacking, strict=False)}
    tables = [_taken_for(given[table.source], table) if table.kind == UNNAMED and given else table for table in tables]
    kinds = {kind: [table for table in tables if table.kind == kind] for kind in FIGURES}
    present = [kind for kind, alike in kinds.items() if alike]
    used = [kind for kind in present if not (kind == "probability" and kinds["rate"])][:2]
    if others := [kind for kind in present if kind not in used]:
        note(f"{_sources(tables)}: the tables of {listing(others)} are not needed, and are left out.")
    if unnamed and not lacking:
        note(f"{_sources(unnamed)}: no known word says what it holds, and it is not needed: left out.")
    return {kind: kinds[kind] for kind in used}


def _taken_for(kind: str, table: Table) -> Table:
    caution = f"{table.source}: no known word says what it holds, so it is taken for the {kind}."
    if kind == "exposure" and table.day is None:
        caution += " If it has populations on 1 January or 31 December, give exposure='january' or exposure='december'."
    warn(caution)
    if kind == "exposure" and table.day in DAYS:
        table = table._replace(frame=exposures_from_populations(table.frame, str(table.day), table.source))
    return table._replace(kind=kind)


def _no_kind(table: Table) -> DataError:
    if table.frame["figure"].median() < 0:
        return DataError(
            f"{table.source}: its figures are negative, as the logarithms of rates are. Give the rates themselves."
        )
    if table.frame["figure"].max() <= 2:
        kinds = {"probability": "probabilities of death", "rate": "central rates"}
    else:
        kinds = {"deaths": "deaths", "exposure": "exposures", "survivors": "a life table's survivors"}
    advice = [f"for {what}, give {options(columns={**table.chosen, kind: table.name})}" for kind, what in kinds.items()]
    return DataError(f"{table.source}: no known word says what it holds. Name it: {'; '.join(advice)}.")


def _refuse_guesses(kinds: dict[str, list[Table]]) -> None:
    """Deaths or exposures alone, and rates that an unknown column could contradict."""
    tables = [table for alike in kinds.values() for table in alike]
    likely = next((table.likely for table in tables if table.likely), {})
    if list(kinds) in (["deaths"], ["exposure"]):
        other = "exposure" if "deaths" in kinds else "deaths"
        advice = "Give deaths, and exposures or rates, together: in one file, or in two."
        if likely.keys() - {"population"}:
            advice = if_these_are(likely, tables[0].chosen)
        raise DataError(
            f"{_sources(tables)}: only {tables[0].kind}. No column for {other} was found, nor for rates. {advice}"
        )
    for table in tables:
        if table.contradicted and table.kind not in COUNTS:
            raise DataError(
                f"{table.source}: {table.name!r} may be a standard table's, and not what was observed, since "
                f"unknown columns could be counts that give other rates. {if_these_are(table.likely, table.chosen)} "
                "To use "
                f"{table.name!r}, give {options(columns={**table.chosen, table.kind: table.name})}."
            )


def _refuse_one_sex_over_both(kinds: dict[str, list[Table]], sexes: Sequence[str]) -> None:
    """Figures of no stated sex go only with the others' total, if those have several."""
    present = {kind: _sexes_in(alike) for kind, alike in kinds.items()}
    by_sex = [kind for kind, labels in present.items() if len(labels) > 1]
    unstated = [kind for kind, labels in present.items() if not labels]
    if by_sex and unstated and (list(sexes) != ["total"] or "total" not in present[by_sex[0]]):
        advice = "Use sex='total', or give" if "total" in present[by_sex[0]] else "Give"
        raise DataError(
            f"{_sources(kinds[unstated[0]])}: the {unstated[0]} is not by sex, as the {by_sex[0]} is. {advice} both "
            "by sex. A file of one sex can say so in its title or name."
        )


def _sexes_in(tables: list[Table]) -> set[str]:
    return {sex for table in tables if "sex" in table.frame for sex in table.frame["sex"].unique()}


def _stacked(
    tables: list[Table], kind: str, years: tuple[int, int], sexes: Sequence[str], causes: Sequence[str]
) -> pd.DataFrame:
    frames = []
    present = _sexes_in(tables)
    for table in tables:
        inside = table.frame["year"].between(*years)
        rows = table.frame if inside.all() else table.frame[inside]
        if sexes and "sex" in rows and present >= set(sexes):
            rows = rows[rows["sex"].isin(sexes)]
        if len(rows):
            with naming(table.source):
                rows = _with_standard_labels(rows, kind)
                refuse_duplicates(rows, _keys(rows), table.unused, table.chosen)
            frames.append(rows.assign(figure=rows["figure"] / (table.base if kind in RATES else 1)))
    if not frames:
        raise DataError(f"{_sources(tables)}: no rows are left in {years[0]}-{years[1]}.")
    if unshared := [key for key in KEYS if len({key in frame for frame in frames}) > 1]:
        raise DataError(
            f"{_sources(tables)}: only some of these tables of {kind} state their {unshared[0]}. Pick some with sheet=."
        )
    whole = pd.concat(frames)
    if len(frames) > 1 and whole.duplicated(_keys(whole)).any():
        raise DataError(f"{_sources(tables)}: several tables hold {kind} for the same cells. Pick one with sheet=.")
    with naming(_sources(tables)):
        return (_of_causes(whole, causes, kind) if causes else whole).rename(columns={"figure": kind})


def _keys(frame: pd.DataFrame) -> list[str]:
    return [key for key in KEYS if key in frame]


def _with_standard_labels(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    if (unknown := marked(rows["age"], is_unknown)).any():
        if kind == "deaths":
            warn(f"{rows['figure'][unknown].sum():,.0f} deaths of unknown age are left out.")
        rows = rows[~unknown]
    if rows.empty:
        raise DataError("No row has a known age.")
    parsers = {"age": _standard_age, "sex": _stripped, "population": _stripped, "cause": _stripped}
    return rows.assign(**{key: parse_labels(rows[key], parse).array for key, parse in parsers.items() if key in rows})


def _standard_age(label: object) -> str:
    if is_open_ended(label):
        return OPEN_ENDED
    start, width = parse_age(label)
    return age_label(start, width or 1)


def _stripped(label: object) -> str:
    text = unicodedata.normalize("NFC", str(label).strip())  # macOS writes accents as separate characters
    return text.removesuffix(", place of residence")  # Statistics Canada's deaths, but not its populations, say so


def _of_causes(rows: pd.DataFrame, patterns: Sequence[str], kind: str) -> pd.DataFrame:
    if "cause" not in rows:
        if kind != "exposure":
            if len(patterns) > 1 or has_magic(patterns[0]):
                raise DataError("cause= needs a column for the cause. Name it with columns={'cause': ...}.")
            warn(f"No column has the cause, so all the deaths are taken as those of {patterns[0]!r}.")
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
