"""Normal errors of one variance on the curve's own scale."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import Parameter, Transform
from mortss.blocks.priors import Priors
from mortss.data.batch import Batch
from mortss.noise.base import (
    Cells,
    Data,
    Noise,
    cell_cautions,
    counts,
    joined_cautions,
    positive_rates,
    zero_deaths_cautions,
)
from mortss.runtime.numbers import Numbers
from mortss.statespace.arrays import Array, Params

_SMALLEST_VARIANCE = 1e-12  # keeps the likelihood finite on data that the curve fits exactly


@dataclass(frozen=True)
class Gaussian(Noise):
    @property
    def quadratic(self) -> bool:
        return True

    def cells(self, data: Data) -> Cells:
        _, exposures, weight = counts(data)
        rates = positive_rates(data)
        data._refuse_cells(
            rates >= self.link.largest_rate,
            "the death rate is 2 or more, so q has no logit,",
            "Leave out the oldest ages, or use noise='negbin'.",
        )
        return Cells(
            self.link.predictor(rates), exposures, weight, np.full_like(rates, -np.log(2 * np.pi) / 2), 0 * weight
        )

    def cautions(self, data: Batch) -> list[list[str]]:
        return joined_cautions(
            zero_deaths_cautions(data, "Gaussian noise needs their logarithm and"),
            cell_cautions(
                data._suppressed, "suppressed cell", "treated as missing, which makes rates too high. Use count noise."
            ),
        )

    def kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        return -((cells.response - predictor) ** 2) * (0.5 / params["sigma2"])

    def normaliser(self, params: Params, cells: Cells) -> Array:
        return cells.constant - jnp.log(params["sigma2"]) / 2

    def unit_deviance(self, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        return (cells.response - predictor) ** 2

    def start(self, predictor: NDArray, cells: Cells) -> Params:
        from_counting = 1 / (cells.size * self.link.rate(predictor))
        return {
            "sigma2": np.average((cells.response - predictor) ** 2, (1, 2), cells.weight),
            "counting": np.average(from_counting, (1, 2), cells.weight),
        }

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        excess = np.maximum(params["sigma2"] - _SMALLEST_VARIANCE, _SMALLEST_VARIANCE)
        return Transform({"counting": params["counting"]}, np.log(excess)[:, None])

    def constrain(self, constants: Params, coords: Array) -> Params:
        return {"sigma2": _SMALLEST_VARIANCE + jnp.exp(coords[0]), **constants}

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        from numpyro.distributions import LogNormal

        return start | {"sigma2": priors.sample("sigma2", start["sigma2"], LogNormal(np.log(0.01), 2.5))}

    def absorbed(self, params: Params, predictor: NDArray, cells: Cells) -> Params:
        return {"sigma2": params["sigma2"]}

    def scatter(self, params: Params, predictor: Array, numbers: Numbers) -> Array:
        beyond_counting = jnp.sqrt(jnp.maximum(params["sigma2"] - params["counting"], 0))
        years, ages, *draws = predictor.shape
        return self.link.rate(predictor + beyond_counting.reshape(1, -1, *draws) * numbers.normal(years, ages))

    def simulate(self, rng: np.random.Generator, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        return cells.size * self.link.rate(rng.normal(predictor, np.sqrt(params["sigma2"])))

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params["sigma2"], "sigma2")]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {"sigma2": (_SMALLEST_VARIANCE, np.inf)}

    def boundaries(self, params: Params) -> dict[str, str]:
        exact = params["sigma2"] < 10 * _SMALLEST_VARIANCE
        return {"sigma2": "sigma2 is zero: the curve fits exactly"} if exact else {}

    def formula(self, params: Params) -> list[str]:
        return [f"observed {self.link.symbol}[t,x] ~ Normal({self.link.symbol}[t,x], sigma2)"]
