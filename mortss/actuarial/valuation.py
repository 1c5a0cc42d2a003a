"""The liability of a list of members on one basis or several."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.actuarial.annuity import Contract
from mortss.actuarial.closure import LAST_AGE
from mortss.actuarial.intervals import interval_table
from mortss.actuarial.life_table import along_life, survival
from mortss.actuarial.members import refuse_rows
from mortss.actuarial.pensions import Pensions
from mortss.errors import warn

_YEARS = LAST_AGE + 25  # of payments to a newborn; the last age's rate goes on for the last of them
_FEW_SURVIVORS = 1e-4
_SEXES = ("female", "male")


class Section(NamedTuple):
    """The members who are valued on one population's rates."""

    name: str
    basis: Any  # DeathRates of one population
    members: pd.DataFrame


def by_population(members: pd.DataFrame, sexes: Mapping[str, str]) -> dict[str, pd.DataFrame]:
    """Checked members, by the population whose rates apply. `sexes` are those of all that the basis has."""
    if len(sexes) > 1 and "population" in members:
        whose = members["population"]
        refuse_rows(whose, ~whose.isin(list(sexes)).to_numpy(), f"is none of the basis's populations: {listing(sexes)}")
    elif "sex" in members and set(sexes.values()) != {"total"} and len(set(sexes.values())) == len(sexes):
        whose = members["sex"].map({sex: name for name, sex in sexes.items()})
        refuse_rows(
            members["sex"], whose.isna().to_numpy(), f"has no rates: the basis is for {listing(sexes.values())}"
        )
    else:
        ambiguous = np.full(len(members), len(sexes) > 1)
        refuse_rows(members["age"], ambiguous, f"needs a sex or population beside it, one of {listing(sexes)}")
        whose = pd.Series(next(iter(sexes)), members.index)
    if "sex" in members:
        _check_sexes(members["sex"], whose.map(sexes).to_numpy())
    if len(sexes) == 1 and "population" in members and members["population"].nunique() > 1:
        warn(f"The members are of {listing(members['population'].unique())}, and are all valued on the one basis.")
    return {name: members[(whose == name).to_numpy()] for name in sexes if (whose == name).any()}


def _check_sexes(of_members: pd.Series, of_rates: NDArray) -> None:
    known = of_members.isin(_SEXES).to_numpy()
    opposite = known & np.isin(of_rates, _SEXES) & (of_members.to_numpy() != of_rates)
    refuse_rows(of_members, opposite, "is not the sex of their population's rates")
    if len(unisex := of_members[(of_members != "total").to_numpy() & (of_rates == "total")]):
        counts = f"{counted(len(unisex), 'member')} whose sex is {listing(sorted(unisex.unique()), 3)}"
        warn(
            f"The basis is for both sexes together, or does not say its sex, and is used for {counts}. Unisex rates "
            "make a woman's pension too cheap and a man's too dear. Use rates for each sex. If these are of one sex, "
            "say so with sex= when you fit the data or give the table."
        )


def liability(
    sections: Iterable[Section], contract: Contract, year: int | None, *, central: bool, own_chance: bool = False
) -> xr.DataArray:
    """Given a `year`, it needs only one section at a time."""
    sections, year = _with_valuation_year(sections, year)
    if not central:
        sections = _warning_of_unsuited_draws(sections, year)
    total: Any = 0.0
    for number, section in enumerate(sections):
        values = np.zeros(1 if central else section.basis.rates.sizes["draw"])
        pensions = Pensions.of(section.members)
        rng = np.random.default_rng([section.basis.seed, number])
        lives = pensions.rounded(rng) if own_chance and not central else None
        with np.errstate(all="ignore"):
            for draws, age, alive, payable in _by_age(section, pensions, contract, year, central):
                values[draws] += contract.by_year(alive * contract.discounts(len(payable))) @ payable
                if lives is not None:
                    values[draws] += lives.luck(age, alive, contract, section.basis._revised_after, rng)
        total = total + values
    if own_chance and not central and len(total) == 1:
        warn("own_chance gives one random outcome here, since the basis has one draw. Make it with more draws=.")
    _warn_if_undefined(total)
    coords = {} if central else {"draw": np.arange(len(total))}
    return xr.DataArray(total[0] if central else total, coords, tuple(coords), "liability", {"year": year})


def cash_flows(sections: Iterable[Section], contract: Contract, year: int | None, level: float) -> pd.DataFrame:
    """Given a `year`, it needs only one section at a time."""
    sections, first = _with_valuation_year(sections, year)

    def flows(section: Section, central: bool) -> NDArray:
        payments = np.zeros((1 if central else section.basis.rates.sizes["draw"], _YEARS))
        with np.errstate(all="ignore"):
            for draws, _, alive, payable in _by_age(section, Pensions.of(section.members), contract, first, central):
                payments[draws, : len(payable)] += contract.by_year(alive) * payable
        _warn_if_undefined(payments)
        return payments

    central: Any = 0.0
    drawn: Any = 0.0
    for section in _warning_of_unsuited_draws(sections, first):
        central = central + flows(section, central=True)[0]
        drawn = drawn + flows(section, central=False)
    years = {"year": first + np.arange(_YEARS)}
    table = interval_table(xr.DataArray(central, years), xr.DataArray(drawn, years, ("draw", "year")), level)
    return table[table["upper"][::-1].cummax()[::-1] >= 1e-9 * table["upper"].max()]


def _with_valuation_year(sections: Iterable[Section], year: int | None) -> tuple[Iterable[Section], int]:
    if year is not None:
        return sections, year
    sections = list(sections)
    year = max(section.basis._present for section in sections)
    if any(section.basis._base_year == year for section in sections):
        warn(
            f"The members' ages are taken as those of {year}, the table's base year, so the improvements since then "
            "are left out. Give the year of the valuation with year=."
        )
    return sections, year


def _warning_of_unsuited_draws(sections: Iterable[Section], year: int) -> Iterator[Section]:
    """The same sections."""
    sources = {}
    for section in sections:
        basis = section.basis
        sources[section.name] = basis._draws_id
        if basis._revised_after and basis._present != year:
            warn(
                f"The one-year view revises the rates by the deaths of {basis._present}, the first year after the "
                f"data. It stands in for the revision in {year}, which cannot be known without the years between."
            )
        yield section
    if len(set(sources.values()) - {""}) > 1:
        warn(
            f"{listing(sources)} were fitted separately, so their draws are independent, "
            "though real populations' death rates move together. The interval and the percentiles of their sum are too "
            "narrow. Fit them together with --pool, or ms.Pooled in Python."
        )


def _by_age(
    section: Section, pensions: Pensions, contract: Contract, year: int, central: bool
) -> Iterator[tuple[slice, int, NDArray, NDArray]]:
    """For some draws and each age that members have now: their chance of being alive (draw, year), and their due."""
    basis = section.basis
    youngest = int(basis.central["age"][0])
    ages = section.members["age"]
    refuse_rows(ages, (ages < youngest).to_numpy(), f"is below the basis's first age, {youngest}")
    payable = pensions.payable(_YEARS, contract.increase)
    whole_ages = np.unique(pensions.ages).tolist()
    for draws, single in basis._single_ages(whole_ages[0], year, central):
        for age in whole_ages:
            alive = survival(along_life(single, age), basis._sex, _YEARS - age)
            if central and alive[0, -1] > _FEW_SURVIVORS:
                warn(f"The oldest death rates are so low that members outlive {_YEARS}, where payments are cut off.")
            yield draws, age, alive, payable[age, : _YEARS - age]


def _warn_if_undefined(values: NDArray) -> None:
    if not np.isfinite(values).all():
        warn("Some values are not finite, because the basis lacks rates at ages that the members reach.")
