"""The years and cells that a fit is told to leave out, weigh or take as shocks."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortss._words import listing
from mortss.data.batch import Batch
from mortss.data.labels import parse_year
from mortss.data.mortality import Mortality
from mortss.data.shocks import shocks_in
from mortss.errors import DataError, ModelError
from mortss.noise.base import Data, without_years

HALF_LIFE = 1.0  # years; that of the CMI's model of 2024 too


class Omissions(NamedTuple):
    excluded: tuple[int, ...] = ()
    shocks: tuple[int, ...] | str | None = None  # the years, "auto", or None for the model's own default
    half_life: float = HALF_LIFE

    @classmethod
    def of(cls, data: Any, exclude_years: Any, shocks: Any = None, half_life: Any = HALF_LIFE) -> "Omissions":
        require_mortality(data)
        if isinstance(half_life, bool) or not isinstance(half_life, Real) or not 0.01 <= float(half_life) <= 100:
            raise ModelError(f"half_life must be from 0.01 to 100 years, not {half_life!r}.")
        if isinstance(shocks, str) and shocks != "auto":
            raise ModelError(f"shocks must be 'auto' or a list of years, not {shocks!r}.")
        years = shocks if shocks is None or isinstance(shocks, str) else _years("shocks", shocks, data)
        return cls(_years("exclude_years", exclude_years, data), years, float(half_life))

    @classmethod
    def of_fit(cls, fit: Any) -> "Omissions":
        extras = fit._record.extras
        return cls(fit.excluded_years, "auto" if "rises" in extras else fit.shocks, extras.get("half_life", HALF_LIFE))

    def applied(self, data: Data) -> Data:
        return without_years(data, np.isin(data.years, self.excluded))

    def leaves_shocks_open(self, by_default: bool) -> bool:
        return self.shocks == "auto" or (self.shocks is None and by_default)

    def shock_years(self, data: Batch, found_by_default: bool) -> NDArray:
        """(member, year): whether it is declared or proposed as a shock."""
        if self.leaves_shocks_open(found_by_default):
            return shocks_in(data)
        return np.tile(np.isin(data.years, self.shocks or ()), (len(data), 1))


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
