"""Traced programs on disk. JAX's own cache saves compiling them, but tracing takes nearly as long."""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from mortss._files import replacing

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
    name = signature.function.__qualname__, signature[1:], width, devices[0].platform, _code_version()
    path = _folder / hashlib.sha256(repr(name).encode()).hexdigest()
    try:
        # Like JAX's cache beside it, this folder holds code, and is trusted as far as the user's other files are.
        serialised, tree = pickle.loads(path.read_bytes())
        trees.append(tree)
    except (OSError, pickle.UnpicklingError, EOFError):
        serialised = jax.export.export(function, platforms=[_platform(devices[0])])(*specs).serialize()
        with suppress(OSError):  # a full or read-only cache only costs time
            _folder.mkdir(parents=True, exist_ok=True)
            with replacing(path) as scratch:
                scratch.write_bytes(pickle.dumps((serialised, trees[0])))
    return jax.jit(jax.export.deserialize(serialised).call)


def _platform(device: Any) -> str:
    return "cuda" if device.platform == "gpu" else str(device.platform)


@cache
def _code_version() -> str:
    digest = hashlib.sha256(repr([sys.version, *map(version, ("jax", "jaxlib", "optax", "numpyro"))]).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()
