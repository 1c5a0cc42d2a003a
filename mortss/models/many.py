"""Fitting each of several populations: in batches, each with its own outcome, and resumably."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from mortss._files import PathLike
from mortss._words import counted
from mortss.data.mortality import Mortality
from mortss.errors import DataError, warn
from mortss.models.loading import restore
from mortss.results.checkpoint import Checkpoint, fingerprint
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.runtime.batches import Members, only
from mortss.runtime.padding import padded_length
from mortss.runtime.pool import Work, each_result
from mortss.runtime.resources import Resources

_log = logging.getLogger("mortss")

_MOST_WARNINGS = 20
BYTES_A_CELL = 4000  # the largest programs, and the fits that wait for a batch

Procedure = Callable[[Members[Mortality]], Members[Fit]]


class Job(NamedTuple):
    label: str
    procedure: Procedure
    request: Any  # plain values that, with the data, decide the answer
    batched: bool = True


def for_each(
    job: Job, data: Mortality, separately: bool, resources: Resources, checkpoint: PathLike | None
) -> Fit | Fits:
    """A Fit, or Fits. What they warn of is warned."""
    if not separately:
        with resources.alone():
            warn_about([fit := only(job.procedure([data]))])
        return fit
    outcomes = _fit_each(job, [data[name] for name in data.populations], resources, checkpoint)
    warn_about(outcomes)
    fits = Fits(dict(zip(data.populations, outcomes, strict=True)))
    fits._resources = replace(resources, executor=None)
    return fits


def _fit_each(
    job: Job, members: Sequence[Mortality], resources: Resources, checkpoint: PathLike | None
) -> list[Fit | str]:
    """A fit for each, or why there is none."""
    outcomes: dict[int, Fit | str] = {}
    references: dict[int, Any] = {}
    store = None if checkpoint is None else Checkpoint(checkpoint)
    if store:
        keys = [fingerprint(data, job.request) for data in members]
        found = store.recall(set(keys))
        for number, (key, data) in enumerate(zip(keys, members, strict=True)):
            if key in found:
                outcomes[number] = restore(found[key]._replace(data=data), references)
        if outcomes:
            _log.info("resuming: %d of %d are done", len(outcomes), len(members))
    left = sorted(set(range(len(members))) - set(outcomes), key=lambda at: -padded_length(len(members[at].years)))
    size = max(data.deaths.size for data in members)
    cells = size if job.batched else None
    work = Work(job.label, partial(_outcomes, job.procedure), members.__getitem__, left, cells, BYTES_A_CELL * size)
    try:
        for number, outcome in each_result(work, resources):
            outcomes[number] = outcome
            if store and isinstance(outcome, Fit):
                store.add(keys[number], outcome._entry())
    finally:
        if store:
            store.flush()
    return [outcomes[number] for number in range(len(members))]


def outcome_of(result: Fit | Exception, data: Mortality) -> Fit | str:
    if isinstance(result, Fit):
        return result
    if isinstance(result, DataError):
        return f"Not fitted: {result}"
    return f"Not fitted: {data.name}: the arithmetic broke down ({result}). Check this population's data."


def _outcomes(procedure: Procedure, populations: list[Mortality]) -> list[Fit | str]:
    return [*map(outcome_of, procedure(populations), populations)]


def warn_about(outcomes: Sequence[Fit | str]) -> None:
    messages = []
    for each in outcomes:
        if isinstance(each, str):
            messages.append(each)
        else:
            messages += [f"{each.data.name}: {text}" for text in [*each.warnings, *[each.status][each.converged :]]]
    if (more := len(messages) - _MOST_WARNINGS) > 0:
        messages[_MOST_WARNINGS:] = [f"And {counted(more, 'more warning')}: see the summary, and each fit's warnings."]
    for message in messages:
        warn(message)
