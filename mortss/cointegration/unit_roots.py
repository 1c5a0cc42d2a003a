"""Four tests of stationarity from the arch package, and their vote."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from mortss._words import require_choice, require_integer, require_probability
from mortss.cointegration.series import as_series
from mortss.errors import DataError, warn

_FEWEST_PERIODS = 15


def unit_roots(
    series: Any, deterministic: str = "trend", *, lags: int = 1, bandwidth: int | None = None, level: float = 0.05
) -> pd.DataFrame:
    """ADF, Phillips-Perron, KPSS and ERS (DF-GLS) for each series: statistic and p-value, then a verdict.

    The verdict is "stationary" or "unit root" where three of the four agree, and otherwise "unclear". KPSS has
    stationarity as its null; the others have a unit root.

    deterministic: "constant" or "trend".
    lags: lagged differences in ADF and ERS.
    bandwidth: of the long-run variance in PP and KPSS; by default 4 (periods / 100)^(1/4), rounded down.
    level: of the tests, such as 0.05.
    """
    from arch.unitroot import ADF, DFGLS, KPSS, PhillipsPerron
    from arch.utility.exceptions import InfeasibleTestException

    require_choice("deterministic", deterministic, ["constant", "trend"])
    require_integer("lags", lags, 0, 50)
    require_integer("bandwidth", bandwidth or 0, 0, 50)
    require_probability("level", level)
    trend: Literal["c", "ct"] = "c" if deterministic == "constant" else "ct"
    rows = {}
    for name, column in as_series(series).frame.items():
        values = _longest_run(str(name), column)
        width = int(4 * (len(values) / 100) ** 0.25) if bandwidth is None else bandwidth
        kinds = {"adf": (ADF, lags), "pp": (PhillipsPerron, width), "kpss": (KPSS, width), "ers": (DFGLS, lags)}
        row: dict[str, Any] = {}
        votes = 0
        for label, (kind, length) in kinds.items():
            try:
                test = kind(values, lags=length, trend=trend)
                row |= {label: test.stat, f"{label}_p": test.pvalue}
            except (InfeasibleTestException, ValueError) as error:
                raise DataError(f"{name}: the {label.upper()} test is not possible. {error}") from None
            votes += (test.pvalue < level) != (label == "kpss")
        rows[name] = row | {"verdict": "stationary" if votes >= 3 else "unit root" if votes <= 1 else "unclear"}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")


def _longest_run(name: str, column: pd.Series) -> np.ndarray:
    run = max((part for _, part in column.dropna().groupby(column.isna().cumsum())), key=len)
    if len(run) < _FEWEST_PERIODS:
        raise DataError(f"{name}: unit-root tests need {_FEWEST_PERIODS} periods in a row, and it has {len(run)}.")
    if len(run) < column.count():
        warn(f"{name} has gaps: its unit-root tests use {run.index[0]}-{run.index[-1]}.")
    return run.to_numpy()
