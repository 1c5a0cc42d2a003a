"""What is asked of a report's forecasts."""

from datetime import date
from typing import Any, NamedTuple

from mortss._words import require_integer
from mortss.actuarial.annuity import Contract, Interest
from mortss.actuarial.closure import LAST_AGE
from mortss.actuarial.limits import doubt_intervals
from mortss.forecast.assumptions import ASSUMED, DEFAULTS, stated
from mortss.forecast.long_term import rates_by_age
from mortss.forecast.request import LONGEST_HORIZON, Request

HEADLINE_AGE = 65
_PENSION_AGES = (HEADLINE_AGE, 75, 85)


def pension_ages(first_age: int) -> list[int]:
    return [age for age in _PENSION_AGES if age >= first_age] or [first_age]


class Outlook(NamedTuple):
    """The fields are the arguments of `write_report`."""

    horizon: int = 30
    draws: int = 1000
    seed: int = 0
    jump_off: str = ASSUMED
    interest: Interest = 0.02
    long_term_rate: Any = ASSUMED
    convergence: int = ASSUMED
    checks: bool | None = None

    @property
    def years_ahead(self) -> int:
        """Of the year that a summary names, from the forecast's first."""
        return min(20, self.horizon - 1)

    @property
    def assumptions(self) -> dict[str, Any]:
        """Those that it does not leave to the fit."""
        return stated(self._asdict())

    def check(self, model: Any, data: Any) -> "Outlook":
        """Before any work is done."""
        require_integer("horizon", self.horizon, 1, LONGEST_HORIZON)
        request = Request(self.reach(data), self.draws, self.seed, **DEFAULTS | self.assumptions)
        request.check(*model._drawn_size(data))
        doubt_intervals(self.draws)
        if request.long_term_rate is not None:
            rates_by_age(request.long_term_rate, data.ages)
        Contract.of(self.interest, "due", 0, None)
        return self

    def reach(self, data: Any) -> int:
        """The years to draw. Annuities need more than are shown."""
        if not data._all_causes:
            return self.horizon
        return max(self.horizon, LAST_AGE - HEADLINE_AGE + 1 + (self.years_to_today(data) or 0))

    def years_to_today(self, data: Any) -> int | None:
        """From the forecast's first year to this one, if the forecast has it."""
        years = date.today().year - int(data.years[-1]) - 1
        return years if 0 <= years < self.horizon else None
