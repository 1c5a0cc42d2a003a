"""The folder of files of a fit and its forecast."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mortss.report.exports import projected_tables
from mortss.report.folder import Content, write_folder
from mortss.report.outlook import Outlook
from mortss.report.page import as_fits, page, prepared
from mortss.report.spreadsheets import write_workbook
from mortss.report.stale import remove_stale
from mortss.report.summary import Summary, summaries
from mortss.results.fit import Fit
from mortss.results.fits import Fits

TABLES = ("summary", "params", "factors", "forecast", "life_expectancy", "annuities")  # that every run writes


def write_outputs(
    result: Fit | Fits, folder: Path, outlook: Outlook, workbook: bool, command: str, heard: list[str], **resources: Any
) -> dict[str, Summary]:
    """Forecast each fit and write every file. `heard` gathers the run's warnings, for the page."""
    result = prepared(result, outlook)
    fits = as_fits(result)
    found = summaries(fits, outlook, **resources)
    tables = {
        "summary": fits.summary.reset_index(),
        "params": _by_population({name: fit.params for name, fit in fits.items()}),
        "factors": _by_population({name: fit.factors for name, fit in fits.items()}),
        "forecast": pd.concat([each.rates for each in found.values()]),
        "life_expectancy": pd.concat([each.life_expectancy for each in found.values()]),
        "annuities": pd.concat([each.annuities for each in found.values()]),
    }
    # An ensemble's shocks are its members'.
    counted = {name: fit for name, fit in fits.items() if len(fit.roots) and not fit.data.rates_only}
    if shocked := {name: fit for name, fit in counted.items() if fit.shock_years}:
        tables["excess_deaths"] = _by_population({name: fit.excess_deaths() for name, fit in shocked.items()})
    if leaning := {name: fit for name, fit in counted.items() if fit.reference is not None}:
        tables["actual_over_expected"] = _by_population(
            {name: fit.actual_over_expected() for name, fit in leaning.items()}
        )
    files: dict[str, Content] = {f"{name}.csv": table for name, table in tables.items()}
    files["fit.nc"] = result.save
    if workbook:
        if isinstance(result, Fit) and result.data._all_causes:
            forecast = result.forecast(outlook.horizon, outlook.draws, outlook.seed)
            tables = tables | {name: own for name, own in projected_tables(forecast, 0.95).items() if name != "rates"}
        files["tables.xlsx"] = partial(write_workbook, tables)
    # These come last, so that the rest is written while their pictures are drawn.
    files["report.html"] = lambda path: path.write_bytes(page(fits, found, outlook, heard, command).encode())
    files["fan_chart.png"] = lambda path: path.write_bytes(next(iter(found.values())).pictures()["fan"][0])
    write_folder(folder, files)
    remove_stale(folder, files)
    return found


def _by_population(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A joint fit's table may name its own populations."""
    whole = pd.concat(tables, names=["population"])
    return (whole.droplevel(0) if whole.index.names.count("population") > 1 else whole).reset_index()
