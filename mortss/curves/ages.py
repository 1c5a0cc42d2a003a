"""Where a curve is evaluated for each age group."""

from typing import Any, NamedTuple

import numpy as np

from mortss.data.mortality import Mortality
from mortss.data.oldest_ages import open_group_age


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
        nodes.append(np.array([open_group_age(exposures, data.ages)]))
    ages = np.concatenate(nodes)
    if len(ages) == len(nodes):
        return AgeGrid(ages, None)
    group = np.repeat(np.arange(len(nodes)), [len(node) for node in nodes])
    alive = np.exp(-rates[group] * (ages - data.ages[group])) * (group == np.arange(len(nodes))[:, None])
    return AgeGrid(ages, alive / alive.sum(axis=1, keepdims=True))
