"""Where a curve is evaluated for each age group."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss.data.mortality import Mortality

_GOMPERTZ_SLOPE = 0.1  # yearly rise of the log death rate within the open group


class AgeGrid(NamedTuple):
    """A group's value is a weighted mean over its single ages. An open group has one representative age."""

    ages: Any  # (node,)
    weights: Any = None  # (group, node); None where each group has a single node

    def mean(self, values: Any) -> Any:
        """Average the last axis from nodes to groups."""
        return values if self.weights is None else values @ self.weights.T


def age_grid(data: Mortality) -> AgeGrid:
    """Within a group, ages weigh as in a stationary population with the group's mean death rate."""
    seen = data._seen.reshape(-1, len(data.ages))
    deaths, exposures = (np.where(seen, table.values.reshape(seen.shape), 0) for table in (data.deaths, data.exposures))
    rates = (deaths.sum(axis=0) + 0.5) / (exposures.sum(axis=0) + 1)
    nodes = [start + np.arange(width) for start, width in zip(data.ages, data.widths, strict=True) if width < np.inf]
    if len(nodes) < len(data.ages):
        both = exposures[seen[:, -2:].all(axis=1), -2:].sum(axis=0) + 1
        people = both[-1] / both[0]
        nodes.append(data.ages[-1:] + _years_into_open_group(people, len(nodes[-1]) if nodes else 1))
    ages = np.concatenate(nodes)
    if len(ages) == len(nodes):
        return AgeGrid(ages, None)
    group = np.repeat(np.arange(len(nodes)), [len(node) for node in nodes])
    alive = np.exp(-rates[group] * (ages - data.ages[group])) * (group == np.arange(len(nodes))[:, None])
    return AgeGrid(ages, alive / alive.sum(axis=1, keepdims=True))


def _years_into_open_group(people: float, width: int) -> float:
    """How far above its first age a Gompertz curve has the death rate of the whole open group.

    Its ages are inferred from its size, `people` times that of the `width` years below it. Its own death rate would
    not do: that may be of one cause, and says nothing of how fast the old population is growing.
    """
    from scipy.optimize import brentq

    time = np.arange(-width, 60, 0.02) + 0.01

    def alive(log_force: float) -> NDArray:
        hazard = np.exp(log_force) * np.expm1(_GOMPERTZ_SLOPE * time) / _GOMPERTZ_SLOPE
        return np.exp(hazard[0] - hazard)

    def surplus(log_force: float) -> float:
        return float(alive(log_force) @ np.where(time > 0, 1, -people))

    low, high = np.log([1e-3, 2.0])
    force = low if surplus(low) <= 0 else high if surplus(high) >= 0 else brentq(surplus, low, high)
    mean_rise = np.average(np.exp(_GOMPERTZ_SLOPE * time), weights=alive(force) * (time > 0))
    return float(max(np.log(mean_rise) / _GOMPERTZ_SLOPE - 0.5, 0))  # the rate at age x is the force at x + 1/2
