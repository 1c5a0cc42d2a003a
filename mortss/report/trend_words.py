"""What a page says of a fit's rises in deaths, and of its trend's long run."""

import numpy as np
import pandas as pd

from mortss.dynamics.smooth_trend import MEMORY
from mortss.results.fit import Fit
from mortss.results.record import RiseYear, rise_years

_AGES = (0, 25, 50, 65, 75, 85, 95)
_WORTH_A_ROW = 0.05  # the probability that a rise is no ordinary change


def rises(fit: Fit) -> pd.DataFrame:
    """The rises that were weighed, with their `first` and `last` years, and the chances that each passes or lasts."""
    table = pd.DataFrame(rise_years(fit._record.extras), columns=RiseYear._fields).rename(columns={"year": "last"})
    table = table.drop_duplicates("first", keep="last")
    # Before the years from which the parameters are estimated, a rise was seen to pass, and is not weighed.
    is_weighed = (table["first"] > fit.data.years[-1] - MEMORY) | (table["passes"] < 1)
    return table[is_weighed & (table["passes"] + table["lasts"] >= _WORTH_A_ROW)]


def source_of_trend(fit: Fit) -> Fit:
    return fit if fit.reference is None else source_of_trend(fit.reference)


def long_run(fit: Fit) -> pd.Series | None:
    """By age label: the yearly fall in death rates to which SmoothTrend tends, or that of a reference."""
    fit = source_of_trend(fit)
    if not fit.model._is_smooth_trend or "long_run" not in fit.params.index:
        return None
    loadings = fit._record.loadings
    drift = np.median(fit._record.origins[0].values.form.system.drift, axis=0)[: loadings.shape[1]]
    falls = pd.Series(-np.expm1(loadings @ drift), fit.data.age_labels)
    groups = np.searchsorted(fit.data.ages, _AGES, side="right") - 1
    return falls.iloc[np.unique(groups.clip(0))]
