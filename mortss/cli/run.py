"""Running a command: progress and warnings on standard error, results on standard output."""

import logging
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.text import Text

from mortss.data.mortality import Mortality
from mortss.errors import DataError, MortssWarning
from mortss.forecast.paths import Request
from mortss.models.base import Model
from mortss.report.outputs import write_outputs
from mortss.results.fits import Fits
from mortss.runtime.traces import keep_programs_on_disk

NOT_CONVERGED = 3

Progress = Callable[[str], None]


def fit_and_write(
    model: Model,
    data: Mortality,
    how: dict[str, Any],
    out: Path,
    horizon: int,
    draws: int,
    seed: int,
    progress: Progress,
    all_causes: bool = True,
) -> None:
    Request(horizon, draws, seed).check(len(data.ages))
    check_writable(out)
    keep_programs_on_disk()
    result = model.fit(data, **how)
    fits = result if isinstance(result, Fits) else Fits({data.name: result})
    if not fits:
        raise DataError("No population could be fitted.")
    digests = write_outputs(result, out, horizon, draws, seed, progress, all_causes)
    for name, status in fits.summary["status"].items():
        print(f"{name}: {status}")
        if name in digests:
            for row in digests[name].life_expectancy.groupby(["population", "age"]).tail(1).itertuples():
                whose, interval = (
                    f"{row.population}: " * (row.population != name),
                    f"{row.lower:.1f} to {row.upper:.1f}",
                )
                print(f"  {whose}life expectancy at {row.age} in {row.year}: {row.central:.1f} (95%: {interval})")
    print(f"Wrote {out / 'report.html'}, with the tables and fit.nc beside it.")
    if not fits.summary["converged"].all():
        raise typer.Exit(NOT_CONVERGED)


@contextmanager
def reporting() -> Iterator[Progress]:
    """Show what the library logs and warns: on a spinner in a terminal, otherwise as lines."""
    console, logger = Console(stderr=True, soft_wrap=True), logging.getLogger("mortss")
    with console.status("starting") as spinner, warnings.catch_warnings():

        def progress(message: str) -> None:
            spinner.update(Text(message))

        class Handler(logging.Handler):
            population = ""

            def emit(self, record: logging.LogRecord) -> None:
                self.population = getattr(record, "population", self.population)
                message = f"{self.population}: {record.getMessage()}"
                progress(message)
                if not console.is_terminal and getattr(record, "milestone", False):
                    print(message, file=sys.stderr)

        warnings.simplefilter("always", MortssWarning)
        warnings.showwarning = lambda message, *_, **__: console.print(Text(f"warning: {message}", "yellow"))
        handler, level = Handler(), logger.level
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            yield progress
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)


def check_writable(out: Path) -> None:
    """Find out before the fit, not after it."""
    existing = next(folder for folder in (out.absolute(), *out.absolute().parents) if folder.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise OSError(f"Cannot write to {out}: {error.strerror}. Choose another folder for --out.") from None
