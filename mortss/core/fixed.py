"""Parameters that are held at given values.

A reported parameter is seldom one of the optimiser's coordinates: cov[k1,k2] depends on three. So a fixed one is an
equation in the coordinates, and Newton's method brings every move back to where the equations hold.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float, Int

from mortss.statespace.arrays import Array
from mortss.statespace.linalg import inverse

EXACT = 1e-13  # of `misses`
_CLOSE_ENOUGH = 1e-9
_MOST_STEPS = 12


class Fixed(NamedTuple):
    """No equation may follow from the others."""

    elements: Int[Array, " equation"]  # places in the vector of reported parameters
    values: Float[Array, " equation"]
    units: Float[Array, " equation"]  # a large change in each

    def misses(self, reported: Array) -> Array:
        return (reported[self.elements] - self.values) / self.units

    def corrected(self, reported: Callable[[Array], Array], move: Array) -> Array:
        """`move`, plus the step across the equations that makes them hold. It is NaN if no such step is found."""
        across = jax.jacrev(lambda at: self.misses(reported(at)))(jnp.zeros_like(move))
        across = across / (across**2).sum(axis=1, keepdims=True)
        frozen = lax.stop_gradient(move)

        def misses(step: Array, move: Array = frozen) -> Array:
            return self.misses(reported(move + step @ across))

        def newton(state: tuple[int, Array, Array, Array]) -> tuple[int, Array, Array, Array]:
            count, step, left, response = state
            step = step - response @ left
            return count + 1, step, misses(step), inverse(jax.jacfwd(misses)(step))

        def unfinished(state: tuple[int, Array, Array, Array]) -> Array:
            count, _, left, _ = state
            return (count == 0) | (count < _MOST_STEPS) & (jnp.abs(left).max() > EXACT)

        zeros = jnp.zeros(len(self.values))
        _, step, left, response = lax.while_loop(unfinished, newton, (0, zeros, zeros, jnp.diag(zeros)))
        # This changes no value, and gives the step the derivative of the implicit function.
        again = misses(step, move)
        step = step - response @ (again - lax.stop_gradient(again))
        return jnp.where(jnp.abs(left).max() < _CLOSE_ENOUGH, move + step @ across, jnp.nan)
