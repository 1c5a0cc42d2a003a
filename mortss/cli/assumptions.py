"""Everything that a valuation assumes, in sentences for its page and the terminal."""

from pathlib import Path

import numpy as np
import pandas as pd

from mortss._words import counted, listing
from mortss.actuarial.annuity import Contract
from mortss.actuarial.endings import ending
from mortss.actuarial.rates import DeathRates
from mortss.cli.basis import Plan
from mortss.cli.groups import BasisOptions, PaymentOptions

_SHOWN_TERMS = (1, 2, 5, 10, 20, 30, 50)


def assumptions_of(
    path: Path,
    members: pd.DataFrame,
    plan: Plan,
    rates: dict[str, DeathRates],
    contract: Contract,
    asked: BasisOptions,
    terms: PaymentOptions,
) -> dict[str, list[str]]:
    """By topic."""
    endings = dict.fromkeys(f"The rates end with {ending(basis)}." for basis in rates.values())
    return {
        "Members": _members(path, members, plan),
        "Payments": _payments(contract),
        "Spouses": _spouses(members, terms),
        "Interest": _interest(contract, terms.yield_curve),
        "Death rates": [*plan.sources, *list(endings)[:4]],
        "Intervals": _intervals(asked, terms.own_chance),
    }


def _members(path: Path, members: pd.DataFrame, plan: Plan) -> list[str]:
    ages = members["age"]
    sentences = [
        f"{path.name} has {counted(len(members), 'member')}, with pensions of {members['amount'].sum():,.0f} a year.",
        f"On {plan.day} they are aged {ages.min():.1f} to {ages.max():.1f}.",
    ]
    if "sex" in members:
        counts = members["sex"].value_counts().sort_index().items()
        sentences.append(f"By sex: {listing(f'{count:,} {sex}' for sex, count in counts)}.")
    if deferred := int((members["deferral_age"] > ages).sum()):
        return [*sentences, f"Deferred: {counted(deferred, 'pension')}, with no rise before payment starts."]
    return [*sentences, "All the pensions are in payment."]


def _payments(contract: Contract) -> list[str]:
    often = "once" if contract.per_year == 1 else f"{contract.per_year} times"
    when = "arrears" if contract.in_arrears else "advance"
    rise = "They do not rise."
    if contract.increase:
        rise = f"Once in payment they rise by {100 * contract.increase:g}% on each anniversary."
    return [
        f"Pensions are paid for life, {often} a year in {when}.",
        rise,
        "There are no guarantees, lump sums or costs.",
    ]


def _spouses(members: pd.DataFrame, terms: PaymentOptions) -> list[str]:
    if "spouse_share" not in members:
        return ["Spouses' pensions are left out."]
    married = members[members["spouse_share"] * members["spouse_chance"] > 0]
    if married.empty:
        return ["No member has a spouse's pension."]
    sentences = [
        f"For {counted(len(married), 'member')}, a spouse gets {_per_cent(married['spouse_share'])} of the pension "
        "after the member's death, but not before it would have started.",
        f"The chance that there is a spouse today is {_per_cent(married['spouse_chance'])}.",
    ]
    if terms.age_gap is not None:
        sentences.append(
            f"Where the file has no spouse's age, a husband is {terms.age_gap:g} years older than his wife."
        )
    else:
        known = int(married["spouse_age"].notna().sum())
        sentences.append(f"The file has the ages of {known:,}, and any other is as old as the member.")
    sentences.append(
        "Unless the file says otherwise, a spouse is of the other sex, and in the member's band if there are bands. "
        "Given the rates, the two lives are independent."
    )
    return sentences


def _per_cent(shares: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{100 * share:.4g}%" for share in (shares.min(), shares.max())))


def _interest(contract: Contract, curve: Path | None) -> list[str]:
    if curve is None:
        return [f"Payments are discounted at {100 * contract.spot_rates[0]:g}% a year, which is taken as known."]
    longest = contract.terms[-1]
    terms = [*(term for term in _SHOWN_TERMS if term < longest), longest]
    rates = np.interp(terms, contract.terms, contract.spot_rates)
    shown = ", ".join(f"{100 * rate:.4g}% at {term:g}" for term, rate in zip(terms, rates, strict=True))
    return [
        f"Payments are discounted at the yearly spot rates of {curve.name}, which are taken as known.",
        f"By term in years, they are {shown}.",
        "They are interpolated between the file's terms, and level beyond them.",
    ]


def _intervals(asked: BasisOptions, own_chance: bool) -> list[str]:
    if asked.basis is None and not own_chance:
        return ["A standard table has no uncertainty of its own, so there is no interval."]
    if asked.basis is None:
        allowed = "A standard table has no uncertainty, so they allow only for the chance in when each member dies."
    else:
        joined = "and" if own_chance else "but not"
        allowed = f"They allow for not knowing the death rates, {joined} for the chance in when each member dies."
    sentences = [f"They are from {counted(asked.draws, 'draw')} with seed {asked.seed}.", allowed]
    if asked.one_year:
        sentences.append("The one-year view allows for one year of the same.")
    return sentences
