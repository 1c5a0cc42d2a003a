"""Populations that learn from each other. The small ones are simulated from real rates, so the truth is known.

schemes: 5,000 lives aged 60-100 over 8 years, against each of the sixteen countries' men.
areas: six areas of 5,000 people from each of the sixteen, 20 years, alone and pooled.
park: Park's protocol, alone and pooled: ages 0-99, fitted to 1959-2005 and scored on 2006-2015.
many: the time and memory of 3,000 simulated areas, alone and pooled.
sexes: each country's two sexes pooled, whole files, 100 years on.
suppressed: areas of 60,000 people in 19 groups, with the counts under 10 suppressed.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import mortss as ms

from common import peak_memory, run_cases, seconds, series
from protocol import SIXTEEN
from simulation import small_area

POOLED = ms.Pooled(ms.SmoothTrend())


def countries(hmd: Path, sex: str, ages: tuple[int, int | None], first: int) -> Iterator[ms.Mortality]:
    return (ms.read(hmd / code, sex=sex, ages=ages, years=(first, 2019)) for code in SIXTEEN)


def thinned(data: ms.Mortality, people: float, rng: np.random.Generator, ratio: np.ndarray | float = 1) -> ms.Mortality:
    share = people / data.exposures.sum("age")
    deaths = data.deaths.copy(data=rng.poisson(data.deaths * share * ratio).astype(float))
    return replace(data, deaths=deaths, exposures=data.exposures * share)


def covers(draws: np.ndarray, truth: float) -> bool:
    return bool(np.quantile(draws, 0.025) <= truth <= np.quantile(draws, 0.975))


def schemes(hmd: Path) -> None:
    rng, rows = np.random.default_rng(0), []
    for data in countries(hmd, "male", (60, 100), 1960):
        reference = ms.SmoothTrend().fit(data)
        theirs = reference.forecast(1, 1)
        for shape, ratio in {"85%": np.full(41, 0.85), "60% to 105%": np.linspace(0.6, 1.05, 41)}.items():
            for _ in range(3):
                scheme = thinned(data.select(years=(2012, 2019)), 5000, rng, ratio)
                forecast = ms.Relative(reference).fit(scheme).forecast(1, 200)
                for age in (65, 85):
                    truth = theirs.scaled(ratio).annuity(age, central=True).item()
                    error = forecast.annuity(age, central=True).item() / truth - 1
                    rows.append((shape, age, (100 * error) ** 2, covers(forecast.annuity(age).values, truth)))
    table = pd.DataFrame(rows, columns=["ratio", "age", "error", "covered"]).groupby(["age", "ratio"]).mean()
    print("The annuity's root mean square error, %:", table.assign(error=np.sqrt(table.error)).round(2), sep="\n")


def areas(hmd: Path) -> None:
    rng = np.random.default_rng(0)
    truths = {f"{data.name} {n}": data for data in countries(hmd, "male", (0, 95), 2000) for n in range(6)}
    many = ms.concat({name: thinned(data, 5000, rng) for name, data in truths.items()})
    for model in (ms.SmoothTrend(), POOLED):
        rows, fits = [], []
        took = seconds(lambda model=model, fits=fits: fits.append(model.fit(many, progress=False)) or 0)
        for name, truth in truths.items():
            history, life = fits[0][name].history(200), truth.history(1).life_expectancy(central=True).values[-1]
            errors = np.log(history.central[-1] / truth.rates[-1]).values
            error = history.life_expectancy(central=True).values[-1] - life
            drawn = history.life_expectancy().values[:, -1]
            rows.append((np.mean(errors[np.isfinite(errors)] ** 2), error**2, covers(drawn, life)))
        rates, life, covered = np.mean(rows, axis=0)
        print(f"{model}: {fits[0].summary.converged.sum()} of {len(truths)} converged in {took:.0f} s, with compiling")
        print(f"  errors: log rates {rates**0.5:.2f}, life expectancy {life**0.5:.2f}, covered {covered:.0%}")


def park(hmd: Path) -> None:
    """As in that paper, observed rates lie between 0.000009 and 1."""
    network = pd.read_csv(hmd.parents[1] / "reference" / "park_mse.csv", index_col=0)["pooled_network"]
    whole = {data.name: data for data in series(hmd, (0, 99), 1959, 2015) if data.name.split()[0] in network}
    past = ms.concat({name: data.select(years=(None, 2005)) for name, data in whole.items()})
    for model in (ms.SmoothTrend(), POOLED):
        fits = model.fit(past, progress=False)
        errors = {
            name: ((np.log(fits[name].forecast(10, 1).central / data.rates.clip(9e-6, 1))) ** 2).mean().item()
            for name, data in whole.items()
        }
        logs = np.log(pd.Series(errors).groupby(lambda name: name.split()[0]).mean() / network)
        overall, others = np.exp([logs.mean(), logs[~logs.index.isin(SIXTEEN)].mean()])
        print(f"{model}: {fits.summary.converged.sum()} of {len(whole)} converged. Errors over the pooled network's:")
        print(f"  {overall:.3f} in {logs.count()} countries, {others:.3f} outside the sixteen", flush=True)


def many(_: Path) -> None:
    areas = ms.concat({str(seed): small_area(seed) for seed in range(3000)})
    for model in (ms.SmoothTrend(), POOLED):
        start, converged = time.perf_counter(), model.fit(areas, progress=False).summary.converged.sum()
        spent = time.perf_counter() - start
        print(f"{model}: {converged} of 3,000 converged in {spent:.0f} s, peak {peak_memory():.2f} GB", flush=True)


def sexes(hmd: Path) -> None:
    lowest = {}
    for folder in sorted(hmd.iterdir()):
        fits = POOLED.fit(ms.read(folder, sex=["female", "male"]), progress=False)
        women, men = (fit.forecast(100, 1).central for fit in fits.values())
        lowest[folder.name] = round((men / women).min().item(), 3)
    print(f"The lowest ratio of men's central rates to women's: {lowest}")


def suppressed(hmd: Path) -> None:
    rng, shifts = np.random.default_rng(0), []
    for data in countries(hmd, "male", (0, None), 2000):
        area = thinned(data.group_ages([0, 1, *range(5, 90, 5)]), 60_000, rng)
        hidden = replace(area, deaths=area.deaths.where(area.deaths >= 10), suppressed_below=10)
        lives = [ms.SmoothTrend().fit(own).history(1).life_expectancy(central=True)[-1] for own in (area, hidden)]
        shifts.append(abs(lives[1] - lives[0]).item())
    print(f"Suppression moves life expectancy by {np.mean(shifts):.2f} years on average, and {max(shifts):.2f} at most")


if __name__ == "__main__":
    run_cases(__doc__, schemes, areas, park, many, sexes, suppressed)
