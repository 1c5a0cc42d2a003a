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
from mortss._blocks import Chart
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Curve, Guess, LinearCurve
from mortss.inference.curvature import analyse, newton_step
from mortss.inference.noise_step import fit_noise
from mortss.inference.observation import Observation, Observed, observe
from mortss.inference.yearly import Years, choose, fit_years
from mortss.noise.base import Cells
from mortss.runtime.padding import pad_years
from mortss.runtime.programs import Steps, program
from mortss.statespace.mode import Expansion

_NEIGHBOURHOOD = 3.0  # years


class Effort(NamedTuple):
    tolerance: float  # the rise in log-likelihood that may be left
    iterations: int
    tether: float  # precision, per squared vagueness, that holds the factors near those of neighbouring years
    thorough: bool  # whether to restart the yearly fits, and to fit the noise by likelihood, not by moments


CLASSICAL = Effort(1e-9, 100, 0.0, True)
# A start must be sane, not exact: untethered, a year with no child deaths sends a factor to minus infinity.
AS_A_START = Effort(0.1, 25, 4.0, False)


class FirstStep(NamedTuple):
    chart: Chart  # the curve's
    params: Params
    noise_params: Params
    factors: NDArray
    # Only a second step needs the rest.
    factor_cov: Any = None  # (year, factor, factor), given the parameters
    sensitivity: Any = None  # (year, factor, coordinate)
    root: Any = None  # root @ root.T is the covariance of the coordinates
    unsettled: Any = None  # (year,)
    converged: bool = True


def first_step(observation: Observation, cells: Cells, grid: AgeGrid, guess: Guess, effort: Effort) -> Steps[FirstStep]:
    """Alternate between the noise and a Newton step for the curve; the two are nearly orthogonal."""
    curve, noise, length = observation.curve, observation.noise, len(guess.factors)
    observed, home = observe(cells, grid), pad_years(guess.factors)
    nearness = np.exp(-np.abs(np.subtract.outer(*[np.arange(length)] * 2)) / _NEIGHBOURHOOD)
    nearness /= nearness.sum(axis=1, keepdims=True)

    def best_noise(predictor: NDArray) -> Steps[Params]:
        rough = noise.start(predictor[:length], cells)
        return (yield from fit_noise(noise, predictor[:length], cells)).params if rough and effort.thorough else rough

    def profile(chart: Chart, start: NDArray, restart: bool) -> Steps[tuple[Years, NDArray]]:
        given = observation, observed, chart, noise_params, home, effort.tether, effort.tolerance / 1e3
        best = yield from _profile(*given, start)
        for elsewhere in curve.restarts(start) if restart and effort.thorough else []:
            other = yield from _profile(*given, elsewhere)
            best = choose(other[0].loglik > best[0].loglik + effort.tolerance, other, best)
        return best

    chart, factors = curve.chart(guess.params, guess.factors), home
    params, predictor = yield from curve_at(curve, chart, factors, grid)
    if curve.guess_is_first_step and not effort.thorough:
        return FirstStep(chart, params, (yield from best_noise(predictor)), guess.factors)
    for iteration in range(effort.iterations):
        noise_params = yield from best_noise(predictor)
        years, _ = yield from profile(chart, factors, restart=iteration == 0)
        gradient, hessian, cross = yield from _derivatives(observation, observed, chart, noise_params, years.factors)
        sensitivity = years.inverse @ cross
        profiled = hessian + np.tensordot(cross, sensitivity, axes=([0, 1], [0, 1]))
        step, gain = newton_step(gradient, profiled)
        if curve.guess_is_first_step:
            years, converged = years._replace(factors=factors), True
            break
        converged, height = iteration > 0 and gain < effort.tolerance, years.loglik.sum()
        # At convergence the step is still taken, since it doubles the digits, and the years are restarted.
        step = step / max(np.abs(step).max(initial=0), 1)
        for move in (step / 3**shortening for shortening in range(12)):
            onward = Chart(chart.anchor, chart.coords + move)
            trial, predictor = yield from profile(onward, years.factors + sensitivity @ move, converged)
            if trial.loglik.sum() >= height - 1e-14 * np.abs(years.loglik).sum() - effort.tolerance:
                chart, years = onward, trial
                break
        else:
            break
        factors = years.factors
        home = pad_years(nearness @ factors[:length])
        if converged and years.loglik.sum() < height + max(1e-5, 10 * effort.tolerance):
            break
    params, predictor = yield from curve_at(curve, chart, years.factors, grid)
    return FirstStep(
        chart=chart,
        params=params,
        noise_params=(yield from best_noise(predictor)),
        factors=years.factors[:length],
        factor_cov=years.inverse[:length],
        sensitivity=sensitivity[:length],
        root=analyse(np.eye(gradient.size), gradient, profiled).basis if effort.thorough else None,
        unsettled=~years.settled[:length],
        converged=converged,
    )


@program
def curve_at(curve: Curve, chart: Chart, factors: Array, grid: AgeGrid) -> tuple[Params, Array]:
    """The parameters, and the predictor for the padded years."""
    params = curve.unpack(*chart)
    return params, curve.predictor(params, factors, grid)


@program
def _profile(
    observation: Observation,
    observed: Observed,
    chart: Chart,
    noise_params: Params,
    home: Array,
    tether: Array,
    tolerance: Array,
    start: Array,
) -> tuple[Years, Array]:
    """The yearly fits, each held towards `home`, and their predictor."""
    curve = observation.curve
    params, spring = curve.unpack(*chart), tether * jnp.diag(curve.vagueness**-2)

    def expand(factors: Array) -> Expansion:
        loglik, score, precision, bend = observation.expand(observed, (params, noise_params), factors)
        pull = (factors - home) @ spring
        return Expansion(loglik - (pull * (factors - home)).sum(1) / 2, score - pull, precision + spring[None], bend)

    years = fit_years(expand, curve, start, tolerance)
    return years, curve.predictor(params, years.factors, observed.grid)


@program
def _derivatives(
    observation: Observation, observed: Observed, chart: Chart, noise_params: Params, factors: Array
) -> tuple[Array, Array, Array]:
    """The gradient and Hessian in the coordinates, and the cross derivatives (year, factor, coordinate)."""

    def curve(coords: Array, factors: Array) -> Array:
        return observation.curve.predictor(observation.curve.unpack(chart.anchor, coords), factors, observed.grid)

    here = curve(chart.coords, factors)
    _, slope, weight = observation.derivatives(observed.cells, noise_params, here)
    if isinstance(linear := observation.curve, LinearCurve):

        def design(coords: Array) -> tuple[Array, Array]:
            return linear.design(linear.unpack(chart.anchor, coords), observed.grid)

        if design(chart.coords)[0].ndim == 1:
            return _collapsed_derivatives(design, chart.coords, factors, slope, weight)

    def gradients(coords: Array) -> tuple[tuple[Array, Array], Array]:
        predictor, pull_back = jax.vjp(curve, coords, factors)
        both = pull_back(slope - weight * (predictor - here))
        return both, both[0]

    (hessian, cross), gradient = jax.jacfwd(gradients, has_aux=True)(chart.coords)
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
