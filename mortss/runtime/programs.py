"""Compiled functions: called once, for each member of a batch, or for many draws."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding

from mortss.runtime import traces
from mortss.runtime.batches import take
from mortss.runtime.cores import cores
from mortss.runtime.resources import current_plan, in_threads

_T = TypeVar("_T")


class Signature(NamedTuple):
    """Calls with the same signature share a compiled program."""

    function: Callable
    static: Hashable
    tree: Any
    shapes: tuple[tuple[tuple[int, ...], str], ...]


class Program(Generic[_T]):
    """`function(static, *arrays)`, compiled for each `static` and shape. It takes and returns NumPy's arrays."""

    def __init__(self, function: Callable[..., _T]) -> None:
        self._function = function

    def __call__(self, static: Hashable, *arguments: Any) -> _T:
        return self._run(static, arguments, 1, current_plan().devices[:1])

    def batch(self, static: Hashable, *batches: Any, large: bool = False) -> _T:
        """The same for each member, where all arrays have the members on their first axis.

        A CPU takes `large` members one at a time.
        """
        plan, count, pieces, start = current_plan(), len(jax.tree.leaves(batches)[0]), [], 0
        if large and plan.devices[0].platform == "cpu":
            plan = plan._replace(widths=(1,))
        while start < count:
            width = plan.width_for(count - start)
            pieces.append(np.minimum(np.arange(start, start + width), count - 1))
            start += width

        def run(rows: Any) -> _T:
            if len(rows) == 1:
                return take(self(static, *take(batches, rows[0])), None)
            return self._run(static, take(batches, rows), len(rows), plan.devices)

        return _joined(in_threads(run, pieces), count)

    def _run(self, static: Hashable, arguments: Any, width: int, devices: tuple) -> _T:
        if (stop := current_plan().stop) and stop.is_set():
            raise CancelledError
        leaves, tree = jax.tree.flatten(arguments)
        leaves = [np.asarray(leaf) for leaf in leaves]
        shapes = tuple((leaf.shape[width > 1 :], leaf.dtype.str) for leaf in leaves)
        with jax.enable_x64(True):
            compiled, result = _compiled(Signature(self._function, static, tree, shapes), width, devices)
            return result.unflatten([np.asarray(leaf) for leaf in compiled(*leaves)])


def in_chunks(function: Callable[..., _T], rows: tuple, chunk: int) -> _T:
    """Apply a program to arrays of any length along their first axis, `chunk` rows at a time."""
    count = len(jax.tree.leaves(rows)[0])
    pieces = [np.minimum(np.arange(start, start + chunk), count - 1) for start in range(0, count, chunk)]
    return _joined(in_threads(lambda places: function(*take(rows, places)), pieces), count)


def _joined(results: list[_T], count: int) -> _T:
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def staged(signature: Signature, width: int, devices: tuple) -> tuple[Any, list, list]:
    """The jitted function of flat arrays, their shapes, and a list to which tracing adds the result's structure."""
    trees = []

    def flat(*leaves: Any) -> list:
        result, tree = jax.tree.flatten(signature.function(signature.static, *signature.tree.unflatten(leaves)))
        trees.append(tree)
        return result

    flat.__name__ = signature.function.__name__
    function: Any = flat if width == 1 else jax.vmap(flat)
    sharding: Any = make_single_device_sharding(devices[0])
    if len(devices) > 1:
        # Each device runs its own loops, so none waits for another at every iteration.
        mesh, split = Mesh(np.array(devices), ("batch",)), PartitionSpec("batch")
        function = jax.shard_map(function, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
        sharding = NamedSharding(mesh, split)
    lead = (width,) * (width > 1)
    specs = [jax.ShapeDtypeStruct(lead + shape, dtype, sharding=sharding) for shape, dtype in signature.shapes]
    return jax.jit(function), specs, trees


_MOST_PROGRAMS = 100  # each holds hundreds of memory maps, and a process that runs out of those crashes
_programs: dict[Hashable, tuple[Any, Any]] = {}
_locks: dict[Hashable, threading.Lock] = {}


def _compiled(signature: Signature, width: int, devices: tuple) -> tuple[Any, Any]:
    key = signature, width, devices
    if found := _programs.get(key):
        return found
    with _locks.setdefault(key, threading.Lock()):  # a second thread waits, rather than compile it too
        if not (found := _programs.get(key)):
            function, specs, trees = staged(signature, width, devices)
            function = traces.through_disk(function, specs, trees, key)
            found = _programs[key] = function.lower(*specs).compile(compile_options(devices[0])), trees[0]
            for oldest in list(_programs)[:-_MOST_PROGRAMS]:
                _programs.pop(oldest, None)
    return found


@cache
def compile_options(device: Any) -> dict[str, Any]:
    """On a CPU these save over a third of the compiling, and the programs run faster. Not every XLA knows them."""
    probe = jax.ShapeDtypeStruct((), "float32", sharding=make_single_device_sharding(device))
    wanted = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_experimental_ynn_fusion_type": "",  # that library's calls cost more than these small sums
        "xla_llvm_disable_expensive_passes": True,
        "xla_cpu_parallel_codegen_split_count": min(2 * cores(), 32),  # each piece has a fixed cost
    }

    def known(options: dict[str, Any]) -> bool:
        with suppress(jax.errors.JaxRuntimeError):
            return device.platform == "cpu" and bool(jax.jit(lambda x: x).lower(probe).compile(options))
        return False

    return wanted if known(wanted) else {name: value for name, value in wanted.items() if known({name: value})}
