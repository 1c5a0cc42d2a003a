"""All use of ArviZ, whose versions 0.23 and 1 have different types."""

import os
import tempfile
import warnings
from typing import Any
from unittest.mock import patch

import numpy as np
import xarray as xr
from numpy.typing import NDArray

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces version 1 on import
    try:
        import arviz
    except OSError:  # and it notes in the cache folder that it has, which may not be writable
        with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, XDG_CACHE_HOME=folder):
            import arviz


def inference_data(groups: dict[str, Any]) -> Any:
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def diagnostics(draws: NDArray) -> NDArray:
    """R-hat and the bulk and tail effective sample sizes of (chain, draw, parameter); NaN for a constant."""
    found = np.full((3, draws.shape[2]), np.nan)
    varies = np.ptp(draws, axis=(0, 1)) > 1e-12 * np.abs(draws).max(axis=(0, 1))
    own = draws[..., varies]
    if len(own) == 1:  # ArviZ compares chains, so one is taken as its two halves
        own = own[0, : own.shape[1] // 2 * 2].reshape(2, -1, own.shape[2])
    table = xr.Dataset({"x": (("chain", "draw", "parameter"), own)})
    with np.errstate(all="ignore"):
        results = arviz.rhat(table), arviz.ess(table, method="bulk"), arviz.ess(table, method="tail")
    found[:, varies] = [result["x"].values for result in results]
    return found.T
