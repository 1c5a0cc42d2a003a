"""A VECM estimated on observed series."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import require_integer, table_text
from mortss.cointegration import residuals
from mortss.cointegration.granger import Granger, decompose
from mortss.cointegration.hypothesis import ChiSquared
from mortss.cointegration.reduced_rank import CASES, TERMS, reduced_rank, regressors
from mortss.cointegration.restrictions import Spans, unit_rows
from mortss.cointegration.series import Series
from mortss.errors import DataError


class SeriesVECM:
    """Δy[t] = alpha beta'(y[t-1], restricted term) + Σ gamma[i] Δy[t-i] + constant + trend s + e[t].

    The time index s is 1 when y[t-1] is the first row. A restricted constant or trend is the last row of `beta`;
    `terms` holds the unrestricted ones. `cov` is the residuals' cross-product over their number.
    """

    def __init__(self, series: Series, lags: int, deterministic: str, rank: int, spans: Spans) -> None:
        self._series, self.lags, self.deterministic, self.rank = series, lags, deterministic, rank
        names, case, n = list(series.names), CASES[deterministic], len(series.names)
        data = regressors(series.values, lags, deterministic)
        others = np.hstack([data.lagged_changes, data.free_terms])
        fit = reduced_rank(data.changes, data.levels, others, rank, spans.beta, spans.alpha)
        top = fit.beta[unit_rows(spans.beta, rank)]
        relations = pd.RangeIndex(1, rank + 1, name="relation")
        self.alpha = pd.DataFrame(fit.alpha @ top.T, names, relations)
        self.beta = pd.DataFrame(
            fit.beta @ np.linalg.inv(top), [*names, *TERMS[case.free_terms :]][: len(fit.beta)], relations
        )
        self.gamma: NDArray = fit.short_run[:, : n * lags].reshape(n, lags, n).swapaxes(0, 1)
        self.terms = pd.DataFrame(fit.short_run[:, n * lags :], names, TERMS[: case.free_terms])
        self.residuals = pd.DataFrame(fit.residuals, series.frame.index[data.rows + 1], names)
        self.nobs = len(fit.residuals)
        self.cov = self.residuals.T @ self.residuals / self.nobs
        self.loglik = float(-self.nobs * (n * np.log(2 * np.pi * np.e) + np.linalg.slogdet(self.cov)[1]) / 2)
        self._adjustments = rank * spans.alpha.shape[1] + self.gamma.size
        self.n_params = self._adjustments + rank * (spans.beta.shape[1] - rank) + self.terms.size + n * (n + 1) // 2

    def var_form(self) -> tuple[NDArray, NDArray]:
        """The same model in levels: phi (lag, series, series), and (series, 2) for a constant and the index s."""
        n, feedback = len(self.alpha), self.alpha.to_numpy() @ self.beta.to_numpy().T
        phi = np.diff([-np.eye(n) - feedback[:, :n], *self.gamma, np.zeros((n, n))], axis=0)
        return phi, np.hstack([self.terms, feedback[:, n:], np.zeros((n, 2))])[:, :2]

    def forecast(self, horizon: int) -> pd.DataFrame:
        """The expected path, a row for each step ahead."""
        require_integer("horizon", horizon, 1, 10_000)
        (phi, terms), path = self.var_form(), list(self._series.values)
        if np.isnan(path[-len(phi) :]).any():
            raise DataError(f"A forecast starts from the last {len(phi)} periods, and one of them is unobserved.")
        for _ in range(horizon):
            path.append(terms @ [1, len(path)] + sum(matrix @ path[-lag] for lag, matrix in enumerate(phi, 1)))
        return pd.DataFrame(path[-horizon:], pd.RangeIndex(1, horizon + 1, name="horizon"), self.alpha.index)

    def portmanteau(self, lags: int = 10) -> ChiSquared:
        """Whether the residuals are autocorrelated up to `lags`."""
        return residuals.portmanteau(
            self.residuals.reindex(self._series.frame.index).to_numpy(), lags, self._adjustments
        )

    def normality(self) -> dict[str, ChiSquared]:
        """Tests of the residuals' "skewness", "kurtosis", and both ("jarque_bera")."""
        return residuals.normality(self.residuals.to_numpy())

    def granger(self) -> Granger:
        n, beta = len(self.alpha), self.beta.to_numpy()
        slope = beta[n] if self.deterministic == "restricted_trend" else np.zeros(self.rank)
        terms = np.hstack([self.terms, np.zeros((n, 2))])[:, :2]
        return decompose(
            self._series.names, self.alpha.to_numpy(), beta[:n], slope, self.gamma, terms, self.cov.to_numpy()
        )

    def __repr__(self) -> str:
        head = f"VECM of rank {self.rank}, {self.lags} lagged differences, {self.deterministic}: "
        blocks = {"alpha": self.alpha, "beta": self.beta, "unrestricted": self.terms}
        blocks |= {
            f"gamma[{lag}]": pd.DataFrame(g, self.alpha.index, self.alpha.index) for lag, g in enumerate(self.gamma, 1)
        }
        tables = [f"{title}\n{table_text(table)}" for title, table in blocks.items() if table.size]
        return "\n\n".join([f"{head}{self.nobs} periods, log-likelihood {self.loglik:.3f}", *tables])
