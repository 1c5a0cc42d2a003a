"""Many tasks, cut into blocks that run on this machine's threads or through an executor."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from mortss._progress import counting
from mortss.runtime.cores import cores
from mortss.runtime.resources import Plan, Resources, following

_BATCHES_IN_A_BLOCK = 16  # a block ends with its slowest members in half-empty batches, so it should be long
_LARGEST_GPU_BLOCK = 8192
_LARGEST_SHIPMENT = 256  # tasks; what a dead worker can lose
_SHIPMENTS_EACH = 4  # to a worker, so that none is left with the slow ones


class Work(NamedTuple):
    label: str
    function: Callable[[list], Sequence]  # from a block's tasks to their results; picklable, for an executor
    task: Callable[[int], Any]  # makes a task when its turn comes
    numbers: Sequence[int]  # in the order to start them; neighbours should share programs
    cells: int | None  # of each task; None if the function takes them one at a time
    bytes_each: int


def each_result(work: Work, resources: Resources) -> Iterator[tuple[int, Any]]:
    """Each task's number and result, in the order in which they finish."""
    if not work.numbers:
        return
    results = _shipped(work, resources) if resources.executor is not None else _here(work, resources)
    shown = resources.progress and len(work.numbers) > 1
    # Threads that each silence warnings for a while can leave them silenced, so the filters are put back afterwards.
    with warnings.catch_warnings(), counting(work.label, len(work.numbers), shown) as advance:
        for result in results:
            advance()
            yield result


def _here(work: Work, resources: Resources, threads: int | None = None) -> Iterator[tuple[int, Any]]:
    count = len(work.numbers)
    plan = resources.plan(count, work.cells or 10**9, work.bytes_each, threads)
    if work.cells is None:
        plan = plan._replace(widths=(1,))
    longest = min(plan.widths[0] * _BATCHES_IN_A_BLOCK, _LARGEST_GPU_BLOCK) if plan.widths[0] > 1 else 1
    longest = min(longest, max(resources.room(work.bytes_each) // plan.threads, 1))
    blocks = np.array_split(np.array(work.numbers), min(plan.threads * -(-count // (longest * plan.threads)), count))
    stop = threading.Event()

    def run(numbers: list[int]) -> list[tuple[int, Any]]:
        with following(Plan(plan.devices, 1, plan.widths, stop)):
            return list(zip(numbers, work.function([work.task(number) for number in numbers]), strict=True))

    with ThreadPoolExecutor(plan.threads) as pool:
        try:
            for results in _finished((pool.submit(run, block.tolist()) for block in blocks), plan.threads + 1):
                yield from results
        finally:
            stop.set()


def _shipped(work: Work, resources: Resources) -> Iterator[tuple[int, Any]]:
    """Dask runs a shipment again if its worker dies."""
    executor, workers = resources.executor, cores()
    if hasattr(executor, "get_executor"):
        executor, workers = executor.get_executor(pure=False), max(sum(executor.nthreads().values()), 1)
    largest = _LARGEST_GPU_BLOCK if resources.device == "gpu" else _LARGEST_SHIPMENT
    size = min(-(-len(work.numbers) // (_SHIPMENTS_EACH * workers)), largest)

    def ship(numbers: Sequence[int]) -> Future:
        tasks = {number: work.task(number) for number in numbers}
        shipment = work._replace(task=tasks.__getitem__, numbers=numbers)
        return executor.submit(_unload, _Sealed(shipment), resources.device, resources.memory)

    shipments = (ship(work.numbers[at : at + size]) for at in range(0, len(work.numbers), size))
    for sealed in _finished(shipments, 2 * workers):
        yield from sealed.content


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
    return _Sealed(list(_here(shipment.content, Resources(device, memory=memory), threads=1)))
