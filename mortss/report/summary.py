"""What is kept of each fit's forecast for the output files, so that the draws can be let go."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mortss.actuarial.annuity import Interest
from mortss.actuarial.closure import can_close
from mortss.actuarial.intervals import interval_table
from mortss.errors import listening
from mortss.forecast.forecast import Forecast
from mortss.report.checks import Checks, checks_of
from mortss.report.outlook import Outlook, pension_ages
from mortss.report.plot_worker import Drawing
from mortss.results.fit import Fit
from mortss.results.fits import Fits

MOST_ILLUSTRATED = 12  # populations with a section of their own in the page
_LEVEL = 0.95
_BY_YEAR = ["population", "year", "age", "central", "lower", "upper"]
_COHORT_LIFE = {
    name: f"cohort_life_expectancy{end}" for name, end in (("central", ""), ("lower", "_lower"), ("upper", "_upper"))
}
_ANNUITIES = [*_BY_YEAR, "quantile_995", *_COHORT_LIFE.values()]


class Summary(NamedTuple):
    """The tables on lives are empty if the rates stop too young."""

    rates: pd.DataFrame
    life_expectancy: pd.DataFrame
    annuities: pd.DataFrame
    closure: str
    warnings: list[str]
    drawings: tuple[Drawing, ...] = ()
    checks: Checks | None = None

    def pictures(self) -> dict[str, list[bytes]]:
        """Waits until they are drawn."""
        return {kind: images for drawing in self.drawings for kind, images in drawing.images.items()}


def summaries(fits: Fits, outlook: Outlook, **resources: Any) -> dict[str, Summary]:
    horizon = outlook.reach(any(fit.data._all_causes for fit in fits.values()))
    asked: dict[str, Any] = {"horizon": horizon, "draws": outlook.draws, "seed": outlook.seed}
    shown, rest = list(fits)[:MOST_ILLUSTRATED], list(fits)[MOST_ILLUSTRATED:]
    found: dict[str, Summary] = {}
    device = None if resources.get("executor") else resources.get("device")
    for name in shown:  # here, since matplotlib is not safe in threads
        fit = fits[name]
        diagnostics = () if rest else (Drawing(fit),)  # among many, those of the first few would say little
        for earlier in found.values():
            earlier.pictures()  # which lets its draws go
        forecast = fit.forecast(**asked, device=device)
        has_lives = fit.data._all_causes and can_close(fit.data.ages, fit.data.widths)
        last = int(fit.data.years[-1]) + outlook.horizon
        scale = forecast.improvement_scale(last) if has_lives and not fit.data.populations else None
        drawn = replace(_first_years(forecast, outlook.horizon), _longer=None, _trend=None, _factors=None)
        drawings, summary = (Drawing(fit, drawn, scale), *diagnostics), _summarised(outlook, fit, forecast)
        checked = has_lives and (len(fits) == 1 or outlook.checks)
        found[name] = summary._replace(drawings=drawings, checks=checks_of(fit, outlook) if checked else None)
    if rest:
        forecasts = Fits({name: fits[name] for name in rest}).forecast(**asked, **resources)
        found |= forecasts._reduced(partial(_summarised, outlook))
    return found


def _summarised(outlook: Outlook, fit: Fit, whole: Forecast) -> Summary:
    ages, widths, forecast = fit.data.ages, fit.data.widths, _first_years(whole, outlook.horizon)

    def stacked(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
        table = pd.concat(tables) if tables else pd.DataFrame(columns=columns)
        return (table if "population" in table else table.assign(population=fit.data.name))[columns]

    lives, annuities, closure = [], [], ""
    warnings = [*fit._every_warning, *forecast.warnings]
    if fit.data._all_causes and can_close(ages, widths):
        with listening() as heard:
            closure = whole._ending()
            lives = [_life(forecast, age, "period") for age in sorted({int(ages[0]), 65} & set(ages))]
            annuities = [_annuity(whole, age, outlook.interest) for age in pension_ages(int(ages[0]))]
        warnings += heard
    elif fit.data._all_causes:
        warnings.append(f"The rates stop at age {fit.data.age_labels[-1]}, too early for a life expectancy.")
    tables = stacked([forecast.to_frame(_LEVEL)], _BY_YEAR), stacked(lives, _BY_YEAR), stacked(annuities, _ANNUITIES)
    return Summary(*tables, closure, warnings)


def _life(forecast: Forecast, age: int, kind: str) -> pd.DataFrame:
    central, drawn = (forecast.life_expectancy(age, kind, central=central) for central in (True, False))
    return interval_table(central, drawn, _LEVEL).assign(age=age)


def _annuity(forecast: Forecast, age: int, interest: Interest) -> pd.DataFrame:
    central, drawn = (forecast.annuity(age, interest, central=central) for central in (True, False))
    life = _life(_first_years(forecast, 1), age, "cohort").rename(columns=_COHORT_LIFE)
    values = interval_table(central, drawn, _LEVEL)[list(_COHORT_LIFE)]
    return life.join(values).assign(quantile_995=np.quantile(drawn.values, 0.995, axis=0))


def _first_years(forecast: Forecast, years: int) -> Forecast:
    def longer(wanted: int) -> Any:
        return forecast if wanted <= forecast.central.sizes["year"] else forecast._longer(wanted)  # type: ignore[misc]

    central, rates = (table.isel(year=slice(years)) for table in (forecast.central, forecast.rates))
    return replace(forecast, central=central, rates=rates, _longer=longer)
