"""The payments due to a list of members. They are summed by age first, so the cost hardly grows with them.

Arrays called `alive` are (draw, age, anniversary), at the whole ages that anyone in the list has.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss.actuarial.annuity import Contract


class Ages(NamedTuple):
    """Each person is split between the whole ages round their own."""

    whole: NDArray  # all that anyone has, rising
    places: NDArray  # (2, person), among those
    shares: NDArray  # (2, person)

    @classmethod
    def of(cls, ages: NDArray) -> "Ages":
        whole, places = np.unique(np.array([np.floor(ages), np.ceil(ages)], int), return_inverse=True)
        return cls(whole, places.reshape(2, -1), np.array([1 - ages % 1, ages % 1]))


class Spouses(NamedTuple):
    ages: Ages
    members: NDArray  # the place of each one's member
    amounts: NDArray
    chances: NDArray  # that there is a spouse


class Due(NamedTuple):
    """What would be paid in each year."""

    to_members: NDArray  # (age, year), if they all lived
    to_spouses: NDArray | None  # (year, member's age, spouse's age), if they all lived and no member did

    def expected(self, alive: NDArray, spouses_alive: NDArray | None, contract: Contract) -> NDArray:
        """(draw, year): the expected payments, discounted."""
        discounts = contract.discounts(alive.shape[2] - 1)
        payments = np.einsum("dat,at->dt", contract.by_year(alive * discounts), self.to_members)
        if self.to_spouses is None or spouses_alive is None:
            return payments
        members_by_year = np.ascontiguousarray(alive.transpose(2, 0, 1))
        spouses_by_year = np.ascontiguousarray((spouses_alive * discounts).transpose(2, 0, 1))
        for member, spouse in zip(*map(contract.on_pay_days, (members_by_year, spouses_by_year)), strict=True):
            payments += np.einsum("tda,tda->dt", (1 - member) @ self.to_spouses, spouse) / contract.per_year
        return payments


class Pensions(NamedTuple):
    ages: Ages
    waits: NDArray  # (2, member): the years to the first payment, at each of the two ages. They need not be whole.
    amounts: NDArray
    spouses: Spouses | None

    @classmethod
    def of(cls, members: pd.DataFrame) -> "Pensions":
        age, start, amounts = (members[name].to_numpy() for name in ("age", "deferral_age", "amount"))
        ages = Ages.of(age)
        whole = ages.whole[ages.places]
        # One who starts before the next birthday has the same wait at both ages, since none can be negative.
        waits = np.where(start >= whole[1], start - whole, np.maximum(start - age, 0))
        return cls(ages, waits, amounts, _spouses(members))

    def due(self, years: int, increase: float) -> Due:
        count = len(self.ages.whole)
        amounts = self.ages.shares * self.amounts
        to_members = _by_row_and_year(self.ages.places, self.waits, amounts, (count, years), increase)
        if self.spouses is None:
            return Due(to_members, None)
        theirs, members, amounts, chances = self.spouses
        couples = self.ages.places[:, None, members] * len(theirs.whole) + theirs.places
        amounts = self.ages.shares[:, None, members] * theirs.shares * amounts * chances
        shape = count * len(theirs.whole), years
        to_spouses = _by_row_and_year(couples, self.waits[:, None, members], amounts, shape, increase)
        return Due(to_members, to_spouses.T.reshape(years, count, -1))


def _spouses(members: pd.DataFrame) -> Spouses | None:
    if "spouse_age" not in members or members["spouse_age"].isna().all():
        return None
    places = np.flatnonzero(members["spouse_age"].notna())
    married = members.iloc[places]
    amounts = married["amount"] * married["spouse_share"]
    ages = Ages.of(married["spouse_age"].to_numpy())
    return Spouses(ages, places, amounts.to_numpy(), married["spouse_chance"].to_numpy())


def _by_row_and_year(
    rows: NDArray, waits: NDArray, amounts: NDArray, shape: tuple[int, int], increase: float
) -> NDArray:
    """Each amount is split between the whole years round its wait, and rises from then on."""
    years = shape[1]
    starting = np.zeros(np.prod(shape))
    for wait, share in (np.floor(waits), 1 - waits % 1), (np.ceil(waits), waits % 1):
        starting += np.bincount((rows * years + wait.astype(int)).ravel(), (amounts * share).ravel(), len(starting))
    growth = (1 + increase) ** np.arange(years)
    return np.cumsum(starting.reshape(shape) / growth, axis=1) * growth
