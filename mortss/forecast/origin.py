"""All that a forecast or a history starts from, as named arrays. docs/saved-fits.md lists them."""

from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from mortss.core.observation import Emission
from mortss.core.structure import Form
from mortss.curves.ages import AgeGrid
from mortss.statespace.arrays import Params
from mortss.statespace.system import System


class Values(NamedTuple):
    """Each array has a row for each draw of a posterior, or one row if it is the same in all, as it is for a fit."""

    form: Form
    factors: NDArray  # (row, year, factor)
    state: NDArray  # in the last year
    mean_state: NDArray  # the same, smoothed and not drawn
    scale: NDArray  # fit.states are scale * (the curve's factors - shift)
    shift: NDArray

    def states(self, factors: NDArray) -> NDArray:
        """Paths (row, year, factor) on the scale of fit.states."""
        return self.scale[:, None] * (factors[..., : self.scale.shape[1]] - self.shift[:, None])


class Slopes(NamedTuple):
    """How a fit's arrays move with independent standard normal numbers, which lie along each one's last axis."""

    state: NDArray
    curve: Params | None = None
    noise: Params | None = None
    transition: NDArray | None = None
    drift: NDArray | None = None
    innovation_cov: NDArray | None = None


class Origin(NamedTuple):
    values: Values
    grid: AgeGrid
    state_cov: NDArray | None = None  # given the parameters
    slopes: Slopes | None = None
    bounds: dict[str, NDArray] | None = None  # (lowest, highest), for the curve's shapes and the noise's parameters
    share: Any = 1.0  # of the draws, in an ensemble

    @property
    def rows(self) -> int:
        return len(self.values.state)

    @property
    def draws_shapes(self) -> bool:
        """Whether the curve has uncertain parameters between bounds, which bend its loadings."""
        return self.slopes is not None and any(name in (self.bounds or {}) for name in self.slopes.curve or {})

    def spread(self, count: int) -> NDArray:
        """The rows of `count` draws, evenly through the chains."""
        return np.arange(count) * self.rows // count

    def at(self, rows: NDArray) -> Values:
        """What is the same in all rows keeps its single one."""
        return jax.tree.map(lambda array: array if len(array) == 1 else array[rows], self.values)

    def emission(self, rows: NDArray, normal: NDArray) -> Emission:
        """The curve's and the noise's parameters for each row, moved by that row of `normal`.

        A positive parameter moves on the scale of its square root, and stays within its bounds.
        """
        emission, bounds = self.at(rows).form.emission, self.bounds or {}

        def drawn(values: Params, slopes: Params | None) -> Params:
            found = dict(values)
            for name, slope in (slopes or {}).items():
                if isinstance(slope, dict):
                    found[name] = drawn(values[name], slope)
                    continue
                value, change = values[name], _changes(slope, normal)
                found[name] = value + change
                if name in bounds:
                    if bounds[name][0] >= 0:
                        found[name] = value * (1 + change / (2 * value)) ** 2
                    found[name] = np.clip(found[name], *bounds[name])
            return found

        if self.slopes is None:
            return emission
        return Emission(
            drawn(emission.curve, self.slopes.curve), drawn(emission.noise, self.slopes.noise), emission.effects
        )

    def system(self, normal: NDArray) -> System:
        """A fit's, with the transition and the drift moved by each row of `normal`."""
        system = self.values.form.system
        for name in ("transition", "drift"):
            if (slope := getattr(self.slopes, name)) is not None:
                system = system._replace(**{name: getattr(system, name) + _changes(slope, normal)})
        return system


def _changes(slope: NDArray, normal: NDArray) -> NDArray:
    """With a row for each of `normal`."""
    return np.moveaxis(slope @ normal.T, -1, 0)


def for_every_row(tree: Any, count: int) -> Any:
    return jax.tree.map(lambda array: np.broadcast_to(array, (count, *array.shape[1:])), tree)


def compacted(tree: Any) -> Any:
    return jax.tree.map(lambda rows: rows[:1].copy() if (rows == rows[:1]).all() else rows, tree)
