"""A figure of the life table for every draw and population, in little memory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.actuarial.closure import LAST_AGE, Schedule
from mortss.actuarial.graduation import Graduation
from mortss.actuarial.life_table import along_lives
from mortss.actuarial.limits import pieces_of
from mortss.errors import DataError, warn

_OLD = 80  # from this age, rates may be missing for want of people

# From one population's rates (..., year, age), to named arrays and the labels of the axes that they gain.
Figures = Callable[[Schedule, Graduation], tuple[dict[str, NDArray], dict[str, NDArray]]]


def for_every_draw(
    figures: Figures, rates: xr.DataArray, graduations: list[Graduation], about: dict[str, Any]
) -> xr.Dataset:
    """`graduations` are those of the populations, and `about` are the result's attributes."""
    lead = rates.dims[:-2]
    columns: dict[str, list] = {}
    with np.errstate(all="ignore"):  # a rate of zero is valid, and what is not finite is reported below
        for _, schedules in in_pieces(rates, len(graduations)):
            found = [figures(*pair) for pair in zip(schedules, graduations, strict=True)]
            for name in found[0][0]:
                columns.setdefault(name, []).append(np.stack([arrays[name] for arrays, _ in found], axis=1))
    axes = found[0][1]
    shape = *rates.shape[:-2], *map(len, axes.values())
    variables = {name: ((*lead, *axes), np.concatenate(p).reshape(shape), about) for name, p in columns.items()}
    labels = {name: coord for name, coord in rates.coords.variables.items() if set(coord.dims) <= set(lead)}
    _warn_if_undefined(rates, variables)
    return xr.Dataset(variables, {**labels, **axes}, about)


def schedule_of(rates: xr.DataArray) -> Schedule:
    return Schedule(rates.values, rates["age"].values, rates["width"].values)


def in_pieces(rates: xr.DataArray, populations: int) -> Iterator[tuple[slice, list[Schedule]]]:
    """Some draws at a time, each population's rates (draw, year, age). Central rates count as one draw."""
    whole = schedule_of(rates)
    stacked = whole.rates.reshape(-1, populations, *rates.shape[-2:])
    for draws in pieces_of(len(stacked), populations * rates.sizes["year"] * LAST_AGE):
        yield draws, [whole._replace(rates=stacked[draws, place]) for place in range(populations)]


def lives_of(schedule: Schedule, graduation: Graduation, age: int, kind: str, starts: NDArray) -> Schedule:
    """A period table keeps the data's groups, and a cohort's has single ages."""
    if kind == "cohort":
        return along_lives(graduation.single_ages(schedule, age), age, starts, True)
    closed = graduation.closed(schedule)
    if age not in closed.ages:
        below = closed.ages[closed.ages < age][-1]
        raise DataError(f"Age {age} is inside the group that starts at {below}. Ask for the start of a group.")
    return closed


def _warn_if_undefined(rates: xr.DataArray, variables: dict[str, tuple]) -> None:
    name = "Tx" if "Tx" in variables else next(iter(variables))
    if bad := int((~np.isfinite(variables[name][1])).sum()):
        gaps = rates["age"].values[np.isnan(rates.values).reshape(-1, rates.shape[-1]).any(axis=0)]
        cause = f"rates are missing at age {listing(gaps, 4)}" if len(gaps) else "the oldest ages have no deaths"
        remedy = "Group or drop the oldest ages, or fit a model"
        if len(gaps) and gaps[0] < _OLD:
            remedy = "Fit a model, which allows for missing and suppressed cells"
        warn(f"{counted(bad, 'value')} of {name} not finite: {cause}. {remedy}.")
