"""Compiled functions: called once, for each member of a batch, or for many draws."""

import threading
import uuid
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding
from numpy.typing import NDArray

from mortss.runtime import cache as disk
from mortss.runtime.cores import cores
from mortss.runtime.progress import tell_of_compiling
from mortss.runtime.resources import current_plan, in_threads
from mortss.runtime.trees import take

_T = TypeVar("_T")
_ARRAYS = (np.ndarray, np.generic, int, float, jax.Array)
_SINGLE = {"float64": np.float32, "int64": np.int32}


class Signature(NamedTuple):
    """Calls with the same signature share a compiled program."""

    function: Callable
    tree: Any  # of the arguments
    static: tuple[Hashable, ...]  # for each leaf, itself, or None if it is an array
    shapes: tuple[tuple[tuple[int, ...], str], ...]  # of the arrays, for one member
    common: int  # how many of the arrays, the last ones, are the same for all members
    double: bool  # whether it works in double precision


class Program(Generic[_T]):
    """A function that is compiled for each shape of its arrays and numbers, and each value of its other arguments.

    It takes and returns NumPy's arrays. This is the one place where a fit compiles, batches and spreads over devices.
    """

    def __init__(self, function: Callable[..., _T], double: bool = True) -> None:
        self.function = function
        self.double = double

    def __call__(self, *arguments: Any) -> _T:
        signature, arrays = self._split((), arguments)
        compiled, tree = _compiled(signature, 1, current_plan().devices[:1])
        return tree.unflatten(_run(compiled, arrays, self.double))

    def batch(self, *arguments: Any, common: tuple = (), rows: NDArray | None = None, large: bool = False) -> _T:
        """The same for each member, or for those `rows`, where all arrays have the members on their first axis.

        The `common` arguments follow the others, and have no such axis. A CPU takes `large` members one at a time.
        """
        signature, arrays = self._split(arguments, common)
        stacked = len(arrays) - signature.common
        for_all = arrays[stacked:]
        arrays = list(map(np.ascontiguousarray, arrays[:stacked]))  # or ndarray.take would copy them for every piece
        rows = np.arange(len(arrays[0])) if rows is None else rows
        plan = current_plan()
        pieces = []
        start = 0
        while start < len(rows):
            width = plan.width_for(len(rows) - start) if lanes(large) > 1 else 1
            pieces.append(rows[np.minimum(np.arange(start, start + width), len(rows) - 1)])  # the last fills any gap
            start += width

        by_width = {}
        for width in set(map(len, pieces)):
            by_width[width], tree = _compiled(signature, width, plan.devices[:width])

        def run(piece: NDArray) -> list[NDArray]:
            if len(piece) == 1:
                members = [array[piece[0]] for array in arrays]
            elif piece.tolist() == list(range(piece[0], piece[-1] + 1)):  # and then nothing is copied
                members = [array[piece[0] : piece[-1] + 1] for array in arrays]
            else:
                members = [array.take(piece, axis=0) for array in arrays]
            results = _run(by_width[len(piece)], members + for_all, self.double)
            return [result[None] for result in results] if len(piece) == 1 else results

        results = in_threads(run, pieces)
        return tree.unflatten([np.concatenate(parts)[: len(rows)] for parts in zip(*results, strict=True)])

    def _split(self, stacked: tuple, common: tuple) -> tuple[Signature, list[NDArray]]:
        leaves, tree = jax.tree.flatten(stacked + common)
        static = tuple([None if isinstance(leaf, _ARRAYS) else leaf for leaf in leaves])
        arrays = [np.asarray(leaf) for leaf in leaves if isinstance(leaf, _ARRAYS)]
        if not self.double:
            arrays = [array.astype(_SINGLE.get(array.dtype.name, array.dtype), copy=False) for array in arrays]
        count = sum(isinstance(leaf, _ARRAYS) for leaf in jax.tree.leaves(common))
        shapes = [(array.shape[1:], array.dtype.str) for array in arrays[: len(arrays) - count]]
        shapes += [(array.shape, array.dtype.str) for array in arrays[len(arrays) - count :]]
        return Signature(self.function, tree, static, tuple(shapes), count if stacked else 0, self.double), arrays


def lanes(large: bool) -> int:
    """The most members that one call of a program takes."""
    plan = current_plan()
    return 1 if large and plan.devices[0].platform == "cpu" else plan.widths[0]


def _run(compiled: Any, arrays: list[NDArray], double: bool) -> list[NDArray]:
    if (stop := current_plan().stop) and stop.is_set():
        raise CancelledError
    with jax.enable_x64(double):
        return [np.asarray(result) for result in compiled(*arrays)]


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

    def flat(*arrays: Any) -> list:
        remaining = iter(arrays)
        leaves = [next(remaining) if leaf is None else leaf for leaf in signature.static]
        # A GPU would otherwise round single-precision products to three digits.
        with jax.default_matmul_precision(None if signature.double else "highest"):
            result, tree = jax.tree.flatten(signature.function(*signature.tree.unflatten(leaves)))
        trees.append(tree)
        return result

    # The name keeps any cache of JAX's own from answering: what comes from there is saved without its code.
    flat.__name__ = f"{signature.function.__name__}_{uuid.uuid4().hex[:8]}"
    axes = (0,) * (len(signature.shapes) - signature.common) + (None,) * signature.common
    function: Any = flat if width == 1 else jax.vmap(flat, in_axes=axes)
    shardings: list = [make_single_device_sharding(devices[0])] * len(axes)
    if len(devices) > 1:
        # Each device runs its own loops, so none waits for another at every iteration.
        mesh = Mesh(np.array(devices), ("batch",))
        split = PartitionSpec("batch")
        parts = tuple(split if axis == 0 else PartitionSpec() for axis in axes)
        function = jax.shard_map(function, mesh=mesh, in_specs=parts, out_specs=split, check_vma=False)
        shardings = [NamedSharding(mesh, part) for part in parts]
    specs = []
    for (shape, dtype), axis, sharding in zip(signature.shapes, axes, shardings, strict=True):
        lead = (width,) if width > 1 and axis == 0 else ()
        specs.append(jax.ShapeDtypeStruct(lead + shape, dtype, sharding=sharding))
    return jax.jit(function), specs, trees


_MOST_PROGRAMS = 100  # each holds hundreds of memory maps, and a process that runs out of those crashes
_programs: dict[Hashable, tuple[Any, Any]] = {}
_locks: dict[Hashable, threading.Lock] = {}


def _compiled(signature: Signature, width: int, devices: tuple) -> tuple[Any, Any]:
    """The executable, and the structure of its result."""
    key = signature, width, devices
    if found := _programs.get(key):
        return found
    # A second thread waits, rather than compile it too.
    with _locks.setdefault(key, threading.Lock()), jax.enable_x64(signature.double):
        if not (found := _programs.get(key)):
            found = _loaded_or_compiled(signature, width, devices)
            _programs[key] = found
            for oldest in list(_programs)[:-_MOST_PROGRAMS]:
                _programs.pop(oldest, None)
    return found


def _loaded_or_compiled(signature: Signature, width: int, devices: tuple) -> tuple[Any, Any]:
    name = signature.function.__module__, signature.function.__qualname__
    entry = disk.entry_for(repr((name, signature[1:], width)), devices)
    if entry is not None and (found := disk.load(entry, devices)):
        return found
    tell_of_compiling()
    function, specs, trees = staged(signature, width, devices)
    executable = function.lower(*specs).compile(compile_options(devices[0]))
    if entry is not None:
        disk.store(entry, executable, trees[0])
    return executable, trees[0]


@cache
def compile_options(device: Any) -> dict[str, Any]:
    """On a CPU these save over a third of the compiling, and the programs run faster. Not every XLA knows them."""
    probe = jax.ShapeDtypeStruct((), "float32", sharding=make_single_device_sharding(device))
    wanted = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_experimental_ynn_fusion_type": "",  # that library's calls cost more than these small sums
        # It unrolls a table's sum into 1,024 additions, and would store all the comparisons that quantiles count.
        "xla_disable_hlo_passes": "tree_reduction_rewriter",
        "xla_llvm_disable_expensive_passes": True,
        "xla_backend_optimization_level": 2,  # level 3 takes longer to compile, and runs no faster
        "xla_cpu_prefer_vector_width": 512,  # bits, if the processor has them; the draws run faster
        "xla_cpu_parallel_codegen_split_count": min(2 * cores() - 1, 32),  # each piece has a fixed cost
    }

    def known(options: dict[str, Any]) -> bool:
        with suppress(jax.errors.JaxRuntimeError):
            return device.platform == "cpu" and bool(jax.jit(lambda x: x).lower(probe).compile(options))
        return False

    return wanted if known(wanted) else {name: value for name, value in wanted.items() if known({name: value})}
