"""The command line. It parses, calls the library and reports; JAX is imported only once a command runs."""

import atexit
import gc
import sys

from mortss.cli.advice import with_options
from mortss.cli.commands import app
from mortss.errors import DataError, ModelError

BAD_INPUT = 2


def program() -> None:
    """The whole process, much of which is imports."""
    _collect_garbage_late()
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        sys.modules["dask"] = None  # type: ignore[assignment]  # or xarray imports all of it, if it is installed
    main()


def main(arguments: list[str] | None = None) -> None:
    try:
        app(arguments, prog_name="mortss")
    except (DataError, ModelError, OSError) as error:
        print(f"mortss: {with_options(str(error))}", file=sys.stderr)
        sys.exit(BAD_INPUT)


def _collect_garbage_late() -> None:
    """The first million objects come with the imports and live on, so looking through them is wasted time."""

    def begin(phase: str, details: dict) -> None:
        gc.freeze()
        gc.set_threshold(100_000, 20, 20)
        gc.callbacks.remove(begin)

    gc.set_threshold(1_000_000)
    gc.callbacks.append(begin)
    atexit.register(gc.freeze)
