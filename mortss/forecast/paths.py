"""Future death rates: the central path, and draws. One forecaster serves fits, posteriors, benchmarks and ensembles."""

import hashlib
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.core.age_padding import AgePadding
from mortss.core.observation import Observation
from mortss.errors import ModelError
from mortss.forecast.draws import DRAWS_AT_ONCE, Drawn, calm_predictors, some_draws
from mortss.forecast.origin import Origin, spread
from mortss.forecast.request import Request
from mortss.forecast.revision import revision_of
from mortss.forecast.walk import Walk, walk_of, with_padded_ages, without_the_past
from mortss.runtime.numbers import key_of
from mortss.runtime.programs import Program, in_chunks
from mortss.runtime.trees import take
from mortss.statespace.arrays import Array

_HORIZON_BLOCK = 32  # one program serves so many horizons
_CENTRAL_ROWS = 256  # of a posterior


class Source(NamedTuple):
    """One model's part in the forecasts of a batch. An ensemble has several."""

    observation: Observation
    origin: Origin  # with the members on its first axis


class Paths(NamedTuple):
    central: NDArray  # (year, age)
    trend: NDArray  # the same without shocks and transitory effects
    drawn: NDArray  # (draw, year, age)
    states: NDArray | None  # (draw, year, factor), as in fit.states; None for an ensemble


def random_stream(seed: int, population: str) -> np.random.Generator:
    """For what is drawn outside compiled code. Populations get independent numbers from one seed."""
    return np.random.default_rng(
        [seed, int.from_bytes(hashlib.sha256(population.encode(errors="replace")).digest()[:8])]
    )


def central_paths(sources: Sequence[Source], horizon: int) -> tuple[NDArray, NDArray]:
    """The central rates and the trend, (member, year, age): no shocks, and the estimated parameters.

    For a posterior they are the median of such paths, and for an ensemble the weighted mean of its models' log rates.
    """
    found = [_central_paths(source, horizon) for source in sources]
    if len(found) == 1:
        return found[0][0], found[0][1]
    logs = [source.origin.share[:, None, None] * np.log(paths) for source, paths in zip(sources, found, strict=True)]
    central, trend = np.exp(sum(logs))
    return central, trend


def _central_paths(source: Source, horizon: int) -> NDArray:
    observation, origin = source
    padding = AgePadding.of(observation.curve, origin.grid)
    count = origin.values.state.shape[1]
    rows = spread(count, _CENTRAL_ROWS if count > 1 else 1)
    origin = with_padded_ages(without_the_past(origin), padding)
    predictors = np.array(_calm.batch(observation, origin, common=(rows, np.zeros(_in_blocks(horizon)))))
    predictors = padding.trim_array(predictors[..., :horizon, :])
    with np.errstate(over="ignore"):
        return observation.curve.link.rate(np.median(predictors, axis=2) if count > 1 else predictors[:, :, 0])


def walks_of(
    sources: Sequence[Source], names: Sequence[str], request: Request, years: int, exposures: NDArray | None
) -> list[Walk]:
    """Of so many `years`. `exposures` (member, age) are those of the years after which a draw is revised."""
    is_posterior = sources[0].origin.values.state.shape[1] > 1
    if request.revised_after and (len(sources) > 1 or is_posterior):
        raise ModelError("revised_after updates one fitted model's filter, so it takes no posterior and no ensemble.")
    if is_posterior and not request.vary_parameters:
        raise ModelError("A posterior's forecast always has parameter uncertainty. Use model.fit to leave it out.")
    walks = []
    for number, (observation, origin) in enumerate(sources):
        keys = np.array([key_of(request.seed, name, "forecast", number) for name in names])
        walk = walk_of(origin, keys, years, request.vary_parameters)
        if request.revised_after and exposures is not None:
            walk = walk._replace(revision=revision_of(observation, walk, exposures, request.revised_after))
        walks.append(walk)
    return walks


def chosen_sources(sources: Sequence[Source], names: Sequence[str], request: Request) -> NDArray | None:
    """(member, draw): whose each draw of an ensemble is, in proportion to their shares."""
    if len(sources) == 1:
        return None
    totals = np.cumsum([source.origin.share for source in sources], axis=0).T
    middles = (np.arange(request.draws) + 0.5) / request.draws
    streams = (random_stream(request.seed, name) for name in names)
    return np.array([rng.permutation(ends.searchsorted(middles)) for rng, ends in zip(streams, totals, strict=True)])


def drawn_paths(
    sources: Sequence[Source], name: str, request: Request, exposures: NDArray | None
) -> tuple[NDArray, NDArray | None]:
    """For a batch of one: its rates (year, age, draw), and but for an ensemble its states (draw, year, factor)."""
    walks = walks_of(sources, [name], request, _in_blocks(request.horizon), exposures)
    chosen = chosen_sources(sources, [name], request)
    if chosen is None:
        origin = take(sources[0].origin, 0)
        rows = origin.spread(request.draws)
        drawn = _some_draws(sources[0].observation, walks[0], np.arange(request.draws), rows, request.horizon)
        return np.moveaxis(drawn.rates, 0, -1), origin.at(rows).states(drawn.factors)
    parts = []
    for number in np.unique(chosen):
        draws = np.flatnonzero(chosen == number)
        parts.append(_some_draws(sources[number].observation, walks[number], draws, 0 * draws, request.horizon).rates)
    rates = np.concatenate(parts)[chosen[0].argsort(kind="stable").argsort()]
    return np.moveaxis(rates, 0, -1), None


def _some_draws(observation: Observation, walk: Walk, draws: NDArray, rows: NDArray, horizon: int) -> Drawn:
    """With the draws first."""
    padding = AgePadding.of(observation.curve, walk.origin.grid) if walk.revision is None else AgePadding()
    walk = take(walk._replace(origin=with_padded_ages(walk.origin, padding)), 0)

    def chunk(draws: NDArray, rows: NDArray) -> Drawn:
        rates, factors = _draws(observation, walk, draws, rows)
        return Drawn(padding.trim_array(rates[:, :horizon]), factors[:, :horizon])

    return in_chunks(chunk, (draws, rows), DRAWS_AT_ONCE)


def _in_blocks(horizon: int) -> int:
    return horizon + -horizon % _HORIZON_BLOCK


@Program
def _calm(observation: Observation, origin: Origin, rows: Array, years: Array) -> tuple[Array, Array]:
    """For as many years as `years` is long."""
    return jax.vmap(partial(calm_predictors, observation, origin, years=len(years)))(rows)


@Program
def _draws(observation: Observation, walk: Walk, draws: Array, rows: Array) -> Drawn:
    """With the draws first."""
    return jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), some_draws(observation, walk, draws, rows))
