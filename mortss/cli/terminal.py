"""Progress and warnings go to standard error, and results to standard output."""

import logging
import shlex
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.text import Text

from mortss._progress import console
from mortss.cli.advice import with_options
from mortss.errors import MortssWarning

NOT_CONVERGED = 3
log = logging.getLogger("mortss")


@contextmanager
def reporting() -> Iterator[None]:
    """Show what is logged and warned: on a spinner in a terminal, otherwise as lines."""
    with console.status("starting") as spinner, warnings.catch_warnings():

        class Handler(logging.Handler):
            def emit(self, record: logging.LogRecord) -> None:
                spinner.update(Text(record.getMessage()))
                if not console.is_terminal and record.levelno >= logging.INFO:
                    console.out(record.getMessage(), highlight=False)

        warnings.simplefilter("always", MortssWarning)
        warnings.showwarning = lambda text, *_, **__: console.print(Text(with_options(f"warning: {text}"), "yellow"))
        handler, level = Handler(), log.level
        log.addHandler(handler)
        log.setLevel(logging.DEBUG)
        try:
            yield
        finally:
            log.removeHandler(handler)
            log.setLevel(level)


def command_as_typed() -> str:
    """As it was typed, unless another program called it."""
    return shlex.join(["mortss", *sys.argv[1:]]) if "mortss" in Path(sys.argv[0]).with_suffix("").parts[-2:] else ""


def check_writable(out: Path) -> None:
    """Find out before the fit, not after it."""
    existing = next(folder for folder in (out.absolute(), *out.absolute().parents) if folder.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise OSError(f"Cannot write to {out}: {error.strerror}. Choose another folder for --out.") from None
