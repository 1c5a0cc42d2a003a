"""What every choice of dynamics provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import Block, Transform
from mortss.cointegration.restrictions import Identification
from mortss.errors import DataError
from mortss.statespace.arrays import Array, Params
from mortss.statespace.system import System

LAG_DIMS = ("lag", "factor", "other_factor")


@dataclass(frozen=True)
class Process(Block):
    """Dynamics applied to particular factors.

    The constants that `prior` is given also has "units": the textbook's factors are these times the internal ones.
    """

    names: tuple[str, ...]
    memory: ClassVar[int | None] = None  # if given, the parameters are estimated from so many last years alone

    @property
    @abstractmethod
    def fewest_years(self) -> int:
        """Consecutive years needed to estimate it."""

    @abstractmethod
    def estimate(self, factors: NDArray, prior_sd: NDArray) -> Params:
        """The classical estimator, for a batch's factors (member, year, factor), which are NaN in unobserved years.

        Those are the same years for all members. `prior_sd` is each factor's prior standard deviation in the first
        year. An estimator that can fail to converge says so under the key "converged".
        """

    @abstractmethod
    def system(self, params: Params) -> System: ...

    @abstractmethod
    def rescale(self, params: Params, scale: Array, shift: Array) -> Params:
        """The parameters of the same process for scale * (factors - shift)."""

    @property
    def stable(self) -> bool:
        """Whether its roots have to be kept at or below 1."""
        return False

    def barrier(self, params: Params) -> Array:
        """The penalty that does so in a one-step fit."""
        return np.zeros(())

    def log_prior(self, params: Params) -> Array:
        return self.barrier(params)

    @property
    def default_starts(self) -> int:
        return 1

    def scattered(self, transform: Transform, factors: NDArray, rng: np.random.Generator) -> Transform:
        """A random start, given that at the two-step estimates. All members get the same random numbers."""
        return transform._replace(coords=transform.coords + 0.3 * rng.standard_normal(transform.coords.shape[1]))

    @property
    def nested(self) -> list[NDArray]:
        """For each next simpler process, what `keeping` takes to make it."""
        return []

    def keeping(self, transform: Transform, kept: NDArray | None = None) -> Transform:
        """The same coordinates with some coefficients held at zero; by default none."""
        return transform

    def extend(self, simpler: Params, own: Params) -> Params:
        """The previous candidate's parameters as a point of this process. `own` are any of its own."""
        raise NotImplementedError

    def usable_information(self, information: NDArray, transform: Transform) -> NDArray:
        """Fisher's information in the transform's coordinates, corrected where it holds only within a tiny step."""
        return information

    def roots(self, system: System) -> NDArray:
        """The eigenvalues of the companion matrix, of one system or a stack."""
        return np.linalg.eigvals(np.asarray(system.transition))

    @staticmethod
    def first_known(factors: NDArray) -> NDArray:
        """(member, factor), in the first observed year."""
        return factors[:, np.isfinite(factors[0, :, 0]).argmax()]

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

    def _check(self, names: tuple[str, ...], identification: Identification) -> None:
        """Raises ModelError if the model would depend on how the factors are normalised."""
        return

    def _is_open(self, names: tuple[str, ...]) -> bool:
        """Whether it leaves a choice to the data."""
        return False

    def _chosen(self, names: tuple[str, ...], factors: NDArray) -> "tuple[Dynamics, str]":
        """The same choice with what is open decided on one member's first-step factors, and a phrase that says how."""
        return self, ""

    def _candidates(self, names: tuple[str, ...]) -> "list[Dynamics]":
        """Nested choices, simplest first, for a one-step fit to decide between by their likelihoods."""
        return [self]
