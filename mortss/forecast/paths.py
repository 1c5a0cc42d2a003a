"""Future death rates: the central path, and draws."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array, Params
from mortss._blocks import Chart
from mortss._structure import Parts, Structure
from mortss._words import require_choice, require_integer
from mortss.actuarial.rates import MOST_RATES
from mortss.curves.ages import AgeGrid
from mortss.runtime.programs import Steps, in_chunks, program
from mortss.statespace.linalg import root
from mortss.statespace.system import System, propagate

LONGEST_HORIZON = 500
# One program serves any number of draws, and a block of horizons.
CHUNK = 256
_HORIZON_BLOCK = 32


class Request(NamedTuple):
    horizon: int
    draws: int
    seed: int
    vary_parameters: bool = True
    jump_off: str = "fitted"

    def check(self, ages: int) -> "Request":
        require_integer("horizon", self.horizon, 1, LONGEST_HORIZON)
        require_integer("draws", self.draws, 1, MOST_RATES // (self.horizon * ages))
        require_integer("seed", self.seed, 0, 2**63 - 1)
        require_choice("jump_off", self.jump_off, ["fitted", "observed"])
        return self


class Paths(NamedTuple):
    central: NDArray  # (year, age)
    drawn: NDArray  # (draw, year, age)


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

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Origin":
        charts = [Chart(own.get("anchor", {}), own["coords"]) for own in map(saved["charts"].get, Parts._fields)]
        return cls(**saved)._replace(charts=Parts(*charts), grid=AgeGrid(**saved["grid"]))

    def simulate(self, structure: Structure, request: Request) -> Steps[Paths]:
        parameter_rng, shock_rng, noise_rng = np.random.default_rng(request.seed).spawn(3)
        normal = parameter_rng.standard_normal((request.draws + 1, len(self.root))) * request.vary_parameters
        shocks = standard_shocks(shock_rng, request.horizon, request.draws + 1, structure, len(self.state))
        normal[0], shocks[0] = 0, 0  # the central path
        predictor, noise = yield from in_chunks(lambda *rows: _paths(structure, self, *rows), (normal, shocks), CHUNK)
        predictor, drawn_noise = predictor[:, : request.horizon], {name: value[1:] for name, value in noise.items()}
        with np.errstate(over="ignore"):
            central = structure.curve.link.rate(predictor[0])
        return Paths(central, scattered(structure, noise_rng, drawn_noise, predictor[1:]))


def standard_shocks(rng: np.random.Generator, horizon: int, draws: int, structure: Structure, states: int) -> NDArray:
    """(draw, year, shock), from the last fitted year. Drawn year by year, so a longer horizon continues a shorter."""
    years = 1 + horizon + -horizon % _HORIZON_BLOCK
    return rng.standard_normal((years, draws, states + structure.curve.own_shocks)).swapaxes(0, 1)


def scattered(structure: Structure, rng: np.random.Generator, noise: Params, predictor: NDArray) -> NDArray:
    with np.errstate(over="ignore"):
        return structure.noise.scatter(rng, noise, predictor.swapaxes(0, 1)).swapaxes(0, 1)


def future_predictor(structure: Structure, params: Params, states: Array, shocks: Array, grid: AgeGrid) -> Array:
    curve = structure.curve
    ahead = curve.ahead(params, shocks[:, states.shape[1] :], grid)
    return curve.predictor(ahead, states[:, : len(curve.factor_names)], grid)


@program
def _paths(structure: Structure, origin: Origin, normal: Array, shocks: Array) -> tuple[Array, Params]:
    """A draw's parameters move the factors' path to first order, which is exact for a random walk.

    Running a VAR at drawn coefficients would not do. They are tied together along curved ridges of the
    likelihood, which a normal draw leaves, and then its path explodes.
    """
    state_root = root(origin.state_cov)

    @jax.jit
    def at(normal: Array) -> tuple[Parts, System]:
        params = structure.unpack(origin.charts, origin.root @ normal)
        return params, structure.process.system(params.process)

    def path(normal: Array, shocks: Array) -> tuple[Array, Params]:
        own = shocks[:, : len(state_root)]

        def expected(normal: Array) -> tuple[Array, System]:
            _, system = at(normal)
            return propagate(system, origin.state + origin.state_sensitivity @ normal, 0 * own[1:]), system

        centre, moved, estimated = jax.jvp(expected, (jnp.zeros_like(normal),), (normal,), has_aux=True)
        params, drawn = at(normal)
        innovations = own[1:] @ root(drawn.innovation_cov).T
        scatter = propagate(estimated._replace(drift=0 * estimated.drift), state_root @ own[0], innovations)
        return future_predictor(structure, params.curve, centre + moved + scatter, shocks, origin.grid), params.noise

    return jax.vmap(path)(normal, shocks)
