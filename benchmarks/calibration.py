"""Simulation-based calibration: with parameters drawn from the prior, the truth's rank among the draws is uniform.

The simulated model has one factor, a random walk, and five ages. The tests use it too.
"""

import argparse
import warnings

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy.stats import kstest

import mortss as ms

from common import machine

YEARS, AGES, EXPOSURE = 16, 5, 2000.0
SPREAD = {"gaussian": "sigma2", "negbin": "dispersion"}
DRIFT, LOG_COV, LOG_SPREAD = (-0.02, 0.03), (-5.0, 0.7), (-4.0, 0.7)  # means and standard deviations


def model(noise: str) -> ms.Model:
    return ms.AgeFunctions({"k": np.ones(AGES)}, noise=noise)


def priors(noise: str) -> dict:
    return {"drift": dist.Normal(*DRIFT), "cov": dist.LogNormal(*LOG_COV), SPREAD[noise]: dist.LogNormal(*LOG_SPREAD)}


def simulate(noise: str, seed: int) -> tuple[ms.Mortality, dict[str, float]]:
    rng = np.random.default_rng(seed)
    drift, cov, spread = rng.normal(*DRIFT), rng.lognormal(*LOG_COV), rng.lognormal(*LOG_SPREAD)
    k = -4.5 + np.cumsum(rng.normal(drift, np.sqrt(cov), YEARS))
    expected = np.tile(EXPOSURE * np.exp(k)[:, None], AGES)
    if noise == "gaussian":
        deaths = expected * rng.lognormal(0, np.sqrt(spread), expected.shape)
    else:
        deaths = rng.poisson(expected * rng.gamma(1 / spread, spread, expected.shape))
    exposures = np.full(expected.shape, EXPOSURE)
    data = ms.Mortality.from_arrays(deaths, exposures, ages=range(AGES), years=range(YEARS), name="simulated")
    return data, {"drift": drift, "cov": cov, SPREAD[noise]: spread, "factors": k[-1]}


def ranks(noise: str, repeats: int) -> pd.DataFrame:
    """As shares between 0 and 1, with ties broken at random. Of the factors, the last year's."""
    rows = []
    for seed in range(repeats):
        data, truth = simulate(noise, seed)
        options = {"seed": seed, "priors": priors(noise), "draws": 100, "warmup": 60, "chains": 2, "progress": False}
        posterior = model(noise).sample(data, **options)._groups["posterior"]
        draws = {name: posterior[name].values.reshape(200, -1)[::4, -1] for name in truth}
        jitter = np.random.default_rng([seed, 1]).random()
        rows.append({name: ((draws[name] < truth[name]).sum() + jitter) / 51 for name in truth})
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=400)
    repeats = parser.parse_args().repeats
    warnings.simplefilter("ignore", ms.MortssWarning)
    print(machine())
    for noise in SPREAD:
        for name, shares in ranks(noise, repeats).items():
            tenths, test = np.histogram(shares, 10, (0, 1))[0], kstest(shares, "uniform")
            print(f"{noise:9} {name:11} by tenths {tenths}, Kolmogorov-Smirnov p = {test.pvalue:.2f}", flush=True)


if __name__ == "__main__":
    main()
