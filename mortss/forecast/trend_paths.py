"""Forecasts of the benchmark models: log rates that are linear in a few damped trends."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss.forecast.paths import Paths, Request
from mortss.runtime.programs import Steps


class Trends(NamedTuple):
    """log m = start + change @ loadings + Normal(0, scatter²), with e standard normal in

    slope[t] = damping slope[t-1] + e @ slope_shocks,  change[t] = change[t-1] + damping slope[t-1] + e @ level_shocks
    """

    start: NDArray
    loadings: NDArray  # (trend, age)
    slope: NDArray
    damping: NDArray
    level_shocks: NDArray  # (shock, trend)
    slope_shocks: NDArray
    slope_error: NDArray  # the first slope is uncertain by this times a draw of the level's shocks
    scatter: NDArray

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Trends":
        return cls(**saved)

    def simulate(self, structure: None, request: Request) -> Steps[Paths]:
        yield from ()
        rng, chance = np.random.default_rng(request.seed), np.arange(request.draws + 1)[:, None] > 0

        def normal(size: int) -> NDArray:
            return chance * rng.standard_normal((len(chance), size))

        error = normal(len(self.level_shocks)) @ self.level_shocks
        change, slope, years = 0.0, self.slope + request.vary_parameters * self.slope_error * error, []
        for _ in range(request.horizon):
            shocks, slope = normal(len(self.level_shocks)), self.damping * slope
            change, slope = change + slope + shocks @ self.level_shocks, slope + shocks @ self.slope_shocks
            years.append(self.start + change @ self.loadings + self.scatter * normal(len(self.start)))
        rates = np.exp(np.stack(years, axis=1))
        return Paths(rates[0], rates[1:])
