"""From the value command's options to each population's death rates and members."""

from collections.abc import Callable, Mapping
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mortss._words import listing, require_choice, require_integer
from mortss.actuarial.closure import LAST_AGE
from mortss.actuarial.limits import require_draws
from mortss.actuarial.rates import DeathRates
from mortss.actuarial.standard_tables import is_generational, sex_of
from mortss.actuarial.valuation import Section, by_population
from mortss.cli import options
from mortss.cli.advice import for_the_option
from mortss.cli.groups import Basis, Layout
from mortss.data.tables import Wanted, table_wanted
from mortss.errors import ModelError, warn
from mortss.forecast.assumptions import DEFAULTS, in_words
from mortss.models.loading import load
from mortss.report.page import as_fits
from mortss.report.summary import MOST_ILLUSTRATED
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.forecasts import first_forecast_year, populations_of

_SEXES = {"female": "for females", "male": "for males", "total": "for both sexes together", None: "of no stated sex"}
_FURTHEST_YEAR = 300  # of a valuation, from the end of the data


class Plan(NamedTuple):
    year: int
    sources: list[str]  # where the death rates come from, in sentences
    sections: Callable[..., list[Section]]  # draws them, given `revised_after`
    convergence: int = DEFAULTS["convergence"]  # of a long-term rate


def on_a_table(asked: Basis, layout: Layout, members: pd.DataFrame, own_chance: bool) -> Plan:
    if asked.table is None:
        raise ModelError("Give a fit as --basis, or a --table.")
    if asked.one_year or options.assumptions(asked):
        raise ModelError("--one-year, --long-term-rate, --convergence and --jump-off need a fit as --basis.")
    table, base_year = _base_table(asked.table, asked, layout)
    sources = [f"The death rates of {base_year} are those of {_described(table, asked.table)}."]
    scale = None
    if asked.scale is not None:
        wanted = Wanted(
            sheet=asked.scale_sheet,
            is_scale=True,
            sex=sex_of(table),
            header=options.whole_numbers("--scale-header", asked.scale_header),
            per=asked.scale_per,
            **options.table_columns(asked.scale_column),
            **_spelling(layout),
        )
        with for_the_option("scale"):
            scale = table_wanted(asked.scale, wanted)
        sources.append(f"They are improved by {_described(scale, asked.scale)}.")
    elif is_generational(table):
        sources.append(
            f"Later years have that table's rates too, as far as it has them: to {table['year'].values[-1]}."
        )
    else:
        sources.append("They never improve, since no --scale was given.")
    draws = asked.draws if own_chance else 1
    rates = DeathRates.from_table(table, year=base_year, scale=scale, draws=draws, seed=asked.seed)
    year = base_year if asked.year is None else asked.year
    if asked.year is None and year < date.today().year:
        warn(
            f"The members' ages are taken as those of {year}, the table's base year, and no improvement since then is "
            "allowed for. Give the year of the valuation with --year."
        )
    section = Section("table", rates, by_population(members, {"table": rates._sex})["table"])
    return Plan(year, sources, lambda revised_after: [section])


def on_a_fit(path: Path, asked: Basis, layout: Layout, members: pd.DataFrame) -> Plan:
    """On its forecasts, or on their improvements and a standard table."""
    if asked.scale:
        raise ModelError("With --basis, a --table takes the fit's improvements, and no --scale.")
    if asked.table is None and (asked.sex or asked.base_year is not None):
        raise ModelError("--sex and --base-year are those of a --table. A fit has the sex that it was fitted with.")
    table, base_year, sources = None, 0, []
    if asked.table is not None:
        table, base_year = _base_table(asked.table, asked, layout)
        sources.append(f"The death rates of {base_year} are those of {_described(table, asked.table)}.")
        sources.append("Only their improvements are the forecast's.")
    fits = as_fits(load(path))
    year = first_forecast_year(fits) if asked.year is None else asked.year

    populations = populations_of(fits)
    lists = by_population(members, _sexes_on(table, {name: sex for name, (_, sex) in populations.items()}))
    used = Fits({populations[name][0]: fits[populations[name][0]] for name in lists})
    used = used.assuming(**options.assumptions(asked))
    last_year = year + LAST_AGE - int(members["age"].min())
    horizon = _checked_horizon(used, asked.draws, year, max(last_year, base_year), table)
    for name, fit in used.items():
        for caution in fit._every_warning:
            warn(caution if caution in fit.data.warnings else f"{name}: {caution}")
    sources += _described_fits(used)
    if asked.year is None:
        sources.append(f"The ages are taken as those of {year}, the first year after the data; --year sets another.")

    def sections(revised_after: int | None) -> list[Section]:
        drawn = used.forecast(horizon, asked.draws, asked.seed, revised_after=revised_after)._sections(lists)
        if table is None:
            return list(drawn)
        return [section._replace(basis=section.basis.rebased(table, year=base_year)) for section in drawn]

    return Plan(year, sources, sections, next(iter(used.values())).assumptions["convergence"])


def _sexes_on(table: xr.DataArray | None, sexes: dict[str, str]) -> dict[str, str]:
    """A table of one sex makes a basis for that sex alone, with that sex's improvements if the fit has them."""
    if (table_sex := sex_of(table)) in ("female", "male"):
        alike = [name for name, sex in sexes.items() if sex == table_sex]
        return dict.fromkeys(alike or sexes, str(table_sex))
    if table is not None and {"female", "male"} <= set(sexes.values()):
        warn("The one base table sets the death rates of both women and men. Only their improvements differ.")
    return sexes


def _checked_horizon(fits: Fits, draws: int, year: int, last_year: int, table: xr.DataArray | None) -> int:
    """It covers every year that is needed, so that the draws are made, and their limit checked, only once."""
    ends = [int(fit.data.years[-1]) for fit in fits.values()]
    require_integer("--year", year, max(ends) + 1, max(ends) + _FURTHEST_YEAR)
    horizon = last_year - min(ends)
    ages, earlier_years = np.max([fit.model._drawn_size(fit.data) for fit in fits.values()], axis=0).tolist()
    require_draws(draws, earlier_years + horizon, ages if table is None else max(ages, table.size))
    return horizon


def _base_table(path: Path, asked: Basis, layout: Layout) -> tuple[xr.DataArray, int]:
    """The table and its year. That of a generational table is the valuation's."""
    require_choice("--sex", asked.sex, _SEXES)
    wanted = Wanted(
        sheet=asked.table_sheet,
        is_scale=False,
        sex=asked.sex,
        header=options.whole_numbers("--table-header", asked.table_header),
        per=asked.table_per,
        by=asked.by,
        **options.table_columns(asked.table_column),
        **_spelling(layout),
    )
    with for_the_option("table"):
        table = table_wanted(path, wanted)
    base_year = table.attrs.get("year") if asked.base_year is None else asked.base_year
    if is_generational(table):
        base_year = asked.year
        if base_year is None:
            raise ModelError(f"{path} has rates for many years. Give the year of the valuation with --year.")
    if base_year is None:
        raise ModelError(f"{path} does not say which year its rates are of. Give that with --base-year.")
    if asked.sex is not None:
        if sex_of(table) not in (None, asked.sex):
            warn(f"{path} says that it is {_SEXES[sex_of(table)]}, and is taken to be {_SEXES[asked.sex]}.")
        table = table.assign_attrs(sex=asked.sex)
    return table, base_year


def _spelling(layout: Layout) -> dict[str, Any]:
    """The options that hold for every file."""
    sexes = options.pairs("--sexes", layout.sexes, "H=male")
    return {"encoding": layout.encoding, "decimal": layout.decimal, "sexes": sexes}


def _described(table: xr.DataArray, path: Path) -> str:
    name = f"{table.attrs['title']} ({path.name})" if table.attrs["title"] else path.name
    return f"{name}, {_SEXES[sex_of(table)]}"


def _described_fits(fits: Mapping[str, Fit]) -> list[str]:
    sentences = []
    for name, fit in islice(fits.items(), MOST_ILLUSTRATED):
        sentence = f"{name}: forecast by {fit.model!r} from {fit.data.years[0]}-{fit.data.years[-1]}"
        if fit.data.sex != "total":
            sentence += f", {_SEXES[fit.data.sex]}"
        if fit.shocks:
            sentence += f", with passing shocks in {listing(fit.shocks, 12)}"
        sentences.append(f"{sentence}.")
    if len(fits) > MOST_ILLUSTRATED:
        sentences.append(f"The members are in {len(fits):,} populations in all.")
    return sentences + list(dict.fromkeys(text for fit in fits.values() for text in in_words(fit.assumptions)))
