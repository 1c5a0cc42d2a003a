"""The value of 1 a year while a life lasts."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import namespace
from mortss._words import require_choice, require_integer
from mortss.actuarial.closure import Schedule
from mortss.actuarial.life_table import survival
from mortss.errors import ModelError, warn

Interest = float | Sequence[float] | Mapping[int, float]
LONGEST_TERM = 200  # years of deferral, of payments, or of a yield curve
HIGHEST_USUAL_RATE = 0.15  # of interest or increase, in either direction


class Contract(NamedTuple):
    deferred: int  # years before the first year of payment
    term: int | None  # years of payment
    in_arrears: bool
    per_year: int
    increase: float  # at each anniversary of the first year of payment
    terms: tuple[float, ...]
    spot_rates: tuple[float, ...]

    @classmethod
    def of(
        cls, interest: Interest, timing: str, deferred: int, term: int | None, per_year: int = 1, increase: float = 0.0
    ) -> "Contract":
        require_choice("timing", timing, ["due", "immediate"])
        require_integer("deferred", deferred, 0, LONGEST_TERM)
        require_integer("per_year", per_year, 1, 365)
        if term is not None:
            require_integer("term", term, 1, LONGEST_TERM)
        if isinstance(increase, bool) or not isinstance(increase, Real) or not -0.5 < float(increase) < 0.5:
            raise ModelError(f"increase must be a yearly rate such as 0.02 (not 2), not {increase!r}.")
        terms, spot_rates = _yield_curve(interest)
        _doubt_per_cent("interest", spot_rates[np.abs(spot_rates).argmax()])
        _doubt_per_cent("increase", float(increase))
        return cls(
            deferred,
            term,
            timing == "immediate",
            per_year,
            float(increase),
            tuple(terms.tolist()),
            tuple(spot_rates.tolist()),
        )

    @property
    def span(self) -> int | None:
        """The years of age whose rates it depends on; None for all."""
        return self.term and max(self.deferred + self.term - (self.per_year == 1 and not self.in_arrears), 1)

    def discounts(self, years: int) -> NDArray:
        """At 0, 1, ... `years` years."""
        times = np.arange(years + 1)
        return (1 + np.interp(times, self.terms, self.spot_rates)) ** -times

    def by_year(self, values: Any) -> Any:
        """Each year's payments of 1 in all, from the values of 1 at its ends, with a constant force between them."""
        if self.per_year == 1:
            return values[..., 1:] if self.in_arrears else values[..., :-1]
        xp = namespace(values)
        force = -xp.log(xp.where(values[..., :-1] > 0, values[..., 1:] / values[..., :-1], 0))
        share = xp.where(xp.abs(force) > 1e-9, xp.expm1(-force) / xp.expm1(-force / self.per_year) / self.per_year, 1)
        if self.in_arrears:
            share = share * xp.exp(-force / self.per_year)
        return values[..., :-1] * share

    def on_pay_days(self, values: NDArray, axis: int = 0) -> Iterator[NDArray]:
        """For each of a year's pay days, the `values` on that day of every year, given those at the years' ends."""
        opening = np.delete(values, -1, axis)
        step = np.where(opening > 0, np.delete(values, 0, axis) / opening, 0) ** (1 / self.per_year)
        current = opening * step if self.in_arrears else opening
        for _ in range(self.per_year):
            yield current
            current = current * step

    def value(self, schedule: Schedule, sex: str) -> Any:
        xp = namespace(schedule.rates)
        end = (
            self.deferred + self.term if self.term else max(len(schedule.ages), self.deferred, int(self.terms[-1])) + 3
        )
        values = self.by_year(survival(schedule, sex, end) * self.discounts(end))[..., self.deferred :]
        values = values * (1 + self.increase) ** np.arange(values.shape[-1])
        if self.term:
            return values.sum(axis=-1)
        # From here on neither the death rate nor the interest changes, so the rest is a geometric series.
        ratio = xp.where(values[..., -2] > 0, values[..., -1] / values[..., -2], 0)
        return values[..., :-1].sum(axis=-1) + values[..., -1] / xp.maximum(1 - ratio, 0)


def _doubt_per_cent(name: str, rate: float) -> None:
    if abs(rate) > HIGHEST_USUAL_RATE:
        warn(f"The {name} of {rate:g} is {rate:.0%} a year. If you meant {rate:g} per cent, give {rate / 100:g}.")


def _yield_curve(interest: Interest) -> tuple[NDArray, NDArray]:
    try:
        if hasattr(interest, "items"):
            terms, rates = np.array(sorted((float(term), rate) for term, rate in interest.items()), float).T
        else:
            rates = np.atleast_1d(np.array(interest, float))
            terms = np.arange(1.0, len(rates) + 1)
        valid = rates.ndim == 1 and terms[0] > 0 and terms[-1] <= LONGEST_TERM and ((rates > -0.5) & (rates < 1)).all()
    except (TypeError, ValueError, IndexError):
        valid = False
    if not valid:
        raise ModelError(
            "interest must be a yearly rate such as 0.02 (not 2), a list of spot rates for terms of 1, 2, ... years, "
            f"or a dict of them by term, from 1 to {LONGEST_TERM}; not {str(interest)[:60]}."
        )
    return terms, rates
