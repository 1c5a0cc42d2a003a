"""What is kept of the fits' forecasts for the output files, so that the draws can be let go."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from mortss.actuarial.annuity import Contract
from mortss.actuarial.closure import can_close
from mortss.actuarial.endings import ending
from mortss.actuarial.intervals import ends_of
from mortss.actuarial.questions import Question
from mortss.data.mortality import Mortality
from mortss.errors import each_warning_once, quietly
from mortss.forecast.forecast import Forecast
from mortss.report.checks import Checks, checks_of
from mortss.report.outlook import HEADLINE_AGE, Outlook, pension_ages
from mortss.report.plot_worker import Drawing
from mortss.results.answers import Answers, Asked, answers_in_memory
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.forecasts import in_order, populations_of, rates_question

MOST_ILLUSTRATED = 12  # populations with a section of their own in the page
_MOST_WAITING_RATES = 2_000_000  # of a forecast whose pictures may be drawn later
_ENDS = ends_of(0.95)
_BY_YEAR = ["population", "year", "age", "central", "lower", "upper"]
_COHORT_LIFE = {
    "central": "cohort_life_expectancy",
    "lower": "cohort_life_expectancy_lower",
    "upper": "cohort_life_expectancy_upper",
}
_ANNUITIES = [*_BY_YEAR, "quantile_995", *_COHORT_LIFE.values()]


class Section(NamedTuple):
    """One fit's part of the page."""

    closure: str  # empty if the rates stop too young for a life table
    drawings: tuple[Drawing, ...]
    checks: Checks | None
    cohort_today: pd.DataFrame | None
    life_expectancy: Any = None
    annuities: Any = None

    def pictures(self) -> dict[str, list]:
        """Waits until they are drawn."""
        return {kind: images for drawing in self.drawings for kind, images in drawing.images.items()}


class Summary(NamedTuple):
    """The tables have all the populations, but those on lives lack any whose rates stop too young."""

    rates: pd.DataFrame
    life_expectancy: pd.DataFrame
    annuities: pd.DataFrame
    warnings: dict[str, list[str]]  # by fit
    sections: dict[str, Section]


def summary_of(fits: Fits, outlook: Outlook, **resources: Any) -> Summary:
    """A few fits' figures come from the draws of their pictures, and those of many from one compiled program."""
    device = None if resources.get("executor") else resources.get("device")
    many = len(fits) > MOST_ILLUSTRATED
    blocks = []
    sections: dict[str, Section] = {}
    for name in list(fits)[:MOST_ILLUSTRATED]:  # here, since matplotlib is not safe in threads
        fit = fits[name]
        horizon = outlook.reach(fit.data)
        # Among many, the diagnostics of the first few would say little; and a scheme's bands all have the same.
        is_later_band = "scheme" in fit._record.extras and bool(sections)
        diagnostics = () if many or is_later_band else (Drawing(fit),)
        if horizon * outlook.draws * fit.data._width > _MOST_WAITING_RATES:
            for earlier in sections.values():
                earlier.pictures()  # which lets its draws go
        with quietly() if many else nullcontext():  # or it would warn twice
            forecast = fit.forecast(horizon, outlook.draws, outlook.seed, device=device)
        drawings = (_forecast_drawing(fit, forecast, outlook.horizon), *diagnostics)
        if not many:
            blocks.append(answers_in_memory(name, forecast, _asked(outlook, forecast)))
        checked = _has_lives(fit.data) and (len(fits) == 1 or outlook.checks)
        closure = ending(forecast) if _has_lives(fit.data) else ""
        checks = checks_of(fit, outlook) if checked else None
        sections[name] = Section(closure, drawings, checks, _cohort_today(name, fit, forecast, outlook))
    if many:
        forecasts = fits.forecast(outlook.horizon, outlook.draws, outlook.seed, **resources)
        blocks += forecasts._answers(partial(_asked, outlook))

    populations = populations_of(fits)
    rates, lives, annuities = (in_order(tables, populations) for tables in zip(*map(_tables, blocks), strict=True))
    for name, section in sections.items():
        own = fits[name].data.populations or [name]
        sections[name] = section._replace(
            life_expectancy=lives[lives["population"].isin(own)], annuities=annuities[annuities["population"].isin(own)]
        )
    cautions = {name: said for answers in blocks for name, said in answers.cautions.items()}
    warnings = {name: _warnings(fit, cautions[name]) for name, fit in fits.items()}
    return Summary(rates, lives, annuities, warnings, sections)


def _has_lives(data: Mortality) -> bool:
    return data._all_causes and can_close(data.ages, data.widths)


def _cohort_today(name: str, fit: Fit, forecast: Forecast, outlook: Outlook) -> pd.DataFrame | None:
    """The life expectancy of those who are 65 this year, by population."""
    years = outlook.years_to_today(fit.data)
    if years is None or not _has_lives(fit.data) or fit.data.ages[0] > HEADLINE_AGE:
        return None
    with quietly():  # the other figures have given the same warnings
        figure, axes, about = forecast._life_expectancy(HEADLINE_AGE, "cohort", "kannisto", 1)
        question = Question(replace(figure, first=years), {"year": axes["year"] + years}, about)
        return answers_in_memory(name, forecast, [Asked(question, _ENDS)]).table(0)


def _forecast_drawing(fit: Fit, forecast: Forecast, years: int) -> Drawing:
    scale = None
    if _has_lives(fit.data) and not fit.data.populations:
        scale = forecast.improvement_scale(int(fit.data.years[-1]) + years, smooth=True)
    central, rates = (table.isel(year=slice(years)).copy() for table in (forecast.central, forecast.rates))
    return Drawing(
        fit, replace(forecast, central=central, rates=rates, _longer=None, _trend=None, _factors=None), scale
    )


def _asked(outlook: Outlook, basis: Forecast) -> list[Asked]:
    """The rates; life expectancy at the first age and 65; and at each pension age an annuity and a cohort's life."""
    asked = [Asked(rates_question(basis, outlook.horizon), _ENDS)]
    ages = basis.central["age"].values
    if not basis._all_causes or not can_close(ages, basis.central["width"].values):
        return asked
    contract = Contract.of(outlook.interest, "due", 0, None)
    with each_warning_once():
        for age in sorted({int(ages[0]), 65} & set(ages.tolist())):
            asked.append(Asked(basis._life_expectancy(age, "period", "kannisto", outlook.horizon), _ENDS))
        for age in pension_ages(int(ages[0])):
            asked.append(Asked(basis._annuity(age, contract, "cohort", None, "kannisto"), (*_ENDS, 0.995)))
            asked.append(Asked(basis._life_expectancy(age, "cohort", "kannisto", 1), _ENDS))
    return asked


def _tables(answers: Answers) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The rates, life expectancy and annuities, from what `_asked` asks."""
    lives = []
    annuities = []
    for number, (question, *_) in enumerate(answers.asked):
        about = question.about
        if about.get("kind") == "period":
            lives.append(answers.table(number).assign(age=about["age"]))
        elif question.figure.name == "annuity":
            values = answers.table(number, ("lower", "upper", "quantile_995")).assign(age=about["age"])
            life = answers.table(number + 1).drop(columns="population").rename(columns=_COHORT_LIFE)
            annuities.append(values.join(life))
    return answers.table(0), _stacked(lives, _BY_YEAR), _stacked(annuities, _ANNUITIES)


def _stacked(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    return pd.concat(tables)[columns] if tables else pd.DataFrame(columns=columns)


def _warnings(fit: Fit, of_forecast: list[str]) -> list[str]:
    warnings = [*fit._every_warning, *of_forecast]
    if fit.data._all_causes and not _has_lives(fit.data):
        warnings.append(f"The rates stop at age {fit.data.age_labels[-1]}, too early for a life expectancy.")
    return warnings
