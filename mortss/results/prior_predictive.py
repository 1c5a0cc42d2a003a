"""Parameters and data simulated from the priors."""

from typing import Any

import jax
import numpy as np

from mortss._arrays import Array
from mortss._observation import Emission
from mortss._structure import Parts, Structure
from mortss.bayes.arviz_link import inference_data
from mortss.bayes.density import draw_from_prior
from mortss.data.mortality import Mortality
from mortss.errors import ModelError
from mortss.inference.conditional import CHUNK, as_key, predictors, random_keys
from mortss.inference.likelihood import Problem
from mortss.results.catalogue import Catalogue
from mortss.results.normalised import normalised_at, reported_draws
from mortss.results.posterior import data_groups, simulated_deaths
from mortss.results.sampling import draws_group
from mortss.runtime.programs import Program, in_chunks
from mortss.statespace.sampler import sample_states
from mortss.statespace.system import Evidence

_MOST_PROPOSALS = 1000  # for each draw that is kept


def prior_predictive(
    structure: Structure, problem: Problem, data: Mortality, priors: dict[str, Any], draws: int, seed: int
) -> Any:
    rng, count, (observed, transforms, years) = np.random.default_rng(seed), 0, problem
    kept: list[Parts] = []
    while count < draws:
        if len(kept) * CHUNK > _MOST_PROPOSALS * (count + 10):
            raise ModelError("Nearly all of this prior's draws are explosive. Use fewer lags, or priors of your own.")
        proposals, log_chance = draw_from_prior(structure, transforms, priors, random_keys(rng, CHUNK))
        accepted = np.log(rng.random(CHUNK)) < log_chance
        kept.append(jax.tree.map(lambda rows, accepted=accepted: rows[accepted], proposals))
        count += int(accepted.sum())
    params = jax.tree.map(lambda *parts: np.concatenate(parts)[:draws], *kept)
    static = structure, len(observed.cells.weight)
    factors, emission = in_chunks(lambda *rows: _paths(static, *rows), (params, random_keys(rng, draws)), CHUNK)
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


@Program
def _paths(static: tuple[Structure, int], params: Parts, keys: Array) -> tuple[Array, Emission]:
    structure, years = static

    def path(own: Parts, key: Array) -> tuple[Array, Emission]:
        emission, system = structure.form(own)
        n = len(structure.curve.factor_names) + emission.effect_factors
        nothing = Evidence(np.zeros((years, n)), np.zeros((years, n)), np.zeros((years, n, n)))
        return sample_states(as_key(key), system, nothing, 1)[0, :, :n], emission

    return jax.vmap(path)(params, keys)
