"""The order of a VAR in levels, by information criteria."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mortss._words import require_choice, require_integer, table_text
from mortss.cointegration.reduced_rank import CASES, partial_out, regressors
from mortss.cointegration.series import MOST_LAGS, as_series
from mortss.errors import DataError


@dataclass(frozen=True, eq=False, repr=False)
class LagOrder:
    """table: aic, hq, sc and fpe by order. A VECM has one lag fewer than this order."""

    table: pd.DataFrame

    @property
    def selected(self) -> dict[str, int]:
        return {criterion: int(order) for criterion, order in self.table.idxmin().items()}

    def __repr__(self) -> str:
        chosen = ", ".join(f"{order} by {criterion.upper()}" for criterion, order in self.selected.items())
        return f"Order of the VAR in levels\n{table_text(self.table)}\nBest: {chosen}"


def lag_order(series: Any, max_order: int = 5, deterministic: str = "constant") -> LagOrder:
    """Compare orders 1 to `max_order` on the periods that the longest can use.

    series: a table with a column for each series, a Fit or Fits. deterministic: as in `ms.johansen`.
    """
    require_integer("max_order", max_order, 1, MOST_LAGS + 1)
    require_choice("deterministic", deterministic, CASES)
    data = regressors(as_series(series).values, max_order - 1, deterministic)
    (count, n), rows = data.changes.shape, []
    design = np.hstack([data.free_terms, data.levels, data.lagged_changes])
    if count < design.shape[1] + n:
        raise DataError(f"Too few periods for {n} series at order {max_order}. Lower max_order.")
    for width in range(design.shape[1] - n * (max_order - 1), design.shape[1] + 1, n):
        residuals = partial_out(data.changes, design[:, :width])
        spread = np.linalg.slogdet(residuals.T @ residuals / count)[1]
        criteria = spread + np.array([2, 2 * np.log(np.log(count)), np.log(count)]) * n * width / count
        rows.append([*criteria, ((count + width) / (count - width)) ** n * np.exp(spread)])
    return LagOrder(pd.DataFrame(rows, pd.RangeIndex(1, max_order + 1, name="order"), ["aic", "hq", "sc", "fpe"]))
