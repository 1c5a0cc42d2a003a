"""What is kept of one population's fit and forecast for the output files, so that the draws can be let go."""

import io
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from mortss.forecast.forecast import Forecast, interval_table
from mortss.forecast.life_table import can_close, closure_rule
from mortss.report import plots
from mortss.results.fit import Fit

_RETIREMENT_AGE = 65
_LIFE_COLUMNS = ["year", "age", "central", "lower", "upper"]


class Digest(NamedTuple):
    fit: Fit
    rates: pd.DataFrame
    life_expectancy: pd.DataFrame  # empty if the rates stop too young
    closure: str
    warnings: list[str]
    pictures: dict[str, bytes]  # PNG


def digest(fit: Fit, forecast: Forecast, *, illustrated: bool) -> Digest:
    ages, widths = fit.data.ages, fit.data.widths
    life, closure, warnings = pd.DataFrame(columns=_LIFE_COLUMNS), "", [*fit.warnings, *forecast.warnings]
    if can_close(ages, widths):
        tables = [
            interval_table(forecast.life_expectancy(age, central=True), forecast.life_expectancy(age), 0.95).assign(
                age=age
            )
            for age in sorted({int(ages[0]), _RETIREMENT_AGE} & set(ages))
        ]
        life, closure = pd.concat(tables)[_LIFE_COLUMNS], closure_rule(ages, widths)
    else:
        warnings.append(f"The rates stop at age {ages[-1]}, too early for a life expectancy.")
    pictures = {}
    if illustrated:
        figures = {
            "fan": plots.fan_chart(fit, forecast),
            "fit": plots.fit_chart(fit),
            "factors": plots.factor_chart(fit),
        }
        pictures = {name: _png(figure) for name, figure in figures.items()}
    return Digest(fit, forecast.to_frame(), life, closure, warnings, pictures)


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()
