"""A forecast, as users see it."""

from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from mortss.actuarial.rates import DeathRates
from mortss.errors import ModelError


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(DeathRates):
    """Central death rates in the years after a fit, with the life tables and annuities of any DeathRates.

    central: (year, age), the path with the parameters at their estimates and no random changes.
    rates: (draw, year, age), with all uncertainty but the chance in counting deaths.

    A cohort's figures run the same draws on beyond the horizon, as far as they need.
    """

    _factors: Callable[[], xr.DataArray] | None = None

    @property
    def factors(self) -> xr.DataArray:
        """(draw, year, factor), on the scale of `fit.factors`. A long-term rate or a jump-off does not move them."""
        if self._factors is None:
            raise ModelError("This forecast has no factors: it is a benchmark's, an ensemble's or a sum.")
        return self._factors().sel(year=self.central["year"].values)

    @property
    def _present(self) -> int:
        return int(self.central["year"][0])
