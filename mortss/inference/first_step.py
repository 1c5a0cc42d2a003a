"""The first of the two classical steps: the curve, with each year's factors as free parameters.

Newton's method on the likelihood with the factors profiled out. Gaussian noise makes that the singular value
decomposition for Lee-Carter and least squares for the PFM; count noise makes it the usual GLM fits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import Transform
from mortss.core.age_padding import AgePadding
from mortss.core.observation import Emission, Observation, Observed
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Curve, LinearCurve
from mortss.inference.curvature import newton_step
from mortss.inference.newton import Rows, choose, maximise_rows
from mortss.inference.noise_step import fit_noise
from mortss.noise.base import Cells, Noise
from mortss.runtime.padding import pad_years
from mortss.runtime.programs import Program
from mortss.runtime.trees import copied, put, take
from mortss.statespace.arrays import Array, Params
from mortss.statespace.mode import Expansion

_NEIGHBOURHOOD = 3.0  # years
_SHORTENINGS = 12


class Effort(NamedTuple):
    tolerance: float  # the rise in log-likelihood that may be left
    iterations: int
    tether: float  # precision, per squared prior_sd, that holds the factors near those of neighbouring years
    thorough: bool  # whether to restart the yearly fits, and to fit the noise by likelihood, not by moments


CLASSICAL = Effort(1e-9, 100, 0.0, True)
# A start must be sane, not exact: untethered, a year with no child deaths sends a factor to minus infinity.
AS_A_START = Effort(0.1, 25, 4.0, False)


class FirstStep(NamedTuple):
    transform: Transform  # the curve's
    params: Params
    noise_params: Params
    factors: NDArray
    # Only a second step needs the rest.
    factor_cov: Any = None  # (year, factor, factor), given the parameters
    sensitivity: Any = None  # (year, factor, coordinate)
    hessian: Any = None  # in the coordinates, with the factors profiled out
    settled: Any = None  # (year,)
    converged: Any = None


class _Given(NamedTuple):
    """What the yearly fits hold fixed."""

    observed: Observed
    transform: Transform
    noise_params: Params
    home: Array  # the factors to which they are tethered


class _Yearly(NamedTuple):
    rows: Rows  # one for each padded year
    predictor: NDArray


def first_step(
    observation: Observation, observed: Observed, transform: Transform, guess: NDArray, effort: Effort
) -> FirstStep:
    """For a batch."""
    padding = AgePadding.of(observation.curve, observed.grid)
    first = _alternate(observation, padding.pad(observed), padding.pad(transform), guess, effort)
    return first._replace(transform=padding.trim(first.transform), params=padding.trim(first.params))


def _alternate(
    observation: Observation, observed: Observed, transform: Transform, guess: NDArray, effort: Effort
) -> FirstStep:
    """Between the noise and a Newton step for the curve; the two are nearly orthogonal."""
    curve = observation.curve
    noise = observation.noise
    members, years, _ = guess.shape
    start = pad_years(guess, axis=1)
    params, predictor = curve_at.batch(curve, transform, start, observed.grid)
    noise_params = _best_noise(noise, observed.cells, predictor, effort)
    if curve.guess_is_first_step and not effort.thorough:
        return FirstStep(transform, params, noise_params, guess)

    given = _Given(observed, *copied((transform, noise_params, start)))
    size = transform.coords.shape[1]
    sensitivity = np.zeros((*start.shape, size))
    hessian = np.zeros((members, size, size))
    converged = np.zeros(members, bool)
    searching = np.arange(members)
    yearly = _fit_years(observation, given, searching, start, np.ones(members, bool), effort)
    for iteration in range(effort.iterations):
        gradient, hessian[searching], sensitivity[searching] = _derivatives.batch(
            observation, given, yearly.rows, rows=searching
        )
        if curve.guess_is_first_step:
            yearly.rows.point[:] = start
            converged[:] = True
            break
        step, gain = newton_step(gradient, hessian[searching])
        # At convergence the step is still taken, since it doubles the digits, and the years are restarted.
        done = (gain < effort.tolerance) & (iteration > 0)
        converged[searching] = done
        before = yearly.rows.loglik[searching].sum(axis=1)
        stuck = _take_step(observation, given, yearly, searching, step, sensitivity, done, effort)
        rise = yearly.rows.loglik[searching].sum(axis=1) - before
        searching = searching[~(stuck | done & (rise < max(1e-5, 10 * effort.tolerance)))]
        if not len(searching):
            break
        points = yearly.rows.point[searching]
        given.home[searching] = pad_years(_neighbourhood_means(points[:, :years]), axis=1)
        noise_params = _best_noise(noise, take(observed.cells, searching), yearly.predictor[searching], effort)
        put(given.noise_params, searching, noise_params)
        put(yearly, searching, _fit_years(observation, given, searching, points, np.zeros(len(points), bool), effort))

    params, predictor = curve_at.batch(curve, given.transform, yearly.rows.point, observed.grid)
    points, _, factor_cov, settled = take(yearly.rows, (slice(None), slice(years)))
    first = FirstStep(given.transform, params, _best_noise(noise, observed.cells, predictor, effort), points)
    if not effort.thorough:
        return first
    return first._replace(
        factor_cov=factor_cov, sensitivity=sensitivity[:, :years], hessian=hessian, settled=settled, converged=converged
    )


def _take_step(
    observation: Observation,
    given: _Given,
    yearly: _Yearly,
    rows: NDArray,
    step: NDArray,
    sensitivity: NDArray,
    restart: NDArray,
    effort: Effort,
) -> NDArray:
    """Move those rows of `given` and `yearly` in place, by as much of `step` as helps. Returns where none of it did."""
    heights = yearly.rows.loglik[rows]
    floor = heights.sum(axis=1) - 1e-14 * np.abs(heights).sum(axis=1) - effort.tolerance
    step = step / np.abs(step).max(axis=1, initial=1, keepdims=True)
    stuck = np.ones(len(rows), bool)
    for shortening in range(_SHORTENINGS):
        trying = rows[stuck]
        move = step[stuck] / 3**shortening
        coords = given.transform.coords.copy()
        coords[trying] += move
        tried = given._replace(transform=given.transform._replace(coords=coords))
        start = yearly.rows.point[trying] + (sensitivity[trying] @ move[:, None, :, None])[..., 0]
        trial = _fit_years(observation, tried, trying, start, restart[stuck], effort)
        rose = trial.rows.loglik.sum(axis=1) >= floor[stuck]
        given.transform.coords[trying[rose]] = coords[trying[rose]]
        put(yearly, trying[rose], take(trial, rose))
        stuck[stuck] = ~rose
        if not stuck.any():
            break
    return stuck


def _best_noise(noise: Noise, cells: Cells, predictor: NDArray, effort: Effort) -> Params:
    rough = noise.start(predictor, cells)
    if rough and effort.thorough:
        return fit_noise(noise, predictor, cells).params
    return rough


def _neighbourhood_means(factors: NDArray) -> NDArray:
    places = np.arange(factors.shape[1])
    nearness = np.exp(-np.abs(np.subtract.outer(places, places)) / _NEIGHBOURHOOD)
    return nearness / nearness.sum(axis=1, keepdims=True) @ factors


def _fit_years(
    observation: Observation, given: _Given, rows: NDArray, start: NDArray, restart: NDArray, effort: Effort
) -> _Yearly:
    """For those rows of `given`. The ones marked `restart` also try the curve's other starts."""

    def fitted(rows: NDArray, start: NDArray) -> _Yearly:
        starts = np.empty_like(given.home)
        starts[rows] = start
        ones = np.ones(len(starts))
        return _yearly.batch(observation, given, effort.tether * ones, effort.tolerance / 1e3 * ones, starts, rows=rows)

    best = fitted(rows, start)
    if effort.thorough and restart.any():
        for elsewhere in observation.curve.restarts(start[restart]):
            other = fitted(rows[restart], elsewhere)
            old = take(best, restart)
            put(best, restart, choose(other.rows.loglik > old.rows.loglik + effort.tolerance, other, old))
    return best


@Program
def curve_at(curve: Curve, transform: Transform, factors: Array, grid: AgeGrid) -> tuple[Params, Array]:
    """The parameters, and the predictor for the padded years."""
    params = curve.constrain(*transform)
    return params, curve.predictor(params, factors, grid)


@Program
def _yearly(observation: Observation, given: _Given, tether: Array, tolerance: Array, start: Array) -> _Yearly:
    curve = observation.curve
    home = given.home
    params = curve.constrain(*given.transform)
    spring = tether * jnp.diag(curve.prior_sd**-2)

    def expand(factors: Array) -> Expansion:
        loglik, score, precision, bend, _ = observation.expand(
            given.observed, Emission(params, given.noise_params), factors
        )
        pull = (factors - home) @ spring
        return Expansion(loglik - (pull * (factors - home)).sum(1) / 2, score - pull, precision + spring[None], bend)

    yearly = maximise_rows(expand, start, curve.factor_bounds, curve.prior_sd, tolerance)
    return _Yearly(yearly, curve.predictor(params, yearly.point, given.observed.grid))


@Program
def _derivatives(observation: Observation, given: _Given, yearly: Rows) -> tuple[Array, Array, Array]:
    """The profile likelihood's gradient and Hessian in the coordinates, and how the factors move with them."""
    gradient, hessian, cross = _partial_derivatives(observation, *given[:3], yearly.point)
    sensitivity = yearly.inverse @ cross
    return gradient, hessian + jnp.tensordot(cross, sensitivity, axes=([0, 1], [0, 1])), sensitivity


def _partial_derivatives(
    observation: Observation, observed: Observed, transform: Transform, noise_params: Params, factors: Array
) -> tuple[Array, Array, Array]:
    """The gradient and Hessian in the coordinates, and the cross derivatives (year, factor, coordinate)."""

    def curve(coords: Array, factors: Array) -> Array:
        return observation.curve.predictor(
            observation.curve.constrain(transform.constants, coords), factors, observed.grid
        )

    here = curve(transform.coords, factors)
    _, slope, weight = observation.derivatives(observed.cells, noise_params, here)
    if isinstance(linear := observation.curve, LinearCurve):

        def design(coords: Array) -> tuple[Array, Array]:
            return linear.design(linear.constrain(transform.constants, coords), observed.grid, len(factors))

        if design(transform.coords)[0].ndim == 1:
            return _collapsed_derivatives(design, transform.coords, factors, slope, weight)

    def gradients(coords: Array) -> tuple[tuple[Array, Array], Array]:
        predictor, pull_back = jax.vjp(curve, coords, factors)
        both = pull_back(slope - weight * (predictor - here))
        return both, both[0]

    (hessian, cross), gradient = jax.jacfwd(gradients, has_aux=True)(transform.coords)
    return gradient, hessian, cross


def _collapsed_derivatives(
    design: Callable, coords: Array, factors: Array, slope: Array, weight: Array
) -> tuple[Array, Array, Array]:
    """The same for a design that is alike in all years, which can then be summed over before the coordinates are."""

    def columns(coords: Array) -> Array:
        return jnp.column_stack(design(coords))

    terms, here = jnp.column_stack([jnp.ones(len(factors)), factors]), columns(coords)
    pull, stiffness = slope.T @ terms, jnp.einsum("tx,ti,tj->xij", weight, terms, terms)

    def gradients(coords: Array) -> tuple[tuple[Array, Array], Array]:
        moved, pull_back = jax.vjp(columns, coords)
        (gradient,) = pull_back(pull - (stiffness * (moved - here)[:, None, :]).sum(axis=2))
        return (gradient, moved), gradient

    (hessian, change), gradient = jax.jacfwd(gradients, has_aux=True)(coords)
    refit = weight[:, None, :, None] * here.T[None, 1:, :, None] * terms[:, None, None, :]
    own = slope[:, None, :, None] * np.eye(terms.shape[1])[None, 1:, None, :]
    return gradient, hessian, jnp.tensordot(own - refit, change, 2)
