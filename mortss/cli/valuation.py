"""The value command: from a members' file and a basis to the liability, its cash flows and its sensitivities."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortss._words import listing
from mortss.actuarial import valuation
from mortss.actuarial.annuity import Contract
from mortss.actuarial.closure import LAST_AGE
from mortss.actuarial.rates import DeathRates
from mortss.cli.groups import Basis
from mortss.cli.terminal import check_writable, command_as_typed
from mortss.data.tables import read_table
from mortss.errors import ModelError
from mortss.forecast.long_term import CONVERGENCE, rates_by_age, towards
from mortss.models.loading import load
from mortss.report.figures import png
from mortss.report.folder import write_folder
from mortss.report.forecast_plots import cash_flow_chart
from mortss.report.page import as_fits, rendered
from mortss.report.summary import MOST_ILLUSTRATED
from mortss.results.fit import Fit


def value_and_write(members: pd.DataFrame, basis: Basis, contract: Contract, own_chance: bool, out: Path) -> None:
    check_writable(out)
    fits = as_fits(load(basis.basis)) if basis.basis else {}
    bases = _bases(basis, fits, None)

    def value(change: Callable = lambda own: own, shift: float = 0.0, central: bool = True, bases: dict = bases) -> Any:
        changed = {name: change(own) for name, own in bases.items()}
        terms = contract._replace(spot_rates=contract.spot_rates + shift)
        return valuation.liability(changed, members, terms, basis.year, central, own_chance)

    central, drawn = value(), value(central=False).values
    figures = {"year": central.attrs["year"], "members": len(members), "central": central.item()}
    if len(drawn) > 1:
        figures |= dict(zip(("lower", "upper", "run_off_995"), np.quantile(drawn, [0.025, 0.975, 0.995]), strict=True))
    if basis.one_year:
        figures["one_year_995"] = np.quantile(value(central=False, bases=_bases(basis, fits, 1)).values, 0.995)
    cases = {f"interest {100 * shift:+g} point": value(shift=shift) for shift in (-0.01, 0.01)}
    cases |= {
        f"death rates {factor - 1:+.0%}": value(lambda own, factor=factor: own.scaled(factor)) for factor in (0.9, 1.1)
    }
    cases |= {
        f"long-term rate {100 * shift:+g} points": value(lambda own, shift=shift: _improving(own, shift))
        for shift in (-0.005, 0.005)
    }
    table = pd.DataFrame({"change": list(cases), "liability": [own.item() for own in cases.values()]})
    table["relative"] = table["liability"] / central.item() - 1
    flows = valuation.cash_flows(bases, members, contract, basis.year, 0.95)
    page = rendered(
        "valuation.html",
        "Valuation of pensions",
        command_as_typed(),
        figures=figures,
        total=members["amount"].sum(),
        contract=contract,
        own_chance=own_chance,
        sources=list(_sources(basis, fits)),
        warnings=[f"{name}: {text}" for group in (fits, bases) for name in group for text in group[name].warnings],
        sensitivities=table,
        chart=png(cash_flow_chart(flows)),
    )
    tables = {"liability.csv": pd.DataFrame([figures]), "cash_flows.csv": flows, "sensitivities.csv": table}
    write_folder(out, {**tables, "report.html": page})
    interval = " (95%: {lower:,.0f} to {upper:,.0f})".format(**figures) if len(drawn) > 1 else ""
    print(f"Liability of {len(members):,} members at the start of {figures['year']}: {central.item():,.0f}{interval}")
    for row in table.itertuples():
        print(f"  {row.change}: {row.relative:+.1%}")
    print(f"Wrote {out / 'report.html'}, with liability.csv, cash_flows.csv and sensitivities.csv beside it.")


def _sources(basis: Basis, fits: Mapping[str, Fit]) -> Iterator[str]:
    """Where the death rates come from, in sentences."""
    if basis.table:
        improved = basis.scale.name if basis.scale else "the forecast" if fits else "nothing"
        yield f"The death rates of {basis.base_year} are those of {basis.table.name}, and are improved by {improved}."
    for name, fit in islice(fits.items(), MOST_ILLUSTRATED):
        shocks = f", with passing shocks in {listing(fit.shocks, 12)}" * bool(fit.shocks)
        yield f"{name}: forecast by {fit.model!r} from {fit.data.years[0]}-{fit.data.years[-1]}{shocks}."
    if len(fits) > MOST_ILLUSTRATED:
        yield f"The basis has {len(fits):,} populations in all."
    if basis.long_term_rate is not None:
        yield f"The long-term fall in death rates was set at {basis.long_term_rate:.2%} a year."


def _bases(basis: Basis, fits: Mapping[str, Fit], revised_after: int | None) -> dict[str, DeathRates]:
    if basis.basis is None:
        if basis.table is None or basis.base_year is None or basis.one_year or basis.long_term_rate is not None:
            raise ModelError("Give --basis, or --table with --base-year. --one-year and --long-term-rate need --basis.")
        scale = basis.scale and read_table(basis.scale)
        return {"table": DeathRates.from_table(read_table(basis.table), year=basis.base_year, scale=scale)}
    if basis.scale or (basis.table is None) != (basis.base_year is None):
        raise ModelError("With --basis, a --table with its --base-year takes the fit's improvements, and no --scale.")
    bases: dict[str, DeathRates] = {}
    for name, fit in fits.items():
        horizon = max((basis.year or 0) - int(fit.data.years[-1]), 10)
        forecast = fit.forecast(
            horizon, basis.draws, basis.seed, long_term_rate=basis.long_term_rate, revised_after=revised_after
        )
        bases |= forecast._by_population(name)
    if basis.table is None:
        return bases
    return {name: own.rebased(read_table(basis.table), year=int(basis.base_year or 0)) for name, own in bases.items()}


def _improving(basis: DeathRates, shift: float) -> DeathRates:
    """With its long-run fall higher by `shift`, which is reached and tapers as a long-term rate does."""
    ages, widths, start = basis.central["age"].values, basis.central["width"].values, basis._present

    def change(rates: Any) -> Any:
        factors = towards(rates_by_age(shift, ages, widths), np.ones((5 * LAST_AGE, len(ages))), CONVERGENCE)
        return rates * factors[(rates["year"].values - start).clip(0, len(factors) - 1)]

    return replace(basis._adjusted(change, f"long-term rate {shift:+g}"), _trend=None)
