"""From a scheme's records to its liability, on simulated schemes whose true liability is known.

Each scheme is observed for 8 years. Its members die at 0.9 exp(-0.2 z) times the fitted rates of one of the sixteen
countries, where z is the standardised log pension. The truth is each survivor's own annuity at 3% on that country's
central forecast. So the whole interval is wider than it need be, and the last column judges the scheme's part of it
alone: the truth then follows the nation's draws.

asked: ten schemes of 20,000 and of 1,000 lives, with and without that effect of the pension.
many: 96 schemes of 1,000 lives and 48 of 20,000, since ten small ones say little of a bias.
large: the time and memory of reading 100,000 and a million records.
"""

import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

import mortss as ms
from mortss.data.example_scheme import simulated_people

from common import run_cases
from protocol import SIXTEEN

PERIOD = ("2012-01-01", "2019-12-31")
YOUNGEST, OLDEST = 60, 105
INTEREST = 0.03
DRAWS = 200


@cache
def nation(folder: Path) -> ms.Fits:
    data = ms.read(folder, sex=["female", "male"], ages=(YOUNGEST, OLDEST), years=(1970, 2019))
    return ms.Pooled(ms.SmoothTrend()).fit(data, progress=False)


def true_liability(members: pd.DataFrame, rates: NDArray) -> NDArray:
    """For one sex, by draw of the nation's `rates` (draw, year, age), whose last age's rate holds above it."""
    years = np.arange(rates.shape[1])
    ratios = np.geomspace(members["ratio"].min(), members["ratio"].max() * 1.001, 25)
    total = np.zeros(len(rates))
    for age in range(YOUNGEST, int(members["age"].max()) + 2):
        amounts = members["amount"] * np.maximum(1 - np.abs(members["age"] - age), 0)
        hazards = rates[:, years, np.minimum(age + years, OLDEST) - YOUNGEST]
        alive = np.exp(-ratios[:, None, None] * (hazards.cumsum(axis=1) - hazards))
        shares = [np.interp(members["ratio"], ratios, row) for row in np.eye(len(ratios))]
        total += (shares @ amounts.to_numpy()) @ (alive @ (1 + INTEREST) ** -years)
    return total


def one_scheme(national: ms.Fits, lives: int, effect: float, seed: int) -> dict[str, float]:
    fitted = xr.concat([fit.rates.sel(year=slice(2012, 2019)) for fit in national.values()], "sex")
    people = simulated_people(fitted, lives, effect, np.random.default_rng([seed, lives]))
    living = people[people["death"].isna()]
    living = living.assign(age=(pd.Timestamp("2020-01-01") - living["birth"]).dt.days / 365.25)
    central, drawn = 0.0, np.zeros(DRAWS)
    for letter, fit in zip("FM", national.values(), strict=True):
        theirs = fit.forecast(60, DRAWS)
        central += true_liability(living[living["sex"] == letter], theirs.central.values[None]).item()
        drawn += true_liability(living[living["sex"] == letter], theirs.rates.values)

    members = living[["sex", "birth", "amount"]]
    with tempfile.TemporaryDirectory() as folder:
        people.drop(columns="ratio").to_csv(path := Path(folder) / "records.csv", index=False)
        banded, whole = (
            ms.Relative(national).fit(ms.read_records(path, PERIOD, bands=bands), progress=False) for bands in (None, 1)
        )
    forecasts = banded.forecast(62, DRAWS)
    values = forecasts.value(members, INTEREST, year=2020).values
    return {
        "converged": banded.summary["converged"].all(),
        "warned": any(fit.warnings for fit in banded.values()),
        "error": forecasts.value(members, INTEREST, year=2020, central=True).item() / central - 1,
        "without bands": whole.forecast(62, 1).value(members, INTEREST, year=2020, central=True).item() / central - 1,
        "holds": np.quantile(values, 0.025) <= central <= np.quantile(values, 0.975),
        "holds alone": np.quantile(values / drawn, 0.025) <= 1 <= np.quantile(values / drawn, 0.975),
    }


def report(hmd: Path, count: int, lives: int, effect: float) -> None:
    found = pd.DataFrame(one_scheme(nation(hmd / SIXTEEN[seed % 16]), lives, effect, seed) for seed in range(count))
    errors = 100 * found["error"]
    print(
        f"{count} schemes of {lives:,}, effect {effect}: {found['converged'].sum()} converged and "
        f"{found['warned'].sum()} warned. Bias {errors.mean():+.2f}% (se {errors.sem():.2f}), root mean square "
        f"{np.sqrt((errors**2).mean()):.2f}%; without bands {100 * found['without bands'].mean():+.2f}%. "
        f"Intervals hold {found['holds'].sum()}, and the scheme's part alone {found['holds alone'].sum()}.",
        flush=True,
    )


def asked(hmd: Path) -> None:
    for lives in 20_000, 1000:
        for effect in -0.2, 0.0:
            report(hmd, 10, lives, effect)


def many(hmd: Path) -> None:
    report(hmd, 96, 1000, -0.2)
    report(hmd, 96, 1000, 0.0)
    report(hmd, 48, 20_000, -0.2)


_READING = """
import re, sys, time, mortss as ms
read = ms.read_records
start = time.perf_counter()
read(sys.argv[1], (2005, 2012))
print(time.perf_counter() - start, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 2**20)
"""


def large(_: Path) -> None:
    """Each in a process of its own, for its peak memory."""
    times = []
    for lives in 100_000, 1_000_000:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-W", "ignore", "-c", _READING, str(ms.example_scheme(folder, lives).records)]
            took, memory = map(float, subprocess.run(command, capture_output=True, check=True).stdout.split())
        times.append(took)
        print(f"{lives:,} records: {took:.1f} s, peak {memory:.2f} GB")
    print(f"Ten times the records take {times[1] / times[0]:.1f} times as long.")


if __name__ == "__main__":
    run_cases(__doc__, asked, many, large)
