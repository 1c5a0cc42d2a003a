"""The parametric factor model of Haldrup and Rosenskjold (2019): level, infant, hump and adult factors."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import ANGLE, Interval, Parameter, Transform
from mortss.blocks.priors import Priors
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve, observed_predictor, regress_years, require_whole_life
from mortss.data.batch import Batch
from mortss.runtime.trees import repeated
from mortss.statespace.arrays import Array, Params

# Unbounded, the hump can turn into a second adult or childhood term, which fits better and means nothing.
BOUNDS = {
    "lambda1": Interval(0.1, 5.0),
    "lambda2": Interval(2.0, 100.0),
    "lambda3": Interval(0.25, 4.0),
    "k": Interval(15.0, 35.0),
}
_TYPICAL = {"lambda1": 0.6, "lambda2": 12.0, "lambda3": 1.1, "k": 20.0}


@dataclass(frozen=True)
class PFMCurve(LinearCurve):
    @property
    def factor_names(self) -> tuple[str, ...]:
        return ("level", "infant", "hump", "adult")

    @property
    def constants_by_age(self) -> tuple[str, ...] | None:
        return ()

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        require_whole_life("PFM", data)
        params = {**_TYPICAL, "top_age": float(data.ages[-1])}
        loadings = _loadings(np, params, grid)
        return Guess(repeated(params, len(data)), regress_years(*observed_predictor(data, self.link), loadings))

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        loadings = _loadings(jnp, params, grid)
        return jnp.zeros(len(loadings)), loadings

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        coords = [bounds.coord(params[name]) for name, bounds in BOUNDS.items()]
        return Transform({"top_age": params["top_age"]}, np.column_stack(coords))

    def constrain(self, constants: Params, coords: Array) -> Params:
        return constants | {name: bounds.value(coords[i]) for i, (name, bounds) in enumerate(BOUNDS.items())}

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        return start | {name: bounds.prior(name, start[name], priors) for name, bounds in BOUNDS.items()}

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params[name], name) for name in BOUNDS]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {name: (own.low, own.high) for name, own in BOUNDS.items()}

    def folds(self, size: int) -> list[str]:
        return [ANGLE] * size

    def boundaries(self, params: Params) -> dict[str, str]:
        return {k: v for name, bounds in BOUNDS.items() for k, v in bounds.boundary(name, params[name]).items()}

    def formula(self, params: Params) -> list[str]:
        return [
            self.link.equation(
                "level[t] + infant[t] exp(-lambda1 x) "
                f"+ hump[t] exp(-lambda2 (log x - log k)^2) + adult[t] (x / {params['top_age']:g})^lambda3"
            )
        ]


def _loadings(xp: ModuleType, params: Params, grid: AgeGrid) -> Any:
    # At age 0 the hump and adult loadings are 0; log 0 must not be formed, or their gradients are NaN.
    born = grid.ages > 0
    log_age = xp.log(xp.where(born, grid.ages, 1.0))
    hump = born * xp.exp(-params["lambda2"] * (log_age - xp.log(params["k"])) ** 2)
    adult = born * xp.exp(params["lambda3"] * (log_age - xp.log(params["top_age"])))
    return grid.grouped(xp.stack([xp.ones_like(hump), xp.exp(-params["lambda1"] * grid.ages), hump, adult], axis=-1))
