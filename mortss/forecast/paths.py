"""Future death rates: the central path, and draws."""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from mortss._arrays import Params, to_numpy
from mortss._structure import Parts, Structure
from mortss._words import require_integer
from mortss.curves.ages import AgeGrid
from mortss.statespace.linalg import root
from mortss.statespace.system import propagate

_LONGEST_HORIZON = 500
_MOST_CELLS = 200_000_000  # 1.6 GB of rates
_CHUNK = 250  # draws to a compiled call: one program serves any number of them
_ROOT_MARGIN = 0.02  # leaves a well-determined root near 1 its symmetric uncertainty
_FAIR_ATTEMPTS = 50


class Origin(NamedTuple):
    """All that a forecast needs: a joint normal for the parameters and the last state.

    With z standard normal, the parameters are `root @ z` away from the charts' coordinates, and the state has
    mean `state + state_sensitivity @ z` and covariance `state_cov`.
    """

    charts: Parts
    root: NDArray
    state: NDArray
    state_cov: NDArray
    state_sensitivity: NDArray
    grid: AgeGrid


class Simulation(NamedTuple):
    central: NDArray  # (year, age)
    draws: NDArray  # (draw, year, age)
    redrawn: int  # draws whose first parameters were explosive


def check_request(horizon: int, draws: int, seed: int, ages: int) -> None:
    require_integer("horizon", horizon, 1, _LONGEST_HORIZON)
    require_integer("draws", draws, 1, _MOST_CELLS // (horizon * ages))
    require_integer("seed", seed, 0, 2**63 - 1)


def simulate(
    structure: Structure, origin: Origin, horizon: int, draws: int, seed: int, vary_parameters: bool
) -> Simulation:
    parameter_rng, shock_rng, noise_rng = np.random.default_rng(seed).spawn(3)
    normal, redrawn = np.zeros((draws + 1, len(origin.root))), 0  # row 0 is the central path
    if vary_parameters:
        normal[1:], redrawn = _tame_parameters(structure, origin, draws, parameter_rng)
    shocks = shock_rng.standard_normal((draws + 1, horizon + 1, len(origin.state)))
    shocks[0] = 0
    predictor, noise = _in_chunks(partial(_paths, structure, origin), normal, shocks)
    with np.errstate(over="ignore"):
        drawn = structure.noise.scatter(
            noise_rng, {name: value[1:] for name, value in noise.items()}, predictor[1:]
        )
        return Simulation(structure.curve.link.rate(predictor[0]), drawn, redrawn)


def _tame_parameters(
    structure: Structure, origin: Origin, draws: int, rng: np.random.Generator
) -> tuple[NDArray, int]:
    """Standard normal z, drawn again wherever the dynamics would be explosive.

    The likelihood falls steeply beyond a root of 1, which its normal approximation does not know.
    """

    def largest_root(normal: NDArray) -> NDArray:
        return np.abs(np.linalg.eigvals(_in_chunks(partial(_transitions, structure, origin), normal))).max(
            axis=-1
        )

    normal = np.zeros((draws, len(origin.root)))
    limit = max(1.0, largest_root(normal[:1])[0]) + _ROOT_MARGIN
    wild, redrawn = np.arange(draws), 0
    for attempt in count():
        # Shrinking is a last resort that ends the search: at z = 0 every draw is tame.
        shrink = 0.9 ** max(attempt - _FAIR_ATTEMPTS, 0)
        normal[wild] = shrink * rng.standard_normal((len(wild), len(origin.root)))
        wild = wild[largest_root(normal[wild]) > limit]
        redrawn = max(redrawn, len(wild))
        if not len(wild):
            break
    return normal, redrawn


def _in_chunks(function: Callable[..., Any], *arrays: NDArray) -> Any:
    length = len(arrays[0])
    padded = [np.pad(array, [(0, -length % _CHUNK)] + [(0, 0)] * (array.ndim - 1)) for array in arrays]
    chunks = [
        to_numpy(function(*(array[at : at + _CHUNK] for array in padded))) for at in range(0, length, _CHUNK)
    ]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:length], *chunks)


@partial(jax.jit, static_argnums=0)
def _transitions(structure: Structure, origin: Origin, normal: Array) -> Array:
    def transition(normal: Array) -> Array:
        return structure.process.system(
            structure.unpack(origin.charts, origin.root @ normal).process
        ).transition

    return jax.vmap(transition)(normal)


@partial(jax.jit, static_argnums=0)
def _paths(structure: Structure, origin: Origin, normal: Array, shocks: Array) -> tuple[Array, Params]:
    state_root = root(jnp.asarray(origin.state_cov))

    def path(normal: Array, shocks: Array) -> tuple[Array, Params]:
        params = structure.unpack(origin.charts, origin.root @ normal)
        system = structure.process.system(params.process)
        state = origin.state + origin.state_sensitivity @ normal + state_root @ shocks[0]
        states = propagate(system, state, shocks[1:] @ root(system.innovation_cov).T)
        factors = states[:, : len(structure.curve.factor_names)]
        return structure.curve.predictor(params.curve, factors, origin.grid), params.noise

    return jax.vmap(path)(normal, shocks)
