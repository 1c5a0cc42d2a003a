"""One procedure for each of many tasks: on this machine's threads and devices, or through an executor."""

import queue
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, NamedTuple

import jax

from mortss._progress import counting
from mortss.runtime.batches import run_together
from mortss.runtime.blas import one_blas_thread
from mortss.runtime.cores import cores
from mortss.runtime.programs import Fork, Steps, run
from mortss.runtime.resources import Plan, Resources

NEVER_BATCHED_ON_CPU = 10**9  # as a Work's cells
_LARGEST_SHIPMENT = 256  # tasks; what a dead worker can lose
_SHIPMENTS_EACH = 4  # to a worker, so that none is left with the slow ones


class Work(NamedTuple):
    label: str
    procedure: Callable[[Any], Steps]  # picklable, for an executor
    task: Callable[[int], Any]  # makes a task when its turn comes
    numbers: Sequence[int]  # in the order to start them; neighbours should share programs
    cells: int
    bytes_each: int


def each_result(work: Work, resources: Resources) -> Iterator[tuple[int, Any]]:
    """Each task's number and result, in the order in which they finish."""
    if not work.numbers:
        return
    results = _shipped(work, resources) if resources.executor is not None else _here(work, resources)
    shown = resources.progress and len(work.numbers) > 1
    # Threads that each silence warnings for a while can leave them silenced, so the filters are put back afterwards.
    with warnings.catch_warnings(), one_blas_thread(), counting(work.label, len(work.numbers), shown) as advance:
        for result in results:
            advance()
            yield result


def run_alone(steps: Steps, resources: Resources) -> Any:
    """One procedure, whose forks fill this machine's cores or devices."""

    def fork(request: Fork) -> list:
        count = len(request.branches)
        work = Work("", lambda branch: branch, request.branches.__getitem__, range(count), NEVER_BATCHED_ON_CPU, 1)
        results = dict(_here(work, resources))
        return [results[number] for number in range(count)]

    with one_blas_thread():
        return run(steps, resources.devices()[0], fork)


def _here(work: Work, resources: Resources, threads: int | None = None) -> Iterator[tuple[int, Any]]:
    plan = resources.plan(len(work.numbers), work.cells, work.bytes_each, threads)
    numbers = iter(list(work.numbers))  # shared by the threads: taking from a list's iterator is atomic

    def results() -> Iterator[tuple[int, Any]]:
        jobs = ((number, work.procedure(work.task(number))) for number in numbers)
        return run_together(jobs, plan.width, plan.devices, stop.is_set)

    stop = threading.Event()
    return results() if plan.threads == 1 else _merged(results, plan, stop)


def _merged(results: Callable[[], Iterator], plan: Plan, stop: threading.Event) -> Iterator:
    """XLA lets go of the interpreter's lock, so threads fill the cores, whatever JAX has already run."""
    finished: queue.SimpleQueue = queue.SimpleQueue()

    def drain() -> None:
        with jax.enable_x64(True):
            for result in results():
                finished.put(result)

    with ThreadPoolExecutor(plan.threads) as threads:
        try:
            for _ in range(running := plan.threads):
                threads.submit(drain).add_done_callback(finished.put)
            while running:
                if isinstance(item := finished.get(), tuple):
                    yield item
                else:
                    item.result()  # raises what the thread raised
                    running -= 1
        finally:
            stop.set()


def _shipped(work: Work, resources: Resources) -> Iterator[tuple[int, Any]]:
    """Dask runs a shipment again if its worker dies."""
    executor, workers = resources.executor, cores()
    if hasattr(executor, "get_executor"):
        executor, workers = executor.get_executor(pure=False), max(sum(executor.nthreads().values()), 1)
    size = min(-(-len(work.numbers) // (_SHIPMENTS_EACH * workers)), _LARGEST_SHIPMENT)
    shipments = (work.numbers[at : at + size] for at in range(0, len(work.numbers), size))
    pending: set = set()
    try:
        while True:
            for numbers in islice(shipments, 2 * workers - len(pending)):
                tasks = {number: work.task(number) for number in numbers}
                shipment = work._replace(task=tasks.__getitem__, numbers=numbers)
                pending.add(executor.submit(_unload, _Sealed(shipment), resources.device, resources.memory))
            if not pending:
                return
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            for future in done:
                yield from future.result().content
    finally:
        for future in pending:
            future.cancel()


class _Sealed:
    """Dask would look inside tuples and lists for work of its own."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unload(shipment: _Sealed, device: str | None, memory: float) -> _Sealed:
    with one_blas_thread(), jax.enable_x64(True):
        return _Sealed(list(_here(shipment.content, Resources(device, memory=memory), threads=1)))
