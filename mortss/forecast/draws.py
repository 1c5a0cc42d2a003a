"""Draws of one population's future rates, in JAX. The draws are the last axis, where they fill a processor's lanes.

A fit's drawn parameters move the states' path to first order, which is exact for a random walk. Running a VAR at drawn
coefficients would not do. They are tied together along curved ridges of the likelihood, which a normal draw leaves,
and then its path explodes.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from mortss.core.observation import Emission, Observation
from mortss.effects.base import PASSING
from mortss.forecast.origin import Origin, Values, moves, row_of
from mortss.forecast.walk import Walk
from mortss.runtime.numbers import Numbers
from mortss.statespace.arrays import Array
from mortss.statespace.linalg import each_year_times

DRAWS_AT_ONCE = 128  # which a processor's cache holds
_PARAMETERS, _STATES, _CURVE, _SCATTER, _COUNTING, _SCENARIO = range(6)  # the purposes of a draw's numbers
_FEWEST_SHOCK_YEARS = 32  # whatever the horizon, curves with cohorts take the living cohorts' numbers from so many rows


class Drawn(NamedTuple):
    rates: Float[Array, "year age draw"]
    factors: Float[Array, "year factor draw"]


def calm_predictors(observation: Observation, origin: Origin, row: Array, years: int) -> tuple[Array, Array]:
    """(year, age), with nothing drawn: the central path, and the same without the effects that pass."""
    values = row_of(origin.values, row)
    emission = values.form.emission
    factors = _expected_factors(values, years)
    central = _predictor(observation, origin, emission, factors)
    passing = sum(added for name, added in emission.added(factors).items() if name in PASSING)
    return central, central - passing


def some_draws(observation: Observation, walk: Walk, draws: Array, rows: Array, youngest: int = 0) -> Drawn:
    """Those with the indices `draws`, from the age group `youngest` on. `rows` are theirs in a posterior."""
    numbers = Numbers(walk.key, draws)
    origin = walk.origin
    years = walk.scales.shape[1]
    parameters = walk.varies[:, None] * numbers.part(_PARAMETERS).normal(1, origin.parameters)[0]
    innovations = numbers.part(_STATES).normal(1 + years, walk.root.shape[1])
    shocks = numbers.part(_CURVE).normal(_shock_rows(years), observation.curve.own_shocks)
    shift = _scenario_shifts(origin, numbers.part(_SCENARIO))
    factors = _factors(walk, rows, parameters, innovations, shift)
    predictor = _predictors(observation, walk, rows, parameters, factors, shocks)
    noise = jax.vmap(origin.emission, in_axes=-1, out_axes=-1)(rows, parameters).noise
    if youngest:  # a benchmark's noise is by age
        noise = jax.tree.map(lambda value: value[youngest:] if value.ndim > 1 else value, noise)
    scatter = numbers.part(_SCATTER)._replace(first_column=youngest)
    drawn = Drawn(observation.noise.scatter(noise, predictor[:, youngest:], scatter), factors)
    if walk.revision is None:
        return drawn

    # This is the filter's update, with the parameters as more states. The years that happen show the scenario.
    response, gain = walk.revision
    _, happened, ages = response.shape
    first_numbers = jnp.vstack([parameters, *innovations[: 1 + happened]])
    observed = jnp.einsum("nta,nd->tad", response, first_numbers) + numbers.part(_COUNTING).normal(happened, ages)
    revised = best_estimates(observation, walk, jnp.tensordot(gain, observed, 2), shift)
    revised = revised._replace(rates=revised.rates[:, youngest:])
    return jax.tree.map(lambda first, later: jnp.concatenate([first[:happened], later[happened:]]), drawn, revised)


def best_estimates(
    observation: Observation, walk: Walk, first_numbers: Float[Array, "number draw"], shift: Array | float = 0.0
) -> Drawn:
    """For a fit: what follows from the numbers of its parameters, its last state and its first years' innovations."""
    years = walk.scales.shape[1]
    count = first_numbers.shape[1]
    rows = jnp.zeros(count, int)
    parameters, early = jnp.split(first_numbers, [walk.origin.parameters])
    early = early.reshape(-1, walk.root.shape[1], count)
    innovations = jnp.pad(early, [(0, 1 + years - len(early)), (0, 0), (0, 0)])
    factors = _factors(walk, rows, parameters, innovations, shift)
    no_shocks = jnp.zeros((_shock_rows(years), observation.curve.own_shocks, count))
    predictor = _predictors(observation, walk, rows, parameters, factors, no_shocks)
    return Drawn(observation.curve.link.rate(predictor), factors)


def _scenario_shifts(origin: Origin, numbers: Numbers) -> Float[Array, "state draw"] | float:
    if origin.scenarios is None:
        return 0.0
    chances, shifts = origin.scenarios
    chosen = (numbers.uniform(1, 1)[0] > jnp.cumsum(chances)[:-1, None]).sum(axis=0)
    return shifts[chosen].T


def _factors(
    walk: Walk, rows: Array, parameters: Array, innovations: Array, shift: Array | float
) -> Float[Array, "year factor draw"]:
    """From standard normal numbers. The `shift` and the first row of `innovations` are for the data's last year."""
    values = walk.origin.values
    slopes = walk.origin.slopes
    system, state, root, scales = _by_draw((values.form.system, values.state, walk.root, walk.scales), rows)
    state = jnp.broadcast_to(state, innovations.shape[1:]) + shift
    if walk.state_root is not None:
        state = state + walk.state_root @ innovations[0]
    if walk.root_moves is not None:
        root = root + moves(jnp.moveaxis(walk.root_moves, 0, -1), parameters)
    pushes = system.drift[None] + scales * _times(root, innovations[1:])
    if slopes is not None:
        state = state + slopes.state @ parameters
        pushes = pushes + slopes.pushes(_expected_states(row_of(values, 0), len(pushes))[:-1], parameters)

    def year(state: Array, push: Array) -> tuple[Array, Array]:
        state = _times(system.transition, state) + push
        return state, state[: values.factors.shape[2]]

    return lax.scan(year, state, pushes)[1]


def _predictors(
    observation: Observation, walk: Walk, rows: Array, parameters: Array, factors: Array, shocks: Array
) -> Float[Array, "year age draw"]:
    curve: Any = observation.curve
    origin = walk.origin
    emission = origin.values.form.emission
    count = factors.shape[1] - emission.effect_factors
    if origin.has_one_curve:
        predictor = curve.drawn(row_of(emission.curve, 0), factors[:, :count], shocks, origin.grid)
    else:

        def of_one_draw(row: Array, parameters: Array, factors: Array, shocks: Array) -> Array:
            params = curve.ahead(origin.emission(row, parameters).curve, shocks, origin.grid)
            return curve.predictor(params, factors, origin.grid)

        predictor = jax.vmap(of_one_draw, in_axes=-1, out_axes=-1)(rows, parameters, factors[:, :count], shocks)
    if emission.effects:
        loadings = jnp.hstack([jnp.asarray(part) for part in _by_draw(emission.loadings, rows)])
        predictor = predictor + _times(loadings, factors[:, count:])
    if origin.static_slope is not None:
        static = origin.static_slope @ parameters
        predictor = predictor + curve.static_ahead(row_of(emission.curve, 0), static, len(factors))
    if origin.draws_shapes:
        predictor = predictor + _slopes_by_shape(observation, origin, len(factors)) @ parameters
    return predictor


def _slopes_by_shape(observation: Observation, origin: Origin, years: int) -> Float[Array, "year age parameter"]:
    """The factors make up for a drawn shape only to first order, so the shape must move the curve no further than that.

    Otherwise the two would leave a flat ridge of the likelihood together.
    """
    expected = _expected_factors(row_of(origin.values, 0), years)

    def central(parameters: Array) -> Array:
        return _predictor(observation, origin, origin.emission(0, parameters), expected)

    return jax.jacfwd(central)(jnp.zeros(origin.parameters))


def _predictor(observation: Observation, origin: Origin, emission: Emission, factors: Array) -> Array:
    """(year, age), with no shocks of the curve's own."""
    no_shocks = jnp.zeros((_shock_rows(len(factors)), observation.curve.own_shocks))
    ahead = observation.curve.ahead(emission.curve, no_shocks, origin.grid)
    return observation.predictor(emission._replace(curve=ahead), factors, origin.grid)


def _shock_rows(years: int) -> int:
    return 1 + max(years, _FEWEST_SHOCK_YEARS)


def _expected_factors(values: Values, years: int) -> Float[Array, "year factor"]:
    return _expected_states(values, years)[1:, : values.factors.shape[1]]


def _expected_states(values: Values, years: int) -> Float[Array, "year state"]:
    """From the last year of the data."""
    system = values.form.system

    def year(state: Array, _: None) -> tuple[Array, Array]:
        return system.transition @ state + system.drift, state

    return lax.scan(year, values.mean_state, length=1 + years)[1]


def _by_draw(tree: Any, rows: Array) -> Any:
    """With the rows on the last axis. What is the same in all keeps its single one."""
    return jax.tree.map(lambda array: jnp.moveaxis(array if len(array) == 1 else array[rows], 0, -1), tree)


def _times(matrices: Float[Array, "i j draw"], vectors: Float[Array, "*year j draw"]) -> Float[Array, "*year i draw"]:
    """There may be one matrix for all the draws."""
    if matrices.shape[2] == 1:
        return matrices[..., 0] @ vectors if vectors.ndim == 2 else each_year_times(matrices[..., 0], vectors)
    matrices = matrices if vectors.ndim == 2 else matrices[None]
    return sum(matrices[..., j, :] * vectors[..., j, None, :] for j in range(vectors.shape[-2]))
