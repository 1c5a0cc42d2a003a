"""By how much a liability exceeds its mean, once each member and spouse lives or dies.

They do so for `horizon` years, or to the end. Those who are left then count at their expected value. Arrays called
`alive` are (draw, age, anniversary), and results are (draw, person) for a pension of 1 that rises from now.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss.actuarial.annuity import Contract
from mortss.actuarial.pensions import Ages, Pensions, Spouses

_CERTAIN_DEATH = 700  # a cumulative hazard


class Lives(NamedTuple):
    """Each person is at one of their two whole ages and waits, chosen at random in proportion."""

    ages: NDArray  # places among the whole ages
    waits: NDArray
    amounts: NDArray
    spouses: Spouses | None
    spouses_ages: NDArray | None

    @classmethod
    def of(cls, pensions: Pensions, rng: np.random.Generator) -> "Lives":
        sides = _one_side(pensions.ages, rng)
        waits = np.floor(pensions.waits[sides] + rng.random(len(pensions.amounts))).astype(int)
        spouses = pensions.spouses
        spouses_ages = None if spouses is None else spouses.ages.places[_one_side(spouses.ages, rng)]
        return cls(pensions.ages.places[sides], waits, pensions.amounts, spouses, spouses_ages)

    def luck(
        self,
        alive: NDArray,
        spouses_alive: NDArray | None,
        contract: Contract,
        horizon: int | None,
        rng: np.random.Generator,
    ) -> NDArray:
        """For each draw: the value of all the pensions, less its mean."""
        years = alive.shape[2] - 1
        horizon = min(horizon or years, years)
        paid = _value_of_first_payments(contract, years)
        growth = (1 + contract.increase) ** self.waits
        unpaid = self.waits * contract.per_year  # the pay days before the first

        member = _fates(alive, self.ages, contract, horizon, rng)
        annuities = _annuities_from_each_year(alive, contract)
        value = np.maximum(paid[member.pay_days] - paid[unpaid], 0)
        value += member.survivors_weight * annuities[:, self.ages, np.maximum(self.waits, horizon)]
        luck = (value - annuities[:, self.ages, self.waits]) @ (self.amounts / growth)
        if self.spouses is None or self.spouses_ages is None or spouses_alive is None:
            return luck

        _, married, amounts, chances = self.spouses
        waits = self.waits[married]
        couples = _Couples(alive, self.ages[married], spouses_alive, self.spouses_ages, contract)
        spouse = _fates(spouses_alive, self.spouses_ages, contract, horizon, rng)
        annuities = _annuities_from_each_year(spouses_alive, contract)
        value = np.maximum(paid[spouse.pay_days] - paid[np.maximum(member.pay_days[:, married], unpaid[married])], 0)
        if horizon < years:
            later = np.maximum(waits, horizon)
            while_both_live = member.survivors_weight[:, married] * couples.annuities(later)
            value += spouse.survivors_weight * (annuities[:, self.spouses_ages, later] - while_both_live)
        value *= rng.random(value.shape) < chances
        mean = chances * (annuities[:, self.spouses_ages, waits] - couples.annuities(waits))
        return luck + (value - mean) @ (amounts / growth[married])


class _Fates(NamedTuple):
    pay_days: NDArray  # within the horizon, on which they are alive
    survivors_weight: NDArray  # 0 for those who die within the horizon, and otherwise 1 over the chance of outliving it


class _Couples(NamedTuple):
    alive: NDArray
    ages: NDArray
    spouses_alive: NDArray
    spouses_ages: NDArray
    contract: Contract

    def annuities(self, waits: NDArray) -> NDArray:
        """Paid while both live, after those waits."""
        years = self.alive.shape[2] - 1
        (ages, first_years), rows = np.unique([self.ages, waits], axis=1, return_inverse=True)
        amounts = (np.arange(years) >= first_years[:, None]) * (1 + self.contract.increase) ** np.arange(years)
        members = self.contract.on_pay_days(self.alive[:, ages] * self.contract.discounts(years), axis=2)
        spouses = self.contract.on_pay_days(self.spouses_alive, axis=2)
        table = sum((member * amounts) @ spouse.mT for member, spouse in zip(members, spouses, strict=True))
        return np.asarray(table)[:, rows.ravel(), self.spouses_ages] / self.contract.per_year


def _one_side(ages: Ages, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """An index into arrays (2, person)."""
    count = ages.shares.shape[1]
    return (rng.random(count) < ages.shares[1]).astype(int), np.arange(count)


def _fates(alive: NDArray, ages: NDArray, contract: Contract, horizon: int, rng: np.random.Generator) -> _Fates:
    # The ages' cumulative hazards are laid end to end, so that one search in each draw finds everyone's time of death.
    starts = (_CERTAIN_DEATH + 1) * np.arange(alive.shape[1])
    hazards = np.minimum(-np.log(alive), _CERTAIN_DEATH) + starts[:, None]
    times = np.tile(np.arange(alive.shape[2]), alive.shape[1])
    lived = np.array(
        [np.interp(starts[ages] + rng.standard_exponential(len(ages)), row.ravel(), times) for row in hazards]
    )
    pay_days = (lived * contract.per_year).astype(int) + (not contract.in_arrears)
    survivors_weight = np.where(lived >= horizon, 1 / alive[:, ages, horizon], 0)
    return _Fates(np.clip(pay_days, 0, horizon * contract.per_year), survivors_weight)


def _annuities_from_each_year(alive: NDArray, contract: Contract) -> NDArray:
    """(draw, age, year): the present value of the payments from that year on."""
    years = alive.shape[2] - 1
    by_year = contract.by_year(alive * contract.discounts(years)) * (1 + contract.increase) ** np.arange(years)
    return np.pad(np.cumsum(by_year[..., ::-1], axis=2)[..., ::-1], [(0, 0), (0, 0), (0, 1)])


def _value_of_first_payments(contract: Contract, years: int) -> NDArray:
    """The present value of the first 0, 1, 2, ... payments."""
    payments = np.arange(years * contract.per_year)
    times = (payments + contract.in_arrears) / contract.per_year
    discounts = np.exp(np.interp(times, np.arange(years + 1), np.log(contract.discounts(years))))
    growth = (1 + contract.increase) ** (payments // contract.per_year)
    return np.append(0, np.cumsum(discounts * growth)) / contract.per_year
