"""A forecast, as users see it."""

from dataclasses import dataclass

from mortss.actuarial.rates import DeathRates


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(DeathRates):
    """Central death rates in the years after a fit, with the life tables and annuities of any DeathRates.

    central: (year, age), the path with the parameters at their estimates and no shocks.
    rates: (draw, year, age), with all uncertainty but the chance in counting deaths.

    A cohort's figures run the same draws on beyond the horizon, as far as they need.
    """

    @property
    def _present(self) -> int:
        return int(self.central["year"][0])
