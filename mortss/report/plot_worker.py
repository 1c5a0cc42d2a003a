"""Where a report's pictures are drawn: here, or in a second process while this one goes on.

Importing matplotlib and drawing would be a third of a short command, and neither lets other threads run.
"""

import multiprocessing
import os
import pickle
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

_helper: Executor | None = None


class Drawing:
    """Begins at once if there is a helper. Without one, or if it dies, `images` does the work."""

    def __init__(self, *subject: Any) -> None:
        """The arguments are those of `pictures`."""
        self._subject = subject
        self._begun: Future | None = None
        with suppress(BrokenExecutor):
            # Packed here and now: the pool would do it in a thread, while this one still adds to the fit.
            self._begun = _helper.submit(_draw_packed, pickle.dumps(self._subject)) if _helper else None

    @cached_property
    def images(self) -> dict[str, list]:
        subject, self._subject = self._subject, ()  # so that a forecast's draws can be let go
        with suppress(BrokenExecutor):
            if self._begun:
                images, warned = self._begun.result()
                for warning in warned:
                    warnings.warn(warning, stacklevel=1)
                return images
        return _draw(*subject)


@contextmanager
def helped(prepare: Callable[[], None]) -> Iterator[None]:
    """Start the helper, which calls `prepare` first. Only the command line does, since it imports the main module."""
    global _helper
    pool = None
    with suppress(OSError, NotImplementedError):  # some systems allow no second process
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        pool.submit(_get_ready, prepare)
        _helper = pool
    try:
        yield
    finally:
        _helper = None
        for child in multiprocessing.active_children():
            child.kill()  # it holds nothing, and may still be importing
        if pool:
            pool.shutdown()  # left to the interpreter's exit, this races with the pool's own tidying


def _get_ready(prepare: Callable[[], None]) -> None:
    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    prepare()
    import mortss.models.loading  # noqa: F401  (a fit comes with its model)
    from mortss.report.figures import panels, png

    png(panels(["0"])[0])  # loads the fonts


def _draw_packed(subject: bytes) -> tuple[dict[str, list], list]:
    with warnings.catch_warnings(record=True) as warned:
        return _draw(*pickle.loads(subject)), [each.message for each in warned]


def _draw(*subject: Any) -> dict[str, list]:
    from mortss.report.pictures import pictures

    return pictures(*subject)
