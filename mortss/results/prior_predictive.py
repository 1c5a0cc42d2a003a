"""Parameters and data simulated from the priors."""

from functools import partial
from typing import Any

import jax
import numpy as np

from mortss.bayes.arviz_link import inference_data
from mortss.bayes.density import draw_from_prior
from mortss.core.observation import Emission
from mortss.core.problem import Problem
from mortss.core.structure import Parts, Structure
from mortss.data.mortality import Mortality
from mortss.errors import ModelError
from mortss.inference.conditional import CHUNK, as_key, predictors, random_keys
from mortss.results.catalogue import Catalogue
from mortss.results.drawn_deaths import data_groups, simulated_deaths
from mortss.results.normalised import normalised_at, reported_draws
from mortss.results.sampling import draws_group
from mortss.runtime.programs import Program, in_chunks
from mortss.statespace.arrays import Array, Params
from mortss.statespace.sampler import sample_states
from mortss.statespace.system import Evidence

_MOST_PROPOSALS = 1000  # for each draw that is kept


def prior_predictive(problem: Problem, data: Mortality, priors: dict[str, Any], draws: int, seed: int) -> Any:
    structure = problem.structure
    observed = problem.observed
    years = len(data.years)
    rng = np.random.default_rng(seed)
    count = 0
    kept: list[Parts] = []
    while count < draws:
        if len(kept) * CHUNK > _MOST_PROPOSALS * (count + 10):
            raise ModelError("Nearly all of this prior's draws are explosive. Use fewer lags, or priors of your own.")
        proposals, log_chance = draw_from_prior(structure, problem.transforms, priors, random_keys(rng, CHUNK))
        accepted = np.log(rng.random(CHUNK)) < log_chance
        kept.append(jax.tree.map(lambda rows, accepted=accepted: rows[accepted], proposals))
        count += int(accepted.sum())
    params = jax.tree.map(lambda *parts: np.concatenate(parts)[:draws], *kept)
    if problem.static_prior is not None:
        params = params._replace(curve=params.curve | {"static": _static_from_prior(problem, params.curve, rng)})
    factors, emission = in_chunks(partial(_paths, structure, problem.factors), (params, random_keys(rng, draws)), CHUNK)
    predictor = predictors(structure.observation, emission, factors, observed.grid)[:, :years]
    reported, scale, shift = reported_draws(structure, params, factors[:, :years], observed.grid)
    states = scale[:, None] * (factors[:, :years, : scale.shape[1]] - shift[:, None])
    model = normalised_at(
        structure, jax.tree.map(lambda rows: rows[0], params), factors[0, 0], observed.grid, factors[0]
    )
    as_chain = [values[None] for values in reported]
    prior = draws_group(Catalogue(structure, model, data), as_chain, states[None], structure, data.years)
    deaths = simulated_deaths(structure.noise, params.noise, predictor, data, rng)
    return inference_data({"prior": prior} | data_groups("prior_predictive", deaths, 1, np.arange(draws), data))


def _static_from_prior(problem: Problem, curve: Params, rng: np.random.Generator) -> Array:
    prior = problem.static_prior
    sizes = np.asarray(jax.vmap(problem.structure.curve.static_sizes, (0, None))(curve, prior))  # type: ignore[attr-defined]
    return (sizes * rng.standard_normal(sizes.shape)) @ prior.root.T


@Program
def _paths(structure: Structure, like: Array, params: Parts, keys: Array) -> tuple[Array, Emission]:
    """Factors in the shape of `like`."""
    years, n = like.shape

    def path(own: Parts, key: Array) -> tuple[Array, Emission]:
        emission, system = structure.form(own)
        nothing = Evidence(np.zeros((years, n)), np.zeros((years, n)), np.zeros((years, n, n)))
        return sample_states(as_key(key), system, nothing, 1)[0, :, :n], emission

    return jax.vmap(path)(params, keys)
