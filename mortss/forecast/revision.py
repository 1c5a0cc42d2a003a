"""What the best estimate becomes once the first years of a draw have happened."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.core.observation import Observation
from mortss.forecast.draws import best_estimates
from mortss.forecast.walk import Revision, Walk
from mortss.runtime.programs import Program
from mortss.statespace.arrays import Array, Params


def revision_of(observation: Observation, walk: Walk, exposures: NDArray, happened: int) -> Revision:
    """For a batch of fits. `exposures` (member, age) are those of each of the years that happen."""
    log_rates, response = _response.batch(observation, walk, common=(np.zeros(happened),))
    deaths = exposures[:, None] * np.exp(log_rates)
    response = response / np.sqrt(_observation_variance(walk.origin.values.form.emission.noise, deaths))[:, None]
    flat = response.reshape(*response.shape[:2], -1)
    gain = np.linalg.solve(np.eye(flat.shape[1]) + flat @ flat.mT, flat)
    return Revision(response, gain.reshape(response.shape))


@Program
def _response(observation: Observation, walk: Walk, years: Array) -> tuple[Array, Array]:
    """The central log rates in as many years as `years` is long, and their slopes (number, year, age)."""
    states = (1 + len(years)) * walk.root.shape[1]
    drawn = jnp.append(walk.varies, jnp.ones(states))

    def log_rates(numbers: Array) -> tuple[Array, Array]:
        logs = jnp.log(best_estimates(observation, walk, (drawn * numbers)[:, None]).rates[: len(years), :, 0])
        return logs, logs

    slopes, central = jax.jacfwd(log_rates, has_aux=True)(jnp.zeros(len(drawn)))
    return central, jnp.moveaxis(slopes, -1, 0)


def _observation_variance(noise: Params, deaths: NDArray) -> NDArray:
    """Of the observed log rates (member, year, age) with so many expected deaths."""
    members, _, ages = deaths.shape
    extra: NDArray = np.zeros(members)
    if "dispersion" in noise:
        extra = noise["dispersion"]
    elif "sigma2" in noise:
        extra = np.maximum(noise["sigma2"] - noise["counting"], 0)
    extra = extra.reshape(members, 1, -1)
    return 1 / np.maximum(deaths, 1e-12) + extra.repeat(ages // extra.shape[2], axis=2)
