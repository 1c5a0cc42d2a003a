"""Where a valuation's members and its basis do not suit each other."""

from typing import Any

import numpy as np
import pandas as pd

from mortss._words import listing
from mortss.actuarial.bands import ALL_PENSIONS, Band
from mortss.actuarial.columns import refuse_rows
from mortss.actuarial.dates import new_year
from mortss.actuarial.matching import Section
from mortss.actuarial.survivors import youngest_age
from mortss.errors import warn

_UNEQUAL = 0.02  # the mean log pension by amounts less that by lives: pensions that differ by about 14%
_UNLIKE, _ENOUGH_MEMBERS = 1.5, 30  # a ratio of pensions, and the members from whom it is no chance
_HALF_A_YEAR = np.timedelta64(183, "D")


class Doubts:
    """It is shown the sections one by one, since their rates are not all at hand together."""

    def __init__(self, day: np.datetime64, drawn: bool) -> None:
        self._day = day
        self._drawn = drawn
        self._sources: dict[str, str] = {}  # of each population's draws
        self._younger = 0
        self._of_younger = ""
        self._pensions = 0.0
        self._inequality = 0.0  # times the pensions
        self._log_sizes: list[float] = []  # of members' pensions, over those that are typical of their bands

    def check(self, section: Section, bases: list) -> None:
        for name, basis, column in zip(section.names, bases, ("age", "spouse_age"), strict=False):
            self._sources[name] = basis._draws_id
            self._check_ages(section.members[column], basis)
        basis = bases[0]
        amounts = section.members["amount"]
        self._pensions += amounts.sum()
        if _is_one_rate_for_lives(basis):
            self._inequality += amounts.sum() * _inequality(amounts)
        if band := _band_of(basis):
            self._log_sizes += np.log(amounts[amounts > 0] / band.typical).tolist()
        if self._drawn and basis._revised_after and abs(self._day - new_year(basis._present)) > _HALF_A_YEAR:
            warn(
                f"The one-year view revises the rates by the deaths of {basis._present}, the first year after the "
                f"data. It stands in for the revision in the year from {self._day}, which cannot be known without the "
                "deaths up to then."
            )

    def warn(self) -> None:
        if self._younger:
            warn(f"Members and spouses who are younger than the data, {self._younger:,} in all, {self._of_younger}.")
        if self._inequality > _UNEQUAL * self._pensions:
            warn(
                "Large and small pensions are valued on the same death rates. If those were fitted to lives, the "
                "liability is likely too low, since people with larger pensions live longer. Fit a scheme's own bands "
                "of pension with ms.read_records, or use a table that is weighted by amounts."
            )
        if len(self._log_sizes) >= _ENOUGH_MEMBERS and abs(size := np.mean(self._log_sizes)) > np.log(_UNLIKE):
            warn(
                f"The members' pensions are {np.exp(size):.2g} times those that were typical of their bands in the "
                "records. Are both for a whole year, and in the same money? If not, members are in the wrong bands."
            )
        if self._drawn and len(set(self._sources.values()) - {""}) > 1:
            warn(
                f"{listing(self._sources)} were fitted separately, or lean on references that were. So their draws are "
                "independent, though real populations' death rates move together. The interval and the percentiles of "
                "their sum are too narrow. Fit them, or the references, together with --pool, or ms.Pooled in Python."
            )

    def _check_ages(self, ages: pd.Series, basis: Any) -> None:
        youngest = youngest_age(basis)
        refuse_rows(ages, (ages < youngest).to_numpy(), f"is below the basis's first age, {youngest}")
        first = int(basis.central["age"][0])
        if count := int((ages < first).sum()):
            self._younger += count
            self._of_younger = f"follow {basis._younger.source} until they are {first}"


def _band_of(basis: Any) -> Band | None:
    return next((band for band in basis._bands if band != ALL_PENSIONS), None)


def _is_one_rate_for_lives(basis: Any) -> bool:
    """A standard table may be weighted by amounts, and only the user knows."""
    is_rebased = any(name.startswith("rebased") for name in basis.adjustments)
    return bool(basis._draws_id) and _band_of(basis) is None and not is_rebased


def _inequality(amounts: pd.Series) -> float:
    paid = amounts[amounts > 0].to_numpy()
    if not len(paid):
        return 0.0
    return float(np.average(np.log(paid), weights=paid) - np.log(paid).mean())
