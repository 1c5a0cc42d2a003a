"""Whose death rates apply to each member, and to each spouse."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.actuarial.bands import ALL_PENSIONS, Band
from mortss.actuarial.columns import refuse_rows
from mortss.errors import warn

_OTHER_SEX = {"female": "male", "male": "female"}


class Population(NamedTuple):
    """Whom a set of rates is for."""

    sex: str
    band: Band | None = None


class Section(NamedTuple):
    """The members who are valued on one population's rates, and whose spouses, if any, are on one population's."""

    population: str
    spouses_population: str | None
    members: pd.DataFrame

    @property
    def names(self) -> list[str]:
        return [name for name in (self.population, self.spouses_population) if name is not None]


def sections_of(members: pd.DataFrame, populations: Mapping[str, Population]) -> list[Section]:
    """From checked members. Sections that need the same rates follow each other, so that each is drawn once."""
    whose = _members_populations(members, populations)
    spouses = np.full(len(members), None, object)
    if "spouse_share" in members:
        married = (members["spouse_share"] * members["spouse_chance"] > 0).to_numpy()
        spouses[married] = _spouses_populations(members[married], whose[married], populations)
        members = _with_spouses_ages(members, married)
    pairs = pd.DataFrame({"member": whose, "spouse": spouses})
    # Those without a spouse join any section of their population.
    pairs["spouse"] = pairs["spouse"].fillna(pairs.groupby("member")["spouse"].transform("first"))
    sections = []
    for rows in pairs.groupby(["member", "spouse"], dropna=False).indices.values():
        name, spouses_name = pairs.iloc[rows[0]]
        sections.append(Section(name, None if pd.isna(spouses_name) else spouses_name, members.iloc[rows]))
    places = {name: place for place, name in enumerate(populations)}
    return sorted(sections, key=lambda section: (min(map(places.__getitem__, section.names)), section.names))


def _members_populations(members: pd.DataFrame, populations: Mapping[str, Population]) -> NDArray:
    by_sex = _by_sex(populations)
    is_clear = all(_are_told_apart(names, populations) for names in by_sex.values())
    if len(populations) > 1 and "population" in members:
        whose = _named(members["population"], populations)
    elif is_clear and "sex" in members and set(by_sex) != {"total"}:
        sexes = members["sex"]
        refuse_rows(sexes, ~sexes.isin(list(by_sex)).to_numpy(), f"has no rates: the basis is for {listing(by_sex)}")
        whose = _in_their_bands(sexes.to_numpy(), members["amount"].to_numpy(), populations, "member")
    else:
        ambiguous = np.full(len(members), len(by_sex) > 1 or not is_clear)
        lacking = "a sex or population" if is_clear else "a population"
        refuse_rows(members["age"], ambiguous, f"needs {lacking} beside it, one of {listing(populations)}")
        only_sex = np.full(len(members), next(iter(by_sex)))
        whose = _in_their_bands(only_sex, members["amount"].to_numpy(), populations, "member")
    if "sex" in members:
        _check_sexes(members["sex"], _sexes_of(whose, populations))
    if len(populations) == 1 and "population" in members and members["population"].nunique() > 1:
        warn(f"The members are of {listing(members['population'].unique())}, and are all valued on the one basis.")
    return whose


def _spouses_populations(members: pd.DataFrame, whose: NDArray, populations: Mapping[str, Population]) -> NDArray:
    """`whose` are the members' own. A spouse is of the other sex and in the member's band, unless the table says."""
    blank = pd.Series("", members.index)
    named = members.get("spouse_population", blank)
    is_named = (named != "").to_numpy()
    found = whose.copy()
    found[is_named] = _named(named[is_named], populations)

    own_sexes = _sexes_of(whose, populations)
    stated = members.get("spouse_sex", blank).rename("spouse_sex")
    sexes = stated.where(stated != "", [_OTHER_SEX.get(sex, sex) for sex in own_sexes])
    moves = ~is_named & (own_sexes != "total") & (sexes.to_numpy() != own_sexes)
    by_sex = _by_sex(populations)
    lacking = f"has no rates: the basis is for {listing(by_sex)}. Spouses need a basis for each sex"
    if any(band for _, band in populations.values()):
        lacking += ". Read the scheme's records with sex='both', and fit them against a reference for each"
    refuse_rows(sexes, moves & ~sexes.isin(list(by_sex)).to_numpy(), lacking)
    unclear = [sex for sex, names in by_sex.items() if not _are_told_apart(names, populations)]
    refuse_rows(sexes, moves & sexes.isin(unclear).to_numpy(), "has several populations. Give a spouse_population")
    amounts = members["amount"].to_numpy()
    if "population" in members:  # which may put a member in another band than their amount would
        typical = {name: band.typical for name, (_, band) in populations.items() if band}
        amounts = np.array([typical.get(name, amount) for name, amount in zip(whose, amounts, strict=True)])
    found[moves] = _in_their_bands(sexes.to_numpy()[moves], amounts[moves], populations, "spouse")
    return found


def _with_spouses_ages(members: pd.DataFrame, married: NDArray) -> pd.DataFrame:
    """It is NaN for those who have none."""
    ages = members["spouse_age"].to_numpy(copy=True)
    unknown = married & np.isnan(ages)
    if unknown.any():
        warn(f"With no spouse_age, the member's own age is taken for {counted(int(unknown.sum()), 'spouse')}.")
    ages[unknown] = members["age"].to_numpy()[unknown]
    ages[~married] = np.nan
    return members.assign(spouse_age=ages)


def _by_sex(populations: Mapping[str, Population]) -> dict[str, list[str]]:
    by_sex = defaultdict(list)
    for name, population in populations.items():
        by_sex[population.sex].append(name)
    return by_sex


def _sexes_of(names: NDArray, populations: Mapping[str, Population]) -> NDArray:
    return pd.Series(names, dtype=object).map({name: sex for name, (sex, _) in populations.items()}).to_numpy()


def _are_told_apart(names: list[str], populations: Mapping[str, Population]) -> bool:
    """Whether an amount is enough to choose among these."""
    bands = {populations[name].band for name in names}
    return len(names) == 1 or (None not in bands and len(bands) == len(names))


def _named(names: pd.Series, populations: Mapping[str, Population]) -> NDArray:
    unknown = ~names.isin(list(populations)).to_numpy()
    refuse_rows(names, unknown, f"is none of the basis's populations: {listing(populations)}")
    return names.to_numpy(object, copy=True)


def _in_their_bands(sexes: NDArray, amounts: NDArray, populations: Mapping[str, Population], who: str) -> NDArray:
    """The population of that sex whose band holds each amount, or else the nearest."""
    found = np.empty(len(sexes), object)
    for sex, names in _by_sex(populations).items():
        rows = np.flatnonzero(sexes == sex)
        bands = [populations[name].band or ALL_PENSIONS for name in names]
        is_inside = np.array([band.holds(amounts[rows]) for band in bands])
        distances = [np.maximum(band.lowest - amounts[rows], amounts[rows] - band.highest) for band in bands]
        found[rows] = np.array(names, object)[np.where(is_inside, -np.inf, distances).argmin(axis=0)]
        if len(outside := rows[~is_inside.any(axis=0)]):
            nearest = dict.fromkeys(bands[names.index(name)].label for name in found[outside])
            warn(
                f"The basis has no rates for the band of pension of {counted(len(outside), who)}, who get those of "
                f"the nearest: {listing(nearest)}."
            )
    return found


def _check_sexes(of_members: pd.Series, of_rates: NDArray) -> None:
    known = of_members.isin(list(_OTHER_SEX)).to_numpy()
    opposite = known & np.isin(of_rates, list(_OTHER_SEX)) & (of_members.to_numpy() != of_rates)
    refuse_rows(of_members, opposite, "is not the sex of their population's rates")
    if len(unisex := of_members[(of_members != "total").to_numpy() & (of_rates == "total")]):
        counts = f"{counted(len(unisex), 'member')} whose sex is {listing(sorted(unisex.unique()), 3)}"
        warn(
            f"The basis is for both sexes together, or does not say its sex, and is used for {counts}. Unisex rates "
            "make a woman's pension too cheap and a man's too dear. Use rates for each sex. If these are of one sex, "
            "say so with sex= when you fit the data or give the table."
        )
