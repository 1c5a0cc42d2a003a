"""Fitting each of several populations: in batches, each with its own outcome, and resumably."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mortss._files import PathLike
from mortss._words import counted
from mortss.data.mortality import Mortality
from mortss.errors import DataError, ModelError, warn
from mortss.inference.observation import padded_length
from mortss.results.checkpoint import Checkpoint, fingerprint
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.netcdf import Entry
from mortss.runtime.pool import Work, each_result
from mortss.runtime.programs import Steps
from mortss.runtime.resources import Resources

_log = logging.getLogger("mortss")

_MOST_WARNINGS = 20
BYTES_A_CELL = 4000  # the largest programs, and the fits that wait for a batch

Procedure = Callable[[Mortality], Steps[Fit]]


def fit_each(
    procedure: Procedure,
    members: Sequence[Mortality],
    resources: Resources,
    checkpoint: PathLike | None = None,
    request: Any = None,
    restore: Callable[[Entry], Any] | None = None,
) -> list[Fit | str]:
    """A fit for each, or why there is none. A checkpoint needs the `request` as plain values, and `restore`."""
    outcomes: dict[int, Fit | str] = {}
    store = None if checkpoint is None else Checkpoint(checkpoint)
    if store and restore:
        keys = [fingerprint(data, request) for data in members]
        found = store.recall(set(keys))
        for number, (key, data) in enumerate(zip(keys, members, strict=True)):
            if key in found:
                outcomes[number] = restore(found[key]._replace(data=data))
        if outcomes:
            _log.info("resuming: %d of %d are done", len(outcomes), len(members), extra={"milestone": True})
    left = sorted(set(range(len(members))) - set(outcomes), key=lambda at: -padded_length(len(members[at].years)))
    cells = max(data.deaths.size for data in members)
    work = Work("fitting", partial(_guarded, procedure), members.__getitem__, left, cells, BYTES_A_CELL * cells)
    try:
        for number, outcome in each_result(work, resources):
            outcomes[number] = outcome
            if store and isinstance(outcome, Fit):
                store.add(keys[number], outcome._entry())
    finally:
        if store:
            store.flush()
    return [outcomes[number] for number in range(len(members))]


def _guarded(procedure: Procedure, data: Mortality) -> Steps[Fit | str]:
    try:
        return (yield from procedure(data))
    except ModelError:
        raise
    except DataError as error:
        return f"Not fitted: {error}"
    except (ValueError, ArithmeticError) as error:  # such as a singular matrix; it must not cost the others theirs
        return f"Not fitted: {data.name}: the arithmetic broke down ({error}). Check this population's data."


def gathered(members: Sequence[Mortality], outcomes: Sequence[Fit | str], resources: Resources) -> Fits:
    warn_about(outcomes)
    fits = Fits(dict(zip((data.name for data in members), outcomes, strict=True)))
    fits._resources = replace(resources, executor=None)
    return fits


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
