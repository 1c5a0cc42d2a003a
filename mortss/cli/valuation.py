"""The value command: from a members' file and a basis to the liability, its cash flows and its sensitivities."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortss.actuarial.annuity import Contract
from mortss.actuarial.endings import ending
from mortss.actuarial.limits import doubt_intervals
from mortss.actuarial.rates import DeathRates
from mortss.actuarial.valuation import Section, cash_flows, liability
from mortss.cli import options
from mortss.cli.advice import with_options
from mortss.cli.basis import Plan, on_a_fit, on_a_table
from mortss.cli.groups import Basis, Layout
from mortss.cli.terminal import check_writable, command_as_typed, require_apart
from mortss.forecast.long_term import rates_by_age, towards
from mortss.forecast.request import LONGEST_HORIZON
from mortss.report.figures import png
from mortss.report.folder import write_folder
from mortss.report.forecast_plots import cash_flow_chart
from mortss.report.page import rendered
from mortss.report.stale import VALUATION_TABLES
from mortss.report.summary import MOST_ILLUSTRATED

_PERCENTILES = {"run_off_995": "run-off", "one_year_995": "one-year view"}


def value_and_write(
    path: Path, layout: Layout, asked: Basis, contract: Contract, own_chance: bool, out: Path, heard: list[str]
) -> None:
    """`path` has the members. `heard` gathers the run's warnings, for the page."""
    members = options.members(path, layout)
    check_writable(out)
    require_apart([path, asked.table, asked.scale], out, VALUATION_TABLES)
    if asked.basis is None:
        plan = on_a_table(asked, layout, members, own_chance)
    else:
        plan = on_a_fit(asked.basis, asked, layout, members)

    sections = plan.sections(revised_after=None)
    central = liability(sections, contract, plan.year, central=True).item()
    figures = {"year": plan.year, "members": len(members), "central": central}
    drawn = liability(sections, contract, plan.year, central=False, own_chance=own_chance).values
    if asked.basis is not None or own_chance:
        doubt_intervals(len(drawn))
    if len(drawn) > 1:
        figures |= dict(zip(("lower", "upper", "run_off_995"), np.quantile(drawn, [0.025, 0.975, 0.995]), strict=True))
    flows = cash_flows(sections, contract, plan.year, 0.95)
    sensitivities = _sensitivities(sections, contract, plan, central)
    sources = list(plan.sources)
    if asked.table is None:
        sources += [
            f"{section.name}: the rates end with {ending(section.basis)}." for section in sections[:MOST_ILLUSTRATED]
        ]
    del sections  # the next draws need the room
    if asked.one_year:
        revised = liability(plan.sections(revised_after=1), contract, plan.year, central=False, own_chance=own_chance)
        figures["one_year_995"] = np.quantile(revised.values, 0.995)

    page = rendered(
        "valuation.html",
        "Valuation of pensions",
        command_as_typed(),
        figures=figures,
        percentiles=_PERCENTILES,
        total=members["amount"].sum(),
        deferred=int((members["deferral_age"] > members["age"]).sum()),
        contract=contract,
        own_chance=own_chance,
        forecast=asked.basis is not None,
        sources=sources,
        convergence=plan.convergence,
        warnings=[with_options(caution) for caution in heard],
        sensitivities=sensitivities,
        chart=png(cash_flow_chart(flows)),
    )
    tables = dict(zip(VALUATION_TABLES, (pd.DataFrame([figures]), flows, sensitivities), strict=True))
    write_folder(out, {**tables, "report.html": page})
    print(*plan.sources, sep="\n")
    _print(figures, sensitivities, contract)
    print(f"Wrote {out / 'report.html'}, with liability.csv, cash_flows.csv and sensitivities.csv beside it.")


def _print(figures: dict[str, Any], sensitivities: pd.DataFrame, contract: Contract) -> None:
    line = "Liability of {members:,} members at the start of {year}: {central:,.0f}".format(**figures)
    if "lower" in figures:
        line += " (95%: {lower:,.0f} to {upper:,.0f})".format(**figures)
    print(f"{line}, at {100 * contract.spot_rates[0]:g}% interest")
    for name, label in _PERCENTILES.items():
        if name in figures and figures["central"]:
            print(f"  99.5th percentile, {label}: {figures[name] / figures['central'] - 1:+.1%}")
    for row in sensitivities.itertuples():
        print(f"  {row.change}: {row.relative:+.1%}")


def _sensitivities(sections: list[Section], contract: Contract, plan: Plan, central: float) -> pd.DataFrame:
    sections = [section._replace(basis=_first_draw(section.basis)) for section in sections]
    cases = {}
    for shift in (-0.01, 0.01):
        shifted = tuple(rate + shift for rate in contract.spot_rates)
        cases[f"interest {100 * shift:+g} point"] = sections, contract._replace(spot_rates=shifted)
    for factor in (0.9, 1.1):
        scaled = [section._replace(basis=section.basis.scaled(factor)) for section in sections]
        cases[f"death rates {factor - 1:+.0%}"] = scaled, contract
    for shift in (-0.005, 0.005):
        improving = [section._replace(basis=_improving(section.basis, shift, plan)) for section in sections]
        cases[f"long-term rate {100 * shift:+g} points"] = improving, contract
    values = [liability(changed, terms, plan.year, central=True).item() for changed, terms in cases.values()]
    table = pd.DataFrame({"change": list(cases), "liability": values})
    return table.assign(relative=table["liability"] / central - 1)


def _first_draw(basis: DeathRates) -> DeathRates:
    """Central figures need no more."""
    return replace(basis, rates=basis.rates[:1])


def _improving(basis: DeathRates, shift: float, plan: Plan) -> DeathRates:
    """With its long-run fall higher by `shift`, which is reached and tapers as a long-term rate does."""
    start = basis._first_unknown_year or plan.year  # a table has none

    def change(rates: Any) -> Any:
        level = np.ones((LONGEST_HORIZON, rates.sizes["age"]))
        factors = towards(rates_by_age(shift, basis._middle_ages), level, plan.convergence)
        return rates * factors[(rates["year"].values - start).clip(0, len(factors) - 1)]

    return basis._changed(change)
