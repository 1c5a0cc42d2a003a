"""The command line. It parses, calls the library and reports; JAX is imported only once a command runs."""

import io
import sys

from mortss.cli.advice import with_options
from mortss.cli.commands import app
from mortss.cli.process import arranged_for
from mortss.errors import DataError, ModelError

BAD_INPUT = 2


def program() -> None:
    """The whole process."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):  # a console's code page may lack some letters
            stream.reconfigure(errors="replace")
    with arranged_for(sys.argv[1:]):
        main()


def main(arguments: list[str] | None = None) -> None:
    try:
        app(arguments, prog_name="mortss")
    except (DataError, ModelError, OSError) as error:
        print(f"mortss: {with_options(str(error))}", file=sys.stderr)
        sys.exit(BAD_INPUT)
