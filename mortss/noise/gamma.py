"""The negative binomial's scatter: gamma variables with a mean of 1."""

import jax.numpy as jnp
from jax import lax

from mortss.runtime.numbers import Numbers
from mortss.statespace.arrays import Array
from mortss.statespace.lanes import any_lane

_SMALL_VARIANCE = 0.02  # up to here the cube's quantiles from 0.5% to 99.5% are right to 0.1%
_MOST_ATTEMPTS = 30  # of which each succeeds 19 times in 20


def unit_gamma(numbers: Numbers, variance: Array, years: int, ages: int) -> Array:
    """(year, age, *draw), to which `variance` broadcasts.

    A small variance takes Wilson and Hilferty's cube of a normal number, which needs no loop. A larger one is exact.
    """
    cube = (1 - variance / 9 + numbers.normal(years, ages) * (jnp.sqrt(variance) / 3)) ** 3
    large = variance > _SMALL_VARIANCE

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        count, values = state
        proposed = _proposal(numbers.part(2 * count), numbers.part(2 * count + 1), variance, years, ages)
        return count + 1, jnp.where(jnp.isnan(values), proposed, values)

    def goes_on(state: tuple[Array, Array]) -> Array:
        count, values = state
        return any_lane(jnp.isnan(values).any()) & (count < _MOST_ATTEMPTS)

    def with_exact(cube: Array) -> Array:
        return lax.while_loop(goes_on, attempt, (0, jnp.where(large, jnp.nan, cube)))[1]

    return lax.cond(any_lane(large.any()), with_exact, lambda cube: cube, cube)


def _proposal(proposing: Numbers, testing: Numbers, variance: Array, years: int, ages: int) -> Array:
    """Marsaglia and Tsang's, for a shape that is higher by 1; NaN where it is rejected.

    A power of a uniform number then lowers the shape again. What acceptance leaves of the test's number is one.
    """
    normal = proposing.normal(years, ages)
    centre = 1 / variance + 2 / 3
    cube = (1 + normal / jnp.sqrt(9 * centre)) ** 3
    log_left = jnp.log(testing.uniform(years, ages)) - normal**2 / 2 - centre * (1 - cube + jnp.log(cube))
    return jnp.where(log_left < 0, variance * centre * cube * jnp.exp(variance * log_left), jnp.nan)
