"""Future death rates: the central path, and draws. One forecaster serves fits, posteriors, benchmarks and ensembles."""

import hashlib
from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from mortss._words import require_choice, require_integer
from mortss.actuarial.limits import require_draws
from mortss.core.observation import Emission, Observation
from mortss.curves.ages import AgeGrid
from mortss.effects.base import PASSING
from mortss.errors import ModelError
from mortss.forecast.assumptions import DEFAULTS, stated
from mortss.forecast.origin import Origin, Slopes, Values, for_every_row
from mortss.forecast.revision import expected_numbers, observation_variance
from mortss.runtime.programs import Program, in_chunks
from mortss.statespace.arrays import Array

LONGEST_HORIZON = 500
# One program serves any number of draws, and a block of horizons.
_CHUNK = 256
_PROBE = 1e-4
_HORIZON_BLOCK = 32


class Request(NamedTuple):
    horizon: int
    draws: int
    seed: int
    vary_parameters: bool = True
    jump_off: str = "fitted"
    long_term_rate: Any = None
    convergence: int = DEFAULTS["convergence"]
    revised_after: int | None = None

    def assuming(self, assumptions: dict[str, Any]) -> "Request":
        """With a fit's assumptions wherever it leaves them to the fit."""
        return self._replace(**assumptions | stated(self._asdict()))

    def check(self, ages: int, earlier_years: int = 0) -> "Request":
        """`earlier_years` are drawn before the horizon begins."""
        require_integer("horizon", self.horizon, 1, LONGEST_HORIZON)
        require_draws(self.draws, earlier_years + self.horizon, ages)
        require_integer("seed", self.seed, 0, 2**63 - 1)
        require_choice("jump_off", self.jump_off, ["fitted", "observed"])
        require_integer("convergence", self.convergence, 1, LONGEST_HORIZON)
        if self.revised_after is not None:
            require_integer("revised_after", self.revised_after, 1, _HORIZON_BLOCK)
        return self


class Paths(NamedTuple):
    central: NDArray  # (year, age)
    trend: NDArray  # the same without shocks and transitory effects
    drawn: NDArray  # (draw, year, age)
    states: NDArray | None  # (draw, year, factor), as in fit.states; None for an ensemble

    def times(self, ratio: NDArray) -> "Paths":
        return Paths(self.central * ratio, self.trend * ratio, self.drawn * ratio, self.states)


def random_stream(seed: int, population: str) -> np.random.Generator:
    """Populations get independent numbers from one seed, whatever is forecast with them."""
    return np.random.default_rng(
        [seed, int.from_bytes(hashlib.sha256(population.encode(errors="replace")).digest()[:8])]
    )


def simulate(
    members: Sequence[tuple[Observation, Origin]],
    request: Request,
    rng: np.random.Generator,
    exposures: NDArray | None = None,
) -> Paths:
    """With several members each draw is one member's, and the central path is the weighted mean of their log rates.

    `exposures` by age are those of the years after which a draw is revised.
    """
    if request.revised_after and (len(members) > 1 or members[0][1].rows > 1):
        raise ModelError("revised_after updates one fitted model's filter, so it takes no posterior and no ensemble.")
    if len(members) == 1:
        return _simulate(*members[0], request, rng, exposures)
    shares = np.array([origin.share for _, origin in members])
    whose = rng.permutation(np.cumsum(shares).searchsorted((np.arange(request.draws) + 0.5) / request.draws))
    counts = np.bincount(whose, minlength=len(members))
    own = zip(members, counts, rng.spawn(len(members)), strict=True)
    paths = [_simulate(*member, request._replace(draws=int(count) or 1), stream) for member, count, stream in own]
    central, trend = np.exp(np.tensordot(shares, np.log([found[:2] for found in paths]), 1))
    drawn = np.concatenate([found.drawn[:count] for found, count in zip(paths, counts, strict=True)])
    return Paths(central, trend, drawn[whose.argsort(kind="stable").argsort()], None)


def _simulate(
    observation: Observation,
    origin: Origin,
    request: Request,
    rng: np.random.Generator,
    exposures: NDArray | None = None,
) -> Paths:
    """The central path has no shocks, and the estimated parameters. For a posterior it is the median of such paths."""
    if origin.rows > 1 and not request.vary_parameters:
        raise ModelError("A posterior's forecast always has parameter uncertainty. Use model.fit to leave it out.")
    parameter_rng, state_rng, curve_rng, noise_rng, count_rng = rng.spawn(5)
    horizon, years = request.horizon, request.horizon + -request.horizon % _HORIZON_BLOCK
    size, factors = origin.values.state.shape[1], origin.values.factors.shape[2]
    parameters = 0 if origin.slopes is None else origin.slopes.state.shape[1]

    def predictor(emission: Emission, paths: NDArray, shocks: NDArray) -> NDArray:
        padded = np.pad(paths, [(0, 0), (0, years - paths.shape[1]), (0, 0)], "edge")
        rows = for_every_row(emission, len(paths)), padded, shocks
        return in_chunks(partial(_predictors, observation, origin.grid), rows, _CHUNK)[:, : paths.shape[1]]

    calm = origin.at(origin.spread(_CHUNK if origin.rows > 1 else 1))
    expected = _expected_states(calm, horizon)[:, 1:, :factors]
    still = np.zeros((len(expected), 1 + years, observation.curve.own_shocks))
    central = predictor(calm.form.emission, expected, still)
    passing = sum(own for name, own in calm.form.emission.added(expected).items() if name in PASSING)

    # The factors make up for a drawn shape only to first order, so the shape must move the curve no further than
    # that. Otherwise the two would leave a flat ridge of the likelihood together.
    by_shape = None
    if origin.draws_shapes:
        nudged = origin.emission(np.zeros(1, int), _PROBE * np.eye(parameters))
        by_shape = (predictor(nudged, expected.repeat(parameters, 0), still.repeat(parameters, 0)) - central) / _PROBE

    def drawn_predictor(emission: Emission, normal: NDArray, paths: NDArray, shocks: NDArray) -> NDArray:
        if by_shape is None:
            return predictor(emission, paths, shocks)
        return predictor(calm.form.emission, paths, shocks) + np.tensordot(normal, by_shape[:, : paths.shape[1]], 1)

    rows = origin.spread(request.draws)
    normal = parameter_rng.standard_normal((request.draws, parameters)) * request.vary_parameters
    # Numbers are drawn year by year, so that a longer horizon continues a shorter one.
    happened = min(request.revised_after or 0, horizon)
    first = state_rng.standard_normal((1 + happened, request.draws, size))
    innovations = chain(first, (state_rng.standard_normal((request.draws, size)) for _ in range(horizon - happened)))
    paths = _drawn_factors(origin, origin.at(rows), normal, innovations, horizon)
    shocks = curve_rng.standard_normal((1 + years, request.draws, still.shape[2])).swapaxes(0, 1)
    emission = origin.emission(rows, normal)
    by_year = drawn_predictor(emission, normal, paths, shocks).swapaxes(0, 1)
    with np.errstate(over="ignore"):
        drawn = observation.noise.scatter(noise_rng, for_every_row(emission.noise, request.draws), by_year).swapaxes(
            0, 1
        )
        rates = [observation.curve.link.rate(np.median(own, axis=0)) for own in (central, central - passing)]
    if 0 < happened < horizon:

        def given(numbers: NDArray, length: int) -> tuple[NDArray, NDArray]:
            """The factors and rates that follow from the parameters' numbers and the first years' innovations."""
            own, early = np.split(numbers, [parameters], axis=1)
            later = np.zeros((length - happened, len(own), size))
            steps = chain(early.reshape(len(own), -1, size).swapaxes(0, 1), later)
            found = _drawn_factors(origin, origin.values, own, steps, length)
            return found, observation.curve.link.rate(
                drawn_predictor(origin.emission(rows[:1], own), own, found, still.repeat(len(own), axis=0))
            )

        numbers = np.hstack([normal, *first])
        probes = _PROBE * np.diag(numbers.any(axis=0))
        response = np.log(given(probes, happened)[1] / rates[0][:happened]).reshape(len(probes), -1) / _PROBE
        variance = observation_variance(calm.form.emission.noise, exposures * rates[0][:happened])
        revised = given(expected_numbers(numbers, response, variance.ravel(), count_rng), horizon)
        paths[:, happened:], drawn[:, happened:] = (own[:, happened:] for own in revised)
    return Paths(rates[0], rates[1], drawn, origin.at(rows).states(paths))


def _expected_states(values: Values, horizon: int) -> NDArray:
    """(row, year, state), from the last year of the data."""
    system, states = values.form.system, [values.mean_state]
    for _ in range(horizon):
        states.append(_applied(system.transition, states[-1]) + system.drift)
    return np.stack(np.broadcast_arrays(*states), axis=1)


def _drawn_factors(origin: Origin, values: Values, normal: NDArray, innovations: Any, horizon: int) -> NDArray:
    """A fit's drawn parameters move the states' path to first order, which is exact for a random walk.

    Running a VAR at drawn coefficients would not do. They are tied together along curved ridges of the
    likelihood, which a normal draw leaves, and then its path explodes.
    """
    system, state, first = values.form.system, values.state, next(innovations)
    slopes = origin.slopes or Slopes(np.zeros((state.shape[1], 0)))
    state = state + normal @ slopes.state.T
    if origin.state_cov is not None:
        state = state + first @ _root(origin.state_cov).T
    years = values.factors.shape[1]
    scales = np.ones((1, horizon, 1)) if system.innovation_scale is None else system.scale_into(years, years + horizon)
    if slopes.innovation_cov is None:
        root = _root(system.innovation_cov)
    else:
        root = _drawn_roots(system.innovation_cov[0], slopes.innovation_cov, normal)
    pushes = np.zeros((horizon, *slopes.state.shape)) + (0 if slopes.drift is None else slopes.drift)
    if slopes.transition is not None:
        pushes += np.einsum("ijp,tj->tip", slopes.transition, _expected_states(values, horizon)[0, :-1])
    factors = np.empty((len(normal), horizon, values.factors.shape[2]))
    for year, (push, shock) in enumerate(zip(pushes, innovations, strict=True)):
        state = (
            _applied(system.transition, state)
            + system.drift
            + normal @ push.T
            + scales[:, year] * _applied(root, shock)
        )
        factors[:, year] = state[:, : factors.shape[2]]
    return factors


def _applied(matrices: NDArray, vectors: NDArray) -> NDArray:
    return vectors @ matrices[0].T if len(matrices) == 1 else np.einsum("...ij,...j->...i", matrices, vectors)


def _axes(cov: NDArray, units: NDArray) -> tuple[NDArray, NDArray]:
    """The square roots of the eigenvalues of `cov` in these units, with their vectors."""
    values, vectors = np.linalg.eigh(cov / units[..., :, None] / units[..., None, :])
    return np.sqrt(np.maximum(values, 0)), vectors


def _root(cov: NDArray) -> NDArray:
    """From the correlations' symmetric square root, which is unique even where they are singular."""
    sd = np.sqrt(np.maximum(np.diagonal(cov, axis1=-2, axis2=-1), 1e-300))
    sizes, vectors = _axes(cov, sd)
    return sd[..., :, None] * (vectors * sizes[..., None, :]) @ vectors.swapaxes(-1, -2)


def _drawn_roots(cov: NDArray, slopes: NDArray, normal: NDArray) -> NDArray:
    """(draw, state, state). Moving the root, not the covariance itself, keeps every draw's valid.

    Each parameter moves the root as little as it can, in units that include each standard deviation's own uncertainty.
    Otherwise a state whose variance is nearly zero would pass its vast relative error on to those it correlates with.
    """
    variances = np.maximum(np.diag(cov), 1e-300)
    units = np.sqrt(variances + (np.diagonal(slopes) ** 2).sum(axis=0) / (4 * variances))
    sizes, vectors = _axes(cov, units)
    inverse = np.where(units > 1e-100, 1 / units, 0)[:, None] * vectors
    turned = inverse.T @ np.moveaxis(slopes, -1, 0) @ inverse
    moves = turned * sizes / np.maximum(np.add.outer(sizes**2, sizes**2), 1e-12)
    return units[:, None] * vectors @ (np.diag(sizes) + np.tensordot(normal, moves, 1)) @ vectors.T


@Program
def _predictors(observation: Observation, grid: AgeGrid, emission: Emission, factors: Array, shocks: Array) -> Array:
    def one(own: Emission, factors: Array, shocks: Array) -> Array:
        ahead = observation.curve.ahead(own.curve, shocks, grid)
        return observation.predictor(own._replace(curve=ahead), factors, grid)

    return jax.vmap(one)(emission, factors, shocks)
