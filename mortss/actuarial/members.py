"""A list of pensions, and their cash flows. Members are summed by age first, so the cost hardly grows with them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.actuarial.annuity import Contract
from mortss.actuarial.closure import LAST_AGE
from mortss.errors import DataError

_LIMITS = {"age": LAST_AGE, "amount": np.inf, "deferral_age": LAST_AGE}
_LIVES_AT_ONCE = 2_000_000  # members times draws
_SEXES = {"f": "female", "w": "female", "women": "female", "m": "male", "men": "male"}


def checked_members(members: Any) -> pd.DataFrame:
    """The columns age, amount and deferral_age as numbers, and any of sex and population as text."""
    if not isinstance(members, pd.DataFrame | Mapping):
        raise DataError(
            f"members must be a table with age and amount, as ms.read_members gives, not {type(members).__name__}."
        )
    table = pd.DataFrame(members).rename(columns=lambda name: str(name).strip().lower().replace(" ", "_"))
    if table.empty or table.columns.has_duplicates or not {"age", "amount"} <= set(table):
        raise DataError(
            f"The members need a row each, and one column each for age and amount. They have {listing(table, 12)}."
        )
    if near := [name for name in table if name != "deferral_age" and name.startswith(("defer", "retire"))]:
        raise DataError(
            f"If {near[0]} is the age from which a pension is paid, call it deferral_age. Otherwise drop it."
        )
    kept = table[[name for name in ("sex", "population") if name in table]].astype(str)
    for name, highest in _LIMITS.items():
        given = table.get(name, pd.Series(np.nan, table.index))
        kept[name] = (
            pd.to_numeric(given, errors="coerce").mask(given.isna() & (name == "deferral_age"), 0).to_numpy(float)
        )
        refuse_rows(
            given,
            ~(kept[name].between(0, highest) & np.isfinite(kept[name])).to_numpy(),
            f"is not a number from 0{f' to {highest}' * (highest < np.inf)}",
        )
    if "sex" in kept:
        kept["sex"] = kept["sex"].map(
            {own: _SEXES.get(word := own.strip().lower(), word) for own in kept["sex"].unique()}
        )
    return kept


def refuse_rows(column: pd.Series, bad: NDArray, problem: str) -> None:
    if bad.any():
        first, others = int(bad.argmax()), f" (and {counted(int(bad.sum()) - 1, 'other')})" * int(bad.sum() > 1)
        raise DataError(
            f"The members' {column.index.name or 'row'} {column.index[first]}{others}: "
            f"{column.name} {str(column.iloc[first])[:40]!r} {problem}."
        )


class Pensions(NamedTuple):
    """Each member is split between the whole ages round their own, and likewise for the age of the first payment."""

    ages: NDArray  # (2, member)
    shares: NDArray
    waits: NDArray  # (2, member), in years, which need not be whole
    amounts: NDArray  # (member)

    @classmethod
    def of(cls, members: pd.DataFrame) -> "Pensions":
        age, start = members["age"].to_numpy(), members["deferral_age"].to_numpy()
        ages = np.array([np.floor(age), np.ceil(age)], int)
        waits = np.where(start > age, np.maximum(start - ages, 0), 0)
        return cls(ages, np.array([1 - age % 1, age % 1]), waits, members["amount"].to_numpy())

    def payable(self, years: int, increase: float) -> NDArray:
        """(age, year): what those of each age now would be paid if they all lived."""
        starting, weights = np.zeros((LAST_AGE + 1) * years), self.shares * self.amounts
        for wait, share in (np.floor(self.waits), 1 - self.waits % 1), (np.ceil(self.waits), self.waits % 1):
            starting += np.bincount(
                (self.ages * years + wait.astype(int)).ravel(), (weights * share).ravel(), len(starting)
            )
        growth = (1 + increase) ** np.arange(years)
        return np.cumsum(starting.reshape(-1, years) / growth, axis=1) * growth

    def simulated(
        self, age: int, alive: NDArray, contract: Contract, luck: NDArray, rng: np.random.Generator
    ) -> NDArray:
        """(draw): the value to those of `age`, if each lives or dies. `luck` rounds each member's age."""
        side, chosen = np.nonzero((self.ages == age) & np.array([luck >= self.shares[1], luck < self.shares[1]]))
        steps, (draws, years) = contract.per_year, alive[:, :-1].shape
        times = (np.arange(years * steps) + contract.in_arrears) / steps
        worth = np.exp(np.interp(times, np.arange(years + 1), np.log(contract.discounts(years))))
        paid = np.append(0, np.cumsum(worth * (1 + contract.increase) ** (np.arange(years * steps) // steps))) / steps
        hazard, total = np.minimum(-np.log(alive), 700), np.zeros(draws)
        for part in np.array_split(np.arange(len(chosen)), 1 + len(chosen) * draws // _LIVES_AT_ONCE):
            first = np.floor(self.waits[side[part], chosen[part]] + rng.random(len(part))).astype(int)
            lives = np.array(
                [np.interp(rng.standard_exponential(len(part)), own, np.arange(years + 1)) for own in hazard]
            )
            payments = np.minimum((lives * steps).astype(int) + (not contract.in_arrears), years * steps)
            received = np.maximum(paid[payments] - paid[first * steps], 0)
            total += received @ (self.amounts[chosen[part]] / (1 + contract.increase) ** first)
        return total
