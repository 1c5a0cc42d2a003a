"""The work that answers.py runs in each checkout. Only `shares` and its timer use what is private."""

import json
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import mortss as ms

from simulation import canadian_areas

DRAWS = 4000


def laps(data: ms.Mortality) -> dict[str, float]:
    """The seconds of each step, to a median and an interval for every figure."""
    times = [time.perf_counter()]
    forecasts = ms.SmoothTrend().fit(data, progress=False).forecast(30, progress=False)
    times.append(time.perf_counter())
    forecasts.to_frame()
    times.append(time.perf_counter())
    for method, age in ("life_expectancy", 0), ("annuity", 65):
        if hasattr(forecasts, method):
            np.quantile(getattr(forecasts, method)(age).values, [0.025, 0.5, 0.975], axis=0)
        else:
            forecasts.summarise(lambda forecast, method=method, age=age: getattr(forecast, method)(age))
        times.append(time.perf_counter())
    steps = dict(zip(["fit", "table", "life expectancy", "annuity"], np.diff(times), strict=True))
    return steps | {"whole": times[-1] - times[0]}


def areas(hmd: str, count: str, rounds: str) -> None:
    data = ms.concat(canadian_areas(Path(hmd), int(count)))
    print(json.dumps([laps(data) for _ in range(int(rounds))][-1]))


@contextmanager
def timing_programs() -> Iterator[list[float]]:
    """Yields the list that gathers the seconds of each call of compiled code."""
    from mortss.runtime import programs

    run = programs._run
    inside: list[float] = []

    def timed(*arguments: Any) -> Any:
        start = time.perf_counter()
        results = run(*arguments)
        inside.append(time.perf_counter() - start)
        return results

    with patch.object(programs, "_run", timed):
        yield inside


def shares(hmd: str) -> None:
    """On one thread, so that times add up."""
    data = ms.concat(canadian_areas(Path(hmd)))
    with patch("mortss.runtime.resources.cores", lambda: 1):
        laps(data)
        with timing_programs() as inside:
            whole = laps(data)["whole"]
    print(json.dumps({"whole": whole, "compiled": sum(inside)}))


def every_model(hmd: Path) -> Iterator[tuple[str, ms.Fit]]:
    both = ms.read(hmd / "NLD", sex=["female", "male"], ages=(0, 90), years=(1970, 2019))
    men = both["male"]
    old = men.select(ages=(60, 90))
    small = canadian_areas(hmd, 8)
    for name, model in {
        "SmoothTrend": ms.SmoothTrend(),
        "LeeCarter": ms.LeeCarter(),
        "LeeCarter, Gaussian, discrepancy": ms.LeeCarter(noise="gaussian", discrepancy=True),
        "PFM, VECM": ms.PFM(dynamics=ms.VECM(1)),
        "HeligmanPollard": ms.HeligmanPollard(),
        "RandomWalkByAge": ms.RandomWalkByAge(),
        "HyndmanUllah": ms.HyndmanUllah(),
        "Ensemble": ms.Ensemble([ms.LeeCarter(), ms.SmoothTrend()]),
    }.items():
        yield name, model.fit(men)
    for name, model in {"CBD": ms.CBD(noise="binomial"), "M7": ms.M7(), "APC": ms.APC(), "Plat": ms.Plat()}.items():
        yield name, model.fit(old)
    yield "LeeCarter, two steps, ARIMA", ms.LeeCarter(dynamics=ms.ARIMA((1, 1, 0))).fit(men, "two-step")
    yield "CBD, posterior", ms.CBD().sample(old, "laplace", progress=False)
    yield "CBD, far from its data", ms.CBD().fit(men.select(ages=(1, 90)))
    yield "Joint CBD", ms.Joint(ms.CBD(), dynamics=ms.VECM(1)).fit(both.select(ages=(60, 90)))
    yield "SmoothTrend, shocks", ms.SmoothTrend().fit(ms.read(hmd / "USA", sex="male", years=(1970, None)))
    yield "SmoothTrend, an area", ms.SmoothTrend().fit(small["area 0"], shocks=[2018])
    yield "PFM, an area", ms.PFM().fit(small["area 0"])
    yield "Pooled", ms.Pooled(ms.SmoothTrend()).fit(ms.concat(small), progress=False)["area 1"]
    yield "Relative", ms.Relative(ms.SmoothTrend().fit(men.select(years=(None, 2016)))).fit(old)


def cases(fits: Any) -> Iterator[tuple[str, ms.Fit, dict[str, Any]]]:
    for name, fit in fits:
        yield name, fit, {}
        if name in ("SmoothTrend", "CBD", "Relative"):
            yield f"{name}, revised", fit, {"revised_after": 1}
            yield f"{name}, assumed", fit, {"long_term_rate": 0.01, "jump_off": "observed"}


def fits(hmd: str, folder: str) -> None:
    for name, fit in every_model(Path(hmd)):
        fit.save(Path(folder) / f"{name}.nc")


def draws(folder: str, out: str) -> None:
    """Log rates at three ages in three years, life expectancy in those, and an annuity; and the same of the past."""

    def figures(rates: ms.DeathRates, years: list[int]) -> list[np.ndarray]:
        logs = np.log(rates.rates.isel(year=years, age=[0, len(rates.central.age) // 2, -1]))
        lives = rates.life_expectancy(65).isel(year=years)
        return [table.values.reshape(len(table), -1) for table in (logs, lives)]

    found = {}
    saved = ((path.stem, ms.load(path)) for path in sorted(Path(folder).glob("*.nc")))
    for seed, (name, fit, options) in enumerate(cases(saved)):
        forecast = fit.forecast(30, DRAWS, seed, **options)
        found[name] = np.hstack([*figures(forecast, [0, 9, 29]), forecast.annuity(65).values.reshape(DRAWS, -1)])
        if not options and len(fit.roots):
            found[f"{name}, history"] = np.hstack(figures(fit.history(DRAWS // 2, seed), [0, 15, -1]))
    np.savez(out, **found)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {work.__name__: work for work in (areas, shares, fits, draws)}[sys.argv[1]](*sys.argv[2:])
