"""A better start for the dynamics, from the first-step factors taken as noisy measurements.

With each year's log-density frozen as a quadratic, the likelihood costs a tenth of a nonlinear curve's. Nearly
all of the optimiser's long walk is in the dynamics, so it is walked here first.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from mortss._blocks import Block, Chart
from mortss._structure import Parts, Structure
from mortss.inference.expanded import Expanded, Quadratic
from mortss.inference.first_step import FirstStep
from mortss.inference.likelihood import Problem, Target
from mortss.inference.observation import Observation
from mortss.inference.optimiser import maximise
from mortss.runtime.padding import pad_years
from mortss.runtime.programs import Steps, program
from mortss.statespace.system import Evidence

_MOST_EVALUATIONS = 1000
_expand = program(Observation.expand)


@dataclass(frozen=True)
class _Frozen(Block):
    """Takes the place of the curve and the noise, and has no parameters."""

    def formula(self, params: Any) -> list[str]:
        return []


def rehearse(
    structure: Structure, problem: Problem, first: FirstStep, factors: NDArray, most_evaluations: int
) -> Steps[tuple[Problem, NDArray]]:
    """The problem with its dynamics laid out around the better start, and the factors smoothed there."""
    centre, frozen, nothing = pad_years(factors), cast(Any, _Frozen()), Chart({}, np.zeros(0))
    observation = Observation(structure.curve, structure.noise)
    expansion = yield from _expand(observation, problem.observed, (first.params, first.noise_params), centre)
    evidence = Evidence(centre, expansion.score, expansion.precision)
    simple = Problem(Quadratic.in_factors(evidence), Parts(nothing, problem.charts.process, nothing), problem.years)
    target = Target(Structure(frozen, structure.process, frozen), Expanded())
    optimum = yield from maximise(target, simple, factors, centre, min(most_evaluations, _MOST_EVALUATIONS))
    if optimum is None:
        return problem, centre
    chart = structure.process.chart(optimum.best.params.process, factors)
    return problem._replace(charts=problem.charts._replace(process=chart)), optimum.best.factors
