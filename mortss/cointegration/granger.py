"""Granger's representation: common trends that wander, and relations that revert."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import null_space, solve_discrete_lyapunov

from mortss._words import table_text
from mortss.cointegration.restrictions import unit_rows
from mortss.errors import ModelError


@dataclass(frozen=True, eq=False, repr=False)
class Granger:
    """y[t] = loadings @ common_trends' Σ e + a deterministic path + a stationary part.

    common_trends: (series, trend), the weights of the shocks that accumulate in each trend.
    loadings: (series, trend), each trend's permanent effect.
    drift: the long-run change per period, `drift + drift_slope * s` with s the time index.
    relations: for each beta'y, restricted term included: its mean, `mean + mean_slope * s`; its `persistence`,
        the autocorrelation at one lag; and the `half_life` of an AR(1) with that persistence.
    """

    common_trends: pd.DataFrame
    loadings: pd.DataFrame
    drift: pd.DataFrame
    relations: pd.DataFrame

    def __repr__(self) -> str:
        tables = {
            "Shocks in each common trend": self.common_trends,
            "Loadings on the common trends": self.loadings,
            "Long-run change per period": self.drift,
            "Relations": self.relations,
        }
        return "\n\n".join(
            f"{title}\n{table_text(table.round(12) + 0)}" for title, table in tables.items() if table.size
        )


def decompose(
    names: tuple[str, ...],
    alpha: NDArray,
    beta: NDArray,
    beta_trend: NDArray,
    gamma: NDArray,
    terms: NDArray,
    cov: NDArray,
) -> Granger:
    """`terms` are the unrestricted constant and trend, (series, 2); `gamma` is (lag, series, series)."""
    n, rank = alpha.shape
    inertia = np.eye(n) - gamma.sum(axis=0)
    balance = np.block([[inertia, -alpha], [beta.T, np.zeros((rank, rank))]])
    shocks, directions = null_space(alpha.T), null_space(beta.T)
    try:
        slopes = np.linalg.solve(balance, np.append(terms[:, 1], np.zeros(rank)))
        lagged = np.einsum("l,lij,j->i", np.arange(1, len(gamma) + 1), gamma, slopes[:n])
        levels = np.linalg.solve(balance, np.append(terms[:, 0] - lagged, slopes[n:] - beta_trend))
        # Each trend is the shock of one series, the last ones where possible, plus some of the others'.
        shocks = shocks @ np.linalg.inv(shocks[::-1][unit_rows(shocks[::-1].round(12), n - rank)[::-1]])
        loadings = directions @ np.linalg.inv(shocks.T @ inertia @ directions)
    except np.linalg.LinAlgError:
        raise ModelError("These estimates are integrated of order 2, so they have no such decomposition.") from None
    persistence = _persistence(alpha, beta, gamma, cov)
    with np.errstate(invalid="ignore", divide="ignore"):
        half_life = np.log(0.5) / np.log(persistence)
    relations = {"mean": levels[n:], "mean_slope": slopes[n:], "persistence": persistence, "half_life": half_life}
    trends = pd.RangeIndex(1, n - rank + 1, name="trend")
    return Granger(
        pd.DataFrame(shocks, list(names), trends),
        pd.DataFrame(loadings, list(names), trends),
        pd.DataFrame({"drift": levels[:n], "drift_slope": slopes[:n]}, list(names)),
        pd.DataFrame(relations, pd.RangeIndex(1, rank + 1, name="relation")),
    )


def _persistence(alpha: NDArray, beta: NDArray, gamma: NDArray, cov: NDArray) -> NDArray:
    """The relations and the lagged changes form a VAR(1); NaN if it is not stationary."""
    (n, rank), lagged = alpha.shape, gamma.shape[0] * len(alpha)
    enters = np.vstack([beta.T, np.eye(lagged, n)])
    transition = enters @ np.hstack([alpha, *gamma])
    transition[:rank, :rank] += np.eye(rank)
    transition[rank:, rank:] += np.eye(lagged, k=-n)
    if not rank or np.abs(np.linalg.eigvals(transition)).max() >= 1:
        return np.full(rank, np.nan)
    stationary = solve_discrete_lyapunov(transition, enters @ cov @ enters.T)
    return np.diag(transition @ stationary)[:rank] / np.diag(stationary)[:rank]
