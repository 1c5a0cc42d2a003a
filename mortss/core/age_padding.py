"""Single ages are padded to a few shared lengths, so that nearby ranges of them share compiled programs.

The last age is repeated, in cells of no weight. Only a curve with no parameter to estimate at each age allows it.
"""

from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from mortss.core.observation import Emission, Observed
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Curve
from mortss.noise.base import Cells
from mortss.runtime.padding import padded_length

_T = TypeVar("_T")


class AgePadding(NamedTuple):
    """For a batch. Parameters have their ages on the given `axis`, and the data and the grid on their last."""

    names: tuple[str, ...] = ()  # of the parameters that are by age
    ages: int = 0
    padded: int = 0

    @classmethod
    def of(cls, curve: Curve, grid: AgeGrid) -> "AgePadding":
        if curve.constants_by_age is None or grid.weights is not None:
            return cls()
        ages = grid.ages.shape[-1]
        return cls((*curve.constants_by_age, "loadings"), ages, padded_length(ages))  # effects have loadings

    def pad(self, tree: _T, axis: int = 1) -> _T:
        return self._resized(tree, self.padded, axis)

    def trim(self, tree: _T, axis: int = 1) -> _T:
        return self._resized(tree, self.ages, axis)

    def trim_array(self, array: NDArray, axis: int = -1) -> NDArray:
        return array if self.ages == self.padded else _with_length(array, self.ages, axis)

    def _resized(self, tree: Any, length: int, axis: int) -> Any:
        if self.ages == self.padded:
            return tree

        def resized(part: Any) -> Any:
            if isinstance(part, Observed):
                cells = Cells(*(_with_length(table, length, -1) for table in part.cells))
                cells.weight[..., self.ages :] = 0
                return part._replace(cells=cells, grid=resized(part.grid))
            if isinstance(part, AgeGrid):
                return AgeGrid(_with_length(part.ages, length, -1))
            if isinstance(part, Emission):
                effects = {name: _with_length(loadings, length, axis) for name, loadings in part.effects.items()}
                return Emission(resized(part.curve), part.noise, effects)
            if isinstance(part, dict):
                return {
                    name: _with_length(value, length, axis) if name in self.names else resized(value)
                    for name, value in part.items()
                }
            return part

        return jax.tree.map(resized, tree, is_leaf=lambda part: isinstance(part, Observed | AgeGrid | Emission | dict))


def _with_length(array: NDArray, length: int, axis: int) -> NDArray:
    return array.take(np.minimum(np.arange(length), array.shape[axis] - 1), axis=axis)
