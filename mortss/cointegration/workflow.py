"""The steps of a cointegration analysis in their usual order."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mortss._words import require_choice, table_text
from mortss.cointegration.granger import Granger
from mortss.cointegration.hypothesis import ChiSquared
from mortss.cointegration.johansen import Johansen, johansen
from mortss.cointegration.lag_order import LagOrder, lag_order
from mortss.cointegration.reduced_rank import CASES
from mortss.cointegration.series import as_series
from mortss.cointegration.series_vecm import SeriesVECM
from mortss.cointegration.unit_roots import unit_roots
from mortss.errors import ModelError


@dataclass(frozen=True, eq=False, repr=False)
class Cointegration:
    """`tests` has a row for each chi-squared test: restrictions, weak exogeneity, the trend, and the residuals."""

    lag_order: LagOrder
    unit_roots: pd.DataFrame
    johansen: Johansen
    vecm: SeriesVECM
    tests: pd.DataFrame
    granger: Granger

    def __repr__(self) -> str:
        parts = (
            self.lag_order,
            f"Unit roots in the levels\n{table_text(self.unit_roots)}",
            self.johansen,
            self.vecm,
            f"Tests\n{table_text(self.tests)}",
            self.granger,
        )
        return "\n\n".join(map(str, parts))


def cointegrate(
    series: Any,
    lags: int | None = None,
    deterministic: str = "constant",
    *,
    rank: int | None = None,
    alpha: Any = None,
    beta: Any = None,
    level: float = 0.05,
    method: str = "bootstrap",
    seed: int = 0,
) -> Cointegration:
    """The whole analysis of a table's columns, or of a fit's factors.

    By default the lags are Schwarz's choice and the rank is the trace test's, by a `method` of `ms.johansen`.
    Restrictions on `alpha` and `beta` are tested and then imposed.
    series: a table with a column for each series, a Fit or Fits.
    deterministic: "none", "restricted_constant", "constant", "restricted_trend" or "trend", as in `ms.VECM`.
    level: of the tests, such as 0.05. seed: of the bootstrap.
    """
    require_choice("deterministic", deterministic, CASES)
    series = as_series(series)
    periods, n = series.frame.dropna().shape
    orders = lag_order(series, max(1, min(5, (periods - 2) // (2 * n + 1) - 1)), deterministic)
    test = johansen(
        series,
        orders.selected["sc"] - 1 if lags is None else lags,
        deterministic,
        level=level,
        method=method,
        seed=seed,
    )
    vecm = test.vecm(rank, alpha=alpha, beta=beta)
    tests: list[tuple[str, ChiSquared]] = []
    if alpha is not None or beta is not None:
        tests.append(("", test.test_restrictions(rank, alpha=alpha, beta=beta)))
    for name in vecm.alpha.index if 0 < vecm.rank < n else []:
        with suppress(ModelError):  # one of several Lee-Carter terms has no identity that could be tested
            tests.append(
                (f"{name} is weakly exogenous", test.test_restrictions(rank, alpha=vecm.alpha.index.drop(name)))
            )
    if vecm.rank and deterministic == "restricted_trend":
        tests.append(("No trend in the relations", test.test_deterministic("constant", rank)))
    residual_tests = [vecm.portmanteau(min(max(10, vecm.lags + 2), vecm.nobs - 1)), *vecm.normality().values()]
    rows = {name or t.name: (t.statistic, t.df, t.p_value) for name, t in [*tests, *(("", t) for t in residual_tests)]}
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="test"), ["statistic", "df", "p_value"])
    trend = "trend" if CASES[deterministic].free_terms else "constant"
    return Cointegration(orders, unit_roots(series, trend, level=level), test, vecm, table, vecm.granger())
