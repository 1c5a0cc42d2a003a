"""The value of 1 a year while a life lasts."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._words import require_choice, require_integer
from mortss.actuarial.closure import Schedule
from mortss.actuarial.life_table import survival
from mortss.errors import ModelError

Interest = float | Sequence[float] | Mapping[int, float]
_LONGEST = 200  # years of deferral, of payments, or of a yield curve


class Contract(NamedTuple):
    first: int  # years until the first payment
    payments: int | None
    terms: NDArray
    spot_rates: NDArray

    @classmethod
    def of(cls, interest: Interest, timing: str, deferred: int, term: int | None) -> "Contract":
        require_choice("timing", timing, ["due", "immediate"])
        require_integer("deferred", deferred, 0, _LONGEST)
        if term is not None:
            require_integer("term", term, 1, _LONGEST)
        return cls(deferred + (timing == "immediate"), term, *_yield_curve(interest))

    @property
    def span(self) -> int | None:
        """The years of age whose rates it depends on; None for all."""
        return self.payments and max(self.first + self.payments - 1, 1)

    def value(self, schedule: Schedule, sex: str) -> NDArray:
        end = self.span or max(len(schedule.ages), self.first, int(self.terms[-1])) + 1
        times = np.arange(end + 1)
        values = survival(schedule, sex, end) * (1 + np.interp(times, self.terms, self.spot_rates)) ** -times
        if self.payments:
            return values[..., self.first : self.first + self.payments].sum(axis=-1)
        # From here on neither the death rate nor the interest changes, so the rest is a geometric series.
        ratio = np.where(values[..., -2] > 0, values[..., -1] / values[..., -2], 0)
        return values[..., self.first : -1].sum(axis=-1) + values[..., -1] / np.maximum(1 - ratio, 0)


def _yield_curve(interest: Interest) -> tuple[NDArray, NDArray]:
    try:
        if hasattr(interest, "items"):
            terms, rates = np.array(sorted(interest.items()), float).T
        else:
            rates = np.atleast_1d(np.array(interest, float))
            terms = np.arange(1.0, len(rates) + 1)
        valid = rates.ndim == 1 and terms[0] > 0 and terms[-1] <= _LONGEST and ((rates > -0.5) & (rates < 1)).all()
    except (TypeError, ValueError, IndexError):
        valid = False
    if not valid:
        raise ModelError(
            "interest must be a yearly rate such as 0.02 (not 2), a list of spot rates for terms of 1, 2, ... years, "
            f"or a dict of them by term, from 1 to {_LONGEST}; not {str(interest)[:60]}."
        )
    return terms, rates
