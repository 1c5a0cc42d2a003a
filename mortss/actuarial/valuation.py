"""The liability of a list of members on one basis or several."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._words import require_integer
from mortss.actuarial.annuity import Contract, Interest
from mortss.actuarial.closure import LAST_AGE
from mortss.actuarial.dates import DAY, checked_date, new_year, years_of
from mortss.actuarial.doubts import Doubts
from mortss.actuarial.intervals import interval_table
from mortss.actuarial.limits import pieces_of
from mortss.actuarial.matching import Population, Section, sections_of
from mortss.actuarial.members import checked_members, standard_table, stated_day
from mortss.actuarial.own_chance import Lives
from mortss.actuarial.pensions import Pensions
from mortss.actuarial.survivors import END_OF_LIFE, Survivors
from mortss.errors import ModelError, each_warning_once, warn


class Scheme(NamedTuple):
    """Members, matched to the populations of a basis."""

    sections: list[Section]
    day: np.datetime64  # of the valuation
    rates_of: Callable[[str], Any]  # a population's DeathRates, which may be drawn only then


class Basis(ABC):
    """Death rates on which members can be valued."""

    def value(
        self,
        members: Any,
        interest: Interest = 0.02,
        *,
        per_year: int = 1,
        increase: float = 0.0,
        timing: str = "due",
        year: int | None = None,
        date: Any = None,
        dates: str | None = None,
        central: bool = False,
        own_chance: bool = False,
    ) -> xr.DataArray:
        """The present value of all the members' pensions, and of any to their spouses, (draw).

        members: a table with each one's age or date of birth and yearly amount, under the headings that
            `ms.read_members` knows. Each is valued on the rates of their population, or of their sex and band of
            pension. Ages need not be whole.
        date: of the valuation, such as "2024-06-30"; or year, for its start. By default it is the date that
            `ms.read_members` was given, or else the start of the basis.
        dates: "day-first" or "month-first", for dates of birth as text that leave that open.
        own_chance: whether each member lives or dies in each draw, which matters most in a small scheme. In a forecast
            with `revised_after`, they do so for that many years.
        The other arguments are those of `annuity`.

        Draws that add up populations fitted separately are too close together, and it warns of that.
        """
        contract = Contract.of(interest, timing, 0, None, per_year, increase)
        scheme = self._scheme(members, year, date, dates, drawn=not central)
        return liability(scheme, contract, central=central, own_chance=own_chance)

    def cash_flows(
        self,
        members: Any,
        *,
        per_year: int = 1,
        increase: float = 0.0,
        timing: str = "due",
        year: int | None = None,
        date: Any = None,
        dates: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each year's expected payments, undiscounted: central, lower and upper. The arguments are `value`'s.

        A row has the twelve months from that year's anniversary of the valuation date.
        """
        contract = Contract.of(0, timing, 0, None, per_year, increase)
        return cash_flows(self._scheme(members, year, date, dates, drawn=True), contract, level)

    def _scheme(self, members: Any, year: int | None, date: Any, order: str | None, drawn: bool) -> Scheme:
        table = standard_table(members)
        day = valuation_day(year, date, stated_day(table, order))
        checked = checked_members(table, day, order)
        if day is None:
            day = new_year(self._default_year())
        sections = sections_of(checked, self._populations())
        return Scheme(sections, day, self._for_valuing(last_year_needed(sections, day), drawn)._rates_by_name())

    def _for_valuing(self, last_year: int, drawn: bool) -> "Basis":
        """The same, in whatever form gives those years soonest."""
        return self

    @abstractmethod
    def _populations(self) -> dict[str, Population]: ...

    @abstractmethod
    def _rates_by_name(self) -> Callable[[str], Any]: ...

    @abstractmethod
    def _default_year(self) -> int: ...


def valuation_day(year: int | None, date: Any, of_members: np.datetime64 | None) -> np.datetime64 | None:
    """From the user's arguments, or else the day on which the members have their ages."""
    if year is not None and date is not None:
        raise ModelError("Give the valuation's date or its year, and not both.")
    if date is not None:
        day = checked_date("date", date)
    elif year is not None:
        require_integer("year", year, 0, 9999)
        day = new_year(year)
    else:
        return of_members
    if of_members is not None and abs(day - of_members) > DAY:
        warn(f"The members' ages are those of {of_members}, and are taken as they stand for a valuation on {day}.")
    return day


def last_year_needed(sections: list[Section], day: np.datetime64) -> int:
    youngest = min(section.members.filter(["age", "spouse_age"]).min().min() for section in sections)
    return int(years_of(day - DAY)) + 1 + LAST_AGE - int(youngest)


def liability(scheme: Scheme, contract: Contract, *, central: bool, own_chance: bool = False) -> xr.DataArray:
    own_chance = own_chance and not central
    total: Any = 0.0
    with each_warning_once():
        for number, (section, bases) in enumerate(_with_their_bases(scheme, drawn=not central)):
            rng = np.random.default_rng([bases[0].seed, number]) if own_chance else None
            total = total + _of_section(section, bases, scheme.day, contract, central, rng).sum(axis=1)
    if own_chance and len(total) == 1:
        warn("own_chance gives one random outcome here, since the basis has one draw. Make it with more draws=.")
    about = {"year": int(years_of(scheme.day)), "date": str(scheme.day)}
    if central:
        return xr.DataArray(total[0], name="liability", attrs=about)
    return xr.DataArray(total, {"draw": np.arange(len(total))}, "draw", "liability", about)


def cash_flows(scheme: Scheme, contract: Contract, level: float) -> pd.DataFrame:
    undiscounted = contract._replace(terms=(1.0,), spot_rates=(0.0,))
    central: Any = 0.0
    drawn: Any = 0.0
    with each_warning_once():
        for section, bases in _with_their_bases(scheme, drawn=True):
            central = central + _of_section(section, bases, scheme.day, undiscounted, central=True)[0]
            drawn = drawn + _of_section(section, bases, scheme.day, undiscounted, central=False)
    years = {"year": years_of(scheme.day) + np.arange(END_OF_LIFE)}
    table = interval_table(xr.DataArray(central, years), xr.DataArray(drawn, years, ("draw", "year")), level)
    table.attrs["date"] = str(scheme.day)
    most_still_to_come = table["upper"][::-1].cummax()[::-1]
    return table[most_still_to_come >= 1e-9 * table["upper"].max()]


def _with_their_bases(scheme: Scheme, drawn: bool) -> Iterator[tuple[Section, list]]:
    """With the members' rates, and any spouses'. Only one section's are held at a time."""
    doubts = Doubts(scheme.day, drawn)
    held: dict[str, Any] = {}
    for section in scheme.sections:
        held = {name: held[name] for name in section.names if name in held}
        held |= {name: scheme.rates_of(name) for name in section.names if name not in held}
        bases = [held[name] for name in section.names]
        doubts.check(section, bases)
        yield section, bases
    doubts.warn()


@np.errstate(all="ignore")
def _of_section(
    section: Section,
    bases: list,
    day: np.datetime64,
    contract: Contract,
    central: bool,
    rng: np.random.Generator | None = None,
) -> NDArray:
    """(draw, year): the payments, discounted. Given `rng`, the first year also has the members' own chance."""
    pensions = Pensions.of(section.members)
    members = Survivors(bases[0], pensions.ages.whole, day, central)
    youngest = pensions.ages.whole[0]
    spouses = None
    if pensions.spouses is not None:
        spouses = Survivors(bases[1], pensions.spouses.ages.whole, day, central)
        youngest = min(youngest, pensions.spouses.ages.whole[0])
    years = END_OF_LIFE - youngest
    due = pensions.due(years, contract.increase)
    lives = None if rng is None else Lives.of(pensions, rng)

    payments = np.zeros((1 if central else bases[0].rates.sizes["draw"], END_OF_LIFE))
    numbers_a_draw = 4 * max(years * years, 0 if lives is None else len(section.members))
    for draws in pieces_of(len(payments), numbers_a_draw):
        alive = members.chances(draws, years)
        spouses_alive = None if spouses is None else spouses.chances(draws, years)
        payments[draws, :years] = due.expected(alive, spouses_alive, contract)
        if lives is not None and rng is not None:
            payments[draws, 0] += lives.luck(alive, spouses_alive, contract, bases[0]._revised_after, rng)
    if not np.isfinite(payments).all():
        warn("Some values are not finite, because the basis lacks rates at ages that the members reach.")
    return payments
