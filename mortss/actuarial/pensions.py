"""The payments due to a list of members. They are summed by age first, so the cost hardly grows with them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss.actuarial.annuity import Contract
from mortss.actuarial.closure import LAST_AGE
from mortss.actuarial.limits import pieces_of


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
        # One who starts before the next birthday has the same wait at both ages, since none can be negative.
        waits = np.where(start >= ages[1], start - ages, np.maximum(start - age, 0))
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

    def rounded(self, rng: np.random.Generator) -> "Lives":
        """Each member at one of their whole ages and waits, chosen at random in proportion."""
        members = np.arange(len(self.amounts))
        side = (rng.random(len(members)) < self.shares[1]).astype(int)
        waits = np.floor(self.waits[side, members] + rng.random(len(members)))
        return Lives(self.ages[side, members], waits.astype(int), self.amounts)


class Lives(NamedTuple):
    """Members with whole ages and waits, each of whom lives or dies."""

    ages: NDArray
    waits: NDArray
    amounts: NDArray

    def luck(
        self, age: int, alive: NDArray, contract: Contract, horizon: int | None, rng: np.random.Generator
    ) -> NDArray:
        """(draw): by how much the value to those of `age` exceeds its mean, given their chances `alive` (draw, year).

        They live or die for `horizon` years, or to the end. Those who are left then count at their expected value.
        """
        draws, years = alive[:, :-1].shape
        horizon = min(horizon or years, years)
        growth = (1 + contract.increase) ** np.arange(years)
        by_year = contract.by_year(alive * contract.discounts(years)) * growth
        expected_from = np.pad(np.cumsum(by_year[:, ::-1], axis=1)[:, ::-1], [(0, 0), (0, 1)])
        paid = _value_of_first_payments(contract, years)
        hazards = np.minimum(-np.log(alive), 700)

        total = np.zeros(draws)
        chosen = np.flatnonzero(self.ages == age)
        for piece in pieces_of(len(chosen), 4 * draws):
            waits = self.waits[chosen[piece]]
            times = np.arange(years + 1)
            lived = np.array([np.interp(rng.standard_exponential(len(waits)), hazard, times) for hazard in hazards])
            payments = (lived * contract.per_year).astype(int) + (not contract.in_arrears)
            payments = np.minimum(payments, horizon * contract.per_year)
            received = np.maximum(paid[payments] - paid[waits * contract.per_year], 0)
            still_due = expected_from[:, np.maximum(waits, horizon)] / alive[:, horizon, None]
            value = received + np.where(lived >= horizon, still_due, 0)
            total += (value - expected_from[:, waits]) @ (self.amounts[chosen[piece]] / growth[waits])
        return total


def _value_of_first_payments(contract: Contract, years: int) -> NDArray:
    """The present value of the first 0, 1, 2, ... payments of a pension of 1 a year that starts now."""
    payments = np.arange(years * contract.per_year)
    times = (payments + contract.in_arrears) / contract.per_year
    discounts = np.exp(np.interp(times, np.arange(years + 1), np.log(contract.discounts(years))))
    growth = (1 + contract.increase) ** (payments // contract.per_year)
    return np.append(0, np.cumsum(discounts * growth)) / contract.per_year
