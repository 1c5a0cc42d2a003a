"""The folder of files of a fit and its forecast."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from mortss.report.exports import projected_tables
from mortss.report.folder import Content, write_folder
from mortss.report.outlook import Outlook
from mortss.report.page import as_fits, experience_of, page, prepared
from mortss.report.spreadsheets import write_workbook
from mortss.report.stale import remove_stale
from mortss.report.summary import Summary, summary_of
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.forecasts import in_order
from mortss.results.stack import restacked
from mortss.runtime.pool import one_by_one
from mortss.runtime.resources import Resources

TABLES = ("summary", "params", "factors", "forecast", "life_expectancy", "annuities")  # that every run writes
_BYTES_A_PAST_CELL = 50_000  # of the draws for excess deaths


def write_outputs(
    result: Fit | Fits, folder: Path, outlook: Outlook, workbook: bool, command: str, heard: list[str], **resources: Any
) -> Summary:
    """Forecast each fit and write every file. `heard` gathers the run's warnings, for the page."""
    result = prepared(result, outlook)
    fits = as_fits(result)
    found = summary_of(fits, outlook, **resources)
    params, factors = _params_and_factors(fits)
    tables = {
        "summary": fits.summary.reset_index(),
        "params": params,
        "factors": factors,
        "forecast": found.rates,
        "life_expectancy": found.life_expectancy,
        "annuities": found.annuities,
    }
    # An ensemble's shocks are its members'.
    counted = {name: fit for name, fit in fits.items() if len(fit.roots) and not fit.data.rates_only}
    if shocked := {name: fit for name, fit in counted.items() if fit.shock_years}:
        tables["excess_deaths"] = _excess_deaths(shocked, replace(fits._resources, **resources))
    if leaning := {name: fit for name, fit in counted.items() if fit.reference is not None}:
        tables["actual_over_expected"] = _by_population(
            {name: fit.actual_over_expected().filter(regex="^(?!amounts)") for name, fit in leaning.items()}
        )
    if (experience := experience_of(fits)) is not None:
        tables["experience"] = experience.reset_index()
    files: dict[str, Content] = {f"{name}.csv": table for name, table in tables.items()}
    files["fit.nc"] = result.save
    if workbook:
        if isinstance(result, Fit) and result.data._all_causes:
            forecast = result.forecast(outlook.horizon, outlook.draws, outlook.seed)
            tables = tables | {name: own for name, own in projected_tables(forecast, 0.95).items() if name != "rates"}
        files["tables.xlsx"] = partial(write_workbook, tables)
    # These come last, so that the rest is written while their pictures are drawn.
    files["report.html"] = lambda path: path.write_bytes(page(fits, found, outlook, heard, command).encode())
    first = next(iter(found.sections.values()))
    files["fan_chart.png"] = lambda path: path.write_bytes(first.pictures()["fan"][0].wide)
    write_folder(folder, files)
    remove_stale(folder, files)
    return found


def _params_and_factors(fits: Fits) -> tuple[pd.DataFrame, pd.DataFrame]:
    params = []
    factors = []
    for names, stack in restacked(fits._fitted_rows()):
        records = stack.records
        params.append(_long(records.params, names, "parameter", records.parameter, records.quantity))
        factors.append(_long(records.factors, names, "year", stack.data.years, records.factor))
    return in_order(params, fits), in_order(factors, fits)


def _long(values: NDArray, populations: list[str], axis: str, labels: Any, columns: Any) -> pd.DataFrame:
    """From (population, label, column)."""
    index = pd.MultiIndex.from_product([populations, labels], names=["population", axis])
    return pd.DataFrame(values.reshape(len(index), len(columns)), index, list(columns)).reset_index()


def _excess_deaths(fits: dict[str, Fit], resources: Resources) -> pd.DataFrame:
    size = _BYTES_A_PAST_CELL * max(fit._record.rates.size for fit in fits.values())
    tables = one_by_one("counting excess deaths", Fit._excess_deaths, list(fits.values()), size, resources)
    return _by_population(dict(zip(fits, tables, strict=True)))


def _by_population(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A joint fit's table may name its own populations."""
    whole = pd.concat(tables, names=["population"])
    return (whole.droplevel(0) if whole.index.names.count("population") > 1 else whole).reset_index()
