"""Forecasts from a posterior: each path has its own parameters and its own last state."""

from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array
from mortss._structure import Parts, Structure
from mortss.curves.ages import AgeGrid
from mortss.errors import ModelError
from mortss.forecast.paths import CHUNK, Paths, Request, future_predictor, scattered, standard_shocks
from mortss.runtime.programs import Steps, in_chunks, program
from mortss.statespace.linalg import root
from mortss.statespace.system import propagate


class Draws(NamedTuple):
    """Each array but the grid has the draws, chain after chain, on its first axis."""

    params: Parts  # on the internal scale; what is the same in all draws has one row
    factors: NDArray  # (draw, year, factor)
    state: NDArray  # of the last year
    smoothed_state: NDArray
    grid: AgeGrid

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Draws":
        params = Parts(*(saved.get("params", {}).get(name, {}) for name in Parts._fields))
        return cls(params, saved["factors"], saved["state"], saved["smoothed_state"], AgeGrid(**saved["grid"]))

    def spread(self, count: int) -> NDArray:
        """The rows of `count` draws, evenly through the chains."""
        return np.arange(count) * len(self.state) // count

    def params_at(self, rows: NDArray) -> Parts:
        return jax.tree.map(lambda array: array[rows % len(array)], self.params)

    def simulate(self, structure: Structure, request: Request) -> Steps[Paths]:
        """The central path is the median of paths without shocks."""
        if not request.vary_parameters:
            raise ModelError("A posterior's forecast always has parameter uncertainty. Use model.fit to leave it out.")
        shock_rng, noise_rng = np.random.default_rng(request.seed).spawn(2)

        def predictors(rows: NDArray, states: NDArray, shocks: NDArray) -> Steps[NDArray]:
            given = self.params_at(rows), states[rows], shocks
            found = yield from in_chunks(lambda *own: _drawn_paths(structure, self.grid, *own), given, CHUNK)
            return found[:, : request.horizon]

        rows = self.spread(request.draws)
        shocks = standard_shocks(shock_rng, request.horizon, request.draws, structure, self.state.shape[1])
        calm = yield from predictors(self.spread(CHUNK), self.smoothed_state, np.zeros((CHUNK, *shocks.shape[1:])))
        drawn = yield from predictors(rows, self.state, shocks)
        central = structure.curve.link.rate(np.median(calm, axis=0))
        return Paths(central, scattered(structure, noise_rng, self.params_at(rows).noise, drawn))


@program
def _drawn_paths(structure: Structure, grid: AgeGrid, params: Parts, states: Array, shocks: Array) -> Array:
    def path(params: Parts, state: Array, shocks: Array) -> Array:
        system = structure.process.system(params.process)
        future = propagate(system, state, shocks[1:, : len(state)] @ root(system.innovation_cov).T)
        return future_predictor(structure, params.curve, future, shocks, grid)

    return jax.vmap(path)(params, states, shocks)
