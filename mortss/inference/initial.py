"""From a batch's data to its Problem: the checks, the first step, and the classical estimates to start from."""

import numpy as np
from numpy.typing import NDArray

from mortss._words import counted
from mortss.core.observation import Observation, observe
from mortss.core.problem import Problem
from mortss.core.structure import Parts, Structure
from mortss.curves.ages import AgeGrid, age_grid
from mortss.curves.base import Curve
from mortss.data.batch import Batch
from mortss.inference.first_step import AS_A_START, CLASSICAL, Effort, FirstStep, first_step
from mortss.noise.base import Noise, cell_cautions, counts, filled, joined_cautions, without_years
from mortss.runtime.padding import pad_years

_FEWEST_YEARS = 5
_BESIDE_A_DISCREPANCY = 0.02  # of a nonlinear curve's prior standard deviations in the first year


def initial(structure: Structure, data: Batch, first: FirstStep | None = None) -> Problem:
    """Laid out round the two-step estimates. `first` saves the first step, where several dynamics share it."""
    grid = age_grid(filled(data))
    if first is None:
        first = fit_curve(structure, data, grid, AS_A_START)
    factors = bridge_gaps(first.factors)
    process = structure.process.estimate(factors, _first_year_sd(structure))
    effects = structure.effects.start(data, grid)
    guesses = [effect.guess(effects[effect.name], data) for effect in structure.effects.members]
    factors = np.concatenate([factors, *guesses], axis=2)
    cells = structure.noise.cells(data)
    first_year = int(first_remembered(cells.weight[:1], structure.process.memory)[0])
    curve, static_prior = structure.curve.with_static(first.params, data, grid, first_year)
    return Problem(
        structure=structure,
        observation=structure.observation,
        observed=observe(structure.noise, cells, grid)._replace(static_prior=static_prior),
        years=np.full(len(data), len(data.years)),
        transforms=structure.unconstrain(Parts(curve, process, first.noise_params, effects), factors),
        factors=pad_years(factors, axis=1),
    )


def _first_year_sd(structure: Structure) -> NDArray:
    """A discrepancy can undo almost any change in the factors. Along a nonlinear curve that makes a long, bent valley,
    in which their mode cannot be found, so the first year's are then held near their own fit."""
    can_be_undone = any(effect.mimics_the_curve for effect in structure.effects.members)
    if can_be_undone and structure.observation.shape == "curved":
        return _BESIDE_A_DISCREPANCY * structure.curve.prior_sd
    return structure.curve.prior_sd


def fit_curve(structure: Structure, data: Batch, grid: AgeGrid, effort: Effort) -> FirstStep:
    """The first step, with NaN factors in the years that have too few cells to pin them."""
    curve = structure.curve
    noise = structure.noise
    data.refuse(
        data.rates_only and not noise.quadratic,
        lambda _: "these data are rates alone, with no counts of deaths. Use noise='gaussian'.",
    )
    _require_enough(as_starts_see(data, noise), curve, structure.process.fewest_years)
    if curve.pilot is not None:
        yearly = _yearly_fits(curve.pilot, noise, data, grid, CLASSICAL)
        curve = curve.from_pilot(curve.pilot.readable(yearly.params, yearly.factors, grid))
    return _yearly_fits(curve, noise, data, grid, effort)


def _yearly_fits(curve: Curve, noise: Noise, data: Batch, grid: AgeGrid, effort: Effort) -> FirstStep:
    ordinary = as_starts_see(data, noise)
    pinned = pinned_years(ordinary, curve)[..., None]
    criterion = curve.criterion(noise) if effort.thorough else noise
    cells = criterion.cells(data if criterion == noise else ordinary)
    observed = observe(None, cells._replace(weight=cells.weight * pinned), grid)
    params, factors = curve.guess(ordinary, grid)
    transform = curve.unconstrain(params, factors)
    first = first_step(Observation(curve, criterion), observed, transform, factors, effort)
    return first._replace(factors=np.where(pinned, first.factors, np.nan))


def as_starts_see(data: Batch, noise: Noise) -> Batch:
    """Without the shock years, and with a guess for each suppressed count."""
    ordinary = without_years(data, data.shocks)
    return ordinary if noise.quadratic else filled(ordinary)


def pinned_years(data: Batch, curve: Curve) -> NDArray:
    """(member, year): whether every population has the cells and the deaths for a fit of its own."""
    deaths, _, weight = counts(data)
    pinned = (weight.sum(axis=-1) >= curve.fewest_ages - 1) & (deaths.sum(axis=-1) > 0)
    return pinned.all(axis=1) if data.populations else pinned


def _require_enough(data: Batch, curve: Curve, fewest_years: int) -> None:
    ages = data._seen.any(axis=-2).sum(axis=-1).reshape(len(data), -1).min(axis=1)
    data.refuse(
        ages < curve.fewest_ages,
        lambda row: f"too few ages. This curve needs data at {curve.fewest_ages}, and there are {ages[row]}.",
    )
    usable = pinned_years(data, curve).sum(axis=1)
    needed = max(fewest_years, _FEWEST_YEARS) if fewest_years > 1 else 1
    data.refuse(
        usable < needed,
        lambda row: (
            f"too few years. {data.years[0]}-{data.years[-1]} has {counted(usable[row], 'year')} with deaths, and "
            f"this model needs {needed}. Use more years or simpler dynamics."
        ),
    )


def data_cautions(noise: Noise, data: Batch) -> list[list[str]]:
    """For each member, what the likelihood does to its data."""
    stranded = (data.deaths > 0) & (data.exposures == 0)
    remark = "with deaths but no exposure: treated as missing."
    return joined_cautions(noise.cautions(data), cell_cautions(stranded, "cell", remark))


def bridge_gaps(factors: NDArray) -> NDArray:
    """(member, year, factor), with straight lines through the years that are NaN."""
    bridged = factors.copy()
    years = np.arange(factors.shape[1])
    known = np.isfinite(factors[..., 0])
    for row in np.flatnonzero(~known.all(axis=1)):
        for series in bridged[row].T:
            series[:] = np.interp(years, years[known[row]], series[known[row]])
    return bridged


def first_remembered(weight: NDArray, memory: int | None) -> NDArray:
    """For each member, the first of the years from which dynamics with that `memory` estimate their parameters."""
    end = weight.shape[1] - (weight.sum(axis=2) > 0)[:, ::-1].argmax(axis=1)
    return np.maximum(end - (memory or end), 0)


def remembered(problem: Problem) -> range:
    """Those years, which the members of a batch share."""
    first = first_remembered(problem.observed.cells.weight[:1], problem.structure.process.memory)
    return range(int(first[0]), int(problem.years[0]))
