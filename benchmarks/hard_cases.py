"""SmoothTrend with no options, on data that are unlike a rich country's deaths from all causes.

causes: single causes of death, scored on the log of the rate standardised at the origin's exposures.
crises: series that end in a war, a pandemic or a crisis, scored on life expectancy three years on.
calm: simulated areas with no shocks.
areas: the real panels, cut 5 and 10 years before their ends, alone and pooled.
"""

import gzip
import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import mortss as ms
from mortss.evaluate.backtest import crps

from common import run_cases
from simulation import canadian_areas

SEXES = ("female", "male")
NINETEEN = [0, 1, *range(5, 90, 5)]
CAUSE_ORIGINS = {"USA": (1998, 2003, 2008), "RUS": (1994, 1999, 2004), "FRATNP": (1979, 1984, 1989)}
FEWEST_DEATHS = 1000  # in every year, for a cause of Russia or France to be scored
CRISES = {
    1871: "FRATNP",
    1916: "FRATNP ITA GBRTENW",
    1918: "FRATNP GBRTENW ITA SWE CHE NOR NLD DNK",
    1940: "FRATNP BEL",
    1943: "ITA",
    1945: "FRATNP GBRTENW NLD",
    1994: "RUS EST LVA",
    2020: "BEL POL USA CHE",
    2021: "EST LVA",
}
PANELS = {
    "sweden_counties": (5, 10),
    "australia_states": (5, 10),
    "us_states": (5, 10),
    "latin_america": (5, 10),
    "portugal_municipalities": (10,),  # five years before its end it has many false zeros
    "cmi_pensioners": (5, 10),
}


def single_causes(hmd: Path, country: str) -> Iterator[ms.Mortality]:
    folder = hmd.parent / "causes"
    for sex in SEXES:
        if country == "FRATNP":
            found = french_causes(folder / "ined" / "ined-cod-fra-1925-1999-counts.csv.gz", hmd, sex)
        else:
            found = hcd_causes(folder / "hcd", hmd, country, sex)
        for data in found:
            if country == "USA" or data.deaths.sum("age").min() >= FEWEST_DEATHS:
                yield data


def hcd_causes(folder: Path, hmd: Path, country: str, sex: str) -> list[ms.Mortality]:
    if country == "USA":
        deaths, people, count = "USA_d_short_idr.csv.gz", folder / "USA_e.csv.gz", 16
    else:
        deaths, people, count = "RUS_d_interm_idr.csv.gz", ms.read(hmd / country, sex=sex), 103
    found = []
    # In halves, since Russia's causes together exceed its total in 2002, which the reader refuses.
    for half in np.array_split(np.arange(1, count + 1), 2):
        numbers = {f"cause {number}": [number] for number in half.tolist()}
        causes = ms.read_hcd(folder / deaths, people, sex=sex, causes=numbers)
        found += [causes[name] for name in numbers]
    return found


def french_causes(path: Path, hmd: Path, sex: str) -> Iterator[ms.Mortality]:
    """The chapters of the ICD, from 1950."""
    text = gzip.decompress(path.read_bytes()).decode()
    rows = pd.read_csv(io.StringIO(text[text.index("year,sex,") :]))
    rows = rows[(rows.sex == sex) & (rows.age != "total") & (rows.cod != "000*-999*") & (rows.year >= 1950)]
    rows["start"] = rows.age.replace("<1", "0").str.extract(r"(\d+)", expand=False).astype(int).clip(upper=85)
    nation = ms.read(hmd / "FRATNP", sex=sex, years=(1950, 1999)).group_ages(NINETEEN)
    for chapter, counts in rows.groupby("cod"):
        deaths = nation.deaths.copy(data=counts.pivot_table("dx", "year", "start", "sum").to_numpy(float))
        yield replace(nation, deaths=deaths, name=f"FRATNP {sex}, {chapter}", _all_causes=False)


def cause_scores(fit: ms.Fit, whole: ms.Mortality) -> Iterator[dict]:
    origin = int(fit.data.years[-1])
    standard = whole.exposures.sel(year=origin).values

    def standardised(rates: NDArray) -> NDArray:
        return np.log(rates @ standard / standard.sum())

    observed = pd.Series(standardised(whole.rates.values), whole.years)
    drift = (observed[origin] - observed.iloc[0]) / (origin - whole.years[0])
    forecast = fit.forecast(10, 500)
    for horizon in 1, 10:
        year = origin + horizon
        exposures = whole.exposures.sel(year=year).values
        counted = np.random.default_rng(0).poisson(forecast.rates.sel(year=year).values * exposures)
        counted = counted + 0.5 * (counted.sum(axis=1, keepdims=True) == 0) / len(exposures)  # for the logarithm
        drawn = np.sort(standardised(counted / exposures))
        lower, upper = np.quantile(drawn, [0.025, 0.975])
        yield {
            "cause": whole.name,
            "origin": origin,
            "horizon": horizon,
            "error": standardised(forecast.central.sel(year=year).values) - observed[year],
            "walk": observed[origin] + horizon * drift - observed[year],
            "covered": lower <= observed[year] <= upper,
            "crps": crps(drawn, observed[year]),
            "converged": fit.converged,
        }


def causes(hmd: Path) -> None:
    for country, origins in CAUSE_ORIGINS.items():
        wholes = {data.name: data for data in single_causes(hmd, country)}
        rows = []
        for origin in origins:
            fits = ms.SmoothTrend().fit(ms.concat(wholes).select(years=(None, origin)), progress=False)
            rows += [row for name, whole in wholes.items() for row in cause_scores(fits[name], whole)]
        table = pd.DataFrame(rows)
        means = table.assign(error=table.error**2, walk=table.walk**2).groupby("horizon").mean(numeric_only=True)
        means["over the walk's"] = means.error / means.walk
        print(f"{country}: {len(wholes)} series")
        print(means[["over the walk's", "covered", "crps", "converged"]].round(3).to_string(), flush=True)


def crisis_series(hmd: Path) -> dict[str, tuple[ms.Mortality, int]]:
    """Each has at most 70 years before its crisis, and the three after it."""
    found = {}
    for end, codes in CRISES.items():
        for code in codes.split():
            for sex in SEXES:
                data = ms.read(hmd / code, sex=sex, ages=(0, 95))
                found[f"{code} {sex} {end}"] = data.select(years=(max(end - 70, data.years[0]), end + 3)), end
    return found


def observed_lives(data: ms.Mortality) -> pd.Series:
    return data.history(1).life_expectancy(int(data.ages[0]), central=True).to_series()


def crises(hmd: Path) -> None:
    series = crisis_series(hmd)
    pasts = {name: data.select(years=(None, end)) for name, (data, end) in series.items()}
    fits = ms.SmoothTrend().fit(ms.concat(pasts), progress=False)
    rows = {}
    for name, (data, end) in series.items():
        observed = observed_lives(data.select(years=(end + 3, None))).item()
        forecast = fits[name].forecast(3, 1000)
        drawn = np.sort(forecast.life_expectancy().sel(year=end + 3).values)
        lower, upper = np.quantile(drawn, [0.025, 0.975])
        rows[name] = {
            "error": forecast.life_expectancy(central=True).sel(year=end + 3).item() - observed,
            "lower": lower - observed,
            "upper": upper - observed,
            "covered": lower <= observed <= upper,
            "crps": crps(drawn, observed),
            "shocks": [year for year in fits[name].shocks if year > end - 8],
        }
    table = pd.DataFrame.from_dict(rows, "index")
    print(table.round(2).to_string())
    print(f"{len(table)} series: {table.covered.mean():.0%} covered, and a mean score of {table.crps.mean():.2f} years")


def calm(hmd: Path) -> None:
    fits = ms.SmoothTrend().fit(ms.concat(canadian_areas(hmd)), progress=False)
    print(f"{np.mean([bool(fit.shocks) for fit in fits.values()]):.1%} of {len(fits)} areas have a shock")


def partial_life(rates: NDArray, data: ms.Mortality) -> NDArray:
    """The years lived before age 95, which unlike life expectancy need no deaths at the oldest ages."""
    widths = np.diff(np.minimum(data.ages, 95), append=95)
    hazards = np.nan_to_num(rates) * widths + 1e-12
    return (np.exp(hazards - hazards.cumsum(axis=-1)) * widths * -np.expm1(-hazards) / hazards).sum(axis=-1)


def shrunk_ratios(past: dict[str, ms.Mortality], year: int) -> dict[str, NDArray]:
    """The rates in that year: the forecast of each sex's nation, times each area's ratio to the nation.

    The ratio is that of its last five years' deaths, shrunk towards 1 by empirical Bayes.
    """
    found = {}
    for sex in {data.sex for data in past.values()}:
        areas = {name: data for name, data in past.items() if data.sex == sex}
        longest = max(areas.values(), key=lambda data: len(data.years))
        deaths = np.array([data.deaths.reindex_like(longest.deaths) for data in areas.values()])
        exposures = np.array([data.exposures.reindex_like(longest.deaths) for data in areas.values()])
        exposures = np.nan_to_num(exposures) * np.isfinite(deaths)
        deaths = np.nan_to_num(deaths)
        labels = {"ages": longest.age_labels, "years": longest.years, "sex": sex}
        nation = ms.SmoothTrend().fit(ms.Mortality.from_arrays(deaths.sum(axis=0), exposures.sum(axis=0), **labels))
        actual = deaths[:, -5:].sum(axis=(1, 2))
        expected = (exposures * nation.rates.values)[:, -5:].sum(axis=(1, 2)) + 1e-9
        variance = max(np.average((actual / expected - 1) ** 2 - 1 / expected, weights=expected), 1e-6)
        ratios = (actual + 1 / variance) / (expected + 1 / variance)
        rates = nation.forecast(20, 1).central.sel(year=year).values
        found |= {name: ratio * rates for name, ratio in zip(areas, ratios, strict=True)}
    return found


def area_scores(wholes: dict[str, ms.Mortality], end: int, cut: int) -> pd.DataFrame:
    """A row for each series. A suppressed count is taken as 5."""
    past = {name: data.select(years=(None, end - cut)) for name, data in wholes.items()}
    models = {"alone": ms.SmoothTrend(), "pooled": ms.Pooled(ms.SmoothTrend())}
    if len(past) > 1:
        fits = {label: model.fit(ms.concat(past), progress=False) for label, model in models.items()}
        by_ratio = shrunk_ratios(past, end)
    else:
        fits = {"alone": {name: models["alone"].fit(data) for name, data in past.items()}}
        by_ratio = {}
    rng = np.random.default_rng(0)
    rows = []
    for name, data in wholes.items():
        lives = pd.Series(partial_life(data.deaths.fillna(5).values / data.exposures.values, data), data.years)
        first = data.years[0]
        walk = lives[end - cut] + cut * (lives[end - cut] - lives[first]) / (end - cut - first)
        row = {"walk": walk - lives[end]}
        if by_ratio:
            row["ratio"] = partial_life(by_ratio[name], data) - lives[end]
        exposures = data.exposures.sel(year=end).values
        for label, fitted in fits.items():
            forecast = fitted[name].forecast(cut, 255)
            rates = forecast.rates.sel(year=end).values.clip(max=1e3)  # false zeros can make a forecast's draws absurd
            counted = rng.poisson(rates * exposures)
            lower, upper = np.quantile(partial_life(counted / exposures, data), [0.025, 0.975])
            row[label] = partial_life(forecast.central.sel(year=end).values, data) - lives[end]
            row[f"{label}, % covered"] = 100 * (lower <= lives[end] <= upper)
        rows.append(row)
    return pd.DataFrame(rows)


@np.errstate(all="ignore")
def areas(hmd: Path) -> None:
    rows = {}
    for panel, cuts in PANELS.items():
        data = ms.read(hmd.parent / "panels" / f"{panel}.csv.gz")
        end = int(data.years[-1])
        wholes = {name: data[name] for name in data.populations} or {data.name: data}
        wholes = {name: one for name, one in wholes.items() if one.years[-1] == end and one.years[0] <= end - 15}
        for cut in cuts:
            table = area_scores(wholes, end, cut)
            covered = table.filter(like="covered")
            errors = table.drop(columns=covered.columns)
            rows[panel, cut] = {"series": len(table), **np.sqrt((errors**2).mean()), **covered.mean()}
    print("The root mean square error of the years lived before age 95, in the panel's last year")
    print(pd.DataFrame.from_dict(rows, "index").round(3).to_string())


if __name__ == "__main__":
    run_cases(__doc__, causes, crises, calm, areas)
