"""Death rates with draws, and what an actuary computes from them."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from operator import methodcaller
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._words import counted, require_choice, require_integer
from mortss.actuarial import life_table as tables
from mortss.actuarial import standard_tables as standard
from mortss.actuarial.annuity import Contract, Interest
from mortss.actuarial.bands import Band
from mortss.actuarial.by_age import middle_ages
from mortss.actuarial.closure import LAST_AGE, end_of_closed_groups
from mortss.actuarial.endings import checked_ending, warn_if_by_cause, warn_of_doubtful_lives
from mortss.actuarial.figures import Annuity, LifeExpectancy, LifeTable, Survival
from mortss.actuarial.graduation import Graduation, Scaling
from mortss.actuarial.intervals import interval_table
from mortss.actuarial.limits import require_draws
from mortss.actuarial.matching import Population
from mortss.actuarial.questions import Question, for_every_draw, schedule_of
from mortss.actuarial.rebasing import rebased
from mortss.actuarial.scaling import scaling_of
from mortss.actuarial.smooth_scale import smooth_falls
from mortss.actuarial.survivors import Younger
from mortss.actuarial.valuation import Basis
from mortss.errors import DataError, ModelError, warn

_TABLE_YEARS = 150  # that a generational basis shows


@dataclass(frozen=True, eq=False, repr=False)
class DeathRates(Basis):
    """What `data.history()` and `fit.history()` return, and the base of Forecast.

    central: (year, age). rates: (draw, year, age). Several populations have an axis before the year.
    warnings: what was warned when they were made. adjustments: what `scaled` and `rebased` have done to them.

    The methods give a value for each draw, or with `central=True` the one from the central rates. They share:
    kind: "period" keeps one year's rates for life; "cohort" follows the lives through the years.
    year: in which the lives have the given age; by default the first of a forecast, or the last of a history.
    closure: "kannisto", "gompertz" or "constant", for the ages above the data or within their open group. By
        default a fit with a reference follows that at older ages. The result's attribute `closure` says what was done.
    """

    central: xr.DataArray
    rates: xr.DataArray
    seed: int
    warnings: tuple[str, ...]
    _sex: str = "total"
    _longer: Callable[[int], "DeathRates"] | None = field(default=None)  # the same draws for so many years
    # The central rates without shocks and transitory effects, from the first fitted year to the end of these.
    _trend: Callable[[], xr.DataArray] | None = None
    adjustments: tuple[str, ...] = ()
    _: KW_ONLY
    _open_ages: tuple[float, ...] = ()  # for each population, the age at which its open group's rate holds
    _scaling: Scaling | None = None
    # (year, age): a reference's rate at each single age, over its rate in that age's group, or the last group.
    _reference_ratios: xr.DataArray | None = None
    _younger: Younger | None = None
    _bands: tuple[Band | None, ...] = ()  # for each population, its band of pension
    _first_unknown_year: int | None = None  # from which a long-term rate takes hold
    _draws_id: str = ""  # the same for rates whose draws are joint; empty if the rates are taken as certain
    _revised_after: int | None = None  # the years that happen in each draw, if the rest is a best estimate
    _base_year: int | None = None  # of a standard table with a scale
    _assumptions: tuple[str, ...] = ()  # the user's own, in sentences
    _all_causes: bool = True
    _stands_for_many: bool = False  # whether it is only there to check and label the figures of Forecasts

    @staticmethod
    def from_table(
        base: Any, *, year: int, scale: Any = None, sex: str | None = None, draws: int = 1, seed: int = 0
    ) -> "DeathRates":
        """A generational basis: the `base` table of q in `year`, improved by `scale` in each later year.

        base, scale: as `ms.read_table` gives them. The scale's last year holds thereafter, and its nearest age outside
            its ages. Without a scale the rates never change. By default the figures are for `year`. A base table by
            age and year needs no scale, and `year` is then the first that is wanted of it.
        sex: "female", "male" or "total". By default it is the table's, if its file says.
        draws, seed: for `value` with `own_chance`. The rates are the same in every draw.
        """
        require_integer("year", year, 0, 9999)
        require_choice("sex", sex, [None, "female", "male", "total"])
        require_integer("seed", seed, 0, 2**63 - 1)
        gaps: tuple[str, ...] = ()
        if not standard.is_generational(base):
            table = standard.base_table(base)
        elif scale is None:
            table, gaps = standard.generational(base, year)
        else:
            raise DataError("A base table by age and year has its own improvements, and takes no scale.")
        require_draws(draws, 1, table.sizes["age"])
        base_year = None if scale is None else year
        cautions = standard.disagreements(table, base_year, {"the scale": standard.sex_of(scale), "the basis": sex})
        cautions += gaps
        basis_sex = sex or standard.sex_of(table) or standard.sex_of(scale) or "total"

        def of_length(years: int) -> DeathRates:
            chances = standard.projected(table, year, scale, years)
            rates, coords = standard.as_rates(chances, table["age"].values, basis_sex)
            central = xr.DataArray(rates, {"year": year + np.arange(years), **coords}, ("year", "age"), "rate")
            drawn = central.expand_dims(draw=np.arange(draws))
            return DeathRates(central, drawn, seed, cautions, basis_sex, of_length, _base_year=base_year)

        for caution in cautions:
            warn(caution)
        return of_length(_TABLE_YEARS)

    def scaled(self, factor: Any) -> Self:
        """The same with the death rates times `factor`, in every year: a number, a dict by age, or one for each age.

        A dict is interpolated, and level beyond its ends.
        """
        scaling, name, cautions = scaling_of(factor, self.central["age"].values, self._middle_ages)
        both = scaling
        if self._scaling is not None:
            both = Scaling(self._scaling.by_group * scaling.by_group, self._scaling.by_age * scaling.by_age)
        for caution in cautions:
            warn(caution)
        adjustments = (*self.adjustments, name)
        return self._changed(lambda rates: rates * scaling.by_group, cautions, adjustments=adjustments, _scaling=both)

    def rebased(self, base: Any, *, year: int) -> Self:
        """These rates' improvements in q since `year`, with their uncertainty, on the `base` table of that year.

        The result has the table's ages from the first of these, and the table's sex. A shock in `year` does not count
        as part of the base. Any scaling holds: the result is the rebased rates, scaled.
        """
        return rebased(self, base, year)

    def base_table(self, year: int | None = None) -> xr.DataArray:
        """(age): central q in `year` at each age to 120, without shocks and transitory effects.

        year: any fitted or forecast one; by default the first of a forecast. `ms.export` writes the result.
        """
        chances, year = self._trend_chances(), self._present if year is None else year
        require_integer("year", year, *chances["year"].values[[0, -1]].tolist())
        title = "; ".join([f"q in {year}", *self.adjustments])
        return chances.sel(year=year, drop=True).rename(standard.BASE).assign_attrs(title=title, year=year)

    def improvement_scale(self, until: int | None = None, *, smooth: bool = False) -> xr.DataArray:
        """(year, age): 1 - q[t] / q[t-1] through the fitted past and the future, without shocks and transitory effects.

        until: the last year, which may lie beyond the horizon. With `base_table` the scale gives back the central rates
            until then, but for what is left of a shock. `ms.export` writes the result.
        smooth: whether to smooth it across age, as published scales are, so that adjacent ages differ by at most 0.005.
            It then gives back the central rates only roughly, since single cohorts' effects are lost.
        """
        first, last = self.central["year"].values[[0, -1]].tolist()
        require_integer("until", last if until is None else until, first, first + 499 if self._longer else last)
        chances = self._until(until or last)._trend_chances().sel(year=slice(until or last))
        falls = (1 - chances / chances.shift(year=1)).isel(year=slice(1, None))
        title = "Yearly improvement in q"
        if smooth:
            falls = falls.copy(data=smooth_falls(falls.values))
            title += ", smoothed across age"
        return falls.rename(standard.SCALE).assign_attrs(chances.attrs, title=title)

    def _populations(self) -> dict[str, Population]:
        return {name: Population(basis._sex, *basis._bands) for name, basis in self._by_population().items()}

    def _rates_by_name(self) -> Callable[[str], "DeathRates"]:
        return self._by_population().__getitem__

    def _default_year(self) -> int:
        if self._base_year == self._present:
            warn(
                f"The members' ages are taken as those of {self._present}, the table's base year, so the improvements "
                "since then are left out. Give the year of the valuation with year=."
            )
        return self._present

    def _changed(
        self, change: Callable[[xr.DataArray], xr.DataArray], cautions: tuple[str, ...] = (), **fields: Any
    ) -> Self:
        """With `change` applied to the rates, beyond the horizon too."""
        longer, trend = self._longer, self._trend
        return replace(
            self,
            central=change(self.central),
            rates=change(self.rates),
            warnings=(*self.warnings, *cautions),
            _longer=None if longer is None else lambda years: longer(years)._changed(change, cautions, **fields),
            _trend=None if trend is None else lambda: change(trend()),
            **fields,
        )

    def _by_population(self, name: str = "the basis") -> dict[str, "DeathRates"]:
        if "population" not in self.central.dims:
            return {name: self}
        bases: dict[str, DeathRates] = {}
        for place, population in enumerate(self.central["population"].values.tolist()):
            select = methodcaller("sel", population=population, drop=True)
            sex = str(self.central["sex"].values[place])
            one = slice(place, place + 1)
            bases[population] = self._changed(
                select, _sex=sex, _open_ages=self._open_ages[one], _bands=self._bands[one]
            )
        return bases

    def _graduations(self, rates: xr.DataArray) -> list[Graduation]:
        """For each population, over the years of `rates`."""
        sexes = self.central["sex"].values.tolist() if "population" in self.central.dims else [self._sex]
        open_ages = self._open_ages or [None] * len(sexes)
        ratios = None
        if self._reference_ratios is not None:
            ratios = self._until(int(rates["year"][-1]))._reference_ratios.sel(year=rates["year"].values).values
        return [Graduation(sex, age, self._scaling, ratios=ratios) for sex, age in zip(sexes, open_ages, strict=True)]

    def _trend_rates(self) -> xr.DataArray:
        if "population" in self.central.dims:
            raise ModelError("A base table or a scale is of one population. Fit each on its own, or pool them.")
        return self._trend() if self._trend else self.central

    def _trend_chances(self) -> xr.DataArray:
        return self._chances(self._trend_rates())

    def _chances(self, rates: xr.DataArray) -> xr.DataArray:
        """(year, age): q at single ages, for one population."""
        warn_of_doubtful_lives(self)
        (graduation,) = self._graduations(rates)
        chances, ages = standard.single_age_chances(schedule_of(rates), graduation)
        about = {"adjustments": "; ".join(self.adjustments)} if self.adjustments else {}
        if self._sex != "total":
            about["sex"] = self._sex
        if self._assumptions:
            about["assumptions"] = " ".join(self._assumptions)
        return xr.DataArray(chances, {"year": rates["year"].values, "age": ages}, ("year", "age"), attrs=about)

    def life_expectancy(
        self, age: int = 0, kind: str = "period", *, central: bool = False, closure: str = "kannisto"
    ) -> xr.DataArray:
        """Remaining years of life at `age`, (draw, year). In a history, only the cohorts that it covers whole."""
        return self._answer(self._life_expectancy(age, kind, closure), central)

    def _life_expectancy(self, age: int, kind: str, closure: str, most_years: int | None = None) -> Question:
        years = self.central["year"].values[:most_years]
        span = self._span(age, kind, None)
        if self._longer is None:
            years = years[: max(len(years) - span + 1, 1)]
        about = {"age": age, "kind": kind, "closure": checked_ending(self, closure, kind == "cohort")}
        figure = LifeExpectancy(int(age), kind == "cohort", len(years), years=len(years) + span - 1, closure=closure)
        return Question(figure, {"year": years}, about)

    def life_table(
        self,
        year: int | None = None,
        kind: str = "period",
        *,
        age: int | None = None,
        abridged: bool = False,
        level: float = 0.95,
        draws: bool = False,
        closure: str = "kannisto",
    ) -> Any:
        """mx, qx, ax, lx, dx, Lx, Tx and ex from `age` on, with the intervals of qx, lx and ex, as a DataFrame.

        abridged: whether to group the ages as 0, 1-4, 5-9, ...
        draws: return instead every draw of every column, as a Dataset (draw, age).
        """
        first = int(self.central["age"][0]) if age is None else age
        year = self._year(year)
        span = self._span(first, kind, None)
        about = {"year": year, "kind": kind, "closure": checked_ending(self, closure, kind == "cohort")}
        figure = LifeTable(first, kind == "cohort", abridged, first=self._index(year), years=span, closure=closure)
        ages = figure.ages(self.central["age"].values, self.central["width"].values)
        question = Question(figure, {"column": list(tables.COLUMNS), "age": ages}, about)

        def columns(central: bool) -> xr.Dataset:
            table = self._answer(question, central)
            return xr.Dataset(
                {name: table.sel(column=name, drop=True).rename(name) for name in tables.COLUMNS}, attrs=about
            )

        drawn = columns(central=False)
        if draws:
            return drawn
        middle = columns(central=True)
        frame = middle.reset_coords(drop=True).to_dataframe()
        for name in ("qx", "lx", "ex"):
            ends = interval_table(middle[name], drawn[name], level)[["lower", "upper"]]
            frame[[f"{name}_lower", f"{name}_upper"]] = ends.to_numpy()
        frame.attrs = dict(drawn.attrs)
        return frame

    def survival(
        self,
        age: int,
        kind: str = "cohort",
        *,
        year: int | None = None,
        central: bool = False,
        closure: str = "kannisto",
    ) -> xr.DataArray:
        """The chance that a life of `age` reaches each later age, (draw, age)."""
        year = self._year(year)
        span = self._span(age, kind, None)
        about = {"year": year, "kind": kind, "closure": checked_ending(self, closure, True)}
        figure = Survival(age, kind == "cohort", first=self._index(year), years=span, closure=closure)
        return self._answer(Question(figure, {"age": np.arange(age, self._oldest + 1)}, about), central)

    def annuity(
        self,
        age: float = 65,
        interest: Interest = 0.02,
        *,
        timing: str = "due",
        deferred: int = 0,
        term: int | None = None,
        per_year: int = 1,
        increase: float = 0.0,
        kind: str = "cohort",
        year: int | None = None,
        central: bool = False,
        closure: str = "kannisto",
    ) -> xr.DataArray:
        """The present value of 1 a year for a life of `age`, (draw).

        age: between two whole ages, their values are interpolated.
        interest: a flat yearly rate; spot rates for terms of 1, 2, ... years; or a dict of spot rates by term, which
            is interpolated. The last rate holds for longer terms.
        timing: "due" pays at the start of each period, and "immediate" at its end.
        per_year: the payments in a year, such as 12. The force of mortality is constant within each year.
        increase: the yearly rise of the pension once it is in payment, such as 0.02.
        deferred: years before the first year of payment. term: the most years of payment; by default for life.
        """
        contract = Contract.of(interest, timing, deferred, term, per_year, increase)
        return self._answer(self._annuity(age, contract, kind, year, closure), central)

    def _annuity(self, age: float, contract: Contract, kind: str, year: int | None, closure: str) -> Question:
        if isinstance(age, bool) or not isinstance(age, Real) or not 0 <= age <= self._oldest:
            raise ModelError(f"age must be a number from 0 to {self._oldest}, not {age!r}.")
        year = self._year(year)
        span = self._span(int(age), kind, contract.span)
        figure = Annuity(float(age), kind == "cohort", contract, first=self._index(year), years=span, closure=closure)
        about = {"age": age, "year": year, "kind": kind}
        if contract.span is not None and np.ceil(age) + contract.span <= self._end_of_closed_groups:
            warn_if_by_cause(self)
            return Question(replace(figure, closure=None), {}, about | {"closure": "none needed"})
        return Question(figure, {}, about | {"closure": checked_ending(self, closure, True)})

    def improvement(self, *, central: bool = False) -> xr.DataArray:
        """1 - m[t] / m[t-1], (draw, year, age), from the second year on."""
        rates = self.central if central else self.rates
        return (1 - rates / rates.shift(year=1)).isel(year=slice(1, None)).rename("improvement")

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each year and age: central, and the lower and upper ends of the interval."""
        return interval_table(self.central, self.rates, level)

    def __repr__(self) -> str:
        years, ages, draws = self.central["year"].values, self.central["age"].values, self.rates.sizes["draw"]
        return f"{type(self).__name__}({years[0]}-{years[-1]}, ages {ages[0]} to {ages[-1]}, {counted(draws, 'draw')})"

    @property
    def _present(self) -> int:
        return int(self.central["year"][0 if self._longer else -1])

    @property
    def _end_of_closed_groups(self) -> int:
        return end_of_closed_groups(self.central["age"].values, self.central["width"].values)

    @property
    def _oldest(self) -> int:
        """The age at which the last open group begins, once the rates are by single age."""
        return max(LAST_AGE, self._end_of_closed_groups)

    @property
    def _middle_ages(self) -> NDArray:
        return middle_ages(self.central["age"].values, self.central["width"].values, self._open_ages)

    def _year(self, year: int | None) -> int:
        if year is None:
            return self._present
        require_integer("year", year, *self.central["year"].values[[0, -1]].tolist())
        return int(year)

    def _index(self, year: int) -> int:
        return year - int(self.central["year"][0])

    def _span(self, age: int, kind: str, most: int | None) -> int:
        """The calendar years that a life of `age` needs."""
        require_choice("kind", kind, ["period", "cohort"])
        ages = self.central["age"].values
        require_integer("age", age, 0, self._oldest)
        if age < ages[0]:
            raise DataError(f"A life table at {age} needs rates from that age on, and these start at {ages[0]}.")
        return min(self._oldest - int(age) + 1, most or self._oldest + 1) if kind == "cohort" else 1

    def _until(self, year: int) -> Any:
        """These rates, run on to `year` if they end before it."""
        first, last = self.central["year"].values[[0, -1]]
        if year <= last:
            return self
        if self._longer is None:
            raise DataError(
                f"The years are too short for this cohort, which needs rates to {year}; these end in {last}. "
                "Use kind='period', an earlier year, or a fit's forecast."
            )
        return self._longer(int(year - first + 1))

    def _covering(self, first: int, years: int, central: bool) -> xr.DataArray:
        """So many years, from that with the index `first`."""
        source = self._until(int(self.central["year"][0]) + first + years - 1)
        for caution in source.warnings:
            if caution not in self.warnings:  # it is about years beyond the horizon
                warn(caution)
        return (source.central if central else source.rates).isel(year=slice(first, first + years))

    def _answer(self, question: Question, central: bool) -> xr.DataArray:
        rates = self._covering(question.figure.first, question.figure.years, central)
        return for_every_draw(question, rates, self._graduations(rates))


def central_only(rates: xr.DataArray, sex: str, ratios: xr.DataArray | None = None) -> DeathRates:
    """Rates without draws, for their `central=True` figures."""
    return DeathRates(rates, rates.expand_dims(draw=[0]), 0, (), sex, _reference_ratios=ratios)
