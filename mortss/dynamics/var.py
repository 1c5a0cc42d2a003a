"""The random walk, and vector autoregressions in levels and in differences."""

from dataclasses import KW_ONLY, dataclass

import jax.numpy as jnp

from mortss._words import require_choice, require_integer
from mortss.blocks.base import Parameter
from mortss.blocks.priors import Priors
from mortss.cointegration.series import MOST_LAGS
from mortss.dynamics import innovations
from mortss.dynamics.base import LAG_DIMS, Dynamics, Process, lag_terms
from mortss.dynamics.error_correction import ErrorCorrection, side_by_side
from mortss.statespace.arrays import Array, Params
from mortss.statespace.linalg import inverse


@dataclass(frozen=True)
class RandomWalk(Dynamics):
    """f[t] = f[t-1] + drift + e[t], where the innovations e have a full covariance."""

    def _process(self, names: tuple[str, ...]) -> Process:
        return _InDifferences(names, unbiased=True)


@dataclass(frozen=True)
class DiffVAR(Dynamics):
    """Δf[t] = constant + phi[1] Δf[t-1] + ... + phi[lags] Δf[t-lags] + e[t].

    stable: whether a one-step fit and a posterior keep every root at or below 1.
    """

    lags: int = 1
    _: KW_ONLY
    stable: bool = True

    def __post_init__(self) -> None:
        require_integer("lags", self.lags, 0, MOST_LAGS)
        require_choice("stable", self.stable, [True, False])

    def _process(self, names: tuple[str, ...]) -> Process:
        return _InDifferences(names, lags=self.lags, unbiased=True, bounded=self.stable)


@dataclass(frozen=True)
class VAR(Dynamics):
    """f[t] = constant + phi[1] f[t-1] + ... + phi[lags] f[t-lags] + e[t].

    stable: whether a one-step fit and a posterior keep every root at or below 1.
    """

    lags: int = 1
    _: KW_ONLY
    stable: bool = True

    def __post_init__(self) -> None:
        require_integer("lags", self.lags, 1, MOST_LAGS)
        require_choice("stable", self.stable, [True, False])

    def _process(self, names: tuple[str, ...]) -> Process:
        return _InLevels(names, rank=len(names), lags=self.lags - 1, unbiased=True, bounded=self.stable)


@dataclass(frozen=True)
class _InDifferences(ErrorCorrection):
    @property
    def term_names(self) -> tuple[str, ...]:
        return ("constant" if self.lags else "drift",)

    def with_users_coefficients(self, params: Params, start: Params, priors: Priors) -> Params:
        return params | {"gamma": side_by_side(priors.sample("phi", self.lag_matrices(start)))}

    def report(self, params: Params) -> list[Parameter]:
        constant = Parameter(params["terms"][:, 0], self.term_names[0], ("factor",))
        return [constant, Parameter(self.lag_matrices(params), "phi", LAG_DIMS), innovations.report(params)]

    def from_report(self, params: Params, reported: Params) -> Params:
        terms = reported[self.term_names[0]][:, None]
        return params | {"terms": terms, "gamma": side_by_side(reported["phi"]), "cov": reported["cov"]}

    def formula(self, params: Params) -> list[str]:
        if not self.lags:
            return [self.equation("f[t]", ["f[t-1]", "drift"])]
        return [self.equation("df[t]", ["constant", *lag_terms("phi", "df", self.lags)])]


@dataclass(frozen=True)
class _InLevels(ErrorCorrection):
    def _phi(self, params: Params) -> Array:
        first = jnp.eye(len(self.names)) + params["alpha"] @ params["beta"].T
        return jnp.diff(jnp.concatenate([-first[None], self.lag_matrices(params), 0 * first[None]]), axis=0)

    def with_users_coefficients(self, params: Params, start: Params, priors: Priors) -> Params:
        return self._with_phi(params, priors.sample("phi", self._phi(start)))

    def _with_phi(self, params: Params, phi: Array) -> Params:
        tails = jnp.cumsum(phi[::-1], axis=0)[::-1]
        alpha = (tails[0] - jnp.eye(len(self.names))) @ inverse(params["beta"]).T
        return params | {"alpha": alpha, "gamma": side_by_side(-tails[1:])}

    def report(self, params: Params) -> list[Parameter]:
        constant = Parameter(params["terms"][:, 0], "constant", ("factor",))
        return [constant, Parameter(self._phi(params), "phi", LAG_DIMS), innovations.report(params)]

    def from_report(self, params: Params, reported: Params) -> Params:
        return self._with_phi(params, reported["phi"]) | {
            "terms": reported["constant"][:, None],
            "cov": reported["cov"],
        }

    def formula(self, params: Params) -> list[str]:
        return [self.equation("f[t]", ["constant", *lag_terms("phi", "f", self.lags + 1)])]
