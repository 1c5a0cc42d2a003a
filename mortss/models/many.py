"""Fitting each of several populations: in batches, each with its own outcome, and resumably."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from mortss._files import PathLike
from mortss._words import counted
from mortss.data.mortality import Mortality
from mortss.errors import DataError, ModelError, warn
from mortss.models.loading import restore
from mortss.results.checkpoint import Checkpoint, fingerprint
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.runtime.padding import padded_length
from mortss.runtime.pool import NEVER_BATCHED_ON_CPU, Work, each_result, run_alone
from mortss.runtime.programs import Steps, in_turn
from mortss.runtime.resources import Resources

_log = logging.getLogger("mortss")

_MOST_WARNINGS = 20
BYTES_A_CELL = 4000  # the largest programs, and the fits that wait for a batch

Procedure = Callable[[Mortality], Steps[Fit]]


class Job(NamedTuple):
    label: str
    procedure: Procedure
    request: Any  # plain values that, with the data, decide the answer
    batched_on_cpu: bool = True


def for_each(job: Job, data: Mortality, separately: bool, resources: Resources, checkpoint: PathLike | None) -> Any:
    """A Fit, or Fits. What they warn of is warned."""
    if not separately:
        warn_about([fit := run_alone(job.procedure(data), resources)])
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
    store = None if checkpoint is None else Checkpoint(checkpoint)
    if store:
        keys = [fingerprint(data, job.request) for data in members]
        found = store.recall(set(keys))
        for number, (key, data) in enumerate(zip(keys, members, strict=True)):
            if key in found:
                outcomes[number] = restore(found[key]._replace(data=data))
        if outcomes:
            _log.info("resuming: %d of %d are done", len(outcomes), len(members))
    left = sorted(set(range(len(members))) - set(outcomes), key=lambda at: -padded_length(len(members[at].years)))
    size = max(data.deaths.size for data in members)
    cells = size if job.batched_on_cpu else NEVER_BATCHED_ON_CPU
    work = Work(job.label, partial(guarded, job.procedure), members.__getitem__, left, cells, BYTES_A_CELL * size)
    try:
        for number, outcome in each_result(work, resources):
            outcomes[number] = outcome
            if store and isinstance(outcome, Fit):
                store.add(keys[number], outcome._entry())
    finally:
        if store:
            store.flush()
    return [outcomes[number] for number in range(len(members))]


def guarded(procedure: Procedure, data: Mortality) -> Steps[Fit | str]:
    try:
        return (yield from in_turn(procedure(data)))
    except ModelError:
        raise
    except DataError as error:
        return f"Not fitted: {error}"
    except (ValueError, ArithmeticError) as error:  # such as a singular matrix; it must not cost the others theirs
        return f"Not fitted: {data.name}: the arithmetic broke down ({error}). Check this population's data."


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
