"""Deaths that are drawn at given rates, and ArviZ's groups of them."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortss.data.layout import apart
from mortss.data.mortality import Mortality
from mortss.noise.base import Noise
from mortss.statespace.arrays import Params

_MOST_DEATHS = 1e18  # NumPy cannot draw much more


def simulated_deaths(
    noise: Noise, params: Params, predictor: NDArray, data: Mortality, rng: np.random.Generator
) -> NDArray:
    """(draw, ...) shaped like the data; NaN where a cell is missing, or a draw's rate is out of all range."""
    cells = noise.cells(data)
    with np.errstate(over="ignore"):
        usable = noise.link.rate(predictor) * cells.size < _MOST_DEATHS
    deaths = [
        noise.simulate(rng, {name: value[row] for name, value in params.items()}, own, cells)
        for row, own in enumerate(np.where(usable, predictor, -30.0))
    ]
    return apart(np.where(usable & (cells.weight > 0), deaths, np.nan), data)


def data_groups(name: str, deaths: NDArray, chains: int, draws: NDArray, data: Mortality) -> dict[str, xr.Dataset]:
    observed, exposures = (table.reset_coords(drop=True) for table in (data.deaths, data.exposures))
    drawn = observed.expand_dims(chain=np.arange(chains), draw=draws)
    return {
        name: xr.Dataset({"deaths": drawn.copy(data=deaths.reshape(drawn.shape))}),
        "observed_data": xr.Dataset({"deaths": observed}),
        "constant_data": xr.Dataset({"exposures": exposures}),
    }
