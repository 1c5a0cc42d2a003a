"""Projected tables, for other programs."""

import re
from pathlib import Path

import pandas as pd
import xarray as xr

from mortss._files import PathLike, replacing
from mortss._words import listing, require_choice
from mortss.actuarial.closure import can_close
from mortss.actuarial.endings import ending
from mortss.actuarial.rates import DeathRates
from mortss.errors import DataError
from mortss.report.spreadsheets import write_csv, write_workbook
from mortss.report.xtbml import xtbml
from mortss.results.forecasts import Forecasts

_TABLES = ("rates", "life_tables", "qx")


def export(
    source: DeathRates | Forecasts | pd.DataFrame | xr.DataArray,
    path: PathLike,
    *,
    table: str | None = None,
    level: float = 0.95,
) -> None:
    """Write a forecast, a history or any DataFrame to a .csv or .xlsx file; or a base table or a scale, also to .xml.

    table: "rates" with their intervals; each year's period "life_tables"; or "qx", by age and year. By default a CSV
        file has the first, and a workbook all that the source gives. Forecasts of many populations give only rates.
    level: of the intervals, such as 0.95.
    """
    suffix = Path(path).suffix.lower()
    if isinstance(source, xr.DataArray):
        return _export_table(source, path, suffix)
    require_choice("The file's extension", suffix, [".csv", ".xlsx"])
    if isinstance(source, pd.DataFrame):
        tables = {table or "table": source.reset_index(drop=not any(source.index.names))}
    elif isinstance(source, DeathRates | Forecasts):
        require_choice("table", table, [None, *(_TABLES if isinstance(source, DeathRates) else _TABLES[:1])])
        tables = projected_tables(source, level, table or ("rates" if suffix == ".csv" else None))
    else:
        raise DataError(
            f"export takes a forecast, a history, a table by age or a DataFrame, not {type(source).__name__}."
        )
    with replacing(path) as scratch:
        if suffix == ".csv":
            write_csv(next(iter(tables.values())), scratch)
        else:
            write_workbook(tables, scratch)


def _export_table(table: xr.DataArray, path: PathLike, suffix: str) -> None:
    """In a form that `read_table` reads."""
    require_choice("The file's extension", suffix, [".csv", ".xlsx", ".xml"])
    if set(table.dims) not in ({"age"}, {"age", "year"}):
        raise DataError(f"export takes a table by age, or by age and year, not by {listing(table.dims)}.")
    frame = table.reset_coords(drop=True).rename(name := str(table.name or "value")).transpose("age", ...).to_pandas()
    assert not isinstance(frame, xr.DataArray)
    about = pd.DataFrame(list(table.attrs.items()), columns=["item", "value"])
    with replacing(path) as scratch:
        if suffix == ".xml":
            scratch.write_bytes(xtbml(table, "; ".join(f"{item}: {value}" for item, value in table.attrs.items())))
        elif suffix == ".xlsx":
            write_workbook({re.sub(r"\W", "_", name)[:31]: frame.reset_index(), "about": about}, scratch)
        else:
            write_csv(frame.reset_index(), scratch)
            if adjustments := table.attrs.get("adjustments"):
                scratch.write_bytes(
                    f"# Adjusted: {re.sub(r'[^ -~]|[,;|]', ' ', adjustments)}\n".encode() + scratch.read_bytes()
                )


def projected_tables(source: DeathRates | Forecasts, level: float, only: str | None = None) -> dict[str, pd.DataFrame]:
    adjustments = getattr(source, "adjustments", ())
    named = {"adjustments": "; ".join(adjustments)} if adjustments else {}
    tables = {"rates": source.to_frame(level).assign(**named)}
    if only == "rates" or not isinstance(source, DeathRates):
        return tables
    if only or can_close(source.central["age"].values, source.central["width"].values):
        by_year = {year: source.life_table(year, level=level) for year in source.central["year"].values.tolist()}
        whole, closure = pd.concat(by_year, names=["year"]), next(iter(by_year.values())).attrs["closure"]
        tables["life_tables"] = whole.reset_index()
        tables["qx"] = _single_age_chances(source)
        about = {
            "the life tables end with": closure,
            "qx is by single age, and ends with": ending(source),
            "level": level,
            "draws": len(source.rates),
            "seed": source.seed,
        } | named
        rows = [*about.items(), *(("assumption", text) for text in source._assumptions)]
        rows += [("warning", text) for text in source.warnings]
        tables["about"] = pd.DataFrame(rows, columns=["item", "value"])
    return {only: tables[only].assign(**named)} if only else tables


def _single_age_chances(source: DeathRates) -> pd.DataFrame:
    """Central q, with a row for each age to 120 and a column for each year. The last age ends the table."""
    tables = {}
    for name, basis in source._by_population().items():
        tables[name] = basis._chances(basis.central).to_series().unstack("year")
        tables[name].iloc[-1] = 1.0
    whole = pd.concat(tables, names=["population"])
    return (whole if "population" in source.central.dims else whole.droplevel(0)).reset_index()
