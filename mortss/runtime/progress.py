"""Progress on standard error: a bar in a terminal, and an occasional line elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn

console = Console(stderr=True, soft_wrap=True, force_jupyter=False)

_BETWEEN_LINES = 10.0  # seconds
_COMPILING = "Compiling this model for data of this size, which takes some seconds."
_untold: ContextVar[bool] = ContextVar("untold", default=False)


@contextmanager
def telling_of_compiling(show: bool) -> Iterator[None]:
    """If this thread has to compile, a person at a terminal or a notebook is told so, once."""
    token = _untold.set(show and (console.is_terminal or "ipykernel" in sys.modules))
    try:
        yield
    finally:
        _untold.reset(token)


def tell_of_compiling() -> None:
    if _untold.get():
        _untold.set(False)
        console.out(_COMPILING, style="dim", highlight=False)


@contextmanager
def counting(label: str, total: int, show: bool) -> Iterator[Callable[..., None]]:
    """Yields `advance(count=1, total=None)`, which any thread may call."""
    columns = TextColumn(label, markup=False), *Progress.get_default_columns()[1:], MofNCompleteColumn()
    bar = Progress(*columns, console=console, transient=True, disable=not (show and console.is_terminal))
    task, last_line = bar.add_task(label, total=total), time.monotonic()

    def advance(count: int = 1, total: int | None = None) -> None:
        nonlocal last_line
        bar.update(task, advance=count, total=total)
        if show and bar.disable and time.monotonic() > last_line + _BETWEEN_LINES:
            last_line, state = time.monotonic(), bar.tasks[0]
            console.out(f"{label}: {state.completed:,.0f} of {state.total:,.0f}", highlight=False)

    if bar.disable:
        yield advance
    else:
        with bar:
            yield advance
