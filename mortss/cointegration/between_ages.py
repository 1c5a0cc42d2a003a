"""Cointegration between the log death rates of each pair of ages (Haldrup and Rosenskjold 2019, figure 3)."""

from itertools import combinations

import numpy as np
import xarray as xr

from mortss._words import counted, require_choice, require_integer
from mortss.cointegration.johansen import eigenvalues
from mortss.cointegration.p_values import rank_p_values
from mortss.cointegration.reduced_rank import CASES
from mortss.cointegration.series import MOST_LAGS
from mortss.data.mortality import Mortality
from mortss.errors import DataError, warn


def cointegration_between_ages(data: Mortality, lags: int = 0, deterministic: str = "restricted_trend") -> xr.DataArray:
    """The trace test's p-value for no cointegration, (age, other_age).

    If one trend drove all ages, as in Lee-Carter, every p-value would be small.
    data: one population, whose observed log rates are tested. lags, deterministic: as in `ms.johansen`.
    """
    require_integer("lags", lags, 0, MOST_LAGS)
    require_choice("deterministic", deterministic, CASES)
    if not isinstance(data, Mortality) or data.populations:
        raise DataError("cointegration_between_ages takes the Mortality data of one population.")
    logs = np.log(data.rates.where(data.rates > 0).values)
    traces = np.full((len(data.ages),) * 2, np.nan)
    for i, j in combinations(range(len(data.ages)), 2):
        try:
            found, count = eigenvalues(logs[:, [i, j]], lags, deterministic)
        except DataError:
            continue
        traces[i, j] = traces[j, i] = -count * np.log1p(-found).sum()
    if np.isnan(traces).all():
        raise DataError(f"{data.name}: no pair of ages has enough years with deaths.")
    if empty := int(np.isnan(logs).sum()):
        message = f"{counted(empty, 'cell')} without deaths or data left out; a pair with too few years is NaN."
        warn(f"{data.name}: {message}")
    p_values = rank_p_values("trace", deterministic, traces, np.array([2]))
    return xr.DataArray(p_values, [("age", data.ages), ("other_age", data.ages)], name="p_value")
