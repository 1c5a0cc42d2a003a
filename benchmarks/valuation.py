"""Standard tables and valuations.

tables: `read_table` on each of the SOA's tables that pymort holds, beside pymort's own reading.
members: the time and memory of valuing 100 and 100,000 simulated members.
one_year: the one-year view beside 200 refits, each with one more year of simulated deaths.
groups: annuities from age groups beside those from single ages, on every HMD series from 1980 to 2019.
scales: smoothed improvement scales of every HMD series from 1950, and their annuities at 65 beside the forecast's.
"""

import re
import tracemalloc
import warnings
from collections import Counter
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pymort
import xarray as xr

import mortss as ms

from common import run_cases, seconds, series
from found_files import advised


def tables(hmd: Path) -> None:
    warnings.simplefilter("ignore", ms.MortssWarning)
    outcomes: Counter[str] = Counter()
    for path in sorted(files("pymort").joinpath("table_xml").glob("*.xml")):
        theirs = pymort.MortXML(path.read_text("utf-8-sig")).Tables
        column = None
        try:
            try:
                ours = ms.read_table(path)
            except ms.DataError as error:
                if "column" not in (offer := advised(str(error))):
                    raise
                column = offer["column"]
                ours = ms.read_table(path, column=column)
        except ms.DataError as error:
            outcomes["refused: " + re.sub(r"[\d.,-]+|'.*?'", "_", str(error).removeprefix(f"{path}: "))[:40]] += 1
            continue
        place = -1 if column == "ultimate" else int(column.split()[-1]) - 1 if column else 0
        outcome = _compared(ours, theirs[place].Values["vals"].sort_index()) or f"differs: {path.name}"
        outcomes[outcome + " with column=" * bool(column)] += 1
    print(f"{outcomes.total():,} tables", *(f"{count:6,} {what}" for what, count in outcomes.most_common()), sep="\n")


def _compared(ours: xr.DataArray, theirs: pd.Series) -> str | None:
    """pymort leaves out empty cells, and keeps the zeros that follow a table's last age."""
    values, given = ours.transpose("age", ...).values.ravel(), theirs.to_numpy()
    values = values[~np.isnan(values)]
    if np.array_equal(np.trim_zeros(values, "b"), np.trim_zeros(given, "b")):
        return "equal"
    if ours.ndim == 1 and np.allclose(values, 1 - given[1 : len(values) + 1] / given[: len(values)]):
        return "equal to the q of its survivors"
    if ours.ndim == 2 and np.isclose(ours.sel(age=65, year=2025), 1 - theirs[66, 1960] / theirs[65, 1960]):
        return "equal at 65 in 2025 to the q of its survivors born in 1960"
    return None


def members(hmd: Path) -> None:
    forecast, rng = ms.SmoothTrend().fit(ms.example("male", ages=(50, 95))).forecast(30), np.random.default_rng(0)
    for count in (100, 100_000):
        table = pd.DataFrame({"age": rng.uniform(50, 95, count), "amount": rng.gamma(2, 5000, count)})
        value = partial(forecast.value, table.assign(deferral_age=65), per_year=12)
        took = seconds(lambda value=value: value().values, 3)
        tracemalloc.start()
        value()
        print(f"{count:,} members by 1,000 draws: {took:.2f} s, {tracemalloc.get_traced_memory()[1] / 2**30:.2f} GB")
        tracemalloc.stop()


def one_year(hmd: Path) -> None:
    data, rng = ms.example("male", ages=(60, 95)), np.random.default_rng(0)
    exposures = np.vstack([data.exposures, data.exposures[-1]])
    for model in (ms.SmoothTrend(), ms.CBD()):
        fit, refits = model.fit(data), []
        for rates in fit.forecast(1, 200, seed=1).rates.values[:, 0]:
            deaths = np.vstack([data.deaths, rng.poisson(rates * exposures[-1])])
            later = ms.Mortality.from_arrays(deaths, exposures, ages=data.ages, years=range(1974, 2014), sex="male")
            survival = (1 - rates[5] / 2) / (1 + rates[5] / 2)  # at 65
            then = model.fit(later, shocks=list(fit.shocks)).forecast(1, 1).annuity(66, 0.02, central=True).item()
            refits.append(1 + survival * then / 1.02)
        run_off, filtered = (fit.forecast(1, 4000, revised_after=own).annuity(65, 0.02).values for own in (None, 1))
        print(f"{model}, the annuity at 65:")
        for name, own in {"run-off": run_off, "one year": filtered, "refits": refits}.items():
            print(f"  {name}: mean {np.mean(own):.3f}, standard deviation {np.std(own):.4f}")


def groups(hmd: Path) -> None:
    layouts = {
        "five years to 85+": [*range(60, 90, 5)],
        "ten years to 85+": [60, 65, 75, 85],
        "single ages to 90+": [*range(60, 91)],
        "five years to 75+": [60, 65, 70, 75],
    }
    single = ms.concat({data.name: data for data in series(hmd, (60, 110), 1980, 2019)})

    def annuities(data: ms.Mortality) -> pd.DataFrame:
        forecasts = ms.SmoothTrend().fit(data, progress=False).forecast(56, 1)
        values = {
            name: [own.annuity(age, central=True).item() for age in (65, 85, 95)] for name, own in forecasts.items()
        }
        return pd.DataFrame(values, [65, 85, 95]).T

    right = annuities(single)
    print(f"{len(right)} series. From single ages, French women have {right.loc['FRATNP female'].round(2).tolist()}")
    for name, starts in layouts.items():
        found = annuities(single.group_ages(starts))
        errors = 100 * (found / right - 1).abs().quantile([0.5, 0.9, 1])
        print(f"{name}: French women {found.loc['FRATNP female'].round(2).tolist()}; errors in %\n{errors.round(2)}")


def scales(hmd: Path) -> None:
    fits = ms.SmoothTrend().fit(ms.concat({data.name: data for data in series(hmd, (0, 100), 1950)}), progress=False)
    rows = {}
    for name, fit in fits.items():
        forecast = fit.forecast(60, 1)
        first = int(fit.data.years[-1]) + 1
        annuity = forecast.annuity(65, central=True).item()
        for smooth in False, True:
            scale = forecast.improvement_scale(smooth=smooth)
            basis = ms.DeathRates.from_table(forecast.base_table(), year=first, scale=scale)
            error = basis.annuity(65, central=True).item() / annuity - 1
            rows[smooth, name] = {"step": abs(scale.diff("age")).max().item(), "annuity": abs(error)}
    table = 100 * pd.DataFrame.from_dict(rows, "index").rename_axis(["smooth", "series"])
    print("In per cent: the largest step between adjacent ages, and the annuity's error")
    print(table.groupby("smooth").agg(["median", "max"]).round(3))
    print(table.annuity.unstack("smooth").nlargest(8, True).round(2))


if __name__ == "__main__":
    run_cases(__doc__, tables, members, one_year, groups, scales)
