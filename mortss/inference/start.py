"""What comes before either estimator: checking each population's data, and the first step on them all."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._observation import Observation, observe
from mortss._structure import Structure
from mortss._words import counted, listing
from mortss.curves.ages import AgeGrid, age_grid
from mortss.curves.base import Curve
from mortss.data.layout import side_by_side
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Dynamics
from mortss.effects.base import Effect
from mortss.errors import DataError
from mortss.inference.first_step import AS_A_START, CLASSICAL, Effort, FirstStep, first_step
from mortss.noise.base import Cells, Noise, counts, filled
from mortss.runtime.batches import Members, each, in_batches
from mortss.runtime.padding import pad_years

_FEWEST_YEARS = 5


class Case(NamedTuple):
    """A population, and the parts of the model that is fitted to it. `prepare` fills in the rest."""

    data: Mortality
    curve: Curve
    dynamics: Dynamics
    noise: Noise
    effects: tuple[Effect, ...] = ()
    shocks: tuple[int, ...] = ()  # years, which the first step leaves out
    cells: Cells = None  # type: ignore[assignment]
    grid: AgeGrid = None  # type: ignore[assignment]
    first: FirstStep = None  # type: ignore[assignment]
    cautions: tuple[str, ...] = ()
    choice: str = ""  # how anything that was left to the data was decided

    @property
    def structure(self) -> Structure:
        return Structure.of(self.curve, self.dynamics, self.noise, self.effects)


def prepare(cases: Members[Case], method: str) -> Members[Case]:
    """The cases with their first steps, and with their curves' open choices made."""
    cases = each(_checked, cases)
    if any(isinstance(case, Case) and case.curve.pilot is not None for case in cases):
        pilots = each(lambda case: case._replace(curve=case.curve.pilot), cases)
        cases = each(_settled, cases, fit_curves(pilots, CLASSICAL))
    if method == "one-step":
        return each(lambda case, first: case._replace(first=first), cases, fit_curves(cases, AS_A_START))
    return each(_with_classical_step, cases, fit_curves(cases, CLASSICAL))


def fit_curves(cases: Members[Case], effort: Effort) -> Members[FirstStep]:
    """The first step, with NaN factors in the years that have too few cells to pin them."""
    cases = each(_without_shocks, cases)
    pinned = each(lambda case: _pinned_years(case.data, case.curve)[:, None], cases)

    def call(case: Case, pinned: NDArray) -> tuple:
        noise = case.curve.criterion(case.noise) if effort.thorough else case.noise
        cells, guess = (
            case.cells if noise == case.noise else noise.cells(case.data),
            case.curve.guess(case.data, case.grid),
        )
        observed = observe(cells._replace(weight=cells.weight * pinned), case.grid)
        transform = case.curve.unconstrain(guess.params, guess.factors)
        return Observation(case.curve, noise), observed, len(pinned), transform, pad_years(guess.factors)

    def trimmed(first: FirstStep, pinned: NDArray) -> FirstStep:
        by_year: dict[str, Any] = {name: getattr(first, name) for name in ("factor_cov", "sensitivity", "settled")}
        by_year = {name: own[: len(pinned)] for name, own in by_year.items() if own is not None}
        return first._replace(factors=np.where(pinned, first.factors[: len(pinned)], np.nan), **by_year)

    return each(trimmed, in_batches(first_step, each(call, cases, pinned), effort), pinned)


def without_years(data: Mortality, years: list[int]) -> Mortality:
    if not years:
        return data
    kept = ~data.deaths["year"].isin(years)
    # Beside an exposure, a missing count would pass for a suppressed one.
    return replace(
        data,
        deaths=data.deaths.where(kept),
        exposures=data.exposures.where(kept) if data.suppressed_below else data.exposures,
    )


def _without_shocks(case: Case) -> Case:
    """The data as starting values see them."""
    data = without_years(case.data, list(case.shocks))
    return case._replace(data=filled(data) if not case.noise.quadratic else data)


def _checked(case: Case) -> Case:
    data, noise = case.data, case.noise
    if data.rates_only and not noise.quadratic:
        raise DataError(f"{data.name}: these data are rates alone, with no counts of deaths. Use noise='gaussian'.")
    _require_enough(_without_shocks(case).data, case.curve, case.structure.process.fewest_years)
    cautions = noise.cautions(data)
    if stranded := int(((data.deaths.values > 0) & (data.exposures.values == 0)).sum()):
        cautions.append(f"{counted(stranded, 'cell')} with deaths but no exposure: treated as missing.")
    return case._replace(cells=noise.cells(data), grid=age_grid(filled(data)), cautions=tuple(cautions))


def _settled(case: Case, yearly: FirstStep) -> Case:
    assert case.curve.pilot is not None
    return case._replace(curve=case.curve.settled(case.curve.pilot.readable(yearly.params, yearly.factors, case.grid)))


def _with_classical_step(case: Case, first: FirstStep) -> Case:
    cautions = _first_step_cautions(case.curve, case.noise, case.data, first.factors)
    return case._replace(first=first, cautions=(*case.cautions, *cautions))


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
    if (usable := int(_pinned_years(data, curve).sum())) < (needed := max(years, _FEWEST_YEARS) if years > 1 else 1):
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
