"""Running the cointegration and cause-of-death analyses."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import typer

from mortss._words import listing, table_text
from mortss.cli.terminal import NOT_CONVERGED, check_writable
from mortss.cointegration.between_ages import cointegration_between_ages
from mortss.cointegration.workflow import cointegrate
from mortss.data.causes import REST, Causes
from mortss.data.hcd import read_hcd
from mortss.data.mortality import Mortality, Range
from mortss.data.read import read
from mortss.data.series import read_series
from mortss.data.who import read_who
from mortss.dynamics.vecm import VECM
from mortss.errors import DataError
from mortss.forecast.request import Request
from mortss.models.causes import forecast_causes
from mortss.models.loading import load
from mortss.models.rank import rank_table
from mortss.models.state_space import StateSpaceModel
from mortss.report.analyses import cause_files, cointegration_files
from mortss.report.figures import png
from mortss.report.folder import write_folder
from mortss.report.heat_maps import cointegration_map
from mortss.results.fit import Fit


def series_from(path: Path, columns: str | None, log: bool) -> Any:
    if path.suffix != ".nc":
        frame = read_series(path)
    elif columns or log:
        raise DataError("--columns and --log are for CSV files. A fit's factors are taken as they are.")
    else:
        return load(path)
    wanted = [name.strip() for name in columns.split(",")] if columns else list(frame)
    if absent := [name for name in wanted if name not in frame]:
        raise DataError(f"{path} has no series {listing(absent)}. It has {listing(frame, 20)}.")
    if log and (bad := [name for name in wanted if (frame[name] <= 0).any()]):
        raise DataError(f"--log needs positive values, and {listing(bad)} has others.")
    return np.log(frame[wanted]) if log else frame[wanted]


def report_cointegration(series: Any, options: dict[str, Any], out: Path | None) -> None:
    analysis = cointegrate(series, **options)
    print(analysis)
    if out is not None:
        write_folder(out, cointegration_files(analysis))


def report_ranks(fit: Any, options: dict[str, Any], bootstrap: int, seed: int, out: Path | None) -> None:
    if not isinstance(fit, Fit) or not isinstance(fit.model, StateSpaceModel):
        raise DataError("--ranks needs the fit.nc of a state-space model of one population, or of a joint model.")
    dynamics = fit.model.dynamics if isinstance(fit.model.dynamics, VECM) else VECM("auto")
    model = fit.model._with(dynamics=replace(dynamics, **options))
    ranks = rank_table(model, fit._fitted_data, bootstrap=bootstrap, seed=seed)
    print(ranks)
    if out is not None:
        write_folder(out, {"ranks.csv": ranks.table.reset_index()})
    if not ranks.table["converged"].all():
        raise typer.Exit(NOT_CONVERGED)


def report_between_ages(data: Mortality, options: dict[str, Any], out: Path | None) -> None:
    if out is None or options.keys() - {"lags", "deterministic"}:
        raise DataError("--between-ages needs --out, and takes no --rank, --alpha or --beta.")
    p_values = cointegration_between_ages(data, **options)
    table = p_values.to_dataframe().dropna().reset_index()
    write_folder(out, {"between_ages.csv": table, "between_ages.png": png(cointegration_map(p_values))})
    share = (table["p_value"] < 0.05).mean()
    print(f"{share:.0%} of the pairs of ages cointegrate at 5%. Wrote {out / 'between_ages.png'}.")


def read_causes(deaths: list[Path], population: Path, country: str | None, sex: str, years: Range | None) -> Causes:
    exposures = read(population, sex=sex) if population.is_dir() else population
    if country is not None:
        return read_who(deaths, exposures, country=country, sex=sex, years=years)
    if len(deaths) > 1:
        raise DataError("Give --country for WHO files, or one deaths file of the Human Cause-of-Death Database.")
    try:
        return read_hcd(deaths[0], exposures, sex=sex, years=years)
    except DataError as error:
        raise DataError(f"{error} (For WHO files, give --country.)") from None


def report_causes(raw: Causes, adjusted: Causes, dynamics: VECM, model: Any, how: dict[str, Any], out: Path) -> None:
    Request(how["horizon"], how["draws"], how["seed"]).check(adjusted.data.deaths[:, 0].size)
    check_writable(out)
    series = pd.DataFrame(np.log(adjusted.standardised_rates().drop(columns=REST)))
    analysis = cointegrate(
        series, dynamics.lags, dynamics.deterministic, rank=None if dynamics.rank == "auto" else int(dynamics.rank)
    )
    result = forecast_causes(adjusted, dynamics, model=model, **how)
    write_folder(out, cointegration_files(analysis) | cause_files(raw, adjusted, result))
    if len(ratios := raw.comparability_ratios()):
        print(f"Comparability ratios{' (not applied)' * (adjusted is raw)}\n{table_text(ratios)}\n")
    print(f"{analysis.johansen}\n\nMain causes: {result.fit.status}\nOther causes: {result.rest.status}")
    print(f"Wrote {out / 'causes.png'}, with the tables and fit.nc beside it.")
    if not (result.fit.converged and result.rest.converged):
        raise typer.Exit(NOT_CONVERGED)
