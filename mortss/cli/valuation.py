"""The value command: from a members' file and a basis to the liability, its cash flows and its sensitivities."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortss.actuarial.annuity import Contract
from mortss.actuarial.dates import years_of
from mortss.actuarial.limits import doubt_intervals
from mortss.actuarial.members import checked_members, standard_table, stated_day
from mortss.actuarial.rates import DeathRates
from mortss.actuarial.valuation import Scheme, cash_flows, liability, valuation_day
from mortss.cli import options
from mortss.cli.advice import with_options
from mortss.cli.assumptions import assumptions_of
from mortss.cli.basis import Plan, on_a_fit, on_tables, scaled
from mortss.cli.groups import BasisOptions, Layout, PaymentOptions
from mortss.cli.tables import paths_of
from mortss.cli.terminal import check_writable, command_as_typed, require_apart
from mortss.errors import ModelError
from mortss.forecast.long_term import rates_by_age, towards
from mortss.forecast.request import LONGEST_HORIZON
from mortss.report.figures import picture
from mortss.report.folder import write_folder
from mortss.report.forecast_plots import cash_flow_chart
from mortss.report.page import rendered
from mortss.report.stale import VALUATION_TABLES

_PERCENTILES = {"run_off_995": "run-off", "one_year_995": "one-year view"}


def value_and_write(
    path: Path, layout: Layout, asked: BasisOptions, terms: PaymentOptions, out: Path, heard: list[str]
) -> None:
    """`path` has the members. `heard` gathers the run's warnings, for the page."""
    contract = Contract.of(options.interest(terms, layout), terms.timing, 0, None, terms.per_year, terms.increase)
    table = options.members(path, layout, valuation_day(asked.year, asked.date, None))
    day = stated_day(table)
    members = checked_members(standard_table(_with_spouses(table, terms)), day)
    check_writable(out)
    require_apart([path, terms.yield_curve, *paths_of(asked.table), *paths_of(asked.scale)], out, VALUATION_TABLES)
    if asked.basis is None:
        plan = on_tables(asked, layout, members, day, terms.own_chance)
    else:
        plan = on_a_fit(asked.basis, asked, layout, members, day)
    plan = scaled(plan, asked.scaling)

    rates = plan.rates(None)
    scheme = Scheme(plan.sections, plan.day, rates.__getitem__)
    central = liability(scheme, contract, central=True).item()
    figures: dict[str, Any] = {"year": years_of(plan.day), "members": len(members), "central": central}
    drawn = liability(scheme, contract, central=False, own_chance=terms.own_chance).values
    if asked.basis is not None or terms.own_chance:
        doubt_intervals(len(drawn))
    if len(drawn) > 1:
        figures |= dict(zip(("lower", "upper", "run_off_995"), np.quantile(drawn, [0.025, 0.975, 0.995]), strict=True))
    flows = cash_flows(scheme, contract, 0.95)
    sensitivities = _sensitivities(rates, contract, plan, central)
    assumptions = assumptions_of(path, members, plan, rates, contract, asked, terms)
    del rates, scheme  # the next draws need the room
    if asked.one_year:
        revised = Scheme(plan.sections, plan.day, plan.rates(1).__getitem__)
        drawn = liability(revised, contract, central=False, own_chance=terms.own_chance).values
        figures["one_year_995"] = np.quantile(drawn, 0.995)
    figures["date"] = str(plan.day)

    page = rendered(
        "valuation.html",
        "Valuation of pensions",
        command_as_typed(),
        figures=figures,
        percentiles=_PERCENTILES,
        assumptions=assumptions,
        forecast=asked.basis is not None,
        convergence=plan.convergence,
        warnings=[with_options(caution) for caution in heard],
        sensitivities=sensitivities,
        chart=picture(cash_flow_chart(flows)),
    )
    tables = dict(zip(VALUATION_TABLES, (pd.DataFrame([figures]), flows, sensitivities), strict=True))
    write_folder(out, {**tables, "report.html": page})
    _print(assumptions, figures, sensitivities)
    print(f"Wrote {out / 'report.html'}, with liability.csv, cash_flows.csv and sensitivities.csv beside it.")


def _with_spouses(members: pd.DataFrame, terms: PaymentOptions) -> pd.DataFrame:
    """The options stand in for columns and cells that the file lacks."""
    if terms.spouse_share is not None:
        if "spouse_share" in members:
            raise ModelError("The file has a spouse_share of its own. Leave out --spouse-share.")
        members = members.assign(spouse_share=terms.spouse_share)
    if terms.spouse_chance is not None:
        if "spouse_chance" in members and members["spouse_chance"].ne(1).any():
            raise ModelError("The file has a spouse_chance of its own. Leave out --spouse-chance.")
        members = members.assign(spouse_chance=terms.spouse_chance)
    if "spouse_share" not in members and (terms.spouse_chance is not None or terms.age_gap is not None):
        raise ModelError("--spouse-chance and --age-gap need a spouse's share, from the file or --spouse-share.")
    if terms.age_gap is None:
        return members
    if "sex" not in members:
        raise ModelError("--age-gap needs the members' sexes.")
    ages = members["age"] + members["sex"].map({"female": terms.age_gap, "male": -terms.age_gap})
    return members.assign(spouse_age=members.get("spouse_age", ages).fillna(ages))


def _print(assumptions: dict[str, list[str]], figures: dict[str, Any], sensitivities: pd.DataFrame) -> None:
    for topic, sentences in assumptions.items():
        print(topic, *sentences, sep="\n  ")
    line = "Liability of {members:,} members on {date}: {central:,.0f}".format(**figures)
    if "lower" in figures:
        line += " (95%: {lower:,.0f} to {upper:,.0f})".format(**figures)
    print(line)
    for name, label in _PERCENTILES.items():
        if name in figures and figures["central"]:
            print(f"  99.5th percentile, {label}: {figures[name]:,.0f} ({figures[name] / figures['central'] - 1:+.1%})")
    for row in sensitivities.itertuples():
        print(f"  {row.change}: {row.relative:+.1%}")


def _sensitivities(rates: dict[str, DeathRates], contract: Contract, plan: Plan, central: float) -> pd.DataFrame:
    first_draws = {name: replace(basis, rates=basis.rates[:1]) for name, basis in rates.items()}  # no more are needed

    def value(terms: Contract, change: Callable[..., DeathRates], *arguments: Any) -> float:
        changed = {name: change(basis, *arguments) for name, basis in first_draws.items()}
        return liability(Scheme(plan.sections, plan.day, changed.__getitem__), terms, central=True).item()

    values = {}
    for shift in (-0.01, 0.01):
        shifted = contract._replace(spot_rates=tuple(rate + shift for rate in contract.spot_rates))
        values[f"interest {100 * shift:+g} point"] = value(shifted, lambda basis: basis)
    for factor in (0.9, 1.1):
        values[f"death rates {factor - 1:+.0%}"] = value(contract, DeathRates.scaled, factor)
    for shift in (-0.005, 0.005):
        values[f"long-term rate {100 * shift:+g} points"] = value(contract, _improving, shift, plan)
    table = pd.DataFrame({"change": list(values), "liability": list(values.values())})
    return table.assign(relative=table["liability"] / central - 1)


def _improving(basis: DeathRates, shift: float, plan: Plan) -> DeathRates:
    """With its long-run fall higher by `shift`, which is reached and tapers as a long-term rate does."""
    start = basis._first_unknown_year or years_of(plan.day)  # a table has none

    def change(rates: Any) -> Any:
        level = np.ones((LONGEST_HORIZON, rates.sizes["age"]))
        factors = towards(rates_by_age(shift, basis._middle_ages), level, plan.convergence)
        return rates * factors[(rates["year"].values - start).clip(0, len(factors) - 1)]

    return basis._changed(change)
