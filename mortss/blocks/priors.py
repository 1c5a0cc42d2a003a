"""What a block's `prior` method is given: a way to sample NumPyro distributions, which the user's own may replace.

NumPyro takes seconds to import and a fit has no need of it, so those methods import it themselves.
"""

from abc import ABC, abstractmethod
from typing import Any

import jax.numpy as jnp

from mortss.statespace.arrays import Array


class Priors(ABC):
    """`bayes.sites` implements it. A `start` is the value at the first estimates, and gives the shape too."""

    @abstractmethod
    def sample(self, name: str, start: Array, default: Any = None) -> Array:
        """A reported parameter, from the user's prior if it is `replaced`, and otherwise from `default`."""

    @abstractmethod
    def replaced(self, name: str) -> bool:
        """Whether the user has a prior for the reported parameter `name`."""

    @abstractmethod
    def auxiliary(self, name: str, start: Array, prior: Any = None) -> Array:
        """Numbers from which a default prior builds a parameter, in a shape that suits NUTS; standard normal ones."""

    @abstractmethod
    def spanned(self, name: str, start: Array, basis: Array, root: Array | None = None) -> Array:
        """basis @ standard normal numbers. Their posterior may be expected to spread like the lower triangle `root`."""

    @abstractmethod
    def weigh(self, name: str, log_prior: Array, *, identification: bool = False) -> None:
        """Multiply the prior by a weight of at most 1. With `identification` no parameter depends on it."""

    @abstractmethod
    def within(self, population: str) -> "Priors":
        """The same, for one population's own parameters."""


def variance_prior(priors: Priors, name: str, start: Array, scale: Array) -> Array:
    """For a variance that may well be zero: the square of a half-normal with that scale."""
    from numpyro.distributions import Gamma

    return priors.sample(name, jnp.maximum(start, (scale / 100) ** 2), Gamma(0.5, 0.5 / scale**2))
