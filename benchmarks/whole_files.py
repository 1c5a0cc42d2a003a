"""SmoothTrend with no options, on the files that users bring.

pandemic: data that end in 2020, 2021 and 2022, scored on life expectancy in 2023.
century: whole files, ages 0 to 110+, to 2100.
thinned: simulated populations of 2,000 and 20,000 people at the sixteen countries' rates.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import mortss as ms

from common import run_cases
from protocol import SIXTEEN

TO_2023 = "AUT BEL CAN CHE DNK EST FRATNP LVA NLD NOR POL PRT SWE USA".split()  # noqa: SIM905


def whole(hmd: Path, codes: list[str]) -> Iterator[ms.Mortality]:
    for code in codes:
        both = ms.read(hmd / code, sex=["female", "male"])
        yield from (replace(both[sex], name=f"{code} {sex}") for sex in both.populations)


def between(data: ms.Mortality, first: int, last: int = 9999, top: int | None = None) -> ms.Mortality:
    return data.select(years=(max(first, data.years[0]), min(last, data.years[-1])), ages=(0, top))


def fitted(members: dict[str, ms.Mortality]) -> ms.Fits:
    fits = ms.SmoothTrend().fit(ms.concat(members), progress=False)
    print(f"{fits.summary.converged.sum()} of {len(members)} converged")
    return fits


def life(rates: ms.DeathRates, year: int) -> tuple[float, float, float]:
    limits = rates.life_expectancy().sel(year=year).quantile([0.025, 0.975]).values
    return rates.life_expectancy(central=True).sel(year=year).item(), *limits


def pandemic(hmd: Path) -> None:
    countries, rows = [between(data, 1950, top=100) for data in whole(hmd, TO_2023)], []
    fits = fitted({f"{data.name} {end}": between(data, 1950, end) for data in countries for end in range(2019, 2023)})
    for data in countries:
        observed = data.history(1).life_expectancy(central=True).sel(year=2023).item()
        before = life(fits[f"{data.name} 2019"].forecast(20, 1), 2039)[0]
        for end in (2020, 2021, 2022):
            forecast = fits[f"{data.name} {end}"].forecast(20, 500)
            central, lower, upper = life(forecast, 2023)
            rows.append(
                (data.name, end, central - observed, lower <= observed <= upper, life(forecast, 2039)[0] - before)
            )
    table = pd.DataFrame(rows, columns=["population", "end", "error", "covered", "moved"])
    print(table.pivot(index="population", columns="end", values=["error", "moved"]).round(2))
    print(f"2023: root mean square error {np.sqrt((table.error**2).mean()):.2f}, covered {table.covered.mean():.0%}")
    print(f"2039: within a year of the fit to 2019, {(table.moved.abs() < 1).mean():.0%}")


def century(hmd: Path) -> None:
    limits = pd.read_csv(hmd.parents[1] / "reference" / "wpp2024_e0.csv").query("year == 2100")
    limits = limits.set_index(limits.population + " " + limits.sex)
    countries = {data.name: data for data in whole(hmd, sorted(path.name for path in hmd.iterdir()))}
    longer = {f"{name} 1950": between(data, 1950) for name, data in countries.items() if data.years[0] < 1950}
    fits, rows = fitted(countries | longer), {}
    for name, data in countries.items():
        forecast = fits[name].forecast(2100 - int(data.years[-1]), 200)
        rates, recent = forecast.central.sel(age=slice(40, 105)), fits.get(f"{name} 1950", fits[name]).forecast(1, 1)
        rows[name] = dict(zip(("e0", "lower", "upper"), life(forecast, 2100), strict=True)) | {
            "worsening": (rates.sel(year=2100) / rates.sel(year=2050)).max().item() - 1,
            "dip": -np.log(rates).diff("age").min().item(),
            "late_dip": -np.log(rates.sel(year=slice(2050, None))).diff("age").min().item(),
            "annuity": (forecast.annuity(central=True) / recent.annuity(central=True)).item() - 1,
            "warnings": len(forecast.warnings),
        }
    table = pd.DataFrame(rows).T.join(limits[["lower95", "median", "upper95"]])
    judged = table.dropna()
    print(table.round(3).to_string())
    print(f"Within the UN's limits in 2100: {judged.e0.between(judged.lower95, judged.upper95).sum()} of {len(judged)}")
    print(f"Of {len(table)}, at 40-105: a rate over 1% higher in 2100 than in 2050, {(table.worsening > 0.01).sum()};")
    print(f"a rate that falls with age in some year, {(table.dip > 0).sum()}, from 2050 {(table.late_dip > 0).sum()};")
    print(f"the annuity differs from that from 1950 on by at most {table.annuity.abs().max():.2%}")


def thinned(hmd: Path) -> None:
    rng, countries = np.random.default_rng(0), [between(data, 1950, 2019, 100) for data in whole(hmd, SIXTEEN)]
    for people, first in ((2_000, 1950), (2_000, 1990), (20_000, 1950), (20_000, 1990)):
        areas, rows = {}, []
        for data in countries:
            past = between(data, first, 2009)
            share = people / past.exposures.sum("age")
            deaths = past.deaths.copy(data=rng.poisson(past.deaths * share).astype(float))
            areas[data.name] = replace(past, deaths=deaths, exposures=past.exposures * share)
        fits = fitted(areas)
        for data in countries:
            fit, children = fits[data.name], {"year": slice(2005, 2009), "age": slice(1, 14)}
            forecast, truth = fit.forecast(60, 500), data.history(1).life_expectancy(central=True)
            exposures = data.exposures.sel(children)
            ratio = (fit.rates.sel(children) * exposures).sum() / data.deaths.sel(children).sum()
            covered = [
                life(forecast, year)[1] <= truth.sel(year=year) <= life(forecast, year)[2] for year in (2010, 2019)
            ]
            rows.append((np.log(ratio.item()), np.mean(covered), *life(forecast, 2069)[1:]))
        ratio, covered, lower, upper = np.transpose(rows)
        print(
            f"{people:,} people, {first}-2009: children's rates over the truth {np.exp(ratio.mean()):.2f}; intervals",
            end=" ",
        )
        print(f"of life expectancy cover {covered.mean():.0%}, and in 2069 span {lower.min():.0f} to {upper.max():.0f}")


if __name__ == "__main__":
    run_cases(__doc__, pandemic, century, thinned)
