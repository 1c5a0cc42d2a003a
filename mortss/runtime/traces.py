"""Traced programs on disk. JAX's own cache saves compiling them, but tracing takes nearly as long."""

import hashlib
import os
import pickle
import re
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from mortss._files import replacing

USERS_CODE = "<the user's own function>"  # in the repr of an argument that holds one, which may change under its name

_folder: Path | None = None


def keep_programs_on_disk() -> None:
    """Turn on both caches for this process. Only the command line does, since it changes JAX's settings."""
    global _folder
    home = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "mortss"
    folder = jax.config.values["jax_compilation_cache_dir"] or str(home)
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _folder = Path(folder) / "traced"


def through_disk(function: Any, specs: list, trees: list, key: tuple) -> Any:
    """A function that does the same, read from the cache if it is there. Its result's structure goes in `trees`."""
    signature, width, devices = key
    if _folder is None or len(devices) > 1:
        return function
    name = repr((signature.function.__qualname__, signature[1:], width, devices[0].platform, _code_version()))
    if USERS_CODE in name:
        return function
    path = _folder / hashlib.sha256(name.encode()).hexdigest()
    if (content := _intact(path)) is not None:
        # Like JAX's cache beside it, this folder holds code, and is trusted as far as the user's other files are.
        serialised, tree = pickle.loads(content)
        trees.append(tree)
    else:
        serialised = jax.export.export(function, platforms=[_platform(devices[0])])(*specs).serialize()
        content = pickle.dumps((serialised, trees[0]))
        with suppress(OSError):  # a full or read-only cache only costs time
            _folder.mkdir(parents=True, exist_ok=True)
            with replacing(path) as scratch:
                scratch.write_bytes(hashlib.sha256(content).digest() + content)
    return jax.jit(jax.export.deserialize(serialised).call)


def _intact(path: Path) -> bytes | None:
    """An entry's content, unless it is absent or does not match the checksum that it begins with."""
    try:
        entry = path.read_bytes()
    except OSError:
        return None
    size = hashlib.sha256().digest_size
    return entry[size:] if hashlib.sha256(entry[size:]).digest() == entry[:size] else None


def discard_if_damaged(warning: str) -> bool:
    """Whether this is JAX's warning of a damaged entry in its cache. It never replaces one, so the entry is removed.

    The warning names only the function, so the entries for its other shapes go too.
    """
    found = re.match(r"Error reading persistent compilation cache entry for '(\w+)'", warning)
    if not found or _folder is None:
        return False
    for path in _folder.parent.glob(f"{found[1]}-*-cache"):
        with suppress(OSError):
            path.unlink()
    return True


def _platform(device: Any) -> str:
    return "cuda" if device.platform == "gpu" else str(device.platform)


@cache
def _code_version() -> str:
    digest = hashlib.sha256(repr([sys.version, *map(version, ("jax", "jaxlib", "optax", "numpyro"))]).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()
