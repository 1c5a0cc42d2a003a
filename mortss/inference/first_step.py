"""The first of the two classical steps: the curve, with each year's factors as free parameters.

Newton's method on the likelihood with the factors profiled out. Gaussian noise makes that the singular value
decomposition for Lee-Carter and least squares for the PFM; count noise makes it the usual GLM fits.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from mortss._arrays import Params, to_numpy
from mortss._blocks import Chart
from mortss._structure import dimension, moved
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Curve, Guess
from mortss.inference.curvature import analyse
from mortss.inference.observation import Observation, Observed, observe, pad_years
from mortss.inference.yearly import Years, choose, fit_years
from mortss.noise.base import Cells
from mortss.statespace.mode import Expansion


class Effort(NamedTuple):
    tolerance: float  # the rise in log-likelihood that may be left
    iterations: int
    tether: float  # precision, per squared vagueness, that holds the factors near the guess
    restarts: bool


CLASSICAL = Effort(1e-9, 100, 0.0, True)
# A start must be sane, not exact: untethered, a year with no child deaths sends a factor to minus infinity.
AS_A_START = Effort(1e-2, 8, 4.0, False)


class FirstStep(NamedTuple):
    charts: list[Chart]  # of the curve and the noise
    params: tuple[Params, Params]
    factors: NDArray
    factor_cov: NDArray  # (year, factor, factor), given the parameters
    sensitivity: NDArray  # (year, factor, parameter)
    root: NDArray  # root @ root.T is the covariance of the parameters
    unsettled: NDArray  # (year,)
    converged: bool


def first_step(
    observation: Observation, cells: Cells, grid: AgeGrid, guess: Guess, effort: Effort
) -> FirstStep:
    curve, noise, length = observation.curve, observation.noise, len(guess.factors)
    observed, home = observe(cells, grid), pad_years(guess.factors)
    tether = np.diag(effort.tether / curve.vagueness**2)

    def profile(charts: list[Chart], starts: list[NDArray]) -> tuple[Years, float, tuple[Params, Params]]:
        params, normaliser = _unpack(observation, observed, charts)

        def expand(factors: NDArray) -> Expansion:
            loglik, score, precision, bend = to_numpy(_expand(observation, observed, params, factors))
            pull = (factors - home) @ tether
            return Expansion(
                loglik - (pull * (factors - home)).sum(axis=1) / 2, score - pull, precision + tether, bend
            )

        best, *others = (fit_years(expand, curve, start, effort.tolerance / 1e3) for start in starts)
        for other in others:
            best = Years(*choose(other.loglik > best.loglik + effort.tolerance, other, best))
        return best, float(normaliser) + best.loglik.sum(), to_numpy(params)

    def starts_around(factors: NDArray) -> list[NDArray]:
        return [factors, *(curve.restarts(factors) if effort.restarts else [])]

    noise_start = noise.start(predict(curve, guess.params, guess.factors, grid), cells)
    charts = [curve.chart(guess.params, guess.factors), noise.chart(noise_start, guess.factors)]
    years, height, params = profile(charts, starts_around(home))
    for iteration in range(effort.iterations + 1):
        gradient, hessian, cross = to_numpy(_derivatives(observation, observed, charts, years.factors))
        sensitivity = years.inverse @ cross
        profiled = hessian + np.tensordot(cross, sensitivity, axes=([0, 1], [0, 1]))
        curvature = analyse(np.eye(dimension(charts)), gradient, profiled)
        converged = curvature.gain < effort.tolerance
        if iteration == effort.iterations:
            break
        # At convergence the step is still taken, since it doubles the digits, along with a last restart.
        step = curvature.step / max(np.abs(curvature.step).max(initial=0), 1)
        for move in (step / 3**halving for halving in range(12)):
            predicted = years.factors + sensitivity @ move
            trial = profile(moved(charts, move), starts_around(predicted) if converged else [predicted])
            if trial[1] >= height - 1e-14 * np.abs(years.loglik).sum():
                break
        else:
            break
        leapt = trial[1] > height + max(1e-5, 10 * effort.tolerance)
        charts, (years, height, params) = moved(charts, move), trial
        if converged and not leapt:
            break
    per_year = (values[:length] for values in (years.factors, years.inverse, sensitivity))
    return FirstStep(charts, params, *per_year, curvature.basis, ~years.settled[:length], converged)


def predict(curve: Curve, params: Params, factors: NDArray, grid: AgeGrid) -> NDArray:
    return np.asarray(_predict(curve, params, pad_years(factors), grid))[: len(factors)]


@partial(jax.jit, static_argnums=0)
def _predict(curve: Curve, params: Params, factors: Array, grid: AgeGrid) -> Array:
    return curve.predictor(params, factors, grid)


@partial(jax.jit, static_argnums=0)
def _unpack(
    observation: Observation, observed: Observed, charts: list[Chart]
) -> tuple[tuple[Params, Params], Array]:
    params = observation.curve.unpack(*charts[0]), observation.noise.unpack(*charts[1])
    return params, observation.normaliser(observed, params[1])


_expand = jax.jit(Observation.expand, static_argnums=0)


@partial(jax.jit, static_argnums=0)
def _derivatives(
    observation: Observation, observed: Observed, charts: list[Chart], factors: Array
) -> tuple[Array, Array, Array]:
    """The gradient and Hessian in the coordinates, and the cross derivatives (year, factor, coordinate)."""

    def loglik(move: Array, factors: Array) -> Array:
        params, normaliser = _unpack(observation, observed, moved(charts, move))
        return normaliser + observation.expand(observed, params, factors).loglik.sum()

    def gradients(move: Array) -> tuple[tuple[Array, Array], Array]:
        both = jax.grad(loglik, argnums=(0, 1))(move, factors)
        return both, both[0]

    (hessian, cross), gradient = jax.jacfwd(gradients, has_aux=True)(np.zeros(dimension(charts)))
    return gradient, hessian, cross
