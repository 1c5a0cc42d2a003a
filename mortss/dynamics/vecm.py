"""The vector error-correction model, with alpha and beta as parameter blocks."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._words import as_names, factor_index, listing, require_choice, require_integer
from mortss.blocks.base import Parameter
from mortss.blocks.priors import Priors
from mortss.cointegration.johansen import johansen
from mortss.cointegration.reduced_rank import CASES, TERMS, partial_out
from mortss.cointegration.restrictions import Identification, check_invariance, plain, spans, unit_rows
from mortss.cointegration.series import MOST_LAGS
from mortss.dynamics import innovations
from mortss.dynamics.base import LAG_DIMS, Dynamics, lag_terms
from mortss.dynamics.error_correction import ErrorCorrection, side_by_side
from mortss.errors import ModelError
from mortss.statespace.arrays import Array, Params
from mortss.statespace.linalg import inverse


@dataclass(frozen=True, repr=False)
class VECM(Dynamics):
    """Δf[t] = alpha beta' f[t-1] + gamma[1] Δf[t-1] + ... + gamma[lags] Δf[t-lags] + deterministic + e[t].

    rank: the number of cointegrating relations, from 0 to the number of factors. With "auto", a one-step fit takes
        the rank with the lowest BIC, and a two-step fit that of the trace test at 5%.
    lags: the number of lagged differences.
    deterministic: "none", "restricted_constant", "constant", "restricted_trend" or "trend".
    stationary: factors that revert to a level of their own. They stay out of the `rank` relations.
    alpha, beta: the spaces that they must lie in. Each is a matrix with a row for each factor, or a list of its
        columns, each a factor's name or {name: weight}. So alpha=["k1"] makes the other factors weakly exogenous.
    stable: whether a one-step fit and a posterior keep every root at or below 1.
    """

    rank: int | str
    lags: int = 0
    deterministic: str = "constant"
    _: KW_ONLY
    stationary: Sequence[str] = ()
    alpha: Any = field(default=None, hash=False)
    beta: Any = field(default=None, hash=False)
    stable: bool = True

    def __post_init__(self) -> None:
        if self.rank != "auto":
            require_integer("rank (unless 'auto')", self.rank, 0, 100)
        require_integer("lags", self.lags, 0, MOST_LAGS)
        require_choice("deterministic", self.deterministic, CASES)
        require_choice("stable", self.stable, [True, False])
        object.__setattr__(self, "stationary", as_names("stationary", self.stationary))
        for name in ("alpha", "beta"):
            object.__setattr__(self, name, plain(name, getattr(self, name)))

    def _process(self, names: tuple[str, ...]) -> ErrorCorrection:
        """With rank "auto", the largest rank that there is room for."""
        stationary = tuple(sorted({factor_index(names, name) for name in self.stationary}))
        alpha, beta = spans(names, self.deterministic, 0, self.alpha, self.beta)
        if self.beta is not None and beta[list(stationary)].any():
            raise ModelError("A factor that is declared stationary cannot also be in the restriction on beta.")
        beta = beta[:, ~beta[list(stationary)].any(axis=0)]
        room = int(min(alpha.shape[1], np.linalg.matrix_rank(beta[: len(names)])))
        rank = room if self.rank == "auto" else int(self.rank)
        if rank > room:
            raise ModelError(
                f"A VECM of rank {rank} does not fit. The factors ({listing(names, 12)}), less any that are stationary "
                f"or restricted, leave room for rank {room}. Lower the rank."
            )
        restrictions = tuple(map(tuple, alpha.tolist())), tuple(map(tuple, beta.tolist()))
        return _Cointegrated(
            names, rank, self.lags, self.deterministic, stationary, restrictions=restrictions, bounded=self.stable
        )

    def _check(self, names: tuple[str, ...], identification: Identification) -> None:
        if self.rank or self.stationary:
            check_invariance(
                spans(names, self.deterministic, 0, self.alpha, self.beta), identification, self.deterministic
            )

    def _candidates(self, names: tuple[str, ...]) -> list[Dynamics]:
        ranks = range(self._process(names).rank + 1) if self.rank == "auto" else [self.rank]
        return [replace(self, rank=rank) for rank in ranks]

    def _is_open(self, names: tuple[str, ...]) -> bool:
        return self.rank == "auto"

    def _chosen(self, names: tuple[str, ...], factors: NDArray) -> tuple[Dynamics, str]:
        largest = self._process(names)
        series = np.delete(factors, list(largest.stationary), axis=1)
        tested = johansen(series, self.lags, self.deterministic, method="bootstrap").rank
        rank = min(tested, largest.rank)
        capped = f", which gave {tested} before the restrictions" if rank < tested else ""
        return replace(self, rank=rank), f"rank {rank} chosen by Johansen's trace test at 5%, bootstrapped{capped}"

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self).items() if value not in (None, ()) and value is not True}
        return f"VECM({', '.join(f'{name}={value!r}' for name, value in given.items())})"


@dataclass(frozen=True)
class _Cointegrated(ErrorCorrection):
    def extend(self, simpler: Params, own: Params) -> Params:
        """Add a relation to which nothing adjusts yet: the one of `own` that is least like those there are."""
        fresh = own["beta"][..., : self.rank]
        novelty = np.linalg.norm(partial_out(fresh, simpler["beta"]), axis=1) / np.linalg.norm(fresh, axis=1)
        relation = fresh[np.arange(len(fresh)), :, novelty.argmax(axis=1)]
        extended = {name: value for name, value in simpler.items() if name != "kept"}
        extended["alpha"] = np.insert(simpler["alpha"], self.rank - 1, 0, axis=2)
        extended["beta"] = np.insert(simpler["beta"], self.rank - 1, relation, axis=2)
        return extended

    @property
    def _unit_rows(self) -> NDArray:
        return np.array([*unit_rows(self.beta_span, self.rank), *self.stationary])

    def _normalised(self, params: Params) -> tuple[Array, Array]:
        alpha, beta, rows = params["alpha"], params["beta"], self._unit_rows
        if not self.relations:
            return alpha, beta
        return alpha @ beta[rows].T, (beta @ inverse(beta[rows])).at[rows].set(np.eye(len(rows)))

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        """A prior for a whole block would undo a restriction on it."""
        spans = {"alpha": self.alpha_span, "beta": self.beta_span}
        free = [name for name, span in spans.items() if self.relations and span.shape[0] == span.shape[1]]
        return (*free, *["gamma"] * (self.lags > 0))

    def with_users_coefficients(self, params: Params, start: Params, priors: Priors) -> Params:
        n, (alpha, beta), first = len(self.names), self._normalised(params), self._normalised(start)
        if "beta" in self.coefficient_names and priors.replaced("beta"):
            beta = beta.at[:n].set(priors.sample("beta", first[1][:n])).at[self._unit_rows].set(np.eye(self.relations))
        if "alpha" in self.coefficient_names and priors.replaced("alpha"):
            alpha = priors.sample("alpha", first[0])
        if self.lags and priors.replaced("gamma"):
            params = params | {"gamma": side_by_side(priors.sample("gamma", self.lag_matrices(start)))}
        return params | {"alpha": alpha, "beta": beta}

    def report(self, params: Params) -> list[Parameter]:
        n, case, (alpha, beta) = len(self.names), self.case, self._normalised(params)
        inside = [Parameter(row, f"beta_{TERMS[case.free_terms]}", ("relation",)) for row in beta[n:]]
        return [
            Parameter(alpha, "alpha", ("factor", "relation")),
            Parameter(beta[:n], "beta", ("factor", "relation")),
            *inside,
            Parameter(self.lag_matrices(params), "gamma", LAG_DIMS),
            *(Parameter(params["terms"][:, j], TERMS[j], ("factor",)) for j in range(case.free_terms)),
            innovations.report(params),
        ]

    def from_report(self, params: Params, reported: Params) -> Params:
        free_terms = self.case.free_terms
        inside = [reported[f"beta_{TERMS[free_terms]}"]] if self.case.restricted else []
        return params | {
            "alpha": reported["alpha"],
            "beta": jnp.vstack([reported["beta"], *inside]),
            "gamma": side_by_side(reported["gamma"]),
            "terms": jnp.column_stack([params["terms"][:, :0], *(reported[name] for name in TERMS[:free_terms])]),
            "cov": reported["cov"],
        }

    def formula(self, params: Params) -> list[str]:
        words, case = ["constant", "trend s"], self.case
        relation = f"(beta' f[t-1] + beta_{words[case.free_terms]})" if case.restricted else "beta' f[t-1]"
        terms = [f"alpha {relation}"] * (self.relations > 0) + lag_terms("gamma", "df", self.lags)
        clock = ",  s = t - first year" * self.trending
        return [self.equation("df[t]", terms + words[: case.free_terms]) + clock]
