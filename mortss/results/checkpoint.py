"""Fits written as they finish, so that a run that was killed can go on."""

import hashlib
import json
import time
import uuid
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mortss._files import PathLike
from mortss._words import counted
from mortss.data.batch import Batch
from mortss.errors import DataError, warn
from mortss.results import netcdf
from mortss.results.stack import Row, Stack, restacked, rows_of

_SHARE_OF_TIME = 0.05  # that writing may take
_PATTERN = "finished-*.nc"


def fingerprints(data: Batch, request: Any) -> list[str]:
    """For each member, of everything that decides its fit. `request` is plain values."""
    labels = data.labels
    shared = hashlib.sha256(json.dumps([version("mortss"), request, labels.sex, [*labels._suppressed_counts]]).encode())
    for array in (data.years, data.ages, data.widths):
        shared.update(array.tobytes())
    found = []
    for row, name in enumerate(data.names):
        digest = shared.copy()
        digest.update(json.dumps([name, labels._bands.get(name)]).encode())
        if labels._amounts is not None and name in labels._amounts.cells:
            digest.update(labels._amounts.cells[name].tobytes())
        for cells in (data.deaths, data.exposures, data._weights):
            digest.update(b"" if cells is None else cells[row].tobytes())
        found.append(digest.hexdigest())
    return found


class Checkpoint:
    """A folder of saved fits, each under its fingerprint in place of its name.

    `restore` turns what is read from a file into its fits.
    """

    def __init__(self, folder: PathLike, request: Any, restore: Callable[[netcdf.Saved], dict[str, Any]]) -> None:
        self._folder = Path(folder)
        self._request = request
        self._restore = restore
        self._unwritten: dict[str, Row] = {}
        self._due = 0.0

    def recall(self, batches: list[Batch]) -> dict[str, Row]:
        """The fits that it has of their members, by name."""
        found: dict[str, Row] = {}
        for path in sorted(self._folder.glob(_PATTERN)):
            try:
                found |= self._restore(netcdf.read(path))
            except DataError as error:
                warn(f"{error} Its fits are made again.")
        stacks = []
        for batch in batches:
            keys = fingerprints(batch, self._request)
            known = {row: found.pop(key) for row, key in enumerate(keys) if key in found}
            stacks += [replace(stack, data=batch.take(rows)) for rows, stack in restacked(known)]
        if found:
            warn(f"{counted(len(found), 'fit')} in {self._folder} had other data or another model: not used.")
        return rows_of(stacks)

    def add(self, stacks: list[Stack]) -> None:
        for stack in stacks:
            keys = fingerprints(stack.data, self._request)
            self._unwritten |= {key: Row(stack, index) for index, key in enumerate(keys)}
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        if self._unwritten:
            start = time.monotonic()
            self._folder.mkdir(parents=True, exist_ok=True)
            netcdf.write(self._folder / _PATTERN.replace("*", uuid.uuid4().hex), self._unwritten, many=True)
            self._unwritten = {}
            self._due = start + (time.monotonic() - start) / _SHARE_OF_TIME


def clear_checkpoint(folder: Path) -> None:
    for path in [*folder.glob(_PATTERN), *folder.glob(f".*.{_PATTERN}")]:
        path.unlink()
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
