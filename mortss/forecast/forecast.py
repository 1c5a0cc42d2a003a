"""A forecast, as users see it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from mortss._words import require_choice, require_probability
from mortss.forecast.life_table import closure_rule, life_expectancy


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Central death rates in the years after a fit.

    central: (year, age), the path with the parameters at their estimates and no shocks.
    rates: (draw, year, age), with all uncertainty but the chance in counting deaths.
    A joint model's have a population axis before the year, and each draw holds for all populations together.
    warnings: what was warned when it was made.
    """

    central: xr.DataArray
    rates: xr.DataArray
    seed: int
    warnings: tuple[str, ...]
    _sex: str = field(default="total")

    def life_expectancy(self, age: int = 0, kind: str = "period", *, central: bool = False) -> xr.DataArray:
        """Remaining years of life at `age`, (draw, year); with `central`, (year) on the central path.

        The attribute `closure` says how the table is closed above the oldest age.
        """
        require_choice("kind", kind, ["period"])
        return period_life_expectancy(self.central if central else self.rates, self._sex, age)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each year and age: central, and the lower and upper ends of the interval."""
        return interval_table(self.central, self.rates, level)

    def __repr__(self) -> str:
        years, ages = self.central["year"].values, self.central["age"].values
        return f"Forecast({years[0]}-{years[-1]}, ages {ages[0]} to {ages[-1]}, {self.rates.sizes['draw']:,} draws)"


def period_life_expectancy(rates: xr.DataArray, sex: str, age: int) -> xr.DataArray:
    """Where the rates are of several populations, their coordinate `sex` stands in for `sex`."""
    if "population" in rates.dims:
        each = [rates.sel(population=name) for name in rates["population"].values]
        tables = [period_life_expectancy(one, one["sex"].item(), age) for one in each]
        return xr.concat(tables, "population", coords="different", compat="equals").transpose(*rates.dims[:-1])
    ages, widths = rates["age"].values, rates["width"].values
    years = life_expectancy(rates.values, ages, widths, sex, age)
    result = rates.isel(age=0, drop=True).copy(data=years).rename("life_expectancy")
    return result.assign_attrs(age=age, closure=closure_rule(ages, widths))


def interval_table(central: xr.DataArray, draws: xr.DataArray, level: float) -> pd.DataFrame:
    require_probability("level", level)
    ordered = np.sort(np.moveaxis(draws.transpose("draw", *central.dims).values, 0, -1))  # faster than selecting
    ends = np.array([1 - level, 1 + level]) / 2 * (ordered.shape[-1] - 1)
    below, above = ordered[..., np.floor(ends).astype(int)], ordered[..., np.ceil(ends).astype(int)]
    bounds = np.where(np.isnan(ordered[..., -1:]), np.nan, below + ends % 1 * (above - below)).reshape(-1, 2)
    grids = np.meshgrid(*(central[dim].values for dim in central.dims), indexing="ij")
    labels = {dim: grid.ravel() for dim, grid in zip(central.dims, grids, strict=True)}
    return pd.DataFrame(labels | {"central": central.values.ravel(), "lower": bounds[:, 0], "upper": bounds[:, 1]})
