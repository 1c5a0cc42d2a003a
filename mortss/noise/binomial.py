"""Binomial deaths among those alive at the start of the year."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from mortss.noise.base import Cells, Data, Noise, censored_counts
from mortss.statespace.arrays import Array, Params


@dataclass(frozen=True)
class Binomial(Noise):
    def cells(self, data: Data) -> Cells:
        deaths, exposures, weight, suppressed = censored_counts(data)
        rates = deaths / exposures
        data._refuse_cells(
            rates > self.link.largest_rate,
            "deaths exceed the initial exposure (central exposure + deaths/2)",
            "Leave out the oldest ages, or use noise='negbin'.",
        )
        trials = np.divide(deaths, self.link.probability(rates), out=exposures.copy(), where=deaths > 0)
        ways = gammaln(trials + 1) - gammaln(deaths + 1) - gammaln(trials - deaths + 1)
        return Cells(deaths, trials, weight, ways, suppressed)

    def step_up(self, params: Params, predictor: Array, cells: Cells, deaths: int) -> Array:
        log_death, log_survival = self.link.log_probabilities(predictor)
        return jnp.maximum(cells.size - deaths + 1, 0) / deaths * jnp.exp(log_death - log_survival)

    def kernel(self, params: Params, predictor: Array, cells: Cells) -> Array:
        log_death, log_survival = self.link.log_probabilities(predictor)
        return cells.response * log_death + (cells.size - cells.response) * log_survival

    def unit_deviance(self, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        mean = cells.size * self.link.probability(self.link.rate(predictor))
        outcomes = (cells.response, mean), (cells.size - cells.response, cells.size - mean)
        dying, surviving = (xlogy(seen, seen) - xlogy(seen, expected) for seen, expected in outcomes)
        return 2 * (dying + surviving)

    def simulate(self, rng: np.random.Generator, params: Params, predictor: NDArray, cells: Cells) -> NDArray:
        return rng.binomial(cells.size.round().astype(int), self.link.probability(self.link.rate(predictor)))

    def formula(self, params: Params) -> list[str]:
        return [f"deaths[t,x] ~ Binomial(initial exposure[t,x], q[t,x]), with {self.link.conversion}"]
