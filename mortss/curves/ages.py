"""Where a curve is evaluated for each age group."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from mortss.data.mortality import Mortality

_GOMPERTZ_SLOPE = 0.1  # yearly rise of the log death rate within the open group


class AgeGrid(NamedTuple):
    """A group's value is a weighted mean over its single ages. An open group has one representative age."""

    ages: Any  # (node,)
    weights: Any  # (group, node); None where each group has a single node

    def mean(self, values: Any) -> Any:
        """Average the last axis from nodes to groups."""
        return values if self.weights is None else values @ self.weights.T


def age_grid(data: Mortality) -> AgeGrid:
    """Within a group, ages weigh as in a stationary population with the group's mean death rate."""
    others = data.deaths.dims[:-1]
    deaths, exposures = (table.where(data.observed).sum(others).values for table in (data.deaths, data.exposures))
    rates = (deaths + 0.5) / (exposures + 1)
    nodes = [
        start + (np.arange(width) if np.isfinite(width) else np.array([_years_into_open_group(rate)]))
        for start, width, rate in zip(data.ages, data.widths, rates, strict=True)
    ]
    ages = np.concatenate(nodes)
    if len(ages) == len(nodes):
        return AgeGrid(ages, None)
    group = np.repeat(np.arange(len(nodes)), [len(node) for node in nodes])
    alive = np.exp(-rates[group] * (ages - data.ages[group])) * (group == np.arange(len(nodes))[:, None])
    return AgeGrid(ages, alive / alive.sum(axis=1, keepdims=True))


def _years_into_open_group(rate: float) -> float:
    """How far above its first age a Gompertz curve has the death rate of the whole open group."""
    # A lower rate is that of one cause. The ages of the living follow all causes, not that one.
    rate = float(np.clip(rate, 0.04, 2.0))
    time = np.linspace(0, 80, 4001)

    def surplus_life(offset: float) -> float:
        force = rate * np.exp(-_GOMPERTZ_SLOPE * offset)
        alive = np.exp(-force * np.expm1(_GOMPERTZ_SLOPE * time) / _GOMPERTZ_SLOPE)
        return float(np.trapezoid(alive, time)) - 1 / rate

    return brentq(surplus_life, 0.0, 60.0) - 0.5  # the rate at age x is the force at x + 1/2
