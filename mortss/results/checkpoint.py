"""Fits written as they finish, so that a run that was killed can go on."""

import hashlib
import json
import time
import uuid
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mortss._files import PathLike
from mortss._words import counted
from mortss.data.mortality import Mortality
from mortss.errors import DataError, warn
from mortss.results import netcdf

_SHARE_OF_TIME = 0.05  # that writing may take
_PATTERN = "finished-*.nc"


def fingerprint(data: Mortality, request: Any) -> str:
    """Of everything that decides a fit. `request` is plain values."""
    digest = hashlib.sha256(
        json.dumps([version("mortss"), request, data.name, data.sex, [*data._suppressed_counts]]).encode()
    )
    for array in (data.deaths.values, data.exposures.values, data.years, data.ages, data.widths, data._weights):
        digest.update(b"" if array is None else array.tobytes())
    return digest.hexdigest()


class Checkpoint:
    """A folder of saved fits, each under its fingerprint in place of its name."""

    def __init__(self, folder: PathLike) -> None:
        self._folder, self._due = Path(folder), 0.0
        self._unwritten: list[netcdf.Entry] = []

    def recall(self, wanted: set[str]) -> dict[str, netcdf.Entry]:
        found: dict[str, netcdf.Entry] = {}
        for path in sorted(self._folder.glob(_PATTERN)):
            try:
                found |= {entry.name: entry for entry in netcdf.read(path).entries}
            except DataError as error:
                warn(f"{error} Its fits are made again.")
        if stale := len(found.keys() - wanted):
            warn(f"{counted(stale, 'fit')} in {self._folder} had other data or another model: not used.")
        return {key: entry for key, entry in found.items() if key in wanted}

    def add(self, key: str, entry: netcdf.Entry) -> None:
        self._unwritten.append(entry._replace(name=key))
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        if self._unwritten:
            start = time.monotonic()
            self._folder.mkdir(parents=True, exist_ok=True)
            netcdf.write(self._folder / _PATTERN.replace("*", uuid.uuid4().hex), netcdf.Saved(self._unwritten, True))
            self._unwritten, self._due = [], start + (time.monotonic() - start) / _SHARE_OF_TIME

    def clear(self) -> None:
        for path in [*self._folder.glob(_PATTERN), *self._folder.glob(f".*.{_PATTERN}")]:
            path.unlink()
        if self._folder.is_dir() and not any(self._folder.iterdir()):
            self._folder.rmdir()
