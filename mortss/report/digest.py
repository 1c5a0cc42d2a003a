"""What is kept of a fit and its forecast for the output files, so that the draws can be let go."""

from typing import NamedTuple

import pandas as pd

from mortss.actuarial.life_table import can_close, closure_rule
from mortss.forecast.forecast import Forecast, interval_table
from mortss.report import plots
from mortss.results.fit import Fit

_RETIREMENT_AGE = 65
_COLUMNS = ["population", "year", "age", "central", "lower", "upper"]


class Digest(NamedTuple):
    fit: Fit
    rates: pd.DataFrame
    life_expectancy: pd.DataFrame  # empty if the rates stop too young
    closure: str
    warnings: list[str]
    pictures: dict[str, list[bytes]]  # PNG; a joint fit has some for each population


def digest(name: str, fit: Fit, forecast: Forecast, *, illustrated: bool, all_causes: bool) -> Digest:
    ages, widths = fit.data.ages, fit.data.widths

    def named(table: pd.DataFrame) -> pd.DataFrame:
        return (table if "population" in table else table.assign(population=name))[_COLUMNS]

    life, closure, warnings = pd.DataFrame(columns=_COLUMNS), "", [*fit.warnings, *forecast.warnings]
    if all_causes and can_close(ages, widths):
        tables = [
            interval_table(forecast.life_expectancy(age, central=True), forecast.life_expectancy(age), 0.95).assign(
                age=age
            )
            for age in sorted({int(ages[0]), _RETIREMENT_AGE} & set(ages))
        ]
        life, closure = named(pd.concat(tables)), closure_rule(ages, widths)
    elif all_causes:
        warnings.append(f"The rates stop at age {ages[-1]}, too early for a life expectancy.")
    pictures = {}
    if illustrated:
        populations: list[str | None] = [*fit.data.populations] or [None]
        pictures = {
            "fan": [
                plots.png(plots.fan_chart(fit, forecast, each, life_expectancy=all_causes)) for each in populations
            ],
            "fit": [plots.png(plots.fit_chart(fit, each)) for each in populations]
            + [plots.png(plots.factor_chart(fit))],
        }
    return Digest(fit, named(forecast.to_frame()), life, closure, warnings, pictures)
