"""Settings for the whole process, which shorten its start. A library must leave them alone."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from mortss.report.plot_worker import helped
from mortss.runtime.cores import cores

_WITH_A_REPORT = ("demo", "fit", "sample", "forecast")


@contextmanager
def arranged_for(arguments: list[str]) -> Iterator[None]:
    _collect_garbage_late()
    draws = bool(arguments) and arguments[0] in _WITH_A_REPORT and "--help" not in arguments
    with helped(_collect_garbage_late) if draws and cores() > 1 else nullcontext():
        yield


def _collect_garbage_late() -> None:
    def begin_collecting(phase: str, details: dict) -> None:
        gc.freeze()
        gc.set_threshold(100_000, 20, 20)
        gc.callbacks.remove(begin_collecting)

    # The first million objects come with the imports and live on, so looking through them for garbage is wasted.
    gc.set_threshold(1_000_000)
    gc.callbacks.append(begin_collecting)
    atexit.register(gc.freeze)
