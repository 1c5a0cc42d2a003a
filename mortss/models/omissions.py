"""The years and cells that a fit is told to leave out or weigh."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mortss._words import listing
from mortss.data.labels import parse_year
from mortss.data.mortality import Mortality
from mortss.errors import DataError
from mortss.inference.start import without_years


class Omissions(NamedTuple):
    excluded: tuple[int, ...] = ()
    shocks: tuple[int, ...] = ()

    @classmethod
    def of(cls, data: Any, exclude_years: Any, shocks: Any) -> "Omissions":
        require_mortality(data)
        return cls(_years("exclude_years", exclude_years, data), _years("shocks", shocks, data))

    def within(self, data: Mortality) -> "Omissions":
        return Omissions(*(tuple(year for year in years if year in data.years) for years in self))

    def applied(self, data: Mortality) -> Mortality:
        return without_years(data, [*self.excluded, *self.shocks])


def require_mortality(data: Any) -> None:
    if not isinstance(data, Mortality):
        raise DataError(
            f"A model takes Mortality data, from ms.read or ms.Mortality.from_frame, not {type(data).__name__}."
        )


def weighted(data: Mortality, weights: Any) -> Mortality:
    if weights is None:
        return data if data._weights is None else replace(data, _weights=None)
    try:
        if isinstance(weights, xr.DataArray):
            weights = xr.align(weights, data.deaths, join="right")[0].broadcast_like(data.deaths)
        values = np.broadcast_to(np.asarray(weights, float), data.deaths.shape).copy()
    except (TypeError, ValueError):
        raise DataError(f"weights must be numbers shaped like the data, {dict(data.deaths.sizes)}.") from None
    if not (np.isfinite(values) & (values >= 0)).all():
        raise DataError("weights must be finite and not negative, for every year and age of the data.")
    return replace(data, _weights=values)


def _years(name: str, given: Any, data: Mortality) -> tuple[int, ...]:
    years = sorted({parse_year(year) for year in (given if isinstance(given, Iterable) else [given])})
    if outside := [year for year in years if year not in data.years]:
        raise DataError(f"{name} has {listing(outside)}, outside the data's {data.years[0]}-{data.years[-1]}.")
    return tuple(years)
