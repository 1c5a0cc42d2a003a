"""Compiled programs on disk, so that a new process neither traces nor compiles them. JAX's settings are left alone.

The folder holds code, and is trusted as far as the user's other files are. Any trouble with it only costs time.
"""

import hashlib
import os
import pickle
import platform
import sys
import zlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from mortss._files import replacing
from mortss.errors import ModelError

USERS_CODE = "<the user's own function>"  # in the repr of an argument that holds one, which may change under its name

_DEFAULT_MEGABYTES = 500
_SUFFIX = ".program"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_JAX_SETTINGS = ("jax_threefry_partitionable", "jax_disable_most_optimizations")


def entry_for(description: str, devices: tuple) -> Path | None:
    """Where the program of that description is kept, or None if it is not to be."""
    if not _size_limit() or USERS_CODE in description or (folder := _folder()) is None:
        return None
    hardware = [(device.id, device.device_kind, device.client.platform_version) for device in devices]
    settings = [jax.config.values.get(name) for name in _JAX_SETTINGS]
    name = repr((description, hardware, settings, os.environ.get("XLA_FLAGS"), _processor(), _code_version()))
    return folder / (hashlib.sha256(name.encode()).hexdigest() + _SUFFIX)


def load(entry: Path, devices: tuple) -> tuple[Any, Any] | None:
    """The executable and the structure of its result, unless the entry is absent or damaged."""
    try:
        content = entry.read_bytes()
    except OSError:
        return None
    checksum, packed = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    if hashlib.sha256(packed).digest() != checksum:
        return None
    with suppress(OSError):
        os.utime(entry)  # the entries that were used last are kept longest
    try:
        (code, inputs, outputs), tree = pickle.loads(zlib.decompress(packed))
        return deserialize_and_load(code, inputs, outputs, backend=devices[0].client, execution_devices=devices), tree
    except jax.errors.JaxRuntimeError:
        return None


def store(entry: Path, executable: Any, tree: Any) -> None:
    """The entry appears whole or not at all, so several processes can share the folder."""
    try:
        packed = zlib.compress(pickle.dumps((serialize(executable), tree)), level=1)
    except (ValueError, NotImplementedError, jax.errors.JaxRuntimeError):  # not every device can save its programs
        return
    with suppress(OSError):
        entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(entry) as scratch:
            scratch.write_bytes(hashlib.sha256(packed).digest() + packed)
        _remove_least_used(entry.parent)


def _remove_least_used(folder: Path) -> None:
    entries = []
    for path in folder.iterdir():
        if path.suffix == _SUFFIX:
            with suppress(FileNotFoundError):  # another process has removed it
                status = path.stat()
                entries.append((status.st_mtime_ns, status.st_size, path))
    room = _size_limit()
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            path.unlink(missing_ok=True)


def _folder() -> Path | None:
    try:
        if chosen := os.environ.get("MORTSS_CACHE_DIR"):
            return Path(chosen).expanduser()
        shared = os.environ.get("JAX_COMPILATION_CACHE_DIR", "")
        if not shared or "://" in shared:
            shared = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
        return Path(shared).expanduser() / "mortss"
    except RuntimeError:  # the user has no home
        return None


def _size_limit() -> float:
    """In bytes."""
    given = os.environ.get("MORTSS_CACHE_MB") or _DEFAULT_MEGABYTES
    with suppress(ValueError):
        if float(given) >= 0:
            return float(given) * 1e6
    raise ModelError(f"MORTSS_CACHE_MB must be a number of megabytes, or 0 to turn the cache off, not {given!r}.")


@cache
def _processor() -> str:
    """A home folder may serve several machines, and code for one may have instructions that another lacks."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return platform.node()


@cache
def _code_version() -> str:
    digest = hashlib.sha256(repr([sys.version, *map(version, ("jax", "jaxlib", "optax", "numpyro"))]).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()
