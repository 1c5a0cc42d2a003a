"""Many populations in one call.

hmd: all the HMD series from 1950, ages 0-95, in one call and in a loop, both warm.
areas: simulated small areas, with their time and peak memory.
shares: of a warm fit of 400 areas, the time outside compiled code, and how full the lanes are.
scaling: the cost of a gradient with ten times the years, and ten times the ages.
"""

import time
import warnings
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
from answered import timing_programs

import mortss as ms
from mortss.inference import rounds
from mortss.runtime import programs, resources

import simulation
from common import arguments, gradient_of, machine, peak_memory, seconds, series

MODELS = {"smooth": ms.SmoothTrend(), "pfm": ms.PFM(), "lc": ms.LeeCarter()}


def against_a_loop(model: ms.Model, members: list[ms.Mortality], device: str | None) -> None:
    many = ms.concat({data.name: data for data in members})
    fits = model.fit(many, device=device, progress=False)
    together = seconds(lambda: model.fit(many, device=device, progress=False))
    for data in {-(-len(data.years) // 16): data for data in members}.values():  # compile each length
        model.fit(data, device=device, max_evaluations=1)
    alone: list[ms.Fit] = []
    loop = seconds(lambda: alone.extend(model.fit(data, device=device) for data in members))
    gap = max(abs(fit.loglik - fits[fit.data.name].loglik) for fit in alone)
    print(f"{model}: {fits.summary.converged.sum()} of {len(members)} converged; one call {together:.1f} s, ", end="")
    print(f"a loop {loop:.1f} s: {loop / together:.2f} times; log-likelihoods differ by at most {gap:.1g}", flush=True)


def small_areas(model: ms.Model, counts: list[int], device: str | None) -> None:
    model.fit(ms.concat({str(seed): simulation.small_area(seed) for seed in range(64)}), device=device)  # compile
    for count in counts:
        many, start = ms.concat({str(seed): simulation.small_area(seed) for seed in range(count)}), time.perf_counter()
        converged = model.fit(many, device=device, progress=False).summary.converged.sum()
        spent = time.perf_counter() - start
        print(f"{model}: {converged} of {count} converged in {spent:.0f} s, peak {peak_memory():.2f} GB", flush=True)


def shares(model: ms.Model, hmd: Path) -> None:
    """On one thread, so that times add up. A call of the optimiser's program lasts as long as its busiest lane."""
    areas = ms.concat(simulation.canadian_areas(hmd))
    batch = rounds.advance_climb.batch
    useful = []
    spent = []

    def counted(*arguments: Any, large: bool, **options: Any) -> Any:
        progress = batch(*arguments, large=large, **options)
        evaluations = progress.steps + progress.probes
        width = programs.lanes(large)
        useful.append(evaluations.sum())
        spent.append(width * np.maximum.reduceat(evaluations, np.arange(0, len(evaluations), width)).sum())
        return progress

    with patch.object(resources, "cores", lambda: 1):
        with patch.object(rounds.advance_climb, "batch", counted):
            model.fit(areas, progress=False)
        with timing_programs() as inside:
            whole = seconds(lambda: len(model.fit(areas, progress=False).summary))
    print(f"{model}: {1 - sum(inside) / whole:.1%} of {whole:.1f} s is outside compiled code")
    print(f"{sum(useful) / sum(spent):.0%} of the lanes' evaluations serve a member that needs them")


def scaling() -> None:
    times = {}
    for years, ages in ((48, 15), (480, 15), (48, 150)):
        rng = np.random.default_rng(0)
        rates = np.exp(np.linspace(-6, -2, ages) + np.cumsum(rng.normal(0, 0.03, (years, 1)), axis=0))
        deaths, exposures = rng.negative_binomial(200, 200 / (200 + 1e5 * rates)), np.full(rates.shape, 1e5)
        data = ms.Mortality.from_arrays(deaths, exposures, ages=range(ages), years=range(years))
        with jax.enable_x64(True):
            times[years, ages] = seconds(gradient_of(ms.LeeCarter(), data)[0], 300)
        print(
            f"{years} years, {ages} ages: {times[years, ages] * 1e3:.2f} ms, {times[years, ages] / times[48, 15]:.1f}x"
        )


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("case", choices=["hmd", "areas", "shares", "scaling"])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=["pfm"])
    parser.add_argument("--counts", nargs="+", type=int, default=[600, 6000])
    parser.add_argument("--device", choices=["cpu", "gpu"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.MortssWarning)
    print(machine())
    if options.case == "scaling":
        return scaling()
    for name in options.models:
        if options.case == "hmd":
            against_a_loop(MODELS[name], list(series(options.hmd, (0, 95), 1950)), options.device)
        elif options.case == "shares":
            shares(MODELS[name], options.hmd)
        else:
            small_areas(MODELS[name], options.counts, options.device)


if __name__ == "__main__":
    main()
