"""The liability of a list of members on one basis or several."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._words import listing
from mortss.actuarial.annuity import Contract
from mortss.actuarial.closure import LAST_AGE, Schedule, close
from mortss.actuarial.intervals import interval_table
from mortss.actuarial.life_table import by_single_age, survival
from mortss.actuarial.members import Pensions, checked_members, refuse_rows

_AFTER_THE_TABLE = 25  # years for which the last age's rate goes on


def liability(
    bases: Mapping[str, Any], members: Any, contract: Contract, year: int | None, central: bool, own_chance: bool
) -> xr.DataArray:
    """`bases` are DeathRates of one population each."""
    total, year = np.zeros(()), _valuation_year(bases, year)
    for number, (basis, pensions) in enumerate(_by_basis(bases, members)):
        rng = np.random.default_rng([basis.seed, number])
        luck = rng.random(len(pensions.amounts)) if own_chance and not central else None
        for age, alive, payable in _by_age(basis, pensions, contract, year, central):
            with np.errstate(all="ignore"):
                if luck is not None:
                    total = total + pensions.simulated(age, alive, contract, luck, rng)
                else:
                    total = total + contract.by_year(alive * contract.discounts(len(payable))) @ payable
    coords = {} if central else {"draw": np.arange(len(total))}
    return xr.DataArray(total[0] if central else total, coords, tuple(coords), "liability", {"year": year})


def cash_flows(
    bases: Mapping[str, Any], members: Any, contract: Contract, year: int | None, level: float
) -> pd.DataFrame:
    year, tables = _valuation_year(bases, year), []
    for central in (True, False):
        flows = np.zeros((1, LAST_AGE + _AFTER_THE_TABLE))
        for basis, pensions in _by_basis(bases, members):
            for _, alive, payable in _by_age(basis, pensions, contract, year, central):
                with np.errstate(all="ignore"):
                    flows = flows + np.pad(
                        contract.by_year(alive) * payable, [(0, 0), (0, flows.shape[1] - len(payable))]
                    )
        tables.append(xr.DataArray(flows, {"year": year + np.arange(flows.shape[1])}, ("draw", "year")))
    table = interval_table(tables[0][0], tables[1], level)
    return table[table["upper"][::-1].cummax()[::-1] >= 1e-9 * table["upper"].max()]


def _valuation_year(bases: Mapping[str, Any], year: int | None) -> int:
    return max(basis._present for basis in bases.values()) if year is None else year


def _by_basis(bases: Mapping[str, Any], members: Any) -> Iterator[tuple[Any, Pensions]]:
    table = checked_members(members)
    sexes = {name: basis._sex for name, basis in bases.items()}
    if len(bases) > 1 and "population" in table:
        whose = table["population"].str.strip()
        refuse_rows(whose, ~whose.isin(list(bases)).to_numpy(), f"is none of the basis's populations: {listing(bases)}")
    elif "sex" in table and set(sexes.values()) != {"total"} and len(set(sexes.values())) == len(bases):
        whose = table["sex"].map({sex: name for name, sex in sexes.items()})
        refuse_rows(table["sex"], whose.isna().to_numpy(), f"has no rates: the basis is for {listing(sexes.values())}")
    else:
        whose = pd.Series(next(iter(bases)), table.index, name="population")
        refuse_rows(
            table["age"],
            np.full(len(table), len(bases) > 1),
            f"needs a sex or population beside it, one of {listing(bases)}",
        )
    for name in whose.unique():
        own, youngest = table[(whose == name).to_numpy()], int(bases[name].central["age"][0])
        refuse_rows(own["age"], (own["age"] < youngest).to_numpy(), f"is below the basis's first age, {youngest}")
        yield bases[name], Pensions.of(own)


def _by_age(
    basis: Any, pensions: Pensions, contract: Contract, year: int, central: bool
) -> Iterator[tuple[int, NDArray, NDArray]]:
    """Each age that some have now, their chance of being alive (draw, year), and what they would be paid (year)."""
    payable, ages = pensions.payable(LAST_AGE + _AFTER_THE_TABLE, contract.increase), np.unique(pensions.ages)
    rates = basis._covering(basis._year(year), basis._span(int(ages[0]), "cohort", None), central)
    with np.errstate(all="ignore"):
        closed = close(
            Schedule(rates.values.reshape(-1, *rates.shape[-2:]), rates["age"].values, rates["width"].values)
        )
    for age in ages.tolist():
        years = LAST_AGE + _AFTER_THE_TABLE - age
        with np.errstate(all="ignore"):
            alive = survival(by_single_age(closed, age, np.arange(1), True), basis._sex, years)[:, 0]
        yield age, alive, payable[age, :years]
