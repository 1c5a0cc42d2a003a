"""What wraps the fits of several populations from outside: blocks on threads or a cluster, and the checkpoint."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss._files import PathLike
from mortss._words import counted
from mortss.data.batch import Batch, batches_of
from mortss.data.mortality import Mortality
from mortss.errors import warn
from mortss.models.loading import restore
from mortss.models.outcome import Outcome
from mortss.results.checkpoint import Checkpoint
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.labelled import labelled
from mortss.results.stack import Row
from mortss.runtime.pool import Work, each_result
from mortss.runtime.resources import Resources

_log = logging.getLogger("mortss")

_MOST_WARNINGS = 20
BYTES_A_CELL = 4000  # the largest programs, and the fits that wait for a batch


def fit_populations(
    label: str,
    fit_batch: Callable[[Batch], Outcome],
    data: Mortality,
    resources: Resources,
    checkpoint: Checkpoint | None,
    in_lanes: bool = True,
) -> Fits:
    """What they warn of is warned. `in_lanes`: whether `fit_batch` gains from taking many at once."""
    outcomes: dict[str, Row | str] = {}
    batches = sorted(batches_of(data), key=lambda batch: -len(batch.years))
    if checkpoint is not None:
        outcomes.update(checkpoint.recall(batches))
        if outcomes:
            _log.info("resuming: %d of %d are done", len(outcomes), len(data.populations))
        batches = [batch.named(name for name in batch.names if name not in outcomes) for batch in batches]
    ends = np.cumsum([len(batch) for batch in batches])

    def block(numbers: NDArray) -> Batch:
        place = int(np.searchsorted(ends, numbers[0], side="right"))
        return batches[place].take(numbers - ends[place] + len(batches[place]))

    groups = [range(end - len(batch), end) for batch, end in zip(batches, ends, strict=True)]
    cells = max(batch.labels.deaths.size for batch in batches)
    work = Work(label, fit_batch, block, groups, cells if in_lanes else None, BYTES_A_CELL * cells)
    try:
        for _, outcome in each_result(work, resources):
            outcomes |= outcome.by_population()
            if checkpoint is not None:
                checkpoint.add(outcome.stacks)
    finally:
        if checkpoint is not None:
            checkpoint.flush()
    outcomes = {name: outcomes[name] for name in data.populations}
    warn_about(outcomes)
    fits = Fits(outcomes)
    fits._resources = replace(resources, executor=None)
    return fits


def fit_of(outcome: Outcome) -> Fit:
    """Of a batch of one, whose failure is raised."""
    for error in outcome.failures.values():
        raise error
    (stack,) = outcome.stacks
    return labelled(Row(stack, 0))


def warned_fit(outcome: Outcome) -> Fit:
    fit = fit_of(outcome)
    warn_about(outcome.by_population())
    return fit


def warn_about(outcomes: dict[str, Row | str]) -> None:
    messages = []
    for name, outcome in outcomes.items():
        if isinstance(outcome, str):
            messages.append(outcome)
            continue
        records = outcome.stack.records
        messages += [f"{name}: {text}" for text in records.warnings[outcome.place]]
        if not records.converged[outcome.place]:
            messages.append(f"{name}: {records.status[outcome.place]}")
    if (more := len(messages) - _MOST_WARNINGS) > 0:
        messages[_MOST_WARNINGS:] = [f"And {counted(more, 'more warning')}: see the summary, and each fit's warnings."]
    for message in messages:
        warn(message)


def checkpoint_in(folder: PathLike | None, model: Any, request: list) -> Checkpoint | None:
    """`request` is plain values that, with the model and the data, decide the answer."""
    if folder is None:
        return None
    return Checkpoint(folder, [model._spec(), model._fingerprint(), request], partial(restore, laws=model._laws))
