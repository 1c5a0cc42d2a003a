"""The files of a cointegration analysis, and of a forecast by cause."""

import pandas as pd

from mortss.cointegration.workflow import Cointegration
from mortss.data.causes import Causes
from mortss.models.causes import CauseForecast
from mortss.report import plots
from mortss.report.folder import Content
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
        "causes.png": plots.png(plots.cause_chart(adjusted, result)),
    }
