"""Progress and warnings go to standard error, and results to standard output."""

import logging
import shlex
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.text import Text

from mortss.cli.advice import with_options
from mortss.errors import MortssWarning
from mortss.runtime.progress import console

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

        shown: set[str] = set()

        def show(message: object, *_: object, **__: object) -> None:
            if (text := str(message)) not in shown:
                shown.add(text)
                console.print(Text(with_options(f"warning: {text}"), "yellow"), soft_wrap=True)

        warnings.simplefilter("always", MortssWarning)
        warnings.showwarning = show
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


def require_apart(inputs: Iterable[Path | None], out: Path, names: Iterable[str]) -> None:
    """Refuse to put a result in the place of a file that is being read."""
    results = {(out / name).resolve() for name in names}
    for path in inputs:
        if path is not None and path.resolve() in results:
            raise OSError(f"A result would replace {path}, which is read here. Choose another folder for --out.")


def check_writable(out: Path) -> None:
    """Find out before the fit, not after it."""
    existing = next(folder for folder in (out.absolute(), *out.absolute().parents) if folder.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise OSError(f"Cannot write to {out}: {error.strerror}. Choose another folder for --out.") from None
