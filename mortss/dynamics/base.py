"""What every choice of dynamics provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array, Params
from mortss._blocks import Block
from mortss._words import listing
from mortss.errors import DataError, ModelError
from mortss.statespace.system import System

MOST_LAGS = 10
LAG_DIMS = ("lag", "factor", "other_factor")


@dataclass(frozen=True)
class Process(Block):
    """Dynamics applied to particular factors."""

    names: tuple[str, ...]

    @property
    @abstractmethod
    def fewest_years(self) -> int:
        """Consecutive years needed to estimate it."""

    @abstractmethod
    def estimate(self, factors: NDArray, vagueness: NDArray) -> Params:
        """The classical estimator, for observed factors (year, factor) that are NaN in unobserved years.

        `vagueness` is each factor's prior standard deviation in the first year. An estimator that can fail
        to converge says so under the key "converged".
        """

    @abstractmethod
    def system(self, params: Params) -> System: ...

    @abstractmethod
    def rescale(self, params: Params, scale: Array, shift: Array) -> Params:
        """The parameters of the same process for scale * (factors - shift)."""

    def roots(self, system: System) -> NDArray:
        """The eigenvalues of the companion matrix."""
        return np.linalg.eigvals(np.asarray(system.transition))

    @staticmethod
    def require_rows(rows: int, needed: int) -> None:
        if rows < needed:
            raise DataError(
                f"Too few years for the second step: it needs {needed} whose lags are all observed, and has "
                f"{rows}. Use method='one-step', which bridges gaps."
            )

    def equation(self, left: str, terms: list[str]) -> str:
        meaning = f"f = ({', '.join(self.names)})" + (", df[t] = f[t] - f[t-1]" if "df" in left else "")
        return f"{left} = {' + '.join([*terms, 'e[t]'])},  e[t] ~ Normal(0, cov),  {meaning}"


def lag_terms(coefficient: str, series: str, lags: int) -> list[str]:
    return [f"{coefficient}[{lag}] {series}[t-{lag}]" for lag in range(1, lags + 1)]


class Dynamics(ABC):
    """A user's choice of dynamics."""

    @abstractmethod
    def _process(self, names: tuple[str, ...]) -> Process:
        """Raises ModelError if the choice makes no sense for these factors."""

    def _settled(self, names: tuple[str, ...], factors: NDArray) -> "Dynamics":
        """The same choice, with anything that was left to the data decided."""
        return self

    @property
    def _needs_origin(self) -> bool:
        """Whether adding a constant to the factors would change the model."""
        return False


def factor_index(names: tuple[str, ...], name: str) -> int:
    """A transformed factor such as logit_C also answers to C."""
    for place, full in enumerate(names):
        if name in (full, full.removeprefix("log_").removeprefix("logit_")):
            return place
    raise ModelError(f"The curve has no time-varying factor {name!r}. Its factors are {listing(names, 12)}.")
