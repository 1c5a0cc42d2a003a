"""The files of a cointegration analysis, of a forecast by cause, and of a backtest."""

import pandas as pd

from mortss.cointegration.workflow import Cointegration
from mortss.data.causes import Causes
from mortss.errors import DataError, warn
from mortss.evaluate.scores import Backtest
from mortss.models.causes import CauseForecast
from mortss.report.figures import png
from mortss.report.folder import Content
from mortss.report.forecast_plots import cause_chart
from mortss.report.heat_maps import error_map
from mortss.results.fits import Fits


def cointegration_files(analysis: Cointegration) -> dict[str, Content]:
    vecm = analysis.vecm
    coefficients = {"alpha": vecm.alpha, "beta": vecm.beta}
    return {
        "cointegration.txt": f"{analysis}\n",
        "lag_order.csv": analysis.lag_order.table.reset_index(),
        "unit_roots.csv": analysis.unit_roots.reset_index(),
        "johansen.csv": analysis.johansen.table.reset_index(),
        "tests.csv": analysis.tests.reset_index(),
        "coefficients.csv": pd.concat(coefficients, names=["block", "series"]).add_prefix("relation_").reset_index(),
    }


def cause_files(raw: Causes, adjusted: Causes, result: CauseForecast) -> dict[str, Content]:
    fits = Fits({"main causes": result.fit, "other": result.rest})
    by_cause = result.by_cause.to_frame().rename(columns={"population": "cause"})
    return {
        "deaths.csv": adjusted.data.to_frame().rename(columns={"population": "cause"}),
        "comparability.csv": raw.comparability_ratios().reset_index(),
        "standardised.csv": adjusted.standardised_rates().reset_index(),
        "summary.csv": fits.summary.reset_index(),
        "params.csv": pd.concat({name: fit.params for name, fit in fits.items()}, names=["fit"]).reset_index(),
        "forecast.csv": pd.concat([by_cause, result.total.to_frame().assign(cause="total")]),
        "fit.nc": fits.save,
        "causes.png": png(cause_chart(adjusted, result)),
    }


def backtest_files(scores: Backtest, seed: int) -> dict[str, Content]:
    files: dict[str, Content] = {
        f"by_{axis}.csv": scores.by(axis).reset_index() for axis in ("age", "population", "origin")
    }
    files |= {"scores.csv": scores.summary.reset_index(), "fits.csv": scores.fits, "errors.png": png(error_map(scores))}
    sets = {}
    for horizon in scores.cells["horizon"].values.tolist() * (scores.cells.sizes["model"] > 1):
        try:
            sets[horizon] = scores.confidence_set(horizon, seed=seed)
        except DataError as error:
            warn(str(error))
    table = pd.concat(sets, names=["horizon"]).reset_index() if sets else None
    return files | {
        "confidence_set.csv": pd.DataFrame(table, columns=["horizon", "model", "mse", "p_value", "included"])
    }
