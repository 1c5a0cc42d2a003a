"""From one population's data to a solution, by either method."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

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
from mortss.noise.base import Cells, Noise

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
    names = curve.factor_names
    pinned = _pinned_years(data, len(names), dynamics._process(names).fewest_years)
    cells, grid, cautions = noise.cells(data), age_grid(data), noise.cautions(data)
    if stranded := int(((data.deaths > 0) & (data.exposures == 0)).sum()):
        cautions.append(f"{counted(stranded, 'cell')} with deaths but no exposure: treated as missing.")
    _log.info("first step")
    first = fit_curve(curve, noise, data, cells, grid, AS_A_START if method == "one-step" else CLASSICAL)
    dynamics = dynamics._settled(names, first.factors)
    structure = Structure(curve, dynamics._process(names), noise)
    if method == "one-step":
        _log.info("maximising the likelihood (a model's first fit compiles it)")
        return Estimation(
            dynamics, structure, one_step(structure, cells, grid, first, most_evaluations), cautions
        )
    if len(thin := data.years[~pinned & data.observed.values.any(axis=1)]):
        cautions.append(f"Too few cells for a yearly fit in {listing(thin)}: treated as unobserved.")
    return Estimation(dynamics, structure, two_step(structure, data, cells, grid, first), cautions)


def fit_curve(
    curve: Curve, noise: Noise, data: Mortality, cells: Cells, grid: AgeGrid, effort: Effort
) -> FirstStep:
    """The first step, with NaN factors in the years that have too few cells to pin them."""
    pinned = _pinned_years(data, len(curve.factor_names), 0)[:, None]
    guess = curve.guess(data, grid)
    first = first_step(
        Observation(curve, noise), cells._replace(weight=cells.weight * pinned), grid, guess, effort
    )
    return first._replace(factors=np.where(pinned, first.factors, np.nan))


def without_years(data: Mortality, years: list[int]) -> Mortality:
    if outside := [year for year in years if year not in data.years]:
        raise DataError(
            f"exclude_years has {listing(outside)}, outside the data's {data.years[0]}-{data.years[-1]}."
        )
    return replace(data, deaths=data.deaths.where(~data.deaths["year"].isin(years)))


def _pinned_years(data: Mortality, factors: int, needed: int) -> np.ndarray:
    observed = data.observed.values
    if (ages := int(observed.any(axis=0).sum())) <= factors:
        raise DataError(
            f"{data.name}: too few ages. A curve with {counted(factors, 'factor')} needs data at {factors + 1} "
            f"or more, and there are {ages}."
        )
    pinned = (observed.sum(axis=1) >= factors) & (data.deaths.where(data.observed).sum("age").values > 0)
    if pinned.sum() < (needed := max(needed, _FEWEST_YEARS)):
        raise DataError(
            f"{data.name}: too few years. {data.years[0]}-{data.years[-1]} has {counted(int(pinned.sum()), 'year')} "
            f"with deaths, and this model needs {needed}. Use more years or simpler dynamics."
        )
    return pinned
