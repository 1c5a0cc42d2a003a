"""A figure with its labels, and its value for every draw and population of rates that are in memory."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.actuarial.closure import LAST_AGE, Schedule
from mortss.actuarial.figures import Figure
from mortss.actuarial.graduation import Graduation
from mortss.actuarial.limits import pieces_of
from mortss.errors import warn

_OLD = 80  # from this age, rates may be missing for want of people


class Question(NamedTuple):
    """A user's arguments, checked against the years and ages of some rates."""

    figure: Figure
    axes: dict[str, Any]  # the labels of those that the figure adds
    about: dict[str, Any]  # the result's attributes


def for_every_draw(question: Question, rates: xr.DataArray, graduations: list[Graduation]) -> xr.DataArray:
    """`rates` and `graduations` are for just the years that the figure needs. It takes little memory."""
    figure = replace(question.figure, first=0)
    pieces = []
    with np.errstate(all="ignore"):  # a rate of zero is valid, and what is not finite is reported below
        for _, schedules in in_pieces(rates, len(graduations)):
            pieces.append(np.stack(list(map(figure.of, schedules, graduations)), axis=1))
    values = np.concatenate(pieces).reshape((*rates.shape[:-2], *map(len, question.axes.values())))
    lead = rates.dims[:-2]
    labels = {name: coord for name, coord in rates.coords.variables.items() if set(coord.dims) <= set(lead)}
    found = xr.DataArray(values, {**labels, **question.axes}, (*lead, *question.axes), figure.name, question.about)
    if "column" in found.dims:  # a life table's Tx is not finite if any column is not
        _warn_if_undefined(found.sel(column="Tx").rename("Tx"), rates)
    else:
        _warn_if_undefined(found, rates)
    return found


def schedule_of(rates: xr.DataArray) -> Schedule:
    return Schedule(rates.values, rates["age"].values, rates["width"].values)


def in_pieces(rates: xr.DataArray, populations: int) -> Iterator[tuple[slice, list[Schedule]]]:
    """Some draws at a time, each population's rates (draw, year, age). Central rates count as one draw."""
    whole = schedule_of(rates)
    stacked = whole.rates.reshape(-1, populations, *rates.shape[-2:])
    for draws in pieces_of(len(stacked), populations * rates.sizes["year"] * LAST_AGE):
        yield draws, [whole._replace(rates=stacked[draws, place]) for place in range(populations)]


def not_finite(count: int, name: object, gaps: NDArray) -> str:
    """The warning. `gaps` are the ages at which rates are missing."""
    cause = f"rates are missing at age {listing(gaps, 4)}" if len(gaps) else "the oldest ages have no deaths"
    remedy = "Group or drop the oldest ages, or fit a model"
    if len(gaps) and gaps[0] < _OLD:
        remedy = "Fit a model, which allows for missing and suppressed cells"
    return f"{counted(count, 'value')} of {name} not finite: {cause}. {remedy}."


def _warn_if_undefined(found: xr.DataArray, rates: xr.DataArray) -> None:
    if count := int((~np.isfinite(found.values)).sum()):
        gaps = rates["age"].values[np.isnan(rates.values).reshape(-1, rates.shape[-1]).any(axis=0)]
        warn(not_finite(count, found.name, gaps))
