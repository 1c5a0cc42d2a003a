"""The vector error-correction model, with alpha and beta as parameter blocks."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from mortss._arrays import Params
from mortss._blocks import Parameter
from mortss._words import as_names, counted, listing, require_choice, require_integer
from mortss.cointegration.reduced_rank import CASES
from mortss.dynamics import innovations
from mortss.dynamics.base import LAG_DIMS, MOST_LAGS, Dynamics, Process, factor_index, lag_terms
from mortss.dynamics.error_correction import ErrorCorrection
from mortss.errors import ModelError
from mortss.statespace.linalg import inverse

_TERMS = ("constant", "trend")


@dataclass(frozen=True)
class VECM(Dynamics):
    """Δf[t] = alpha beta' f[t-1] + gamma[1] Δf[t-1] + ... + gamma[lags] Δf[t-lags] + deterministic + e[t].

    rank: the number of cointegrating relations, from 0 to the number of factors.
    lags: the number of lagged differences.
    deterministic: "none", "restricted_constant", "constant", "restricted_trend" or "trend".
    stationary: factors that revert to a level of their own. They stay out of the `rank` relations.
    """

    rank: int
    lags: int = 0
    deterministic: str = "constant"
    _: KW_ONLY
    stationary: Sequence[str] = ()

    def __post_init__(self) -> None:
        require_integer("rank", self.rank, 0, 100)
        require_integer("lags", self.lags, 0, MOST_LAGS)
        require_choice("deterministic", self.deterministic, CASES)
        object.__setattr__(self, "stationary", as_names("stationary", self.stationary))

    def _process(self, names: tuple[str, ...]) -> Process:
        stationary = tuple(sorted({factor_index(names, name) for name in self.stationary}))
        if self.rank > (free := len(names) - len(stationary)):
            which = [name for place, name in enumerate(names) if place not in stationary]
            raise ModelError(
                f"A VECM of rank {self.rank} needs at least as many factors that are not declared stationary, "
                f"and this curve has {counted(free, 'such factor')} ({listing(which, 12)}). Lower the rank."
            )
        return _Cointegrated(names, self.rank, self.lags, self.deterministic, stationary)

    @property
    def _needs_origin(self) -> bool:
        return self.deterministic == "none" and bool(self.rank or self.stationary)


@dataclass(frozen=True)
class _Cointegrated(ErrorCorrection):
    def report(self, params: Params) -> list[Parameter]:
        n, case = len(self.names), self.case
        alpha, beta = params["alpha"], params["beta"]
        if self.relations:
            top = beta[np.array(self._unit_rows)]
            alpha, beta = (
                alpha @ top.T,
                (beta @ inverse(top)).at[np.array(self._unit_rows)].set(np.eye(len(top))),
            )
        inside = [Parameter(row, f"beta_{_TERMS[case.free_terms]}", ("relation",)) for row in beta[n:]]
        return [
            Parameter(alpha, "alpha", ("factor", "relation")),
            Parameter(beta[:n], "beta", ("factor", "relation")),
            *inside,
            Parameter(self.lag_matrices(params), "gamma", LAG_DIMS),
            *(Parameter(params["terms"][:, j], _TERMS[j], ("factor",)) for j in range(case.free_terms)),
            innovations.report(params),
        ]

    @property
    def _unit_rows(self) -> list[int]:
        """The rows of beta that are the identity: the first that are free to be, then the stationary factors'."""
        rows: list[int] = []
        for row in range(len(self.beta_span)):
            if len(rows) < self.rank and np.linalg.matrix_rank(self.beta_span[[*rows, row]]) > len(rows):
                rows.append(row)
        return [*rows, *self.stationary]

    def formula(self, params: Params) -> list[str]:
        words, case = ["constant", "trend s"], self.case
        relation = f"(beta' f[t-1] + beta_{words[case.free_terms]})" if case.restricted else "beta' f[t-1]"
        terms = [f"alpha {relation}"] * (self.relations > 0) + lag_terms("gamma", "df", self.lags)
        clock = ",  s = t - first year" * self.trending
        return [self.equation("df[t]", terms + words[: case.free_terms]) + clock]
