"""The seam between work on the host and compiled work on a device.

A procedure for one population is a generator. Wherever it needs a compiled program it yields the call and is sent
the result, so the same code runs alone or with its calls gathered into batches with other populations'.
"""

import threading
from collections.abc import Callable, Generator, Hashable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding
from numpy.typing import NDArray

from mortss.runtime import traces
from mortss.runtime.cores import cores

_T = TypeVar("_T")


class Signature(NamedTuple):
    """Calls with the same signature share a compiled program."""

    function: Callable
    static: Hashable
    tree: Any
    shapes: tuple[tuple[tuple[int, ...], str], ...]


class Call(NamedTuple):
    signature: Signature
    leaves: list[NDArray]
    effort: Hashable  # calls that differ in this take different times, so they do not wait for each other


class Fork(NamedTuple):
    """Procedures that may run at the same time. Whoever yields it is sent the list of their results."""

    branches: list["Steps"]


Steps = Generator[Any, Any, _T]  # yields Calls and Forks


def program(function: Callable[..., _T]) -> Callable[..., Steps[_T]]:
    """`function(static, *arrays)` as a step: `result = yield from function(...)`. Results are NumPy's arrays."""

    def step(static: Hashable, *arguments: Any, effort: Hashable = None) -> Steps[_T]:
        leaves, tree = jax.tree.flatten(arguments)
        leaves = [np.asarray(leaf) for leaf in leaves]
        shapes = tuple((leaf.shape, leaf.dtype.str) for leaf in leaves)
        return (yield Call(Signature(function, static, tree, shapes), leaves, effort))

    return step


def in_turn(steps: Steps[_T]) -> Steps[_T]:
    """The same procedure, with the branches of its forks one after another."""
    result = None
    while True:
        try:
            request = steps.send(result)
        except StopIteration as finished:
            return finished.value
        if isinstance(request, Fork):
            result = []
            for branch in request.branches:
                result.append((yield from in_turn(branch)))
        else:
            result = yield request


def run(steps: Steps[_T], device: Any = None, fork: Callable[[Fork], list] | None = None) -> _T:
    """Carry out one procedure on its own."""
    result, steps = None, steps if fork else in_turn(steps)
    while True:
        try:
            request = steps.send(result)
        except StopIteration as finished:
            return finished.value
        if fork and isinstance(request, Fork):
            result = fork(request)
        else:
            (result,) = execute([request], 1, (device or jax.local_devices()[0],))


def in_chunks(step: Callable[..., Steps], rows: tuple, chunk: int) -> Steps[Any]:
    """Apply a program to arrays of any length along their first axis, `chunk` rows at a time."""
    count = len(jax.tree.leaves(rows)[0])

    def piece(start: int) -> Steps[Any]:
        places = np.minimum(np.arange(start, start + chunk), count - 1)
        return (yield from step(*jax.tree.map(lambda array: array[places], rows)))

    results = yield Fork([piece(start) for start in range(0, count, chunk)])
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def execute(calls: Sequence[Call], width: int, devices: tuple) -> list[Any]:
    """Run calls of one signature as a batch of `width`, spread evenly over the devices."""
    with jax.enable_x64(True):
        compiled, tree = _compiled(calls[0].signature, width, devices)
        if width == 1:
            return [tree.unflatten([np.asarray(leaf) for leaf in compiled(*calls[0].leaves)])]
        padded = [*calls, *[calls[0]] * (width - len(calls))]
        stacked = [np.asarray(leaf) for leaf in compiled(*map(np.stack, zip(*(c.leaves for c in padded), strict=True)))]
    # Copies, or a result that is kept would keep its whole batch alive.
    return [tree.unflatten([np.array(leaf[at]) for leaf in stacked]) for at in range(len(calls))]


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


_programs: dict[Hashable, tuple[Any, Any]] = {}
_locks: dict[Hashable, threading.Lock] = {}


def _compiled(signature: Signature, width: int, devices: tuple) -> tuple[Any, Any]:
    key = signature, width, devices
    if found := _programs.get(key):
        return found
    with _locks.setdefault(key, threading.Lock()):  # a second thread waits, rather than compile it too
        if key not in _programs:
            function, specs, trees = staged(signature, width, devices)
            function = traces.through_disk(function, specs, trees, key)
            _programs[key] = function.lower(*specs).compile(compile_options(devices[0])), trees[0]
    return _programs[key]


@cache
def compile_options(device: Any) -> dict[str, Any]:
    """On a CPU these save over a third of the compiling, and the programs run as fast. Not every XLA knows them."""
    probe = jax.ShapeDtypeStruct((), "float32", sharding=make_single_device_sharding(device))
    wanted = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_llvm_disable_expensive_passes": True,
        "xla_cpu_parallel_codegen_split_count": min(2 * cores(), 32),  # each piece has a fixed cost
    }

    def known(options: dict[str, Any]) -> bool:
        with suppress(jax.errors.JaxRuntimeError):
            return device.platform == "cpu" and bool(jax.jit(lambda x: x).lower(probe).compile(options))
        return False

    return wanted if known(wanted) else {name: value for name, value in wanted.items() if known({name: value})}
