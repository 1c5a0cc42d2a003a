"""From data to a solution, by either method."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._structure import Structure
from mortss._words import counted, listing
from mortss.curves.ages import AgeGrid, age_grid
from mortss.curves.base import Curve
from mortss.data.layout import side_by_side
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Dynamics
from mortss.errors import DataError
from mortss.inference.first_step import AS_A_START, CLASSICAL, Effort, FirstStep, first_step
from mortss.inference.ladder import bic, climb_ranks
from mortss.inference.observation import Observation
from mortss.inference.solution import Solution
from mortss.inference.two_step import two_step
from mortss.noise.base import Noise, counts
from mortss.runtime.programs import Steps

METHODS = ("one-step", "two-step")
MOST_EVALUATIONS = 3000
_FEWEST_YEARS = 5


class Estimation(NamedTuple):
    dynamics: Dynamics  # with anything that was left to the data decided
    choice: str  # how, if anything was
    structure: Structure
    solution: Solution
    cautions: list[str]


def estimate(
    curve: Curve, dynamics: Dynamics, noise: Noise, data: Mortality, method: str, most_evaluations: int
) -> Steps[Estimation]:
    curve, first, cautions = yield from prepare(curve, dynamics, noise, data, method)
    cells, grid = noise.cells(data), age_grid(data)
    candidates = dynamics._candidates(curve.factor_names)
    if method == "two-step" or len(candidates) == 1:
        settled, choice = dynamics._settled(curve.factor_names, first.factors)
        candidates = [settled]
    structures = [Structure.of(curve, candidate, noise) for candidate in candidates]
    if method == "two-step":
        solutions = [(yield from two_step(structures[0], data, cells, grid, first))]
    else:
        solutions = yield from climb_ranks(structures, cells, grid, first, most_evaluations)
    best = int(np.argmin([bic(solution, cells) for solution in solutions]))
    if len(candidates) > 1:
        choice = f"rank {best} chosen by BIC among one-step fits of ranks 0 to {len(candidates) - 1}"
        if short := [rank for rank, solution in enumerate(solutions) if not solution.converged]:
            choice += f" (rank {listing(short)} did not converge)"
    return Estimation(candidates[best], choice, structures[best], solutions[best], cautions)


def prepare(
    curve: Curve, dynamics: Dynamics, noise: Noise, data: Mortality, method: str
) -> Steps[tuple[Curve, FirstStep, list[str]]]:
    """Check the data and take the first step. Returns the curve with its open choices made, and any cautions."""
    if data.rates_only and not noise.quadratic:
        raise DataError(f"{data.name}: these data are rates alone, with no counts of deaths. Use noise='gaussian'.")
    _require_enough(data, curve, Structure.of(curve, dynamics, noise).process.fewest_years)
    grid, cautions = age_grid(data), noise.cautions(data)
    if stranded := int(((data.deaths.values > 0) & (data.exposures.values == 0)).sum()):
        cautions.append(f"{counted(stranded, 'cell')} with deaths but no exposure: treated as missing.")
    if (pilot := curve.pilot) is not None:
        yearly = yield from fit_curve(pilot, pilot.criterion(noise), data, grid, CLASSICAL)
        curve = curve.settled(pilot.readable(yearly.params, yearly.factors, grid))
    if method == "one-step":
        return curve, (yield from fit_curve(curve, noise, data, grid, AS_A_START)), cautions
    first = yield from fit_curve(curve, curve.criterion(noise), data, grid, CLASSICAL)
    return curve, first, cautions + _first_step_cautions(curve, noise, data, first.factors)


def fit_curve(curve: Curve, noise: Noise, data: Mortality, grid: AgeGrid, effort: Effort) -> Steps[FirstStep]:
    """The first step, with NaN factors in the years that have too few cells to pin them."""
    pinned, cells = _pinned_years(data, curve)[:, None], noise.cells(data)
    cells = cells._replace(weight=cells.weight * pinned)
    first = yield from first_step(Observation(curve, noise), cells, grid, curve.guess(data, grid), effort)
    return first._replace(factors=np.where(pinned, first.factors, np.nan))


def without_years(data: Mortality, years: list[int]) -> Mortality:
    return replace(data, deaths=data.deaths.where(~data.deaths["year"].isin(years))) if years else data


def _pinned_years(data: Mortality, curve: Curve) -> NDArray:
    """The years in which every population has the cells and the deaths for a fit of its own."""
    deaths, _, weight = counts(data)
    pinned = (weight.sum(axis=-1) >= curve.fewest_ages - 1) & (deaths.sum(axis=-1) > 0)
    return np.asarray(np.atleast_2d(pinned).all(axis=0))


def _require_enough(data: Mortality, curve: Curve, years: int) -> None:
    if (ages := int(data._seen.any(axis=-2).sum(axis=-1).min())) < curve.fewest_ages:
        raise DataError(
            f"{data.name}: too few ages. This curve needs data at {curve.fewest_ages}, and there are {ages}."
        )
    if (usable := int(_pinned_years(data, curve).sum())) < (needed := max(years, _FEWEST_YEARS)):
        raise DataError(
            f"{data.name}: too few years. {data.years[0]}-{data.years[-1]} has {counted(usable, 'year')} with "
            f"deaths, and this model needs {needed}. Use more years or simpler dynamics."
        )


def _first_step_cautions(curve: Curve, noise: Noise, data: Mortality, factors: NDArray) -> list[str]:
    cautions = curve.criterion(noise).cautions(data) if curve.criterion(noise) != noise else []
    if len(thin := data.years[np.isnan(factors[:, 0]) & side_by_side(data._seen).any(axis=1)]):
        cautions.append(f"Too few cells or deaths for a yearly fit in {listing(thin)}: treated as unobserved.")
    low, high = curve.factor_bounds
    for name, held in zip(curve.factor_names, ((factors <= low) | (factors >= high)).T, strict=True):
        if held.any():
            cautions.append(f"{name} is at a bound in {listing(data.years[held])}, which distorts its dynamics.")
    return cautions
