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

from mortss._arrays import Array, Params
from mortss._blocks import Transform
from mortss._observation import Emission, Observation, Observed
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Curve, LinearCurve
from mortss.inference.curvature import newton_step
from mortss.inference.newton import Rows, choose, maximise_rows
from mortss.inference.noise_step import fit_noise
from mortss.runtime.batches import copied, put, stack, take, unstack
from mortss.runtime.programs import Program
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


def first_step(
    observation: Observation, observed: Observed, years: NDArray, transform: Transform, guess: NDArray, effort: Effort
) -> FirstStep:
    """For a batch. It alternates between the noise and a Newton step for the curve; the two are nearly orthogonal."""
    curve = observation.curve
    params, predictor = curve_at.batch(curve, transform, guess, observed.grid)
    noise_params = _best_noise(observation, observed, years, predictor, effort)
    if curve.guess_is_first_step and not effort.thorough:
        return FirstStep(transform, params, noise_params, guess)
    given = copied(_Given(observed, transform, noise_params, guess))
    (count, length, n), size = guess.shape, transform.coords.shape[1]
    sensitivity, hessian = np.zeros((count, length, n, size)), np.zeros((count, size, size))
    searching, converged = np.arange(count), np.zeros(count, bool)
    yearly, predictor = _fit_years(observation, given, guess, np.ones(count, bool), effort)
    for iteration in range(effort.iterations):
        own, current = take((given, yearly), searching)
        gradient, hessian[searching], sensitivity[searching] = _derivatives.batch(observation, own, current)
        if curve.guess_is_first_step:
            yearly, converged[:] = yearly._replace(point=guess), True
            break
        step, gain = stack([newton_step(*row) for row in zip(gradient, hessian[searching], strict=True)])
        # At convergence the step is still taken, since it doubles the digits, and the years are restarted.
        done = converged[searching] = np.less(gain, effort.tolerance) & (iteration > 0)
        height = current.loglik.sum(axis=1)
        floor = height - 1e-14 * np.abs(current.loglik).sum(axis=1) - effort.tolerance
        step /= np.abs(step).max(axis=1, initial=1, keepdims=True)
        trying = np.arange(len(searching))
        for shortening in range(_SHORTENINGS):
            rows, move, tried = searching[trying], step[trying] / 3**shortening, take(own, trying)
            tried.transform.coords[:] += move
            start = current.point[trying] + np.einsum("mtfc,mc->mtf", sensitivity[rows], move)
            trial = _fit_years(observation, tried, start, done[trying], effort)
            rose = trial[0].loglik.sum(axis=1) >= floor[trying]
            put((given.transform.coords, (yearly, predictor)), rows[rose], take((tried.transform.coords, trial), rose))
            if not len(trying := trying[~rose]):
                break
        finished = done & (yearly.loglik[searching].sum(axis=1) < height + max(1e-5, 10 * effort.tolerance))
        finished[trying] = True
        if not len(searching := searching[~finished]):
            break
        given.home[searching] = _neighbourhood_means(yearly.point[searching], years[searching])
        noise_params = _best_noise(observation, *take((observed, years, predictor), searching), effort)
        put(given.noise_params, searching, noise_params)
        own, start = take((given, yearly.point), searching)
        put((yearly, predictor), searching, _fit_years(observation, own, start, np.zeros(len(start), bool), effort))
    params, predictor = curve_at.batch(curve, given.transform, yearly.point, observed.grid)
    first = FirstStep(
        given.transform, params, _best_noise(observation, observed, years, predictor, effort), yearly.point
    )
    return (
        FirstStep(*first[:4], yearly.inverse, sensitivity, hessian, yearly.settled, converged)
        if effort.thorough
        else first
    )


def _best_noise(
    observation: Observation, observed: Observed, years: NDArray, predictor: NDArray, effort: Effort
) -> Params:
    noise, padded = observation.noise, unstack((predictor, observed.cells, years))
    members = [take((own, cells), slice(length)) for own, cells, length in padded]
    rough = stack([noise.start(*member) for member in members])
    return stack([fit_noise(noise, *member).params for member in members]) if rough and effort.thorough else rough


def _neighbourhood_means(factors: NDArray, years: NDArray) -> NDArray:
    places = np.arange(factors.shape[1])
    real = places[None, :] < years[:, None]
    nearness = np.exp(-np.abs(np.subtract.outer(places, places)) / _NEIGHBOURHOOD)
    means = nearness @ (real[:, :, None] * factors) / (real @ nearness)[:, :, None]
    return np.take_along_axis(means, np.minimum(places[None, :], years[:, None] - 1)[:, :, None], axis=1)


def _fit_years(
    observation: Observation, given: _Given, start: NDArray, restart: NDArray, effort: Effort
) -> tuple[Rows, NDArray]:
    """The yearly fits and their predictor. The members marked `restart` also try the curve's other starts."""

    def fitted(rows: Any, start: NDArray) -> tuple[Rows, NDArray]:
        ones = np.ones(len(start))
        return _yearly.batch(observation, take(given, rows), effort.tether * ones, effort.tolerance / 1e3 * ones, start)

    best, rows = fitted(slice(None), start), np.flatnonzero(restart & effort.thorough)
    for elsewhere in zip(*map(observation.curve.restarts, start[rows]), strict=True):
        other, old = fitted(rows, np.array(elsewhere)), take(best, rows)
        put(best, rows, choose(other[0].loglik > old[0].loglik + effort.tolerance, other, old))
    return best


@Program
def curve_at(curve: Curve, transform: Transform, factors: Array, grid: AgeGrid) -> tuple[Params, Array]:
    """The parameters, and the predictor for the padded years."""
    params = curve.constrain(*transform)
    return params, curve.predictor(params, factors, grid)


@Program
def _yearly(
    observation: Observation, given: _Given, tether: Array, tolerance: Array, start: Array
) -> tuple[Rows, Array]:
    curve, home = observation.curve, given.home
    params, spring = curve.constrain(*given.transform), tether * jnp.diag(curve.prior_sd**-2)

    def expand(factors: Array) -> Expansion:
        loglik, score, precision, bend = observation.expand(
            given.observed, Emission(params, given.noise_params), factors
        )
        pull = (factors - home) @ spring
        return Expansion(loglik - (pull * (factors - home)).sum(1) / 2, score - pull, precision + spring[None], bend)

    yearly = maximise_rows(expand, start, curve.factor_bounds, curve.prior_sd, tolerance)
    return yearly, curve.predictor(params, yearly.point, given.observed.grid)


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
