"""Better starts for the dynamics, from the first-step factors taken as noisy measurements.

With each year's log-density frozen as a quadratic, this surrogate likelihood costs a fraction of the true one. Nearly
all of the optimiser's long walk is in the dynamics, and so are the several maxima, so both are explored here.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array
from mortss._blocks import Block, Transform
from mortss._structure import dimension
from mortss.inference.expanded import Expanded, Quadratic
from mortss.inference.likelihood import Problem, Target
from mortss.inference.optimiser import Optimum, maximise
from mortss.runtime.batches import Members, each, for_all, in_batches
from mortss.runtime.programs import Program
from mortss.statespace.system import Evidence

SAME_MAXIMUM = 0.01  # log-likelihoods closer than this are taken for one maximum
_MOST_STEPS = 600
_WITHIN_REACH = 6.0  # of the best, on the surrogate; a lower maximum is not taken on to the true likelihood


class Start(NamedTuple):
    """The arguments of `maximise`. The years are padded."""

    target: Target
    problem: Problem
    factors: NDArray  # the first step's, with any gaps bridged
    guess: NDArray  # at the smoothed factors


@dataclass(frozen=True)
class _Frozen(Block):
    """Takes the place of the curve and the noise, and has no parameters."""

    def formula(self, params: Any) -> list[str]:
        return []


def explore(starts: Members[Start], count: int | None, most_steps: int) -> Members[list[tuple[Start, int]]]:
    """For each member, the starts to climb from on the true likelihood, with how many of the `count` led to each."""

    def climbed(groups: Members[list[Start]]) -> Members[list[Optimum]]:
        return for_all(lambda own: in_batches(maximise, own, min(most_steps, _MOST_STEPS)), groups)

    plans = each(lambda start: _plan(start, count), starts)
    if not any(isinstance(start, Start) and _worth_it(start, count) for start in starts):
        return each(lambda start: [(start, 1)], starts)
    frozen = each(_surrogate, starts, in_batches(_evidence.batch, each(lambda start: start[:3], starts)))
    firsts = climbed(each(_scattered, frozen, plans))
    # The nested models' optima are starts for the whole model.
    seconds = climbed(each(_released, frozen, plans, firsts))
    return each(
        _distinct, starts, each(lambda plan, first, second: first[: plan.whole] + second, plans, firsts, seconds)
    )


class _Plan(NamedTuple):
    whole: int  # starts of the model itself: the two-step estimates, then random ones
    nested: list[NDArray]  # for each start of a model that is nested in it, which coefficients it keeps


def _plan(start: Start, count: int | None) -> _Plan:
    process = start.target.structure.process
    count, simpler = count or process.default_starts, process.nested
    nested = (simpler * count)[: min(max(count // 3, len(simpler)), count - 1)]
    return _Plan(count - len(nested), nested)


def _worth_it(start: Start, count: int | None) -> bool:
    """For a single start, only a nonlinear curve saves more time than the surrogate takes to compile."""
    return (count or start.target.structure.process.default_starts) > 1 or start.target.observation.shape == "curved"


@Program
def _evidence(target: Target, problem: Problem, factors: Array) -> Evidence:
    params = target.structure.constrain(problem.transforms, np.zeros(dimension(problem.transforms)))
    expansion = target.observation.expand(problem.observed, target.structure.form(params).emission, factors)
    return Evidence(factors, expansion.score, expansion.precision)


def _surrogate(start: Start, evidence: Evidence) -> Start:
    frozen, nothing = cast(Any, _Frozen()), Transform({}, np.zeros(0))
    target = Target(replace(start.target.structure, curve=frozen, noise=frozen), Expanded())
    transforms = start.problem.transforms._replace(curve=nothing, noise=nothing)
    return Start(
        target, Problem(Quadratic.in_factors(evidence), transforms, start.problem.years), start.factors, start.factors
    )


def _scattered(start: Start, plan: _Plan) -> list[Start]:
    process, own, rng = start.target.structure.process, start.problem.transforms.process, np.random.default_rng(0)
    transforms = [own, *(process.scattered(own, _own_factors(start), rng) for _ in range(plan.whole - 1))]
    for number, kept in enumerate(plan.nested):
        first = number < len(process.nested)
        transforms.append(process.keeping(own if first else process.scattered(own, _own_factors(start), rng), kept))
    return [_with_process(start, transform) for transform in transforms]


def _released(start: Start, plan: _Plan, optima: list[Optimum]) -> list[Start]:
    process = start.target.structure.process
    return [_moved_to(start, own, process.keeping) for own in optima[plan.whole :] if np.isfinite(own.best.loglik)]


def _distinct(start: Start, optima: list[Optimum]) -> list[tuple[Start, int]]:
    """A linear curve also climbs from the two-step estimates themselves, which the surrogate may lead elsewhere."""
    tally: list[list[Any]] = []
    for own in sorted((own for own in optima if np.isfinite(own.best.loglik)), key=lambda own: -own.best.loglik):
        if tally and tally[-1][0].best.loglik - own.best.loglik < 5 * SAME_MAXIMUM:
            tally[-1][1] += 1
        else:
            tally.append([own, 1])
    close = [(own, count) for own, count in tally if own.best.loglik > tally[0][0].best.loglik - _WITHIN_REACH]
    found = [(_moved_to(start, own), count) for own, count in close[: 1 + len(optima) // 5]]
    return found + [(start, 1)] * (not found or start.target.observation.shape != "curved")


def _moved_to(start: Start, optimum: Optimum, adjust: Any = lambda own: own) -> Start:
    fresh = start.target.structure.process.unconstrain(optimum.best.params.process, _own_factors(start))
    return _with_process(start, adjust(fresh))._replace(guess=optimum.best.factors)


def _with_process(start: Start, transform: Transform) -> Start:
    return start._replace(
        problem=start.problem._replace(transforms=start.problem.transforms._replace(process=transform))
    )


def _own_factors(start: Start) -> NDArray:
    return start.factors[: start.problem.years, : len(start.target.structure.process.names)]
