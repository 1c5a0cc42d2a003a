"""The random walk, and vector autoregressions in levels and in differences."""

from dataclasses import dataclass

import jax.numpy as jnp

from mortss._arrays import Params
from mortss._blocks import Parameter
from mortss._words import require_integer
from mortss.cointegration.series import MOST_LAGS
from mortss.dynamics import innovations
from mortss.dynamics.base import LAG_DIMS, Dynamics, Process, lag_terms
from mortss.dynamics.error_correction import ErrorCorrection


@dataclass(frozen=True)
class RandomWalk(Dynamics):
    """f[t] = f[t-1] + drift + e[t], where the innovations e have a full covariance."""

    def _process(self, names: tuple[str, ...]) -> Process:
        return _InDifferences(names, unbiased=True)


@dataclass(frozen=True)
class DiffVAR(Dynamics):
    """Δf[t] = constant + phi[1] Δf[t-1] + ... + phi[lags] Δf[t-lags] + e[t]."""

    lags: int = 1

    def __post_init__(self) -> None:
        require_integer("lags", self.lags, 0, MOST_LAGS)

    def _process(self, names: tuple[str, ...]) -> Process:
        return _InDifferences(names, lags=self.lags, unbiased=True)


@dataclass(frozen=True)
class VAR(Dynamics):
    """f[t] = constant + phi[1] f[t-1] + ... + phi[lags] f[t-lags] + e[t]. Nothing forces it to be stationary."""

    lags: int = 1

    def __post_init__(self) -> None:
        require_integer("lags", self.lags, 1, MOST_LAGS)

    def _process(self, names: tuple[str, ...]) -> Process:
        return _InLevels(names, rank=len(names), lags=self.lags - 1, unbiased=True)


@dataclass(frozen=True)
class _InDifferences(ErrorCorrection):
    def report(self, params: Params) -> list[Parameter]:
        constant = Parameter(params["terms"][:, 0], "constant" if self.lags else "drift", ("factor",))
        return [constant, Parameter(self.lag_matrices(params), "phi", LAG_DIMS), innovations.report(params)]

    def formula(self, params: Params) -> list[str]:
        if not self.lags:
            return [self.equation("f[t]", ["f[t-1]", "drift"])]
        return [self.equation("df[t]", ["constant", *lag_terms("phi", "df", self.lags)])]


@dataclass(frozen=True)
class _InLevels(ErrorCorrection):
    def report(self, params: Params) -> list[Parameter]:
        first = jnp.eye(len(self.names)) + params["alpha"] @ params["beta"].T
        phi = jnp.diff(jnp.concatenate([-first[None], self.lag_matrices(params), 0 * first[None]]), axis=0)
        constant = Parameter(params["terms"][:, 0], "constant", ("factor",))
        return [constant, Parameter(phi, "phi", LAG_DIMS), innovations.report(params)]

    def formula(self, params: Params) -> list[str]:
        return [self.equation("f[t]", ["constant", *lag_terms("phi", "f", self.lags + 1)])]
