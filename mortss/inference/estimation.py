"""From one population's data to a solution, by either method."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._structure import Structure
from mortss._words import counted, listing
from mortss.curves.ages import AgeGrid, age_grid
from mortss.curves.base import Curve
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Dynamics
from mortss.errors import DataError
from mortss.inference.first_step import AS_A_START, CLASSICAL, Effort, FirstStep, first_step
from mortss.inference.observation import Observation
from mortss.inference.one_step import one_step
from mortss.inference.solution import Solution
from mortss.inference.two_step import two_step
from mortss.noise.base import Noise, counts

_log = logging.getLogger("mortss")

METHODS = ("one-step", "two-step")
_FEWEST_YEARS = 5


class Estimation(NamedTuple):
    dynamics: Dynamics  # with anything that was left to the data decided
    structure: Structure
    solution: Solution
    cautions: list[str]


def estimate(
    curve: Curve, dynamics: Dynamics, noise: Noise, data: Mortality, method: str, most_evaluations: int
) -> Estimation:
    _require_enough(data, len(curve.factor_names), dynamics._process(curve.factor_names).fewest_years)
    cells, grid, cautions = noise.cells(data), age_grid(data), noise.cautions(data)
    if stranded := int(((data.deaths > 0) & (data.exposures == 0)).sum()):
        cautions.append(f"{counted(stranded, 'cell')} with deaths but no exposure: treated as missing.")

    def fit_yearly(pilot: Curve) -> dict[str, NDArray]:
        first = fit_curve(pilot, pilot.criterion(noise), data, grid, CLASSICAL)
        return pilot.readable(first.params, first.factors, grid)

    _log.info("fitting the curve", extra={"population": data.name})
    curve = curve.settled(fit_yearly)
    if method == "one-step":
        first = fit_curve(curve, noise, data, grid, AS_A_START)
    else:
        first = fit_curve(curve, curve.criterion(noise), data, grid, CLASSICAL)
        cautions += _first_step_cautions(curve, noise, data, first.factors)
    dynamics = dynamics._settled(curve.factor_names, first.factors)
    structure = Structure(curve, dynamics._process(curve.factor_names), noise)
    if method == "two-step":
        return Estimation(dynamics, structure, two_step(structure, data, cells, grid, first), cautions)
    _log.info("maximising the likelihood (a model's first fit compiles it)", extra={"milestone": True})
    return Estimation(dynamics, structure, one_step(structure, cells, grid, first, most_evaluations), cautions)


def fit_curve(curve: Curve, noise: Noise, data: Mortality, grid: AgeGrid, effort: Effort) -> FirstStep:
    """The first step, with NaN factors in the years that have too few cells to pin them."""
    pinned, cells = _pinned_years(data, len(curve.factor_names))[:, None], noise.cells(data)
    cells = cells._replace(weight=cells.weight * pinned)
    first = first_step(Observation(curve, noise), cells, grid, curve.guess(data, grid), effort)
    return first._replace(factors=np.where(pinned, first.factors, np.nan))


def without_years(data: Mortality, years: list[int]) -> Mortality:
    if outside := [year for year in years if year not in data.years]:
        raise DataError(f"exclude_years has {listing(outside)}, outside the data's {data.years[0]}-{data.years[-1]}.")
    return replace(data, deaths=data.deaths.where(~data.deaths["year"].isin(years)))


def _pinned_years(data: Mortality, factors: int) -> NDArray:
    deaths, _, weight = counts(data)
    return (weight.sum(axis=1) >= factors) & (deaths.sum(axis=1) > 0)


def _require_enough(data: Mortality, factors: int, years: int) -> None:
    if (ages := int(data.observed.values.any(axis=0).sum())) <= factors:
        raise DataError(
            f"{data.name}: too few ages. A curve with {counted(factors, 'factor')} needs data at {factors + 1} "
            f"or more, and there are {ages}."
        )
    if (usable := int(_pinned_years(data, factors).sum())) < (needed := max(years, _FEWEST_YEARS)):
        raise DataError(
            f"{data.name}: too few years. {data.years[0]}-{data.years[-1]} has {counted(usable, 'year')} with "
            f"deaths, and this model needs {needed}. Use more years or simpler dynamics."
        )


def _first_step_cautions(curve: Curve, noise: Noise, data: Mortality, factors: NDArray) -> list[str]:
    cautions = curve.criterion(noise).cautions(data) if curve.criterion(noise) != noise else []
    if len(thin := data.years[np.isnan(factors[:, 0]) & data.observed.values.any(axis=1)]):
        cautions.append(f"Too few cells or deaths for a yearly fit in {listing(thin)}: treated as unobserved.")
    low, high = curve.factor_bounds
    for name, held in zip(curve.factor_names, ((factors <= low) | (factors >= high)).T, strict=True):
        if held.any():
            cautions.append(f"{name} is at a bound in {listing(data.years[held])}, which distorts its dynamics.")
    return cautions
