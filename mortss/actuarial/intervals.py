"""From draws to intervals."""

import numpy as np
import pandas as pd
import xarray as xr

from mortss._words import require_probability


def ends_of(level: float) -> tuple[float, float]:
    """The shares of the draws that lie below an interval's ends."""
    return (1 - level) / 2, (1 + level) / 2


def interval_table(central: xr.DataArray, draws: xr.DataArray, level: float) -> pd.DataFrame:
    """A row for each element of `central`, with its labels."""
    require_probability("level", level)
    ordered = np.sort(np.moveaxis(draws.transpose("draw", *central.dims).values, 0, -1))  # faster than selecting
    ends = np.array(ends_of(level)) * (ordered.shape[-1] - 1)
    below, above = ordered[..., np.floor(ends).astype(int)], ordered[..., np.ceil(ends).astype(int)]
    with np.errstate(invalid="ignore"):
        bounds = np.where(np.isnan(ordered[..., -1:]), np.nan, below + ends % 1 * (above - below)).reshape(-1, 2)
    grids = np.meshgrid(*(central[dim].values for dim in central.dims), indexing="ij")
    labels = {dim: grid.ravel() for dim, grid in zip(central.dims, grids, strict=True)}
    return pd.DataFrame(labels | {"central": central.values.ravel(), "lower": bounds[:, 0], "upper": bounds[:, 1]})
