"""Fits of one model and shape as stacked arrays: what Fits holds, and a part of a saved file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from mortss.data.batch import Batch, alike
from mortss.results.record import ARRAYS, LABELS, Records, joined_records
from mortss.runtime.trees import concatenate

_VERY_MANY = 1000
_LARGE_STACK = 50


@dataclass(frozen=True, eq=False)
class Stack:
    model: Any
    data: Batch
    records: Records
    posteriors: list[dict[str, xr.Dataset]] | None = None  # each one's groups of draws

    def take(self, rows: Any) -> "Stack":
        posteriors = None if self.posteriors is None else [self.posteriors[row] for row in rows]
        return Stack(self.model, self.data.take(rows), self.records.take(rows), posteriors)

    @cached_property
    def summary(self) -> list[tuple]:
        """For each fit: converged, status, loglik, aic and bic."""
        records = self.records
        loglik = np.array(records.loglik)
        count = np.array(records.n_params)
        cells = (~np.isnan(records.residuals)).reshape(len(loglik), -1).sum(axis=1)
        criteria = 2 * count - 2 * loglik, np.log(cells) * count - 2 * loglik
        return list(zip(records.converged, records.status, loglik, *criteria, strict=True))


class Row(NamedTuple):
    """One fit, before it is labelled."""

    stack: Stack
    place: int


def rows_of(stacks: list[Stack]) -> dict[str, Row]:
    return {name: Row(stack, index) for stack in stacks for index, name in enumerate(stack.data.names)}


def restacked(rows: Mapping[Any, Row]) -> list[tuple[list, Stack]]:
    """The same fits in few stacks, each with the keys of its rows.

    Among very many fits a large stack stays as it is, since joining it to others would hold a second copy of them all.
    """
    keys = list(rows)
    found = list(rows.values())
    kept = []
    pieces = []
    for places in alike(id(row.stack) for row in found) if found else ():
        stack = found[places[0]].stack
        wanted = [found[place].place for place in places]
        if wanted != list(range(len(stack.data))):
            stack = stack.take(wanted)
        piece = [keys[place] for place in places], stack
        if len(rows) > _VERY_MANY and len(wanted) > _LARGE_STACK:
            kept.append(piece)
        else:
            pieces.append(piece)
    merged = []
    for places in alike([_shape_of(stack) for _, stack in pieces]):
        merged_keys = [key for place in places for key in pieces[place][0]]
        merged.append((merged_keys, _joined([pieces[place][1] for place in places])))
    return kept + merged


def _shape_of(stack: Stack) -> tuple:
    """All that the fits of one stack have in common."""
    data = stack.data.labels
    records = stack.records
    arrays, tree = jax.tree.flatten([getattr(records, name) for name in ARRAYS])
    coords = [variable.values.tolist() for variable in data.deaths.coords.variables.values()]
    labels = [getattr(records, name) for name in LABELS]
    about = data.sex, data._all_causes, data.notes, data.warnings, data._shows_zeros, data._suppressed_counts
    optional = stack.data._weights is None, stack.posteriors is None, id(records.reference), data.rates_only
    shapes = tuple(array.shape[1:] for array in arrays)
    return json.dumps([stack.model._spec(), records.method, labels, coords, data._bands]), about, optional, tree, shapes


def _joined(stacks: list[Stack]) -> Stack:
    first = stacks[0]
    if len(stacks) == 1:
        return first
    batches = [stack.data for stack in stacks]
    cells = concatenate([(data.deaths, data.exposures, data._weights, data.shocks) for data in batches])
    data = Batch(first.data.labels, [name for data in batches for name in data.names], *cells)
    posteriors = [groups for stack in stacks for groups in stack.posteriors or ()]
    records = joined_records([stack.records for stack in stacks])
    return replace(first, data=data, records=records, posteriors=posteriors or None)
