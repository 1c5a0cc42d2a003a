"""All that a forecast or a history starts from, as named arrays. docs/saved-fits.md lists them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.core.observation import Emission
from mortss.core.structure import Form
from mortss.curves.ages import AgeGrid
from mortss.statespace.arrays import Array, Params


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
    """How a fit's arrays move with independent standard normal numbers, which lie along each one's last axis.

    `state` has them all. An array with a shorter axis moves with the first ones only.
    """

    state: NDArray
    curve: Params | None = None
    noise: Params | None = None
    transition: NDArray | None = None
    drift: NDArray | None = None
    innovation_cov: NDArray | None = None

    def pushes(self, states: Array, parameters: Array) -> Array:
        """What those numbers add to the states that follow `states` (year, state), to first order."""
        pushes = jnp.zeros((*states.shape, *parameters.shape[1:]))
        if self.drift is not None:
            pushes += moves(self.drift, parameters)[None]
        if self.transition is not None:
            pushes += moves(jnp.einsum("ijp,tj->tip", self.transition, states), parameters)
        return pushes


class Scenarios(NamedTuple):
    """Other accounts of the last rise in deaths than the central one. Each draw follows one of them."""

    chances: NDArray  # (scenario,)
    shifts: NDArray  # (scenario, state): what it adds to the last year's state


class Origin(NamedTuple):
    values: Values
    grid: AgeGrid
    state_cov: NDArray | None = None  # given the parameters
    slopes: Slopes | None = None
    bounds: dict[str, NDArray] | None = None  # (lowest, highest), for the curve's shapes and the noise's parameters
    share: Any = 1.0  # of the draws, in an ensemble
    scenarios: Scenarios | None = None

    @property
    def rows(self) -> int:
        return len(self.values.state)

    @property
    def parameters(self) -> int:
        """How many standard normal numbers a draw of them takes."""
        return 0 if self.slopes is None else self.slopes.state.shape[-1]

    @property
    def draws_shapes(self) -> bool:
        """Whether the curve has uncertain parameters between bounds, which bend its loadings."""
        return self.slopes is not None and any(name in (self.bounds or {}) for name in self.slopes.curve or {})

    @property
    def static_slope(self) -> NDArray | None:
        return None if self.slopes is None else (self.slopes.curve or {}).get("static")

    @property
    def has_one_curve(self) -> bool:
        """Whether all draws take the same parameters of the curve, but for shapes or static effects that are added."""
        if self.slopes is None:
            return all(len(array) == 1 for array in jax.tree.leaves(self.values.form.emission.curve))
        return self.slopes.curve is None or self.draws_shapes or self.static_slope is not None

    def spread(self, count: int) -> NDArray:
        return spread(self.rows, count)

    def at(self, rows: NDArray) -> Values:
        """What is the same in all rows keeps its single one."""
        return jax.tree.map(lambda array: array if len(array) == 1 else array[rows], self.values)

    def emission(self, row: Array | int, parameters: Array) -> Emission:
        """In compiled code: one draw's parameters of the curve and the noise, moved by those standard normal numbers.

        A positive parameter moves on the scale of its square root, and stays within its bounds.
        """
        emission = row_of(self.values.form.emission, row)
        if self.slopes is None:
            return emission
        curve = _moved(emission.curve, self.slopes.curve, self.bounds or {}, parameters)
        noise = _moved(emission.noise, self.slopes.noise, self.bounds or {}, parameters)
        return Emission(curve, noise, emission.effects)


def moves(slope: Array, parameters: Array) -> Array:
    return slope @ parameters[: slope.shape[-1]]


def _moved(values: Params, slopes: Params | None, bounds: dict[str, NDArray], parameters: Array) -> Params:
    found = dict(values)
    for name, slope in (slopes or {}).items():
        value = values[name]
        if isinstance(slope, dict):
            found[name] = _moved(value, slope, bounds, parameters)
            continue
        change = moves(slope, parameters)
        found[name] = value + change
        if name in bounds:
            lowest, highest = bounds[name]
            by_root = value * (1 + change / (2 * value)) ** 2
            found[name] = jnp.clip(jnp.where(lowest >= 0, by_root, found[name]), lowest, highest)
    return found


def spread(rows: int, draws: int) -> NDArray:
    """The rows of so many draws, evenly through a posterior's chains."""
    return np.arange(draws) * rows // draws


def row_of(tree: Any, row: Array | int) -> Any:
    """One draw's arrays, from those that have a row for each or one for all."""
    return jax.tree.map(lambda array: array[0] if len(array) == 1 else array[row], tree)


def for_every_row(tree: Any, count: int) -> Any:
    return jax.tree.map(lambda array: np.broadcast_to(array, (count, *array.shape[1:])), tree)


def compacted(tree: Any) -> Any:
    return jax.tree.map(lambda rows: rows[:1].copy() if (rows == rows[:1]).all() else rows, tree)
