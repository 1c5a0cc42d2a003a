"""Future death rates: the central path, and draws."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array, Params, to_numpy
from mortss._structure import Parts, Structure
from mortss._words import require_integer
from mortss.curves.ages import AgeGrid
from mortss.statespace.linalg import root
from mortss.statespace.system import System, propagate

_LONGEST_HORIZON = 500
_MOST_CELLS = 200_000_000  # 1.6 GB of rates
_CHUNK = 250  # draws to a compiled call: one program serves any number of them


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


def check_request(horizon: int, draws: int, seed: int, ages: int) -> None:
    require_integer("horizon", horizon, 1, _LONGEST_HORIZON)
    require_integer("draws", draws, 1, _MOST_CELLS // (horizon * ages))
    require_integer("seed", seed, 0, 2**63 - 1)


def simulate(
    structure: Structure, origin: Origin, horizon: int, draws: int, seed: int, vary_parameters: bool
) -> tuple[NDArray, NDArray]:
    """The central rates (year, age) and the drawn ones (draw, year, age)."""
    parameter_rng, shock_rng, noise_rng = np.random.default_rng(seed).spawn(3)
    total = -(-(draws + 1) // _CHUNK) * _CHUNK
    normal = parameter_rng.standard_normal((total, len(origin.root))) * vary_parameters
    shocks = shock_rng.standard_normal((total, horizon + 1, len(origin.state)))
    normal[0], shocks[0] = 0, 0  # the central path
    chunks = [
        to_numpy(_paths(structure, origin, normal[at : at + _CHUNK], shocks[at : at + _CHUNK]))
        for at in range(0, total, _CHUNK)
    ]
    predictor, noise = jax.tree.map(lambda *parts: np.concatenate(parts)[: draws + 1], *chunks)
    with np.errstate(over="ignore"):
        drawn = structure.noise.scatter(noise_rng, {name: value[1:] for name, value in noise.items()}, predictor[1:])
        return structure.curve.link.rate(predictor[0]), drawn


@partial(jax.jit, static_argnums=0)
def _paths(structure: Structure, origin: Origin, normal: Array, shocks: Array) -> tuple[Array, Params]:
    """A draw's parameters move the factors' path to first order, which is exact for a random walk.

    Running a VAR at drawn coefficients would not do. They are tied together along curved ridges of the
    likelihood, which a normal draw leaves, and then its path explodes.
    """
    state_root = root(jnp.asarray(origin.state_cov))

    def at(normal: Array) -> tuple[Parts, System]:
        params = structure.unpack(origin.charts, origin.root @ normal)
        return params, structure.process.system(params.process)

    def path(normal: Array, shocks: Array) -> tuple[Array, Params]:
        def expected(normal: Array) -> tuple[Array, System]:
            _, system = at(normal)
            return propagate(system, origin.state + origin.state_sensitivity @ normal, 0 * shocks[1:]), system

        centre, moved, estimated = jax.jvp(expected, (jnp.zeros_like(normal),), (normal,), has_aux=True)
        params, drawn = at(normal)
        innovations = shocks[1:] @ root(drawn.innovation_cov).T
        scatter = propagate(estimated._replace(drift=0 * estimated.drift), state_root @ shocks[0], innovations)
        factors = (centre + moved + scatter)[:, : len(structure.curve.factor_names)]
        return structure.curve.predictor(params.curve, factors, origin.grid), params.noise

    return jax.vmap(path)(normal, shocks)
