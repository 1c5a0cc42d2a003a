"""Several populations side by side: (population, year, age) as the (year, population and age) of a joint model."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mortss.data.mortality import Mortality


def members(data: Mortality) -> list[Mortality]:
    """Each population over the whole common calendar."""
    return [
        replace(
            data,
            deaths=data.deaths.isel(population=place, drop=True),
            exposures=data.exposures.isel(population=place, drop=True),
            name=name,
            sex=sex,
            _weights=None if data._weights is None else data._weights[place],
        )
        for place, (name, sex) in enumerate(sexes(data).items())
    ] or [data]


def sexes(data: Mortality) -> dict[str, str]:
    return dict(zip(data.populations, data.deaths["sex"].values.tolist(), strict=True)) if data.populations else {}


def side_by_side(table: NDArray) -> NDArray:
    """From (..., population, year, age). The (year, age) of one population stay as they are."""
    if table.ndim == 2:
        return table
    by_year = table.swapaxes(-2, -3)
    return by_year.reshape(*by_year.shape[:-2], -1)


def apart(values: NDArray, data: Mortality) -> NDArray:
    """The inverse of `side_by_side`, for arrays (..., year, population and age)."""
    return np.stack(np.split(values, len(data.populations), axis=-1), axis=-3) if data.populations else values
