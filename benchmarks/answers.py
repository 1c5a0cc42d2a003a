"""From data to annuity, in this checkout of mortss beside another, such as an earlier release.

command: the whole `mortss fit`, with no options and an empty cache, on 400 simulated areas.
python: their fit, 30 years' table, life expectancy and annuity, warm; and the share of it outside compiled code.
many: that work and the command, for 400 areas and for 4,000, with their peak memory. It runs only this checkout.
script: one country's annuity, in a first run and a second; and then the same for other ages in that process.
draws: the means, spreads and tails of every model's draws, as z-scores of their differences.
precision: how far single precision moves each figure. It runs only this checkout.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import answered
import numpy as np
import pandas as pd

import mortss as ms

from common import arguments, machine
from simulation import canadian_areas

HERE = Path(__file__).resolve().parent
SCRIPT = """
import sys, time
import mortss as ms
for oldest in map(int, sys.argv[2:]):
    start = time.perf_counter()
    data = ms.read(sys.argv[1], sex="male", ages=(0, oldest))
    ms.SmoothTrend().fit(data).forecast().annuity(65)
print(time.perf_counter() - start)
"""


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    printed: Any


class Setting(NamedTuple):
    checkouts: tuple[Path, Path]  # this one, and the other
    hmd: Path
    scratch: Path

    def run(self, checkout: Path, *words: object, cache: str = "") -> Run:
        """A Python process. Without the name of a `cache`, it has an empty one."""
        folder = self.scratch / cache if cache else tempfile.mkdtemp(dir=self.scratch)
        environment = os.environ | {"PYTHONPATH": str(checkout), "XDG_CACHE_HOME": str(folder)}
        start = time.perf_counter()
        with tempfile.TemporaryFile("w+") as errors:
            process = subprocess.Popen(
                [sys.executable, *map(str, words)], cwd=HERE, env=environment, stdout=subprocess.PIPE, stderr=errors
            )
            printed = process.stdout.read().decode()
            _, status, usage = os.wait4(process.pid, 0)
            errors.seek(0)
            if status:
                raise RuntimeError(errors.read())
        return Run(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9, printed)

    def command(self, checkout: Path, count: int, out: str) -> Run:
        path = self.scratch / f"{count} areas.csv"
        if not path.exists():
            ms.concat(canadian_areas(self.hmd, count)).to_frame().to_csv(path, index=False)
        return self.run(checkout, "-m", "mortss", "fit", path, "--out", self.scratch / out)


def compare(label: str, ours: float, theirs: float) -> None:
    print(f"  {label}: {ours:.3g} s here, {theirs:.3g} s there: {theirs / ours:.2f} times as fast", flush=True)


def command(setting: Setting) -> None:
    here, there = setting.checkouts
    before = setting.command(here, 400, "here").seconds
    theirs = setting.command(there, 400, "there").seconds
    after = setting.command(here, 400, "here").seconds
    compare(f"the mean of {before:.1f} and {after:.1f} s", (before + after) / 2, theirs)
    names = [sorted(path.name for path in (setting.scratch / out).iterdir()) for out in ("here", "there")]
    print(f"  the same files: {names[0] == names[1]}")
    for name in (name for name in names[1] if name.endswith(".csv")):
        ours, theirs = (pd.read_csv(setting.scratch / out / name) for out in ("here", "there"))
        labels = [column for column in ("population", "year", "age", "parameter") if column in theirs]
        line = f"  {name}: the same rows and columns: {ours[labels].equals(theirs[labels]) and [*ours] == [*theirs]}"
        for column in (column for column in ("central", "expected") if column in theirs):
            line += f"; {column} differs by at most {np.abs(ours[column] / theirs[column] - 1).max():.1g}"
        if "upper" in theirs:
            widths = (ours.upper - ours.lower) / (theirs.upper - theirs.lower)
            line += f"; the intervals are {widths.mean():.3f} times as wide"
        print(line)


def python(setting: Setting) -> None:
    ours, theirs, again = (
        json.loads(setting.run(checkout, "answered.py", "areas", setting.hmd, 400, 2).printed)
        for checkout in (*setting.checkouts, setting.checkouts[0])
    )
    for step in theirs:
        compare(step, (ours[step] + again[step]) / 2, theirs[step])
    shares = json.loads(setting.run(setting.checkouts[0], "answered.py", "shares", setting.hmd).printed)
    outside = shares["whole"] - shares["compiled"]
    print(f"  on one thread, {outside:.1f} of {shares['whole']:.1f} s, or {outside / shares['whole']:.1%}, ", end="")
    print("is outside compiled code")


def many(setting: Setting) -> None:
    here = setting.checkouts[0]
    setting.run(here, "answered.py", "areas", setting.hmd, 400, 1, cache="many")
    for count in (400, 4000):
        run = setting.run(here, "answered.py", "areas", setting.hmd, count, 1, cache="many")
        print(
            f"  {count} areas in Python: {json.loads(run.printed)['whole']:.0f} s, {run.gigabytes:.2f} GB", flush=True
        )
        run = setting.command(here, count, "many")
        page = (setting.scratch / "many" / "report.html").stat().st_size / 1e6
        print(f"  their command: {run.seconds:.0f} s, {run.gigabytes:.2f} GB; the page has {page:.1f} MB", flush=True)


def script(setting: Setting) -> None:
    country = setting.hmd / "USA"
    times = np.empty((5, 2, 3))
    for repeat, side in np.ndindex(times.shape[:2]):
        checkout = setting.checkouts[side]
        cache = f"script {repeat} {side}"
        first = setting.run(checkout, "-c", SCRIPT, country, 95, cache=cache)
        second = setting.run(checkout, "-c", SCRIPT, country, 95, cache=cache)
        other_ages = setting.run(checkout, "-c", SCRIPT, country, 95, 93)
        times[repeat, side] = first.seconds, second.seconds, float(other_ages.printed)
    for label, pair in zip(
        ["first run", "second run", "ages 0-93 after 0-95"], np.median(times, axis=0).T, strict=True
    ):
        compare(label, *pair)


def draws(setting: Setting) -> None:
    """Both checkouts draw from the same saved fits, which the other makes."""
    setting.run(setting.checkouts[1], "answered.py", "fits", setting.hmd, setting.scratch)
    for checkout, name in zip(setting.checkouts, ("here", "there"), strict=True):
        setting.run(checkout, "answered.py", "draws", setting.scratch, setting.scratch / f"{name}.npz")
    ours, theirs = (np.load(setting.scratch / f"{name}.npz") for name in ("here", "there"))
    scores = {name: z_scores(ours[name], theirs[name]) for name in theirs}
    table = pd.DataFrame({name: np.abs(found).max(axis=1) for name, found in scores.items()}, STATISTICS).T
    spreads = [(ours[name].std(axis=0) / theirs[name].std(axis=0)).mean() for name in theirs]
    print(table.assign(ratio_of_spreads=spreads).round(2).to_string())
    every = np.concatenate([found.ravel() for found in scores.values()])
    print(f"  {len(every)} z-scores: their root mean square is {np.sqrt((every**2).mean()):.2f}, ", end="")
    print(f"and {(np.abs(every) > 3).mean():.2%} are beyond 3, where chance gives 0.27%")


STATISTICS = ["mean", "spread", "0.5%", "2.5%", "97.5%", "99.5%"]


def z_scores(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """(statistic, figure), from two samples (draw, figure). A tail is judged by how the samples share it."""

    def of_means(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        error = np.sqrt(first.var(axis=0) / len(first) + second.var(axis=0) / len(second))
        return (first.mean(axis=0) - second.mean(axis=0)) / error

    scores = [of_means(ours, theirs), of_means((ours - ours.mean(axis=0)) ** 2, (theirs - theirs.mean(axis=0)) ** 2)]
    for end in np.quantile(np.vstack([ours, theirs]), [0.005, 0.025, 0.975, 0.995], axis=0):
        scores.append(of_means(ours < end, theirs < end))
    return np.array(scores)


def precision(setting: Setting) -> None:
    """The figures of Forecasts, in single precision, beside those of each one's Forecast, in double."""
    for name, fit, options in answered.cases(answered.every_model(setting.hmd)):
        forecast = fit.forecast(30, **options)
        forecasts = ms.Fits({fit.data.name: fit}).forecast(30, **options)
        first_age = int(fit.data.ages[0])
        figures: dict[str, Callable] = {
            "table": lambda rates: rates.to_frame()[["lower", "upper"]],
            "life": lambda rates, age=first_age: rates.life_expectancy(age),
            "cohort": lambda rates: rates.life_expectancy(65, "cohort"),
            "annuity": lambda rates: rates.annuity(65, per_year=12),
        }
        moves = {
            label: np.abs(np.ravel(figure(forecasts)) / np.ravel(figure(forecast)) - 1).max()
            for label, figure in figures.items()
        }
        print(f"  {name}: " + ", ".join(f"{label} {move:.1e}" for label, move in moves.items()), flush=True)


def main() -> None:
    cases = {case.__name__: case for case in (command, python, many, script, draws, precision)}
    parser = arguments(__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("cases", nargs="+", choices=cases)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    for name in options.cases:
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            cases[name](Setting((HERE.parent, options.checkout.resolve()), options.hmd.resolve(), Path(scratch)))


if __name__ == "__main__":
    main()
