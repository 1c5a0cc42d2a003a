"""Maximum likelihood by rounds of L-BFGS, each whitened by the Hessian at its start."""

import logging
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._structure import Parts, dimension, moved
from mortss.inference.curvature import Curvature, analyse
from mortss.inference.likelihood import Evaluation, Problem, Target
from mortss.inference.rounds import run_round
from mortss.runtime.programs import Steps

_log = logging.getLogger("mortss")

TOLERANCE = 1e-6  # the rise in log-likelihood that a Newton step may still promise at convergence
_FIRST_BASIS = 1e-2
_FAR = 2.0  # chart units; beyond this the chart is laid out afresh
_ESCAPE_STEP = 0.1  # standard errors


class Optimum(NamedTuple):
    charts: Parts
    best: Evaluation
    curvature: Curvature
    sensitivity: NDArray  # of best.watched to the coefficients of curvature.basis
    evaluations: int
    basis: NDArray  # that of best.gradient

    @property
    def converged(self) -> bool:
        return self.curvature.gain < TOLERANCE and self.curvature.escape is None


def maximise(
    target: Target, problem: Problem, factors: NDArray, start: NDArray, most_evaluations: int
) -> Steps[Optimum | None]:
    """Climb from the problem's charts. None if the likelihood cannot be evaluated there.

    `factors` give the scale of any new charts, and `start` is the same, padded.
    """
    size = dimension(problem.charts)

    def climb(charts: Parts, basis: NDArray, start: NDArray, budget: int, spent: int) -> Steps[Optimum | None]:
        done = yield from run_round(target, problem._replace(charts=charts), basis, start, budget, effort=budget > 0)
        if not np.isfinite(done.best.loglik + done.hessian.sum()):
            return None
        curvature = analyse(basis, done.best.gradient, done.hessian)
        charts = Parts(*moved(charts, basis @ done.search))
        spent += int(done.evaluations)
        _log.debug("climbed to %.3f in %d evaluations", done.best.loglik, spent)
        return Optimum(charts, done.best, curvature, done.sensitivity.T @ curvature.change, spent, basis)

    laid_out = problem.charts
    best = current = yield from climb(laid_out, _FIRST_BASIS * np.eye(size), start, 0, 0)
    while current is not None and best is not None and current.evaluations < most_evaluations:
        charts, basis, budget = current.charts, current.curvature.basis, 20 + size
        if any(
            np.abs(new.coords - old.coords).max(initial=0) > _FAR for new, old in zip(charts, laid_out, strict=True)
        ):
            charts = laid_out = target.structure.recentred(charts, current.best.params, factors)
            basis, budget = _FIRST_BASIS * np.eye(size), 0
        elif current.curvature.escape is not None and current.curvature.gain < _ESCAPE_STEP**2:
            charts = Parts(*moved(charts, _ESCAPE_STEP * current.curvature.escape))
        budget = min(budget, most_evaluations - current.evaluations)
        current = yield from climb(charts, basis, current.best.factors, budget, current.evaluations)
        if current is not None and current.best.loglik > best.best.loglik - 1e3 * TOLERANCE:
            best = current
            if budget and current.converged:
                break
    return best
