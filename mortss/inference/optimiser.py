"""Maximum likelihood by rounds of L-BFGS, each whitened by the Hessian at its start.

Every array has the members of a batch on its first axis. Those that have finished leave between the rounds.
"""

import logging
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._structure import Parts, dimension, moved
from mortss.inference.curvature import Curvature, analyse
from mortss.inference.likelihood import Evaluation, Problem, Target
from mortss.inference.narrowing import narrowing
from mortss.inference.rounds import Round, run_round
from mortss.runtime.batches import copied, put, stack, take

_log = logging.getLogger("mortss")

TOLERANCE = 1e-6  # the rise in log-likelihood that a Newton step may still promise at convergence
_MANY_FACTORS = 10  # with more, one member's matrices fill a processor's vector lanes
_FIRST_BASIS = 1e-2
_FAR = 2.0  # in the coordinates' units; beyond this they are laid out afresh
_ESCAPE_STEP = 0.1  # standard errors


class Optimum(NamedTuple):
    transforms: Parts
    best: Evaluation  # its log-likelihood is NaN if it could not be evaluated at the start
    curvature: Curvature
    sensitivity: NDArray  # of best.watched to the coefficients of curvature.basis
    basis: NDArray  # that of best.gradient
    steps: Any  # evaluations spent on climbing
    evaluations: Any  # those, and the ones that measured the Hessian
    narrowing: Any = None  # for draws, curvature.basis is multiplied by this

    @property
    def converged(self) -> Any:
        return (self.curvature.gain < TOLERANCE) & ~self.curvature.escape.any(axis=-1)


def maximise(target: Target, problem: Problem, factors: NDArray, start: NDArray, most_steps: int) -> Optimum:
    """Climb from the problem's transforms. `factors` give the scale of any new ones, and `start` is a guess at them."""
    count, size = len(start), dimension(problem.transforms)
    unscaled, laid_out = _FIRST_BASIS * np.eye(size), copied(problem.transforms)
    current = copied(_round(target, problem, np.tile(unscaled, (count, 1, 1)), start, np.zeros(count, int)))
    best, searching = copied(current), np.flatnonzero(np.isfinite(current.best.loglik))
    while len(searching := searching[current.steps[searching] < most_steps]):
        own = take(current, searching)
        at_saddle = own.curvature.gain[:, None] < _ESCAPE_STEP**2
        transforms = moved(own.transforms, _ESCAPE_STEP * at_saddle * own.curvature.escape)
        basis, budget = own.curvature.basis, np.minimum(20 + size, most_steps - own.steps)
        travelled = np.hstack(
            [new.coords - old.coords[searching] for new, old in zip(transforms, laid_out, strict=True)]
        )
        for row in np.flatnonzero(np.abs(travelled).max(axis=1, initial=0) > _FAR):
            member = searching[row]
            scale = factors[member, : problem.years[member]]
            fresh = target.structure.recentred(*take((own.transforms, own.best.params), row), scale)
            put(transforms, row, fresh)
            put(laid_out, member, fresh)
            basis[row], budget[row] = unscaled, 0
        new = _round(target, take(problem, searching)._replace(transforms=transforms), basis, own.best.factors, budget)
        new = new._replace(steps=own.steps + new.steps, evaluations=own.evaluations + new.evaluations)
        put(current, searching, new)
        better = new.best.loglik > best.best.loglik[searching] - 1e3 * TOLERANCE
        put(best, searching[better], take(new, better))
        searching = searching[np.isfinite(new.best.loglik) & ~(better & (budget > 0) & new.converged)]
        _log.debug("%d of %d still searching", len(searching), count)
    return best._replace(steps=current.steps, evaluations=current.evaluations)


def with_narrowing(target: Target, problem: Problem, optimum: Optimum) -> Optimum:
    """With the matrices that keep its draws within the likelihood, and their evaluations counted."""
    evaluations = optimum.evaluations.copy()

    def fall(rows: NDArray, moves: NDArray) -> NDArray:
        np.add.at(evaluations, rows, 1)
        there = take(problem._replace(transforms=optimum.transforms), rows)
        there = there._replace(transforms=moved(there.transforms, moves))
        none = np.zeros(len(rows), int)
        found = _run(target, there, optimum.basis[rows], optimum.best.factors[rows], none, none)
        return optimum.best.loglik[rows] - found.best.loglik

    coords = np.hstack([transform.coords for transform in optimum.transforms])
    folds = target.structure.folds(optimum.transforms)
    matrices = narrowing(optimum.curvature.basis, coords, folds, fall)
    return optimum._replace(narrowing=matrices, evaluations=evaluations)


def _run(target: Target, problem: Problem, basis: NDArray, start: NDArray, budget: NDArray, probes: NDArray) -> Round:
    return run_round.batch(target, problem, basis, start, budget, probes, large=start.shape[2] > _MANY_FACTORS)


def _round(target: Target, problem: Problem, basis: NDArray, start: NDArray, budget: NDArray) -> Optimum:
    order = np.argsort(budget, kind="stable")  # members that only measure the Hessian should not wait for climbers
    probes = np.full(len(start), basis.shape[1])
    done = take(_run(target, *take((problem, basis, start, budget, probes), order)), np.argsort(order))
    failed = ~np.isfinite(done.best.loglik + done.best.gradient.sum(axis=1) + done.hessian.sum(axis=(1, 2)))
    done.best.loglik[failed], done.best.gradient[failed], done.hessian[failed] = np.nan, 0, 0
    curvature = stack([analyse(*row) for row in zip(basis, done.best.gradient, done.hessian, strict=True)])
    transforms = moved(problem.transforms, np.einsum("mij,mj->mi", basis, done.search))
    sensitivity = done.sensitivity.swapaxes(1, 2) @ curvature.change
    return Optimum(transforms, done.best, curvature, sensitivity, basis, done.steps, done.steps + done.probes)
