"""From the value command's options to each population's death rates and members."""

from collections.abc import Callable, Mapping
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mortss._words import listing, require_integer
from mortss.actuarial.bands import ALL_PENSIONS
from mortss.actuarial.dates import new_year, years_of
from mortss.actuarial.limits import require_draws
from mortss.actuarial.matching import Population, Section, sections_of
from mortss.actuarial.rates import DeathRates
from mortss.actuarial.standard_tables import is_generational
from mortss.actuarial.valuation import last_year_needed
from mortss.cli import options
from mortss.cli.groups import BasisOptions, Layout
from mortss.cli.tables import FOR_WHOM, Table, base_tables, scale_for, with_sex
from mortss.errors import ModelError, warn
from mortss.forecast.assumptions import DEFAULTS, in_words
from mortss.models.loading import load
from mortss.report.page import as_fits
from mortss.report.summary import MOST_ILLUSTRATED
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.forecasts import first_forecast_year, populations_of

_FURTHEST_YEAR = 300  # of a valuation, from the end of the data


class Plan(NamedTuple):
    day: np.datetime64  # of the valuation
    sections: list[Section]
    rates: Callable[[int | None], dict[str, DeathRates]]  # draws those of the sections, given `revised_after`
    sources: list[str]  # where the death rates come from, in sentences
    convergence: int = DEFAULTS["convergence"]  # of a long-term rate


class _Use(NamedTuple):
    """One population of a fit, on its own level or on a table's."""

    population: str
    whom: Population
    table: Table | None


def on_tables(asked: BasisOptions, layout: Layout, members: pd.DataFrame, day: Any, own_chance: bool) -> Plan:
    if not asked.table:
        raise ModelError("Give a fit as --basis, or a --table.")
    if asked.one_year or options.assumptions(asked):
        raise ModelError("--one-year, --long-term-rate, --convergence and --jump-off need a fit as --basis.")
    tables = base_tables(asked, layout, None if day is None else int(years_of(day)))
    draws = asked.draws if own_chance else 1
    rates = {}
    sources = []
    for table in tables:
        scale = scale_for(table, asked, layout)
        figures = None if scale is None else scale.figures
        basis = DeathRates.from_table(table.figures, year=table.year, scale=figures, draws=draws, seed=asked.seed)
        rates[basis._sex] = basis
        sources += [f"The death rates of {table.year} are those of {table}.", _improvements(table, scale)]
    if day is None:
        year = max(table.year for table in tables)
        day = new_year(year)
        if year < date.today().year:
            warn(
                f"The members' ages are taken as those of {year}, the table's base year, and no improvement since then "
                "is allowed for. Give the valuation's --date, or its --year."
            )
    sections = sections_of(members, {sex: Population(sex) for sex in rates})
    return Plan(day, sections, lambda revised_after: rates, sources)


def on_a_fit(path: Path, asked: BasisOptions, layout: Layout, members: pd.DataFrame, day: Any) -> Plan:
    """On its forecasts, or on their improvements and standard tables."""
    if asked.scale:
        raise ModelError("With --basis, a --table takes the fit's improvements, and no --scale.")
    if not asked.table and (asked.sex or asked.base_year is not None):
        raise ModelError("--sex and --base-year are those of a --table. A fit has the sex that it was fitted with.")
    tables = base_tables(asked, layout, None if day is None else int(years_of(day)))
    fits = as_fits(load(path))
    populations = populations_of(fits)
    uses = _uses({name: whom for name, (_, whom) in populations.items()}, tables)
    sections = sections_of(members, {name: use.whom for name, use in uses.items()})
    needed = {name for section in sections for name in section.names}
    uses = {name: use for name, use in uses.items() if name in needed}
    names = [populations[use.population][0] for use in uses.values()]
    used = Fits({name: fits[name] for name in names})
    used = used.assuming(**options.assumptions(asked))
    for name, fit in used.items():
        for caution in fit._every_warning:
            is_shared = "scheme" in fit._record.extras or caution in fit.data.warnings
            warn(caution if is_shared else f"{name}: {caution}")

    sources = [f"The death rates of {table.year} are those of {table}." for table in tables]
    if tables:
        sources.append("Only their improvements are the forecast's.")
    sources += _described_fits(used, path)
    if day is None:
        day = new_year(first_forecast_year(fits))
        sources.append(f"The ages are taken as those of {day}, after the data; --date or --year sets another day.")
    last_year = max([last_year_needed(sections, day), *(table.year for table in tables)])
    horizon = _checked_horizon(used, asked.draws, int(years_of(day)), last_year, tables)

    def rates(revised_after: int | None) -> dict[str, DeathRates]:
        rates_of = used.forecast(horizon, asked.draws, asked.seed, revised_after=revised_after)._rates_by_name()
        found = {}
        for name, (population, _, table) in uses.items():
            found[name] = rates_of(population)
            if table is not None:
                found[name] = found[name].rebased(table.figures, year=table.year)
        return found

    return Plan(day, sections, rates, sources, next(iter(used.values())).assumptions["convergence"])


def scaled(plan: Plan, texts: list[str] | None) -> Plan:
    """With the death rates times each --scaling."""
    factors: dict[str | None, Any] = {}
    for sex, text in map(with_sex, texts or ()):
        if sex in factors or (factors and None in {sex, *factors}):
            raise ModelError("Give one --scaling for all, or one for each sex, as in --scaling male=0.9.")
        factors[sex] = options.factor_by_age(text)
    if not factors:
        return plan

    def rates(revised_after: int | None) -> dict[str, DeathRates]:
        found = plan.rates(revised_after)
        if unused := factors.keys() - {None, *(basis._sex for basis in found.values())}:
            raise ModelError(f"There is a --scaling for {listing(unused)}s, and no rates that are used are theirs.")
        by_name = {name: factors.get(None, factors.get(basis._sex)) for name, basis in found.items()}
        return found | {name: found[name].scaled(factor) for name, factor in by_name.items() if factor is not None}

    sentences = []
    for sex, factor in factors.items():
        if isinstance(factor, dict):
            factor = ", ".join(f"{value:g} at age {age:g}" for age, value in factor.items()) + ", interpolated"
        sentences.append(f"The death rates{f' of {sex}s' if sex else ''} are multiplied by {factor}.")
    return plan._replace(rates=rates, sources=plan.sources + sentences)


def _improvements(table: Table, scale: Table | None) -> str:
    if scale is not None:
        return f"They are improved by {scale}."
    if is_generational(table.figures):
        return f"Later years have that table's rates too, as far as it has them: to {table.figures['year'].values[-1]}."
    return "They never improve, since no --scale was given."


def _uses(populations: dict[str, Population], tables: list[Table]) -> dict[str, _Use]:
    """A table of one sex makes a basis for that sex alone, with that sex's improvements if the fit has them."""
    if not tables:
        return {name: _Use(name, whom, None) for name, whom in populations.items()}
    if any(whom.band not in (None, ALL_PENSIONS) for whom in populations.values()):
        warn("The base table takes the place of the scheme's own level, and of the differences between its bands.")
    sexes = {whom.sex for whom in populations.values()}
    uses = {}
    for table in tables:
        if table.sex not in ("female", "male"):
            if {"female", "male"} <= sexes:
                warn("The one base table sets the death rates of both women and men. Only their improvements differ.")
            return {name: _Use(name, whom, table) for name, whom in populations.items()}
        for name, whom in populations.items():
            if whom.sex == table.sex:
                uses[name] = _Use(name, whom, table)
            elif table.sex not in sexes:
                label = name if len(tables) == 1 else f"{name}, for {table.sex}s"
                uses[label] = _Use(name, whom._replace(sex=table.sex), table)
    return uses


def _checked_horizon(fits: Fits, draws: int, year: int, last_year: int, tables: list[Table]) -> int:
    """It covers every year that is needed, so that the draws are made, and their limit checked, only once."""
    ends = [int(fit.data.years[-1]) for fit in fits.values()]
    first = max(int(fit.data.years[0]) for fit in fits.values())
    require_integer("The valuation's year", year, first, max(ends) + _FURTHEST_YEAR)
    horizon = max(last_year - min(ends), 1)
    ages, earlier_years = np.max([fit.model._drawn_size(fit.data) for fit in fits.values()], axis=0).tolist()
    require_draws(draws, earlier_years + horizon, max([ages, *(table.figures.size for table in tables)]))
    return horizon


def _described_fits(fits: Mapping[str, Fit], path: Path) -> list[str]:
    """Those that can be said in the same words are said together."""
    alike: dict[str, list[str]] = {}
    for name, fit in islice(fits.items(), 2 * MOST_ILLUSTRATED):
        alike.setdefault(_how_fitted(fit), []).append(name)
    sentences = [f"{listing(names, len(names))}: forecast by {how}." for how, names in alike.items()]
    if len(fits) > 2 * MOST_ILLUSTRATED:
        sentences.append(f"The members are in {len(fits):,} populations in all.")
    if any(band != ALL_PENSIONS for fit in fits.values() for band in fit.data._bands.values()):
        sentences.append("Each member has the rates of their sex and band of pension. Nobody changes band later.")
    assumed = [text for fit in fits.values() for text in in_words(fit.assumptions)]
    if any(fit.assumptions["long_term_rate"] is None for fit in fits.values()):
        assumed.append("No long-term rate is set, so death rates go on falling as the model's own trend has them.")
    return [*sentences, *dict.fromkeys(assumed), f"The fit is that of {path}."]


def _how_fitted(fit: Fit) -> str:
    text = f"{fit.model!r} from {fit.data.years[0]}-{fit.data.years[-1]}"
    if fit.data.sex != "total":
        text += f", {FOR_WHOM[fit.data.sex]}"
    if fit.shocks:
        text += f", with passing shocks in {listing(fit.shocks, 12)}"
    if fit.excluded_years:
        text += f", without {listing(fit.excluded_years, 12)}"
    if fit.reference is not None and hasattr(fit.model, "reference"):
        text += f". Its reference is {_how_fitted(fit.reference)}"
    return text
