"""Death rates with draws, and what an actuary computes from them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from operator import methodcaller
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._words import counted, listing, require_choice, require_integer
from mortss.actuarial import life_table as tables
from mortss.actuarial import standard_tables as standard
from mortss.actuarial import valuation
from mortss.actuarial.annuity import Contract, Interest
from mortss.actuarial.by_age import values_by_age
from mortss.actuarial.closure import LAST_AGE, Schedule, close, closure_rule
from mortss.actuarial.intervals import interval_table
from mortss.errors import DataError, ModelError, warn

MOST_RATES = 200_000_000  # 1.6 GB
_TABLE_YEARS = 150  # that a generational basis shows
_RATES_AT_ONCE = 4_000_000

# From closed rates (..., year, age) and the sex, to named arrays and the labels of the axes that they gain.
_Figures = Callable[[Schedule, str], tuple[dict[str, NDArray], dict[str, NDArray]]]


@dataclass(frozen=True, eq=False, repr=False)
class DeathRates:
    """What `data.history()` and `fit.history()` return, and the base of Forecast.

    central: (year, age). rates: (draw, year, age). Several populations have an axis before the year.
    warnings: what was warned when they were made. adjustments: what `scaled` and `rebased` have done to them.

    The methods give a value for each draw, or with `central=True` the one from the central rates. They share:
    kind: "period" keeps one year's rates for life; "cohort" follows the lives through the years.
    year: in which the lives have the given age; by default the first of a forecast, or the last of a history.
    closure: "kannisto", "gompertz" or "constant", for the ages above the data if they have no open group. The
        result's attribute `closure` says what was done.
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

    @staticmethod
    def from_table(base: Any, *, year: int, scale: Any = None, sex: str = "total") -> "DeathRates":
        """A generational basis: the `base` table of q in `year`, improved by `scale` in each later year.

        base, scale: as `ms.read_table` gives them. The scale's last year holds thereafter, and its nearest age outside
            its ages. Without a scale the rates never change.
        sex: "female", "male" or "total". The basis has one draw, and by default its figures are for `year`.
        """
        require_integer("year", year, 0, 9999)
        require_choice("sex", sex, ["female", "male", "total"])
        table = standard.base_table(base)

        def of_length(years: int) -> DeathRates:
            rates, coords = standard.as_rates(standard.projected(table, year, scale, years), table["age"].values, sex)
            central = xr.DataArray(rates, {"year": year + np.arange(years), **coords}, ("year", "age"), "rate")
            return DeathRates(central, central.expand_dims(draw=[0]), 0, (), sex, of_length)

        return of_length(_TABLE_YEARS)

    def scaled(self, factor: Any) -> Self:
        """The same with the death rates times `factor`, in every year: a number, a dict by age, or one for each age.

        A dict is interpolated, and level beyond its ends.
        """
        ages, widths = self.central["age"].values, self.central["width"].values
        factors = values_by_age(factor, ages, widths)
        if factors is None or not ((factors > 0) & (factors < 100)).all():
            raise ModelError(
                f"factor must be positive, such as 0.8: a number, a dict by age, or a list of {len(ages)}."
            )
        size = f"{factors[0]:g}" if np.ptp(factors) == 0 else f"{factors.min():g} to {factors.max():g}, by age"
        return self._adjusted(lambda rates: rates * factors, f"death rates scaled by {size}")

    def rebased(self, base: Any, *, year: int) -> Self:
        """These rates' improvements in q since `year`, with their uncertainty, on the `base` table of that year.

        The result has the table's ages from the first of these. A shock in `year` does not count as part of the base.
        """
        table, own = standard.base_table(base), self.base_table(year)
        table = table.sel(age=slice(int(own["age"][0]), None))
        if not table.size:
            raise DataError(f"The base table ends below the first age of these rates, {int(own['age'][0])}.")
        ages, ratio = table["age"].values, table.values / own.sel(age=table["age"].values, method="nearest").values

        def change(rates: xr.DataArray) -> xr.DataArray:
            chances = np.where(
                table.values == 1, 1, np.minimum(standard.single_age_chances(rates, self._sex, ages)[0] * ratio, 1)
            )
            values, coords = standard.as_rates(chances, ages, self._sex)
            return xr.DataArray(
                values, {dim: rates[dim].values for dim in rates.dims[:-1]} | coords, rates.dims, "rate"
            )

        return self._adjusted(change, f"rebased on {table.attrs.get('title') or 'a base table'} in {year}")

    def base_table(self, year: int | None = None) -> xr.DataArray:
        """(age): central q in `year` at each age to 120, without shocks and transitory effects.

        year: any fitted or forecast one; by default the first of a forecast. `ms.export` writes the result.
        """
        chances, year = self._trend_chances(), self._present if year is None else year
        require_integer("year", year, *chances["year"].values[[0, -1]].tolist())
        return chances.sel(year=year, drop=True).rename(standard.BASE).assign_attrs(title=f"q in {year}", year=year)

    def improvement_scale(self, until: int | None = None) -> xr.DataArray:
        """(year, age): 1 - q[t] / q[t-1] through the fitted past and the future, without shocks and transitory effects.

        until: the last year, which may lie beyond the horizon. With `base_table` the scale gives back the central rates
            until then, but for what is left of a shock. `ms.export` writes the result.
        """
        first, last = self.central["year"].values[[0, -1]].tolist()
        require_integer("until", last if until is None else until, first, first + 499 if self._longer else last)
        source = self if until is None or until <= last or not self._longer else self._longer(until - first + 1)
        chances = source._trend_chances().sel(year=slice(until or last))
        falls = (1 - chances / chances.shift(year=1)).isel(year=slice(1, None))
        return falls.rename(standard.SCALE).assign_attrs(chances.attrs, title="Yearly improvement in q")

    def value(
        self,
        members: Any,
        interest: Interest = 0.02,
        *,
        per_year: int = 1,
        increase: float = 0.0,
        timing: str = "due",
        year: int | None = None,
        central: bool = False,
        own_chance: bool = False,
    ) -> xr.DataArray:
        """The present value of all the members' pensions at the start of `year`, (draw).

        members: a table with each one's age and yearly amount; optionally the deferral_age from which it is paid, and
            sex or population, which must match these rates. Ages need not be whole.
        own_chance: whether each member lives or dies in each draw, which matters most in a small scheme.
        The other arguments are those of `annuity`.
        """
        contract = Contract.of(interest, timing, 0, None, per_year, increase)
        return valuation.liability(self._by_population(), members, contract, year, central, own_chance)

    def cash_flows(
        self,
        members: Any,
        *,
        per_year: int = 1,
        increase: float = 0.0,
        timing: str = "due",
        year: int | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each year's expected payments, undiscounted: central, lower and upper. The arguments are `value`'s."""
        return valuation.cash_flows(
            self._by_population(), members, Contract.of(0, timing, 0, None, per_year, increase), year, level
        )

    def _adjusted(self, change: Callable[[xr.DataArray], xr.DataArray], name: str) -> Self:
        longer, trend = self._longer, self._trend
        return replace(
            self,
            central=change(self.central),
            rates=change(self.rates),
            _longer=longer and (lambda years: longer(years)._adjusted(change, name)),
            _trend=trend and (lambda: change(trend())),
            adjustments=(*self.adjustments, name),
        )

    def _by_population(self, name: str = "the basis") -> dict[str, "DeathRates"]:
        if "population" not in self.central.dims:
            return {name: self}
        pairs = zip(self.central["population"].values.tolist(), self.central["sex"].values.tolist(), strict=True)
        return {
            own: replace(self._adjusted(methodcaller("sel", population=own, drop=True), own), _sex=sex)
            for own, sex in pairs
        }

    def _trend_chances(self) -> xr.DataArray:
        if "population" in self.central.dims:
            raise ModelError("A base table or a scale is of one population. Fit each on its own, or pool them.")
        rates = self._trend() if self._trend else self.central
        chances, ages = standard.single_age_chances(rates, self._sex)
        about = {"adjustments": "; ".join(self.adjustments)} if self.adjustments else {}
        return xr.DataArray(chances, {"year": rates["year"].values, "age": ages}, ("year", "age"), attrs=about)

    def life_expectancy(
        self, age: int = 0, kind: str = "period", *, central: bool = False, closure: str = "kannisto"
    ) -> xr.DataArray:
        """Remaining years of life at `age`, (draw, year). In a history, only the cohorts that it covers whole."""
        years, span = self.central["year"].values, self._span(age, kind, None)
        if self._longer is None:
            years = years[: max(len(years) - span + 1, 1)]

        def figures(schedule: Schedule, sex: str) -> tuple[dict, dict]:
            own = self._lives(schedule, age, kind, np.arange(len(years)))
            return {"life_expectancy": tables.life_expectancy(own, sex, age)}, {"year": years}

        return self._compute(figures, years, span, central, closure, age=age, kind=kind)["life_expectancy"]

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
        years, span = self._year(year), self._span(first, kind, None)

        def figures(schedule: Schedule, sex: str) -> tuple[dict, dict]:
            own = self._lives(schedule, first, kind, np.arange(1))
            table, ages = tables.life_table(own, sex, first), own.ages[own.ages >= first]
            table, ages = tables.abridge(table, ages) if abridged else (table, ages)
            return {name: column[..., 0, :] for name, column in table.items()}, {"age": ages}

        drawn = self._compute(figures, years, span, False, closure, year=int(years[0]), kind=kind)
        if draws:
            return drawn
        middle = self._compute(figures, years, span, True, closure)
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
        years, span = self._year(year), self._span(age, kind, None)

        def figures(schedule: Schedule, sex: str) -> tuple[dict, dict]:
            own = tables.by_single_age(schedule, age, np.arange(1), kind == "cohort")
            return {"survival": tables.survival(own, sex, len(own.ages) - 1)[..., 0, :]}, {"age": own.ages}

        return self._compute(figures, years, span, central, closure, year=int(years[0]), kind=kind)["survival"]

    def annuity(
        self,
        age: int = 65,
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

        interest: a flat yearly rate; spot rates for terms of 1, 2, ... years; or a dict of spot rates by term, which
            is interpolated. The last rate holds for longer terms.
        timing: "due" pays at the start of each period, and "immediate" at its end.
        per_year: the payments in a year, such as 12. The force of mortality is constant within each year.
        increase: the yearly rise of the pension once it is in payment, such as 0.02.
        deferred: years before the first year of payment. term: the most years of payment; by default for life.
        """
        contract = Contract.of(interest, timing, deferred, term, per_year, increase)
        years, span = self._year(year), self._span(age, kind, contract.span)

        def figures(schedule: Schedule, sex: str) -> tuple[dict, dict]:
            own = tables.by_single_age(schedule, age, np.arange(1), kind == "cohort", contract.span)
            return {"annuity": contract.value(own, sex)[..., 0]}, {}

        inside = contract.span is not None and age + contract.span <= self._end
        about = {"age": age, "year": int(years[0]), "kind": kind}
        return self._compute(figures, years, span, central, None if inside else closure, **about)["annuity"]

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
    def _end(self) -> float:
        return float(self.central["age"].values[-1] + self.central["width"].values[-1])

    def _closed(self) -> Self:
        """With the default closure made once, for several figures."""

        def closed(rates: xr.DataArray) -> xr.DataArray:
            with np.errstate(all="ignore"):
                own = close(Schedule(rates.values, rates["age"].values, rates["width"].values))
            coords = {name: coord for name, coord in rates.coords.variables.items() if "age" not in coord.dims}
            return xr.DataArray(own.rates, coords | {"age": own.ages, "width": ("age", own.widths)}, rates.dims)

        return replace(self, central=closed(self.central), rates=closed(self.rates))

    def _year(self, year: int | None) -> NDArray:
        if year is not None:
            require_integer("year", year, *self.central["year"].values[[0, -1]].tolist())
        return np.array([self._present if year is None else year])

    def _span(self, age: int, kind: str, most: int | None) -> int:
        """The calendar years that a life of `age` needs."""
        require_choice("kind", kind, ["period", "cohort"])
        ages = self.central["age"].values
        require_integer("age", age, 0, oldest := max(LAST_AGE, int(ages[-1]) + 1 - np.isinf(self._end)))
        if age < ages[0]:
            raise DataError(f"A life table at {age} needs rates from that age on, and these start at {ages[0]}.")
        return min(oldest - age + 1, most or oldest + 1) if kind == "cohort" else 1

    @staticmethod
    def _lives(schedule: Schedule, age: int, kind: str, starts: NDArray) -> Schedule:
        if kind == "cohort":
            return tables.by_single_age(schedule, age, starts, True)
        if age not in schedule.ages:
            below = schedule.ages[schedule.ages < age][-1]
            raise DataError(f"Age {age} is inside the group that starts at {below}. Ask for the start of a group.")
        return schedule

    def _covering(self, years: NDArray, span: int, central: bool) -> xr.DataArray:
        first, last = self.central["year"].values[[0, -1]]
        source, end = self, years[-1] + span - 1
        if end > last:
            if self._longer is None:
                raise DataError(
                    f"The years are too short for this cohort, which needs rates to {end}; these end in {last}. "
                    "Use kind='period', an earlier year, or a fit's forecast."
                )
            source = self._longer(int(end - first + 1))
        return (source.central if central else source.rates).sel(year=slice(years[0], end))

    def _compute(
        self, figures: _Figures, years: NDArray, span: int, central: bool, closure: str | None, **about: Any
    ) -> xr.Dataset:
        rates = self._covering(years, span, central)
        ages, widths, lead = rates["age"].values, rates["width"].values, rates.dims[:-2]
        sexes = rates["sex"].values.tolist() if "population" in lead else [self._sex]
        stacked = rates.values.reshape(-1, len(sexes), *rates.shape[-2:])
        columns: dict[str, list] = {}
        with np.errstate(all="ignore"):  # a rate of zero is valid, and what is not finite is reported below
            for piece in np.array_split(stacked, min(-(-stacked.size // _RATES_AT_ONCE), len(stacked))):
                each = [Schedule(piece[:, place], ages, widths) for place in range(len(sexes))]
                found = [figures(close(s, closure) if closure else s, sex) for s, sex in zip(each, sexes, strict=True)]
                for name in found[0][0]:
                    columns.setdefault(name, []).append(np.stack([own[name] for own, _ in found], axis=1))
        axes = found[0][1]
        shape = *rates.shape[:-2], *map(len, axes.values())
        about["closure"] = closure_rule(ages, widths, closure) if closure else "none needed"
        variables = {name: ((*lead, *axes), np.concatenate(p).reshape(shape), about) for name, p in columns.items()}
        labels = {name: coord for name, coord in rates.coords.variables.items() if set(coord.dims) <= set(lead)}
        _warn_if_undefined(rates, variables)
        return xr.Dataset(variables, {**labels, **axes}, about)


def _warn_if_undefined(rates: xr.DataArray, variables: dict[str, tuple]) -> None:
    name = "Tx" if "Tx" in variables else next(iter(variables))
    if bad := int((~np.isfinite(variables[name][1])).sum()):
        gaps = rates["age"].values[np.isnan(rates.values).reshape(-1, rates.shape[-1]).any(axis=0)]
        cause = f"rates are missing at age {listing(gaps, 4)}" if len(gaps) else "the oldest ages have no deaths"
        warn(f"{counted(bad, 'value')} of {name} not finite: {cause}. Group or drop the oldest ages, or fit a model.")


def central_only(rates: xr.DataArray, sex: str) -> DeathRates:
    """Rates without draws, for their `central=True` figures."""
    return DeathRates(rates, rates.expand_dims(draw=[0]), 0, (), sex)
