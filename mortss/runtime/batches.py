"""Many procedures at once, with their calls gathered into batches.

A batch is formed afresh for every call, from whichever procedures are waiting for the same program. So one that has
finished or failed leaves at once, and a slow one only comes back for more.
"""

from collections.abc import Callable, Hashable, Iterator
from typing import Any

from mortss.runtime.programs import Call, Steps, execute, in_turn

_IN_FLIGHT = 6  # batches' worth of procedures that may be waiting


def run_together(
    jobs: Iterator[tuple[int, Steps]], width: int, devices: tuple, stopped: Callable[[], bool]
) -> Iterator[tuple[int, Any]]:
    """Each job's number and result, as it finishes."""
    waiting: dict[Hashable, list[tuple[int, Steps, Call]]] = {}

    def advance(number: int, steps: Steps, result: Any) -> Iterator[tuple[int, Any]]:
        try:
            call = steps.send(result)
        except StopIteration as finished:
            yield number, finished.value
        else:
            waiting.setdefault((call.signature, call.effort), []).append((number, steps, call))

    while not stopped():
        fullest = max(waiting.items(), key=lambda item: len(item[1]), default=(None, []))
        if len(fullest[1]) < width and sum(map(len, waiting.values())) < _IN_FLIGHT * width:
            if (job := next(jobs, None)) is not None:
                yield from advance(job[0], in_turn(job[1]), None)
                continue
            if not waiting:
                return
        key, queue = fullest
        batch, queue[:] = queue[:width], queue[width:]
        if not queue:
            del waiting[key]
        results = execute([call for _, _, call in batch], width, devices)
        for (number, steps, _), result in zip(batch, results, strict=True):
            yield from advance(number, steps, result)
