"""What is asked of a report's forecasts."""

from typing import Any, NamedTuple

import numpy as np

from mortss.actuarial.annuity import Contract, Interest
from mortss.actuarial.closure import LAST_AGE
from mortss.forecast.long_term import rates_by_age
from mortss.forecast.paths import Request

_PENSION_AGES = (65, 75, 85)


def pension_ages(first_age: int) -> list[int]:
    return [age for age in _PENSION_AGES if age >= first_age] or [first_age]


class Outlook(NamedTuple):
    """The fields are the arguments of `write_report`."""

    horizon: int = 30
    draws: int = 1000
    seed: int = 0
    jump_off: str = "fitted"
    interest: Interest = 0.02
    long_term_rate: Any = None
    convergence: int = 20
    checks: bool | None = None

    @property
    def years_ahead(self) -> int:
        """Of the year that a summary names, from the forecast's first."""
        return min(20, self.horizon - 1)

    @property
    def view(self) -> dict[str, Any]:
        """The arguments of `forecast` that move its centre."""
        return {"jump_off": self.jump_off, "long_term_rate": self.long_term_rate, "convergence": self.convergence}

    def check(self, ages: int, all_causes: bool = True) -> "Outlook":
        for horizon in self.horizon, self.reach(all_causes):
            Request(horizon, self.draws, self.seed, True, **self.view).check(ages)
        if isinstance(self.long_term_rate, float):
            rates_by_age(self.long_term_rate, np.zeros(1), np.ones(1))
        Contract.of(self.interest, "due", 0, None)
        return self

    def reach(self, all_causes: bool) -> int:
        """The years to draw. Annuities need more than are shown."""
        return max(self.horizon, (LAST_AGE - _PENSION_AGES[0] + 1) * all_causes)
