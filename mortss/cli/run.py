"""Fitting, forecasting and backtesting, from options to files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from mortss._extras import optional
from mortss._words import counted
from mortss.cli.advice import with_options
from mortss.cli.groups import Forecasting, Machine
from mortss.cli.options import assumptions, given
from mortss.cli.terminal import NOT_CONVERGED, check_writable, command_as_typed, log, require_apart
from mortss.data.mortality import Mortality
from mortss.errors import DataError, ModelError, listening
from mortss.evaluate.backtest import backtest
from mortss.forecast.assumptions import in_words
from mortss.models.base import Model
from mortss.models.loading import load
from mortss.report.folder import write_folder
from mortss.report.outlook import Outlook
from mortss.report.outputs import TABLES, write_outputs
from mortss.report.page import as_fits, experience_of
from mortss.report.spreadsheets import require_room
from mortss.report.summary import MOST_ILLUSTRATED
from mortss.results.checkpoint import clear_checkpoint
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.runtime.resources import Resources

_UNFINISHED = ".unfinished"  # in the output folder, the fits of a run that has not ended


def protect(inputs: list[Path], out: Path, asked: Forecasting) -> None:
    names = [f"{name}.csv" for name in TABLES]
    require_apart(inputs, out, [*names, "tables.xlsx"] if asked.xlsx else names)


def estimate_and_write(
    model: Model, estimate: Callable, data: Mortality, out: Path, asked: Forecasting, machine: Machine
) -> None:
    """`estimate` is the model's `fit` or `sample`, with its own options."""
    outlook = _outlook(asked).check(model, data)
    if asked.xlsx:
        require_room("forecast", data._width * asked.horizon)
    with _working(out, machine) as resources, listening() as heard:
        log.debug("fitting %s", data.name)
        result = estimate(data, checkpoint=out / _UNFINISHED, **resources)
        _write(result, out, outlook, asked.xlsx, heard, resources)


def forecast_saved(path: Path, out: Path, asked: Forecasting, machine: Machine) -> None:
    result = load(path)
    with _working(out, machine) as resources, listening() as heard:
        _write(result, out, _outlook(asked), asked.xlsx, heard, resources)


def backtest_and_write(
    models: dict[str, Model], data: Mortality, how: dict[str, Any], out: Path, machine: Machine
) -> None:
    from mortss.report.analyses import backtest_files  # here, since fit leaves importing matplotlib to its helper

    with _working(out, machine) as resources:
        scores = backtest(models, data, **how, **resources)
    if scores.summary.empty:
        raise DataError("No forecast could be scored for all the models. The warnings say why.")
    write_folder(out, backtest_files(scores, how["seed"]))
    print(f"{scores}\nWrote {out / 'scores.csv'}, with more tables and errors.png beside it.")
    if not scores.fits["converged"].all():
        raise typer.Exit(NOT_CONVERGED)


def _outlook(asked: Forecasting) -> Outlook:
    return Outlook(
        asked.horizon, asked.draws, asked.seed, interest=asked.interest, checks=asked.checks, **assumptions(asked)
    )


@contextmanager
def _working(out: Path, machine: Machine) -> Iterator[dict[str, Any]]:
    """Yields the arguments that say where to work."""
    check_writable(out)
    resources = given(device=machine.device, memory=machine.memory)
    if machine.scheduler is None:
        Resources(**resources)
        yield resources
        return
    distributed = optional("distributed", "dask", "--scheduler", ModelError)
    try:
        client = distributed.Client(machine.scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError(f"No Dask scheduler answers at {machine.scheduler}: {error}") from None
    with client:
        yield resources | {"executor": client}


def _write(
    result: Fit | Fits, out: Path, outlook: Outlook, workbook: bool, heard: list[str], resources: dict[str, Any]
) -> None:
    summary = as_fits(result).summary
    log.info("forecasting")
    sections = write_outputs(result, out, outlook, workbook, command_as_typed(), heard, **resources).sections
    clear_checkpoint(out / _UNFINISHED)
    for name, status in summary["status"].head(MOST_ILLUSTRATED).items():
        print(f"{name}: {with_options(status)}")
        if name in sections:
            for row in sections[name].life_expectancy.groupby(["population", "age"]).tail(1).itertuples():
                whose = f"{row.population}: " * (row.population != name)
                figures = f"{row.central:.1f} (95%: {row.lower:.1f} to {row.upper:.1f})"
                print(f"  {whose}life expectancy at {row.age} in {row.year}: {figures}")
    if (experience := experience_of(as_fits(result))) is not None:
        total = experience.loc["total"]
        line = "Actual over expected deaths: {ratio:.2f} (95%: {lower:.2f} to {upper:.2f}) by lives, and "
        line += "{amounts_ratio:.2f} ({amounts_lower:.2f} to {amounts_upper:.2f}) by amounts."
        print(line.format(**total))
    first = next(iter(as_fits(result).values()))
    for sentence in in_words(first.assumptions | outlook.assumptions):
        print(sentence)
    if len(summary) > MOST_ILLUSTRATED:
        print(f"In all, {summary['converged'].sum():,} of {counted(len(summary), 'population')} converged.", end=" ")
        print(f"The first {MOST_ILLUSTRATED} are above, and the files have them all.")
    print(f"Wrote {out / 'report.html'}, with the tables and fit.nc beside it.")
    if not summary["converged"].all():
        raise typer.Exit(NOT_CONVERGED)
