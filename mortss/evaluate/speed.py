"""The same work on each of a machine's devices: how long it takes, and whether their answers agree."""

import time
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortss._words import require_integer
from mortss.curves.smooth import standard_log_rates
from mortss.data.mortality import Mortality
from mortss.data.stacking import concat
from mortss.errors import quietly
from mortss.models.smooth import SmoothTrend
from mortss.results.fits import Fits

MOST_AREAS = 5000
# Rounding moves where the optimiser stops, and the draws have single precision.
ALLOWED = {"log-likelihoods": 1e-3, "rates": 1e-4, "life expectancy": 1e-4, "annuities": 1e-4}
_FIRST_AGES = (0, 1, *range(5, 90, 5))
_YEARS = np.arange(1980, 2020)


class Timed(NamedTuple):
    seconds: dict[str, float]
    fits: Fits
    figures: dict[str, np.ndarray]


def simulated_areas(count: int) -> Mortality:
    """Of 3,000 to 2 million men, in five-year groups, with rates that fall by 1.5% a year."""
    require_integer("areas", count, 2, MOST_AREAS)
    rng = np.random.default_rng(0)
    ages = np.arange(106)
    rates = np.exp(standard_log_rates(ages, "male") - 0.015 * (_YEARS[:, None] - _YEARS[-1]))
    people = np.exp(-rates.cumsum(axis=1))
    people /= people.sum(axis=1, keepdims=True)
    exposures = np.add.reduceat(people, _FIRST_AGES, axis=1)
    deaths = np.add.reduceat(people * rates, _FIRST_AGES, axis=1)
    labels = [*map(str, _FIRST_AGES[:-1]), f"{_FIRST_AGES[-1]}+"]
    areas = {}
    for number in range(count):
        size = np.clip(rng.lognormal(10, 1.3), 3e3, 2e6)
        counted = rng.poisson(size * rng.lognormal(0, 0.15) * deaths)
        areas[f"area {number}"] = Mortality.from_arrays(counted, size * exposures, ages=labels, years=_YEARS)
    return concat(areas)


def timed(data: Mortality, device: str, memory: float) -> Timed:
    """The work is done twice, and timed once the programs are compiled."""
    first = _once(data, device, memory)
    warm = _once(data, device, memory)
    return warm._replace(seconds=warm.seconds | {"all, the first time": first.seconds["all"]})


def differences(ours: Timed, theirs: Timed, memory: float) -> pd.DataFrame:
    """The largest between the CPU's, which are `ours`, and another device's. They are relative, but for the first.

    The CPU draws from the other's fits, so that only the draws' own differences count.
    """
    with quietly():
        figures, _ = _figures(theirs.fits, "cpu", memory)
    gaps = ours.fits.summary["loglik"].to_numpy() - theirs.fits.summary["loglik"].to_numpy()
    largest = {"log-likelihoods": np.abs(gaps).max()}
    for name, values in figures.items():
        largest[name] = np.abs(theirs.figures[name] / values - 1).max()
    table = pd.DataFrame({"largest difference": largest, "allowed": ALLOWED})
    return table.assign(agree=table["largest difference"] <= table["allowed"])


def _once(data: Mortality, device: str, memory: float) -> Timed:
    start = time.perf_counter()
    with quietly():
        fits = SmoothTrend().fit(data, shocks=[], device=device, memory=memory)
        assert isinstance(fits, Fits)
        fitting = time.perf_counter() - start
        figures, seconds = _figures(fits, device, memory)
    return Timed({"fits": fitting, **seconds, "all": time.perf_counter() - start}, fits, figures)


def _figures(fits: Fits, device: str, memory: float) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """Each, and its seconds."""
    forecasts = fits.forecast(30, device=device, memory=memory)
    steps = {
        "rates": lambda: forecasts.to_frame()[["central", "lower", "upper"]].to_numpy(),
        "life expectancy": lambda: forecasts.life_expectancy().values[..., -1].copy(),
        "annuities": lambda: forecasts.annuity(65).values,
    }
    figures = {}
    seconds = {}
    for name, step in steps.items():
        start = time.perf_counter()
        figures[name] = step()
        seconds[name] = time.perf_counter() - start
    return figures, seconds
