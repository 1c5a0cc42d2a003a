"""From populations to their estimates, by either method."""

from typing import NamedTuple

import numpy as np

from mortss._words import listing
from mortss.dynamics.base import Dynamics
from mortss.inference.estimate import Estimate
from mortss.inference.one_step import one_step
from mortss.inference.start import Case, prepare
from mortss.inference.two_step import two_step
from mortss.runtime.batches import Members, each

METHODS = ("one-step", "two-step")
MOST_EVALUATIONS = 3000


class Search(NamedTuple):
    """How hard a one-step fit tries."""

    most_evaluations: int = MOST_EVALUATIONS  # that each start may spend on climbing
    starts: int | None = None  # by default as many as the dynamics need


def estimate(cases: Members[Case], method: str, search: Search) -> Members[Estimate]:
    cases = prepare(cases, method)
    if method == "two-step":
        return each(two_step, each(with_settled_dynamics, cases))
    nested = [case.dynamics._candidates(case.curve.factor_names) for case in cases if isinstance(case, Case)]
    if not nested or len(nested[0]) == 1:
        return one_step(each(with_settled_dynamics, cases), *search)
    return each(_lowest_bic, *climb_ranks(cases, nested[0], search))


def with_settled_dynamics(case: Case) -> Case:
    dynamics, choice = case.dynamics._settled(case.curve.factor_names, case.first.factors)
    return case._replace(dynamics=dynamics, choice=choice)


def climb_ranks(cases: Members[Case], ranks: list[Dynamics], search: Search) -> list[Members[Estimate]]:
    """Each rank contains the one below, so a lower likelihood marks a poor local maximum; it then starts from below."""
    by_rank: list[Members[Estimate]] = []
    for dynamics in ranks:
        own = each(lambda case, dynamics=dynamics: case._replace(dynamics=dynamics), cases)
        found = list(one_step(own, *search))
        if by_rank:
            fell = each(lambda new, old: new.loglik < old.loglik - 1e-6, found, by_rank[-1])
            rows = [row for row, lower in enumerate(fell) if lower is True]
            again = one_step([own[row] for row in rows], search.most_evaluations, 1, [by_rank[-1][row] for row in rows])
            for row, other in zip(rows, again, strict=True):
                found[row] = max(found[row], other, key=lambda own: getattr(own, "loglik", -np.inf))
        by_rank.append(found)
    return by_rank


def _lowest_bic(*by_rank: Estimate) -> Estimate:
    best = int(np.argmin([own.bic for own in by_rank]))
    choice = f"rank {best} chosen by BIC among one-step fits of ranks 0 to {len(by_rank) - 1}"
    if short := [rank for rank, own in enumerate(by_rank) if not own.converged]:
        choice += f" (rank {listing(short)} did not converge)"
    return by_rank[best]._replace(case=by_rank[best].case._replace(choice=choice))
