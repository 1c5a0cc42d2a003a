"""The forecasts of several populations, whose draws are never all in memory."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._words import counted, listing, require_probability
from mortss.actuarial import valuation
from mortss.actuarial.annuity import Contract, Interest
from mortss.actuarial.intervals import interval_table
from mortss.actuarial.members import checked_members
from mortss.data.layout import sexes
from mortss.errors import DataError, warn
from mortss.forecast.forecast import Forecast
from mortss.forecast.paths import Request
from mortss.results.fit import Fit
from mortss.runtime.pool import Work, each_result
from mortss.runtime.resources import Resources

_BYTES_A_RATE = 200  # copies on the way to a summary, and the forecasts that wait for a batch


class Forecasts(Mapping[str, Forecast]):
    """`forecasts[name]` draws that population's Forecast. The methods draw each in turn, and keep only a summary.

    Each population has random numbers of its own, so their draws are independent, but for those that share a
    pool or a reference.
    """

    def __init__(self, fits: dict[str, Fit], request: Request, resources: Resources) -> None:
        if not fits:
            raise DataError("No population was fitted, so there is nothing to forecast. The summary says why.")
        widest = max(fits.values(), key=lambda fit: fit.data._width)
        widest._checked(request)
        self._fits, self._request, self._resources, self._ages = fits, request, resources, widest.data._width

    def __getitem__(self, population: str) -> Forecast:
        return self._fits[population]._warned_forecast(self._request, self._resources.device)

    def __contains__(self, population: object) -> bool:
        return population in self._fits

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @cached_property
    def central(self) -> xr.DataArray:
        """(population, year, age). Each population's years follow its own data, and the others are NaN."""
        tables = self._reduced(_central)
        return xr.concat(list(tables.values()), pd.Index(list(tables), name="population"), join="outer")

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """population, year, age, central, and the lower and upper ends of the interval."""
        require_probability("level", level)
        return _one_table(self._reduced(partial(_rate_table, level)))

    def summarise(self, statistic: Callable[[Forecast], xr.DataArray], level: float = 0.95) -> pd.DataFrame:
        """The median and interval of anything with draws, such as `lambda forecast: forecast.life_expectancy(65)`."""
        require_probability("level", level)
        return _one_table(self._reduced(partial(_statistic_table, statistic, level)))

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
        """As a Forecast's `value`, with each member on the rates of their `population` or `sex`.

        Draws that add up populations fitted separately are too close together, and it warns of that.
        """
        contract = Contract.of(interest, timing, 0, None, per_year, increase)
        sexes = {name: sex for name, (_, sex) in populations_of(self._fits).items()}
        sections = self._sections(valuation.by_population(checked_members(members), sexes))
        if year is None:
            year = first_forecast_year(self._fits)
        return valuation.liability(sections, contract, year, central=central, own_chance=own_chance)

    def _sections(self, lists: dict[str, pd.DataFrame]) -> list[valuation.Section]:
        """For the members of each population. Only those populations are drawn."""
        populations = populations_of(self._fits)
        bases: dict[str, Any] = {}
        for name in dict.fromkeys(populations[population][0] for population in lists):
            bases |= self[name]._by_population(name)
        return [valuation.Section(population, bases[population], members) for population, members in lists.items()]

    def _reduced(self, reduce: Callable[[Fit, Forecast], Any]) -> dict[str, Any]:
        fits, rates = list(self._fits.values()), self._request.horizon * self._request.draws * self._ages
        procedure = partial(_reducing, reduce, self._request)

        def block(numbers: NDArray) -> list[Fit]:
            return [fits[number] for number in numbers]

        work = Work("forecasting", procedure, block, [range(len(fits))], None, _BYTES_A_RATE * rates)
        results: dict[int, tuple] = {}
        for numbers, found in each_result(work, self._resources):
            results.update(zip(numbers.tolist(), found, strict=True))
        if doubtful := {name: results[at][1] for at, name in enumerate(self) if results[at][1]}:
            name, cautions = next(iter(doubtful.items()))
            others = f" Also with warnings: {listing(list(doubtful)[1:])}." * (len(doubtful) > 1)
            warn(f"{name}: {' '.join(cautions)}{others}")
        return {name: results[at][0] for at, name in enumerate(self)}

    def __repr__(self) -> str:
        return f"Forecasts({counted(len(self), 'population')}, {self._request.horizon} years)"


def first_forecast_year(fits: Mapping[str, Fit]) -> int:
    """The first that is after every population's data."""
    return max(int(fit.data.years[-1]) for fit in fits.values()) + 1


def populations_of(fits: Mapping[str, Fit]) -> dict[str, tuple[str, str]]:
    """For each population, the name of its fit and its sex. A joint fit has several."""
    return {
        population: (name, sex)
        for name, fit in fits.items()
        for population, sex in (sexes(fit.data) or {name: fit.data.sex}).items()
    }


def _reducing(reduce: Callable[[Fit, Forecast], Any], request: Request, fits: list[Fit]) -> list[tuple]:
    forecasts = (fit._forecast(request) for fit in fits)
    return [(reduce(fit, forecast), forecast.warnings) for fit, forecast in zip(fits, forecasts, strict=True)]


def _central(fit: Fit, forecast: Forecast) -> xr.DataArray:
    return forecast.central


def _rate_table(level: float, fit: Fit, forecast: Forecast) -> pd.DataFrame:
    return forecast.to_frame(level)


def _statistic_table(statistic: Callable, level: float, fit: Fit, forecast: Forecast) -> pd.DataFrame:
    draws = statistic(forecast)
    return interval_table(draws.median("draw", skipna=False), draws, level).rename(columns={"central": "median"})


def _one_table(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["population"]).reset_index(level=0).reset_index(drop=True)
