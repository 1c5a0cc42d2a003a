"""Loadings, dynamics and noise together, by maximising the Kalman-filter likelihood."""

import numpy as np
from numpy.typing import NDArray

from mortss._structure import Parts, Structure, dimension
from mortss.curves.ages import AgeGrid
from mortss.errors import DataError
from mortss.forecast.paths import Origin
from mortss.inference.first_step import FirstStep
from mortss.inference.likelihood import Problem, target_of
from mortss.inference.observation import observe
from mortss.inference.optimiser import Optimum, maximise
from mortss.inference.rehearsal import rehearse
from mortss.inference.solution import Solution
from mortss.noise.base import Cells
from mortss.runtime.padding import pad_years
from mortss.runtime.programs import Steps

NO_START = (
    "The likelihood cannot be evaluated at the two-step estimates. The data may be too sparse for this model: try "
    "fewer ages, simpler dynamics or another curve."
)


def starting_problem(structure: Structure, cells: Cells, grid: AgeGrid, first: FirstStep) -> tuple[Problem, NDArray]:
    """The likelihood laid out around the two-step estimates, and their factors with any gaps bridged."""
    factors = bridge_gaps(first.factors)
    process = structure.process.estimate(factors, structure.curve.vagueness)
    charts = structure.charts(Parts(first.params, process, first.noise_params), factors)
    return Problem(observe(cells, grid), charts, len(factors)), factors


def one_step(
    structure: Structure,
    cells: Cells,
    grid: AgeGrid,
    first: FirstStep,
    most_evaluations: int,
    below: Solution | None = None,
) -> Steps[Solution]:
    """Start from the two-step estimates, or from the solution of the model nested just `below` this one."""
    problem, factors = starting_problem(structure, cells, grid, first)
    target, start = target_of(structure), pad_years(factors)
    if below is not None:
        own = structure.process.estimate(factors, structure.curve.vagueness)
        params = below.params._replace(process=structure.process.extend(below.params.process, own))
        problem, start = problem._replace(charts=structure.charts(params, factors)), pad_years(below.factors)
    elif target.observation.shape == "curved":  # only then does the time it saves outweigh compiling it
        problem, start = yield from rehearse(structure, problem, first, factors, most_evaluations)
    optimum = yield from maximise(target, problem, factors, start, most_evaluations)
    if optimum is None:
        raise DataError(NO_START)
    best, size = optimum.best, len(optimum.best.state_cov)
    origin = Origin(
        optimum.charts,
        optimum.curvature.basis,
        best.watched[:size],
        best.state_cov,
        optimum.sensitivity[:size],
        grid,
    )
    return Solution(
        origin=origin,
        factors=best.factors[: len(factors)],
        mean_factors=best.watched[size:],
        mean_sensitivity=optimum.sensitivity[size:],
        mean_cov=np.linalg.pinv(best.total_precision),  # of a shift common to all years
        loglik=float(best.loglik - best.log_weight),
        n_params=dimension(optimum.charts) + structure.curve.preset_count(best.params.curve),
        converged=optimum.converged,
        verdict=_verdict(optimum, most_evaluations),
        params=best.params,
        flat=optimum.curvature.flat,
    )


def bridge_gaps(factors: NDArray) -> NDArray:
    years, known = np.arange(len(factors)), np.isfinite(factors[:, 0])
    return np.stack([np.interp(years, years[known], column[known]) for column in factors.T], axis=1)


def _verdict(optimum: Optimum, most_evaluations: int) -> str:
    spent = f"after {optimum.evaluations:,} evaluations of the likelihood"
    if optimum.converged:
        return f"Converged {spent}"
    if optimum.curvature.escape is not None:
        symptom = "it is on a ridge or a saddle, not at a maximum"
    else:
        symptom = f"it could still rise by about {optimum.curvature.gain:.2g}"
    more = "raise max_evaluations, or " if optimum.evaluations >= most_evaluations else ""
    return f"Did not converge: {spent} {symptom}; {more}try simpler dynamics or more years"
