"""Many tasks, cut into blocks that run on this machine's threads or through an executor."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss.runtime.cores import cores
from mortss.runtime.progress import counting
from mortss.runtime.resources import Plan, Resources, following

_BATCHES_IN_A_BLOCK = 32  # a block ends with its slowest members in half-empty batches, so it should be long
_LARGEST_GPU_BLOCK = 8192
_LARGEST_SHIPMENT = 256  # members; what a dead worker can lose
_SHIPMENTS_EACH = 4  # to a worker, so that none is left with the slow ones


class Work(NamedTuple):
    """Numbered members, which are cut into blocks."""

    label: str
    function: Callable[[Any], Any]  # from a block's task to its result; picklable, for an executor
    task: Callable[[NDArray], Any]  # from a block's numbers, when its turn comes
    groups: Sequence[Sequence[int]]  # the numbers that may share a block, in the order to start them
    cells: int | None  # of each member; None if the function takes them one at a time
    bytes_each: int


def each_result(work: Work, resources: Resources) -> Iterator[tuple[NDArray, Any]]:
    """Each block's numbers and result, in the order in which they finish."""
    count = sum(map(len, work.groups))
    if not count:
        return
    results = _here(work, resources) if resources.executor is None else _shipped(work, resources)
    # Threads that each silence warnings for a while can leave them silenced, so the filters are put back afterwards.
    with warnings.catch_warnings(), counting(work.label, count, resources.progress and count > 1) as advance:
        for numbers, result in results:
            advance(len(numbers))
            yield numbers, result


def one_by_one(label: str, function: Callable, items: Sequence, bytes_each: int, resources: Resources) -> list:
    """The function's value for each of the items, in their order."""

    def block(numbers: NDArray) -> list:
        return [items[number] for number in numbers]

    work = Work(label, partial(_mapped, function), block, [range(len(items))], None, bytes_each)
    values: dict[int, Any] = {}
    for numbers, found in each_result(work, resources):
        values.update(zip(numbers.tolist(), found, strict=True))
    return [values[number] for number in range(len(items))]


def _mapped(function: Callable, items: list) -> list:
    return list(map(function, items))


def _blocks(groups: Sequence[Sequence[int]], longest: int, multiple: int = 1) -> list[NDArray]:
    """Each group in even pieces, as many as a `multiple` if it has enough.

    The groups' first pieces come first, since they may need different programs, which threads can compile at once.
    """
    firsts = []
    later = []
    for group in filter(len, groups):
        pieces = multiple * -(-len(group) // (longest * multiple))
        first, *rest = np.array_split(np.array(group), min(pieces, len(group)))
        firsts.append(first)
        later += rest
    return firsts + later


def _plan(work: Work, resources: Resources, count: int, threads: int | None) -> Plan:
    plan = resources.plan(count, work.cells or 10**9, work.bytes_each, threads)
    return plan._replace(widths=(1,)) if work.cells is None else plan


def _here(work: Work, resources: Resources) -> Iterator[tuple[NDArray, Any]]:
    plan = _plan(work, resources, sum(map(len, work.groups)), None)
    longest = 1 if work.cells is None else min(plan.widths[0] * _BATCHES_IN_A_BLOCK, _LARGEST_GPU_BLOCK)
    longest = min(longest, max(resources.room(work.bytes_each) // plan.threads, 1))
    stop = threading.Event()

    def run(turn: int, numbers: NDArray) -> tuple[NDArray, Any]:
        with following(plan.for_block(len(numbers))._replace(threads=1, stop=stop, backwards=turn % 2 == 1)):
            return numbers, work.function(work.task(numbers))

    with ThreadPoolExecutor(plan.threads) as pool:
        try:
            blocks = _blocks(work.groups, longest, plan.threads)
            yield from _finished((pool.submit(run, *block) for block in enumerate(blocks)), plan.threads + 1)
        finally:
            stop.set()


def _shipped(work: Work, resources: Resources) -> Iterator[tuple[NDArray, Any]]:
    """Dask runs a shipment again if its worker dies."""
    executor = resources.executor
    workers = cores()
    if hasattr(executor, "get_executor"):
        workers = max(sum(executor.nthreads().values()), 1)
        executor = executor.get_executor(pure=False)
    largest = _LARGEST_GPU_BLOCK if resources.device == "gpu" else _LARGEST_SHIPMENT
    even_share = -(-sum(map(len, work.groups)) // (_SHIPMENTS_EACH * workers))
    longest = min(even_share, largest, resources.room(work.bytes_each))
    bare = work._replace(task=list, groups=())

    def ship(numbers: NDArray) -> Future:
        return executor.submit(
            _unload, _Sealed((bare, numbers, work.task(numbers))), resources.device, resources.memory
        )

    for sealed in _finished(map(ship, _blocks(work.groups, longest)), 2 * workers):
        yield sealed.content


def _finished(futures: Iterator[Future], most: int) -> Iterator[Any]:
    """Their results as they come, with at most `most` started at a time."""
    pending: set[Future] = set()
    try:
        while pending := pending | set(islice(futures, most - len(pending))):
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        for future in pending:
            future.cancel()


class _Sealed:
    """Dask would look inside tuples and lists for work of its own."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unload(shipment: _Sealed, device: str | None, memory: float) -> _Sealed:
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # workers may share a card
    work, numbers, task = shipment.content
    with following(_plan(work, Resources(device, memory=memory), len(numbers), threads=1)):
        return _Sealed((numbers, work.function(task)))
