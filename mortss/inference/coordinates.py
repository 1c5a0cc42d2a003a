"""Moving a batch's problem through its coordinates: along a basis, to given values, or onto a fresh layout."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from mortss._words import listing
from mortss.core.fixed import EXACT, Fixed
from mortss.core.problem import Problem
from mortss.core.structure import Parts, Structure, dimension, moved
from mortss.errors import ModelError, warn
from mortss.runtime.programs import Program
from mortss.runtime.trees import repeated
from mortss.statespace.arrays import Array
from mortss.statespace.mode import select

_FIRST_REACH = 0.5  # in the coordinates' units
_MOST_STEPS = 200
_REACHED = 1e-6  # in the units of `Fixed`
_NEAR = 1e-2


class Wanted(NamedTuple):
    """Values that a user gave for some of the reported parameters."""

    names: list[str]
    elements: NDArray  # their places in `Problem.reported`
    values: NDArray  # (member, name)


def parameters(problem: Problem) -> Parts:
    """At the transforms' own coordinates."""
    return _parameters.batch(problem.structure, problem.transforms)


def laid_out_afresh(problem: Problem) -> Problem:
    """The same point, in coordinates that suit it after a long walk."""
    factors = problem.factors[:, : problem.years[0]]
    return problem.at(problem.structure.recentred(problem.transforms, parameters(problem), factors))


def free_directions(problem: Problem) -> NDArray:
    """(member, coordinate, direction): an orthonormal basis of the moves that change no fixed parameter."""
    if problem.fixed is None:
        return repeated(np.eye(dimension(problem.transforms)), len(problem.years))
    slopes = _reported.batch(replace(problem, fixed=None))[1][:, problem.fixed.elements[0]]
    slopes = slopes / np.linalg.norm(slopes, axis=2, keepdims=True)
    return np.linalg.svd(slopes)[2][:, slopes.shape[1] :].mT


def walked(problem: Problem, basis: NDArray, coefficients: NDArray) -> tuple[Parts, NDArray]:
    """The transforms after a move along `basis`, and the basis there. Fixed parameters bend both."""
    moves = (basis @ coefficients[..., None])[..., 0]
    if problem.fixed is not None:
        moves, slopes = _allowed.batch(problem, moves)
        basis = slopes @ basis
    return moved(problem.transforms, moves), basis


def started_at(problem: Problem, start: Wanted) -> Problem:
    """As near to `start` as its coordinates reach. A NaN there leaves a parameter as it is."""
    reported, slopes, units, by_centre = _reported.batch(problem)
    values = np.where(np.isnan(start.values), reported[:, start.elements], start.values)
    equations = _equations(start.elements, values, units)
    problem, misses = _solved(problem, equations)
    exact = _is_estimated(slopes[0, start.elements]) & ~by_centre[0, start.elements]
    if missed := _names(start, exact & (np.abs(misses) > _NEAR).any(axis=0)):
        warn(f"The model does not allow the start's {listing(missed)}, so the search begins as near as it can.")
    return problem


def holding(problem: Problem, fixed: Wanted) -> Problem:
    """Moved to where the `fixed` parameters have their values, and held there."""
    _, slopes, units, by_centre = _reported.batch(problem)
    if centred := _names(fixed, by_centre[0, fixed.elements]):
        raise ModelError(
            f"{listing(centred)} cannot be fixed: this curve's factors are centred on their mean after the fit, which "
            "changes such a parameter."
        )
    bounds = problem.structure.bounds
    lowest = np.array([bounds.get(name.partition("[")[0], (-np.inf,))[0] for name in fixed.names])
    # A variance's lowest value stands for zero.
    fixed = fixed._replace(
        values=np.where((fixed.values >= 0) & (lowest < 1e-11), fixed.values.clip(lowest), fixed.values)
    )
    every = _equations(fixed.elements, fixed.values, units)
    # All of a b that sums to 1 may be fixed, or a beta with its 1s, though some of that then follows from the rest.
    _, triangle, order = qr((slopes[0, fixed.elements] / every.units[0, :, None]).T, mode="economic", pivoting=True)
    diagonal = np.abs(np.diag(triangle))
    independent = np.sort(order[: (diagonal > 1e-8 * diagonal.max(initial=1e-3)).sum()])
    equations = Fixed(*(array[:, independent] for array in every))
    if len(independent):
        problem, _ = _solved(problem, equations)

    reached = _reported.batch(problem)[0][:, fixed.elements]
    missed = np.abs(reached - fixed.values) > _REACHED * every.units
    missed[:, independent] |= np.abs(reached - fixed.values)[:, independent] > 1e3 * EXACT * equations.units
    if missed.any():
        row, place = np.argwhere(missed)[0]
        why = "out of its range, or at odds with the model's restrictions or the other fixed values"
        if not _is_estimated(slopes[row, fixed.elements])[place]:
            why = "not for the optimiser to choose: the model, or an earlier step, sets it"
        raise ModelError(
            f"{fixed.names[place]} cannot be fixed at {fixed.values[row, place]:g}. That is {why}. The nearest value "
            f"found is {reached[row, place]:g}."
        )
    return replace(problem, fixed=equations) if len(independent) else problem


def _equations(elements: NDArray, values: NDArray, units: NDArray) -> Fixed:
    return Fixed(repeated(elements, len(values)), values, units[:, elements] + 0.1 * np.abs(values) + 1e-12)


def _solved(problem: Problem, equations: Fixed) -> tuple[Problem, NDArray]:
    """By Gauss-Newton steps of the least length, within a reach that grows while they help. With what is missed."""
    elements = equations.elements[0]

    def linearised(moves: NDArray) -> tuple[NDArray, NDArray]:
        reported, slopes, *_ = _reported.batch(problem.at(moved(problem.transforms, moves)))
        misses = (reported[:, elements] - equations.values) / equations.units
        return misses, slopes[:, elements] / equations.units[..., None]

    moves = np.zeros((len(equations.values), dimension(problem.transforms)))
    misses, slopes = linearised(moves)
    reach = np.full(len(moves), _FIRST_REACH)
    for _ in range(_MOST_STEPS):
        steps = -(np.linalg.pinv(slopes, rtol=1e-10) @ misses[..., None])[..., 0]
        steps /= np.maximum(np.abs(steps).max(axis=1) / reach, 1)[:, None]
        lengths = np.abs(steps).max(axis=1)
        if ((np.abs(misses).max(axis=1) < EXACT / 10) | (lengths < 1e-13)).all():
            break
        new_misses, new_slopes = linearised(moves + steps)
        better = (new_misses**2).sum(axis=1) < (misses**2).sum(axis=1)
        moves[better] += steps[better]
        misses[better] = new_misses[better]
        slopes[better] = new_slopes[better]
        reach = np.where(better, np.maximum(2 * lengths, _FIRST_REACH), lengths / 4 + 1e-300)
    return problem.at(moved(problem.transforms, moves)), misses


def _is_estimated(slopes: NDArray) -> NDArray:
    return np.asarray(slopes.any(axis=1))


def _names(wanted: Wanted, marked: NDArray) -> list[str]:
    return [wanted.names[place] for place in np.flatnonzero(marked)]


@Program
def _parameters(structure: Structure, transforms: Parts) -> Parts:
    return structure.constrain(transforms, np.zeros(dimension(transforms)))


@Program
def _reported(problem: Problem) -> tuple[Array, Array, Array, Array]:
    """The reported parameters, their slopes and units, and whether the factors' mean moves them."""
    still = np.zeros(dimension(problem.transforms))
    reported = problem.reported(still)
    slopes = jax.jacfwd(problem.reported)(still)
    # At a bound the slope vanishes, so a short step is tried too.
    units = jnp.linalg.norm(slopes, axis=1) + jnp.nan_to_num(jnp.abs(problem.reported(still + 0.1) - reported))
    shifted = replace(problem, factors=problem.factors + np.linspace(0.5, 1, problem.factors.shape[1])[None])
    return reported, slopes, units, jnp.abs(shifted.reported(still) - reported) > 1e-12 * jnp.abs(reported)


@Program
def _allowed(problem: Problem, move: Array) -> tuple[Array, Array]:
    """With its Jacobian. A move that no correction helps is kept as it is; its likelihood is NaN."""
    allowed = problem.allowed(move)
    found = jnp.isfinite(allowed).all()
    return select(found, (allowed, jax.jacfwd(problem.allowed)(move)), (move, np.eye(len(move))))
