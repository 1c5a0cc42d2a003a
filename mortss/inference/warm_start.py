"""A better start for the dynamics, from the first-step factors taken as noisy measurements.

With each year's log-density frozen as a quadratic, the likelihood costs a tenth of a nonlinear curve's. Nearly
all of the optimiser's long walk is in the dynamics, so it is walked here first.
"""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array
from mortss._blocks import Block, Transform
from mortss._structure import dimension
from mortss.inference.expanded import Expanded, Quadratic
from mortss.inference.likelihood import Problem, Target
from mortss.inference.optimiser import maximise
from mortss.runtime.batches import copied, put, stack, take, unstack
from mortss.runtime.programs import Program
from mortss.statespace.mode import Expansion
from mortss.statespace.system import Evidence

_MOST_EVALUATIONS = 1000


@dataclass(frozen=True)
class _Frozen(Block):
    """Takes the place of the curve and the noise, and has no parameters."""

    def formula(self, params: Any) -> list[str]:
        return []


@Program
def _expand(target: Target, problem: Problem, factors: Array) -> Expansion:
    params = target.structure.constrain(problem.transforms, np.zeros(dimension(problem.transforms)))
    return target.observation.expand(problem.observed, target.structure.form(params).emission, factors)


def warm_start(target: Target, problem: Problem, factors: NDArray, most_evaluations: int) -> tuple[Problem, NDArray]:
    """For a batch: the problem with its dynamics laid out around the better start, and the factors smoothed there."""
    process, frozen = target.structure.process, cast(Any, _Frozen())
    expansion = _expand.batch(target, problem, factors)
    evidence, nothing = Evidence(factors, expansion.score, expansion.precision), Transform({}, factors[:, 0, :0])
    quadratic = stack([Quadratic.in_factors(own) for own in unstack(evidence)])
    simple = Problem(quadratic, problem.transforms._replace(curve=nothing, noise=nothing), problem.years)
    cheap = Target(replace(target.structure, curve=frozen, noise=frozen), Expanded())
    best = maximise(cheap, simple, factors, factors, min(most_evaluations, _MOST_EVALUATIONS)).best
    transforms, guess = copied((problem.transforms, factors))
    for row in np.flatnonzero(np.isfinite(best.loglik)):
        better = process.unconstrain(
            take(best.params.process, row), factors[row, : problem.years[row], : len(process.names)]
        )
        put((transforms.process, guess), row, (better, best.factors[row]))
    return problem._replace(transforms=transforms), guess
