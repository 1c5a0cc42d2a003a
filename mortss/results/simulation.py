"""New data from a fitted model."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mortss.core.observation import Observation
from mortss.data.mortality import Mortality
from mortss.errors import ModelError
from mortss.forecast.origin import Origin
from mortss.inference.initial import bridge_gaps
from mortss.results.drawn_deaths import simulated_deaths
from mortss.results.history import past_predictors
from mortss.runtime.trees import take
from mortss.statespace.system import System


def simulated_data(observation: Observation, origin: Origin, data: Mortality, rng: np.random.Generator) -> Mortality:
    """With the exposures and the missing cells of `data`. A posterior gives the parameters of one of its draws."""
    values = origin.at(rng.integers(origin.rows, size=1))
    emission, system = values.form
    first_year = bridge_gaps(values.factors)[0, 0]
    factors = _simulated_states(take(system, 0), first_year, len(data.years), rng)[:, : len(first_year)]
    predictor = past_predictors(observation, origin, emission, factors[None])

    present = data._seen | data._suppressed
    # Suppressed cells are drawn like any other, and then withheld again if they are small.
    whole = replace(data._with_cells(np.where(data._suppressed, 0, data.deaths), data.exposures.values), _weights=None)
    (deaths,) = simulated_deaths(observation.noise, emission.noise, predictor, whole, rng)
    if not data.rates_only and np.isnan(deaths[present]).any():
        raise ModelError("The simulated rates left all range, so the dynamics are explosive. Use stable ones.")
    hidden = data._suppressed_counts
    deaths[(deaths >= hidden.start) & (deaths < hidden.stop)] = np.nan
    return replace(
        whole._with_cells(deaths, data.exposures.values),
        name=f"{data.name}, simulated",
        notes=(f"Simulated from a model of {data.name}.",),
        warnings=(),
        _shows_zeros=hidden.start > 0,
    )


def _simulated_states(system: System, first_factors: NDArray, years: int, rng: np.random.Generator) -> NDArray:
    """(year, state). The first year's other states, such as slopes, come from their prior given its factors."""
    n = len(first_factors)
    first = _normal(system.initial_cov, 1, rng)[0] + system.initial_mean
    first += (
        system.initial_cov[:, :n]
        @ np.linalg.pinv(system.initial_cov[:n, :n], hermitian=True)
        @ (first_factors - first[:n])
    )
    states = [first]
    for innovation in system.scaled(_normal(system.innovation_cov, years - 1, rng)):
        states.append(system.transition @ states[-1] + system.drift + innovation)
    return np.array(states)


def _normal(cov: NDArray, count: int, rng: np.random.Generator) -> NDArray:
    return rng.multivariate_normal(np.zeros(len(cov)), cov, count, check_valid="ignore", method="eigh")
