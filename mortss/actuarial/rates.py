"""Death rates with draws, and what an actuary computes from them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._words import counted, listing, require_choice, require_integer
from mortss.actuarial import life_table as tables
from mortss.actuarial.annuity import Contract, Interest
from mortss.actuarial.closure import LAST_AGE, Schedule, close, closure_rule
from mortss.actuarial.intervals import interval_table
from mortss.errors import DataError, warn

MOST_RATES = 200_000_000  # 1.6 GB
_RATES_AT_ONCE = 4_000_000

# From closed rates (..., year, age) and the sex, to named arrays and the labels of the axes that they gain.
_Figures = Callable[[Schedule, str], tuple[dict[str, NDArray], dict[str, NDArray]]]


@dataclass(frozen=True, eq=False, repr=False)
class DeathRates:
    """What `data.history()` and `fit.history()` return, and the base of Forecast.

    central: (year, age). rates: (draw, year, age). Several populations have an axis before the year.
    warnings: what was warned when they were made.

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
        kind: str = "cohort",
        year: int | None = None,
        central: bool = False,
        closure: str = "kannisto",
    ) -> xr.DataArray:
        """The present value of 1 a year for a life of `age`, (draw).

        interest: a flat yearly rate; spot rates for terms of 1, 2, ... years; or a dict of spot rates by term, which
            is interpolated. The last rate holds for longer terms.
        timing: "due" pays at the start of each year, and "immediate" at its end.
        deferred: years before the first year of payment. term: the most payments; by default for life.
        """
        contract = Contract.of(interest, timing, deferred, term)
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
        return int(self.central["year"][-1])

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
