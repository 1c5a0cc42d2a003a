"""Simulated data from known parameters, written without mortss's own model code. The tests use it too."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import subspace_angles
from scipy.special import expit, logit

import mortss as ms


class Simulated(NamedTuple):
    data: ms.Mortality
    truth: dict[str, float]  # by the names of fit.params
    future: NDArray  # (year, age) rates of the years that follow, before the chance in counting deaths


def vecm_path(
    rng: np.random.Generator,
    years: int,
    first: NDArray,
    drift: NDArray,
    alpha: NDArray,
    beta: NDArray,
    root: NDArray,
) -> NDArray:
    """A path that starts in equilibrium at `first`. beta' drift should be 0."""
    path = [first]
    for shock in rng.standard_normal((years - 1, len(first))) @ root.T:
        path.append(path[-1] + drift + alpha @ beta.T @ (path[-1] - first) + shock)
    return np.array(path)


def observe(
    rng: np.random.Generator,
    rates: NDArray,
    ages: NDArray,
    exposure: float,
    noise: str,
    spread: float,
    years: int,
) -> tuple[ms.Mortality, NDArray]:
    """`spread` is sigma2 or the dispersion."""
    if noise == "gaussian":
        rates = rates * np.exp(rng.normal(0, np.sqrt(spread), rates.shape))
        deaths = exposure * rates
    else:
        rates = rates * rng.gamma(1 / spread, spread, rates.shape)
        deaths = rng.poisson(exposure * rates)
    exposures = np.full((years, len(ages)), exposure)
    data = ms.Mortality.from_arrays(
        deaths[:years], exposures, ages=ages, years=range(1900, 1900 + years), name="simulated"
    )
    return data, rates[years:]


def pfm_vecm(seed: int, years: int = 125, ahead: int = 20) -> Simulated:
    """PFM(dynamics=VECM(rank=1), noise="gaussian")."""
    rng, ages, names = np.random.default_rng(seed), np.arange(96), ["level", "infant", "hump", "adult"]
    alpha, beta = np.array([[-0.2], [0.3], [0.0], [0.1]]), np.array([[1.0], [-0.8], [0.5], [0.6]])
    root = np.diag([0.04, 0.05, 0.04, 0.03]) + np.diag([0.01, 0.0, 0.0], -1)
    drift = np.array([-0.02, -0.01, 0.012, 0.01])
    factors = vecm_path(rng, years + ahead, np.array([-8.0, 4.0, 0.8, 7.0]), drift, alpha, beta, root)
    hump = np.append(0, np.exp(-12 * np.log(ages[1:] / 21) ** 2))
    loadings = np.stack([np.ones(96), np.exp(-0.6 * ages), hump, (ages / 95) ** 1.2])
    data, future = observe(rng, np.exp(factors @ loadings), ages, 1e9, "gaussian", 0.0025, years)
    truth = {"lambda1": 0.6, "lambda2": 12.0, "lambda3": 1.2, "k": 21.0, "sigma2": 0.0025}
    truth |= {f"alpha[{name},1]": alpha[j, 0] for j, name in enumerate(names)}
    truth |= {f"beta[{name},1]": beta[j, 0] for j, name in enumerate(names) if j}
    truth |= {f"cov[{name},{name}]": (root @ root.T)[j, j] for j, name in enumerate(names)}
    return Simulated(data, truth, future)


def lee_carter(seed: int, years: int = 39, ahead: int = 20, ages: int = 96) -> Simulated:
    """LeeCarter() with its default noise."""
    rng, age = np.random.default_rng(seed), np.arange(ages)
    a, b = np.linspace(-7, -1.5, ages), np.linspace(3, 1, ages) / (2 * ages)
    k = np.cumsum(rng.normal(-0.015 * ages, 0.025 * ages, years + ahead))
    k -= k[:years].mean()
    data, future = observe(rng, np.exp(a + np.outer(k, b)), age, 1e5, "negbin", 0.002, years)
    truth = {"dispersion": 0.002, "drift[k]": -0.015 * ages, "cov[k,k]": (0.025 * ages) ** 2}
    return Simulated(data, truth | {f"a[{x}]": a[x] for x in age} | {f"b[{x}]": b[x] for x in age}, future)


# The states are logit A, logit C, logit D, log E, logit G and log H.
HP_BETA = np.array([[1, 0], [0, 1], [-1.0, 0], [0, 0.5], [-0.5, 0], [0, 0]])
_HP_SHOCKS = np.array([0.05, 0.025, 0.05, 0.05, 0.03, 0.0004])


def heligman_pollard_vecm(seed: int, exposure: float = 3e5, years: int = 70, ahead: int = 20) -> Simulated:
    """HeligmanPollard(dynamics=VECM(rank=2))."""
    rng, ages = np.random.default_rng(seed), np.arange(91)
    alpha = np.array([[-0.3, 0], [0, -0.3], [0.2, 0], [0, -0.3], [0, 0], [0, 0]])
    first = np.array([logit(0.002), logit(0.13), logit(0.001), np.log(10), logit(1e-4), np.log(1.09)])
    drift = np.array([-0.015, 0, -0.005, 0, -0.02, 0.0001])
    states = vecm_path(rng, years + ahead, first, drift, alpha, HP_BETA, np.diag(_HP_SHOCKS)).T[..., None]
    (a, c, d, g), (e, h) = expit(states[[0, 1, 2, 4]]), np.exp(states[[3, 5]])
    hump = (ages > 0) * d * np.exp(-e * np.log(np.maximum(ages, 1) / 21) ** 2)
    odds = a ** ((ages + 0.03) ** c) + hump + g * h**ages
    data, future = observe(rng, np.log1p(odds), ages, exposure, "negbin", 0.0005, years)
    return Simulated(data, {"B": 0.03, "F": 21.0, "dispersion": 0.0005}, future)


def hp_space_error(fit: ms.Fit) -> float:
    """Degrees between the fitted and true cointegrating spaces, with the factors in units of their shocks."""
    beta = fit.params.estimate.filter(like="beta[").to_numpy().reshape(HP_BETA.shape)
    return float(np.degrees(subspace_angles(_HP_SHOCKS[:, None] * beta, _HP_SHOCKS[:, None] * HP_BETA).max()))


def cbd_vecm(seed: int, rank: int, years: int = 48) -> ms.Mortality:
    """CBD(dynamics=VECM(rank), noise="gaussian"), rank 0 or 1, with factors about as noisy as their shocks."""
    rng, ages = np.random.default_rng(seed), np.arange(60, 80)
    alpha, beta = rank * np.array([[-0.6], [0.0]]), np.array([[1.0], [20.0]])
    factors = vecm_path(
        rng, years, np.array([-3.5, 0.09]), np.array([-0.02, 0.001]), alpha, beta, np.diag([0.02, 0.002])
    )
    odds = np.exp(factors[:, :1] + factors[:, 1:] * (ages - 69.5) + rng.normal(0, 0.05, (years, 20)))
    return ms.Mortality.from_arrays(
        1e6 * odds / (1 + odds / 2), np.full(odds.shape, 1e6), ages=ages, years=range(years)
    )


def small_area(seed: int) -> ms.Mortality:
    """40 years and 19 age groups of a population of 2,000 to 2 million, like a US county's men or women."""
    rng, starts = np.random.default_rng(seed), np.array([0, 1, *range(5, 90, 5)])
    widths = np.diff(starts, append=95)
    middles = starts + (widths - 1) / 2
    hump = np.exp(-10 * np.log(np.maximum(middles, 1) / 22) ** 2)
    loadings = np.stack([np.ones(19), np.exp(-0.9 * middles), hump, (middles / 85) ** 1.3])
    shocks = rng.normal([-0.02, -0.005, 0.005, 0.012], [0.03, 0.03, 0.03, 0.03], (40, 4))
    factors = rng.normal([-8.3, 3.8, 0.8, 6.0], 0.15) + np.cumsum(shocks, axis=0)
    people = np.clip(np.exp(rng.normal(np.log(15_000), 1.4)), 2e3, 2e6)
    shares = widths * np.exp(-((middles / 78) ** 6))
    exposures = np.tile(people * shares / shares.sum(), (40, 1))
    deaths = rng.poisson(exposures * np.exp(factors @ loadings) * rng.gamma(200, 1 / 200, exposures.shape))
    labels = ["0", *(f"{start}-{start + width - 1}" for start, width in zip(starts[1:-1], widths[1:-1], strict=True))]
    return ms.Mortality.from_arrays(deaths, exposures, ages=[*labels, "85+"], years=range(1980, 2020), name="simulated")


WITHOUT_A_MAXIMUM = "area 365"  # of those below, for the PFM: its factors have no variance


def canadian_areas(hmd: Path, count: int = 400) -> dict[str, ms.Mortality]:
    """Simulated areas of 3,000 to 2 million people, at about the rates of Canadian men in 1980-2019."""
    nation = ms.read(hmd / "CAN", sex="male", years=(1980, 2019)).group_ages([0, 1, *range(5, 90, 5)])
    rng = np.random.default_rng(0)
    people = np.exp(rng.normal(10, 1.3, count)).clip(3e3, 2e6)
    levels = np.exp(rng.normal(0, 0.15, count))
    exposures = people[:, None, None] * nation.exposures.values / nation.exposures.values.sum(axis=1).mean()
    deaths = rng.poisson(exposures * nation.rates.values * levels[:, None, None])
    return {
        f"area {number}": ms.Mortality.from_arrays(*cells, ages=nation.age_labels, years=nation.years)
        for number, cells in enumerate(zip(deaths, exposures, strict=True))
    }
