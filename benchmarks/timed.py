"""The work that beside.py times, once for each line of input. It uses only what every release of mortss has."""

import json
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import mortss as ms

from simulation import WITHOUT_A_MAXIMUM, canadian_areas

CONVERGENCE = {
    "lc": (ms.LeeCarter(), (0, 95)),
    "cbd": (ms.CBD(), (60, 95)),
    "pfm": (ms.PFM(), (0, 95)),
    "hp": (ms.HeligmanPollard(dynamics=ms.VECM(rank=2)), (0, 90)),
}
CURVES = {
    "smooth": (ms.SmoothTrend(), (0, 95)),
    "pfm": (ms.PFM(), (0, 95)),
    "lc": (ms.LeeCarter(), (0, 95)),
    "cbd": (ms.CBD(), (60, 95)),
    "m7": (ms.M7(), (60, 95)),
    "hp": (ms.HeligmanPollard(), (0, 90)),
}
AREAS = {"areas": ms.PFM(), "areas-all": ms.PFM(), "areas-smooth": ms.SmoothTrend()}
CASES = [*CURVES, *AREAS, "forecast", "posterior", "nuts", *(f"hmd-{name}" for name in CONVERGENCE)]


def each_sex(hmd: Path, codes: list[str], ages: tuple[int, int], last: int) -> dict[str, ms.Mortality]:
    whole = [ms.read(hmd / code, sex=sex, ages=ages) for code in codes for sex in ("female", "male")]
    return {own.name: own.select(years=(max(1950, own.years[0]), min(last, own.years[-1]))) for own in whole}


def with_a_forecast(data: ms.Mortality) -> ms.Fit:
    fit = ms.SmoothTrend().fit(data)
    fit.forecast()
    return fit


def work(case: str, hmd: Path) -> list[Callable[[], Iterable[ms.Fit]]]:
    """The calls, which are timed one by one."""
    if case in CURVES:
        model, ages = CURVES[case]
        members = each_sex(hmd, ["FRATNP", "NLD", "USA"], ages, 2019).values()
        return [lambda data=data: [model.fit(data)] for data in members]
    if case == "forecast":
        members = each_sex(hmd, ["FRATNP", "NLD", "USA"], (0, 95), 9999).values()
        return [lambda data=data: [with_a_forecast(data)] for data in members]
    if case == "posterior":
        data = ms.read(hmd / "USA", sex="female", ages=(0, 90), years=(1960, 2019))
        return [lambda: [ms.HeligmanPollard(dynamics=ms.VECM(rank=1)).sample(data, progress=False)]]
    if case == "nuts":
        data = ms.read(hmd / "FRATNP", sex="male", ages=(0, 95), years=(1950, 2019))
        return [lambda seed=seed: [ms.PFM().sample(data, draws=500, seed=seed, progress=False)] for seed in range(3)]
    if case in AREAS:
        model, members = AREAS[case], canadian_areas(hmd)
        if case == "areas":
            del members[WITHOUT_A_MAXIMUM]
    else:
        (model, ages), codes = CONVERGENCE[case.removeprefix("hmd-")], sorted(own.name for own in hmd.iterdir())
        members = each_sex(hmd, codes, ages, 2019 if case == "hmd-hp" else 9999)
        members = {name: own for name, own in members.items() if len(own.years) >= 40 or case != "hmd-hp"}
    data = ms.concat(members)
    return [lambda: model.fit(data, progress=False).values()]


def main() -> None:
    warnings.simplefilter("ignore")
    os.environ["MORTSS_CACHE_MB"] = "0"  # so that a first fit compiles
    calls = work(sys.argv[1], Path(sys.argv[2]))
    while sys.stdin.readline():
        times, fits, effective = [], {}, []
        for call in calls:
            start = time.perf_counter()
            found = call()
            times.append(time.perf_counter() - start)
            fits |= {fit.data.name: (fit.loglik, bool(fit.converged), fit.status) for fit in found}
            effective += [fit.params.ess_bulk.min() for fit in found if "ess_bulk" in fit.params]
        print(json.dumps([times, fits, effective]), flush=True)


if __name__ == "__main__":
    main()
