"""What a curve's value stands for, and how a central rate m and a probability q convert."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._arrays import namespace
from mortss.statespace.arrays import Array


class Link(ABC):
    symbol: ClassVar[str]
    conversion: ClassVar[str]
    largest_rate: ClassVar[float]

    def equation(self, right: str) -> str:
        return f"{self.symbol}[t,x] = {right}" + ("" if self.symbol.endswith("m") else f",  {self.conversion}")

    @abstractmethod
    def log_rate(self, predictor: Array) -> Array: ...

    @abstractmethod
    def log_probabilities(self, predictor: Array) -> tuple[Array, Array]:
        """log q and log(1 - q)."""

    @abstractmethod
    def rate(self, predictor: Array) -> Array: ...

    @abstractmethod
    def predictor(self, rate: NDArray) -> NDArray: ...

    @abstractmethod
    def probability(self, rate: NDArray) -> NDArray: ...


@dataclass(frozen=True)
class Log(Link):
    """log m, with a constant force of mortality within the year."""

    symbol = "log m"
    conversion = "q = 1 - exp(-m)"
    largest_rate = np.inf

    def log_rate(self, predictor: Array) -> Array:
        return predictor

    def log_probabilities(self, predictor: Array) -> tuple[Array, Array]:
        rate = jnp.exp(predictor)
        return jnp.log(-jnp.expm1(-rate)), -rate

    def rate(self, predictor: Array) -> Array:
        return namespace(predictor).exp(predictor)

    def predictor(self, rate: NDArray) -> NDArray:
        return np.log(rate)

    def probability(self, rate: NDArray) -> NDArray:
        return -np.expm1(-rate)


@dataclass(frozen=True)
class Logit(Link):
    """logit q, with deaths spread evenly over the year: initial exposure is central exposure + deaths / 2."""

    symbol = "logit q"
    conversion = "m = q / (1 - q/2)"
    largest_rate = 2.0

    def log_rate(self, predictor: Array) -> Array:
        return -jnp.log(jnp.exp(-predictor) + 0.5)

    def log_probabilities(self, predictor: Array) -> tuple[Array, Array]:
        log_survival = -jax.nn.softplus(predictor)
        return predictor + log_survival, log_survival

    def rate(self, predictor: Array) -> Array:
        return 1 / (namespace(predictor).exp(-predictor) + 0.5)

    def predictor(self, rate: NDArray) -> NDArray:
        return np.log(rate / (1 - rate / 2))

    def probability(self, rate: NDArray) -> NDArray:
        return rate / (1 + rate / 2)


LINKS: dict[str, Link] = {"log": Log(), "logit": Logit()}
