"""From what an estimator found for a batch to its fits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mortss._words import listing
from mortss.core.problem import Problem
from mortss.data.batch import Batch
from mortss.errors import DataError
from mortss.inference.coordinates import Wanted
from mortss.inference.initial import data_cautions
from mortss.inference.one_step import NO_START, Maxima, how_estimated
from mortss.inference.solution import Status
from mortss.inference.two_step import TwoSteps
from mortss.models.outcome import Outcome
from mortss.noise.base import joined_cautions
from mortss.results.maxima import with_maxima
from mortss.results.record import Records
from mortss.results.stack import Stack
from mortss.results.summary import summarise
from mortss.runtime.trees import take


def one_step_fits(
    model: Any, data: Batch, problem: Problem, maxima: Maxima, choices: Sequence[str], fixed: Wanted | None = None
) -> Outcome:
    """`choices` say, for each member, how anything that was left to the data was decided."""
    failed = maxima.solution.status == Status.NO_LIKELIHOOD
    reason = NO_START
    if fixed is not None:
        reason += " Or the fixed values rule those estimates out."
    failures: dict[str, Exception] = {data.names[member]: DataError(reason) for member in maxima.member[failed]}
    if failed.all():
        return Outcome([], failures)
    maxima = take(maxima, ~failed)
    data = data.take(maxima.member)
    problem = take(problem, maxima.member)

    remarks = how_estimated(problem, data.years, problem.structure.is_penalised)
    if fixed is not None:
        remarks.append(f"fixed: {listing(fixed.names)}")
    verdicts = [
        "; ".join(filter(None, [verdict, *remarks, choices[member]]))
        for verdict, member in zip(maxima.verdict, maxima.member, strict=True)
    ]
    records = summarise(problem, maxima.solution, data, "one-step", verdicts)
    records = replace(
        records,
        warnings=joined_cautions(data_cautions(problem.structure.noise, data), records.warnings),
        extras=[
            extras | {"starts": starts} for extras, starts in zip(records.extras, maxima.starts.tolist(), strict=True)
        ],
    )
    if fixed is not None:
        records = _with_fixed(records, fixed.names, fixed.values[maxima.member])
    best = with_maxima(records, maxima.member, problem.observation, data)
    return Outcome([Stack(model, data.take(maxima.best), best)], failures)


def two_step_fits(model: Any, data: Batch, found: TwoSteps, choice: str) -> Outcome:
    verdicts = [f"{verdict}; {choice}" if choice else verdict for verdict in found.verdicts]
    records = summarise(found.problem, found.solution, data, "two-step", verdicts)
    warnings = joined_cautions(data_cautions(found.problem.structure.noise, data), found.cautions, records.warnings)
    records = replace(records, n_params=[found.n_params] * len(data), warnings=warnings)
    return Outcome([Stack(model, data, records)], {})


def _with_fixed(records: Records, names: list[str], values: Any) -> Records:
    """They show exactly as they were given, with no standard error."""
    params = records.params.copy()
    params[:, [list(records.parameter).index(name) for name in names]] = np.stack(
        [values, np.zeros_like(values)], axis=2
    )
    fixed = [dict(zip(names, row, strict=True)) for row in values.tolist()]
    extras = [extras | {"fixed": given} for extras, given in zip(records.extras, fixed, strict=True)]
    return replace(records, params=params, extras=extras)
