"""The language in which blocks state their priors. `bayes.sites` turns it into NumPyro's."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri

from mortss._arrays import Array
from mortss.statespace.linalg import inverse


class Draw(ABC):
    """Default priors are functions of standard normal numbers, which is the shape that NUTS likes best.

    Each draw is given a `start`: its value at the first estimates, from which it also takes its shape.
    """

    @abstractmethod
    def standard(self, name: str, start: Array) -> Array:
        """Independent standard normal numbers."""

    @abstractmethod
    def stretched(self, name: str, start: Array, root: Array) -> Array:
        """The same, but sampled as `start + root @ z`, which suits a posterior that is spread like the lower triangle
        `root`."""

    @abstractmethod
    def chi(self, name: str, start: Array, degrees: Array) -> Array:
        """Square roots of independent chi-squared numbers."""

    @abstractmethod
    def replaced(self, name: str) -> bool:
        """Whether the user has a prior for the reported parameter `name`."""

    @abstractmethod
    def users(self, name: str, start: Array) -> Array:
        """A draw from that prior."""

    @abstractmethod
    def weigh(self, name: str, log_prior: Array, *, identification: bool = False) -> None:
        """Multiply the prior by a weight of at most 1. With `identification` no parameter depends on it."""

    @abstractmethod
    def within(self, population: str) -> "Draw":
        """The same, for one population's own parameters."""

    def named(self, name: str, start: Array, default: Callable[[], Array]) -> Array:
        return self.users(name, start) if self.replaced(name) else default()

    def normal(self, name: str, start: Array, mean: Array, sd: Array) -> Array:
        return self.named(name, start, lambda: mean + sd * self.standard(name, (start - mean) / sd))

    def log_normal(self, name: str, start: Array, median: float, sd: float) -> Array:
        return self.named(name, start, lambda: median * jnp.exp(sd * self.standard(name, jnp.log(start / median) / sd)))

    def half_normal_squared(self, name: str, start: Array, sd: float) -> Array:
        """For a variance that may well be zero."""
        root = jnp.maximum(jnp.sqrt(start) / sd, 0.01)
        return self.named(name, start, lambda: (sd * self.chi(name, root, 1.0)) ** 2)

    def uniform(self, name: str, start: Array) -> Array:
        """Between 0 and 1."""
        return ndtr(self.standard(name, ndtri(jnp.clip(start, 0.01, 0.99))))

    def log_uniform(self, name: str, start: Array, low: float, high: float) -> Array:
        span = np.log(high / low)
        return self.named(name, start, lambda: low * jnp.exp(span * self.uniform(name, jnp.log(start / low) / span)))

    def spanned(self, name: str, start: Array, basis: Array, root: Array | None = None) -> Array:
        """basis @ standard normal numbers, shaped like `start`. With a `root` they are stretched."""
        if not basis.size:
            return jnp.zeros_like(start)
        coefficients = inverse(basis.T @ basis) @ (start.ravel() @ basis)
        numbers = self.standard(name, coefficients) if root is None else self.stretched(name, coefficients, root)
        return (basis @ numbers).reshape(start.shape)
