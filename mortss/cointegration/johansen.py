"""Johansen's tests of the cointegration rank, and likelihood-ratio tests at a given rank."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import require_choice, require_integer, require_probability, table_text
from mortss.cointegration.hypothesis import ChiSquared
from mortss.cointegration.p_values import rank_p_values
from mortss.cointegration.rank_bootstrap import bootstrap_p_values
from mortss.cointegration.reduced_rank import CASES, partial_out, reduced_rank, regressors
from mortss.cointegration.restrictions import check_invariance, spans
from mortss.cointegration.series import MOST_LAGS, Series, as_series
from mortss.cointegration.series_vecm import SeriesVECM
from mortss.errors import DataError, ModelError, warn

_CROWDED = 0.06


class Johansen:
    """The statistics and p-values run from null rank 0 upwards.

    trace_pvalues, max_eigen_pvalues: asymptotic. pvalues: the trace test's, by `method`.
    rank: the first that those do not reject. max_eigen_rank: the same for the other test.
    """

    def __init__(
        self, series: Series, lags: int, deterministic: str, level: float, method: str, replicates: int, seed: int
    ) -> None:
        self._series, self.lags, self.deterministic, self.level = series, lags, deterministic, level
        self.eigenvalues, self.nobs = eigenvalues(series.values, lags, deterministic)
        self.max_eigen: NDArray = -self.nobs * np.log1p(-self.eigenvalues)
        self.trace: NDArray = self.max_eigen[::-1].cumsum()[::-1]
        trends = np.arange(len(self.trace), 0, -1)
        self.trace_pvalues = rank_p_values("trace", deterministic, self.trace, trends)
        self.max_eigen_pvalues = rank_p_values("max_eigen", deterministic, self.max_eigen, trends)
        self.method, self.pvalues = method, self.trace_pvalues
        if method == "corrected":
            self.pvalues = rank_p_values("trace", deterministic, self.trace * (1 - self._crowding), trends)
        elif method == "bootstrap":
            self.pvalues = bootstrap_p_values(series.values, lags, deterministic, self.trace, replicates, seed)
        self.rank = int(np.argmax([*(self.pvalues > level), True]))
        self.max_eigen_rank = int(np.argmax([*(self.max_eigen_pvalues >= level), True]))

    @property
    def _crowding(self) -> float:
        """The coefficients of an equation in levels, over the periods."""
        return len(self.trace) * (self.lags + 1) / self.nobs

    @property
    def table(self) -> pd.DataFrame:
        columns = "eigenvalues", "trace", "trace_pvalues", "max_eigen", "max_eigen_pvalues"
        table = pd.DataFrame({name.removesuffix("s"): getattr(self, name) for name in columns}).rename_axis("rank")
        return table if self.method == "asymptotic" else table.assign(**{f"{self.method}_pvalue": self.pvalues})

    def vecm(self, rank: int | None = None, *, alpha: Any = None, beta: Any = None) -> SeriesVECM:
        """Estimates at `rank` (by default the tested one), with restrictions written as for `ms.VECM`."""
        return self._estimate(self.deterministic, rank, alpha, beta)

    def test_restrictions(self, rank: int | None = None, *, alpha: Any = None, beta: Any = None) -> ChiSquared:
        """The likelihood ratio of restrictions on alpha, on beta or on both."""
        name = " and ".join(name for name, given in (("alpha", alpha), ("beta", beta)) if given is not None)
        return self._ratio(f"Restrictions on {name}", self.vecm(rank, alpha=alpha, beta=beta), self.vecm(rank))

    def test_deterministic(self, simpler: str, rank: int | None = None) -> ChiSquared:
        """The likelihood ratio of a simpler case: "constant" within "restricted_trend" tests the relations' trend."""
        require_choice("simpler", simpler, list(CASES)[: list(CASES).index(self.deterministic)])
        return self._ratio(
            f"{simpler} within {self.deterministic}", self._estimate(simpler, rank, None, None), self.vecm(rank)
        )

    def _ratio(self, name: str, restricted: SeriesVECM, free: SeriesVECM) -> ChiSquared:
        if restricted.n_params == free.n_params:
            raise ModelError(f"At rank {free.rank} this hypothesis restricts nothing.")
        test = ChiSquared(name, 2 * (free.loglik - restricted.loglik), free.n_params - restricted.n_params)
        if self.level / 10 < test.p_value < self.level and self._crowding > _CROWDED:
            warn(
                f"{name}: with {len(self.trace)} series of {self.nobs} periods, this test rejects a true hypothesis "
                f"two to four times as often as its level says, so p = {test.p_value:.2g} is weak evidence."
            )
        return test

    def _estimate(self, deterministic: str, rank: int | None, alpha: Any, beta: Any) -> SeriesVECM:
        rank = self.rank if rank is None else rank
        require_integer("rank", rank, 0, len(self.trace))
        found = spans(self._series.names, deterministic, rank, alpha, beta)
        if rank:
            check_invariance(found, self._series.identification, deterministic)
        return SeriesVECM(self._series, self.lags, deterministic, rank, found)

    def __repr__(self) -> str:
        return (
            f"Johansen's tests: {self.lags} lagged differences, {self.deterministic}, {self.nobs} periods\n"
            f"{table_text(self.table)}\n"
            f"Rank at {100 * self.level:g}%: {self.rank} by trace ({self.method}), "
            f"{self.max_eigen_rank} by largest eigenvalue (asymptotic)"
        )


def johansen(
    series: Any,
    lags: int = 0,
    deterministic: str = "constant",
    *,
    level: float = 0.05,
    method: str = "asymptotic",
    replicates: int = 499,
    seed: int = 0,
) -> Johansen:
    """Test the cointegration rank of a table's columns, or of a fit's factors.

    `lags` counts lagged differences. Periods that lack a value or one of its lags are left out; `nobs` counts the rest.

    method: how the rank is tested. "asymptotic" finds too many relations in short series, and warns there; "corrected"
        scales the statistic by Reinsel and Ahn's factor; "bootstrap" draws `replicates` series from each null rank.
    deterministic: "none", "restricted_constant", "constant", "restricted_trend" or "trend", as in `ms.VECM`.
    level: of the tests, such as 0.05. seed: of the bootstrap.
    """
    require_integer("lags", lags, 0, MOST_LAGS)
    require_choice("deterministic", deterministic, CASES)
    require_probability("level", level)
    require_choice("method", method, ["asymptotic", "corrected", "bootstrap"])
    require_integer("replicates", replicates, 19, 100_000)
    require_integer("seed", seed, 0, 2**63 - 1)
    test = Johansen(as_series(series), lags, deterministic, level, method, replicates, seed)
    if method == "asymptotic" and test.rank and test._crowding > _CROWDED:
        warn(
            f"With {len(test.trace)} series of {test.nobs} periods, the asymptotic test finds relations that are not "
            "there far more often than its level says. Use method='bootstrap'."
        )
    return test


def eigenvalues(values: NDArray, lags: int, deterministic: str) -> tuple[NDArray, int]:
    data, n = regressors(values, lags, deterministic), values.shape[1]
    others = np.hstack([data.lagged_changes, data.free_terms])
    if len(others) <= (needed := others.shape[1] + data.levels.shape[1] + n):
        raise DataError(
            f"Too few periods: {n} series need {needed + 1} with all their lags, and there are {len(others)}."
        )
    found = reduced_rank(data.changes, data.levels, others, n, np.eye(data.levels.shape[1]), np.eye(n)).eigenvalues
    changes = partial_out(data.changes, others) / np.linalg.norm(data.changes, axis=0)
    if found[0] > 1 - 1e-9 or np.linalg.matrix_rank(changes, tol=1e-7) < n:
        raise DataError(
            "A combination of the series follows a fixed path, so the tests are not defined. The smoothed factors of a "
            "one-step fit often do: test those of a two-step fit, or use ms.rank_table."
        )
    return found, len(others)
