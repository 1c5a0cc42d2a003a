"""Where a curve is evaluated for each age group."""

from typing import Any, NamedTuple

import numpy as np

from mortss.data.batch import Batch
from mortss.data.oldest_ages import open_group_age


class AgeGrid(NamedTuple):
    """A group's value is a weighted mean over its single ages. An open group has one representative age.

    A batch's has the members on a first axis.
    """

    ages: Any  # (node,)
    weights: Any = None  # (group, node); None where each group has a single node

    def mean(self, values: Any) -> Any:
        """Average the last axis of (..., row, node) from nodes to groups."""
        return values if self.weights is None else values @ self.weights.mT

    def grouped(self, loadings: Any) -> Any:
        """The same for (..., node, factor)."""
        return loadings if self.weights is None else self.weights @ loadings

    @property
    def mean_ages(self) -> Any:
        return self.grouped(self.ages[..., None])[..., 0]


def age_grid(data: Batch) -> AgeGrid:
    """Within a group, ages weigh as in a stationary population with the group's mean death rate."""
    shape = len(data), -1, len(data.ages)
    deaths = np.where(data._seen, data.deaths, 0).reshape(shape)
    exposures = np.where(data._seen, data.exposures, 0).reshape(shape)
    nodes_in_group = np.where(np.isinf(data.widths), 1, data.widths).astype(int)
    group = np.repeat(np.arange(len(data.ages)), nodes_in_group)
    within = np.arange(len(group)) - np.searchsorted(group, group)
    ages = np.tile(1.0 * data.ages[group] + within, (len(data), 1))
    if np.isinf(data.widths[-1]):
        ages[:, -1] = open_group_age(exposures, data.ages)
    if len(group) == len(data.ages):
        return AgeGrid(ages, None)
    rates = (deaths.sum(axis=1) + 0.5) / (exposures.sum(axis=1) + 1)
    survival = np.exp(-rates.take(group, axis=1) * within)  # (member, node), from the group's first age
    in_group = group == np.arange(len(data.ages))[:, None]
    alive = survival[:, None] * in_group
    return AgeGrid(ages, alive / alive.sum(axis=2, keepdims=True))
