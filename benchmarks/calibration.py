"""Simulation-based calibration: with parameters drawn from the prior, the truth's rank among the draws is uniform.

gaussian, negbin: one factor, a random walk, and five ages. The tests use these too.
rank2: three factors with two relations, judged on what no normalisation of alpha and beta changes.
"""

import argparse
import warnings

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import kstest, wishart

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


def of_rank_two(repeats: int) -> pd.DataFrame:
    ages = np.linspace(-1, 1, 6)
    functions = {"slope": ages, "bend": ages**2 - 0.5, "level": np.ones(6)}
    vecm = ms.AgeFunctions(functions, dynamics=ms.VECM(rank=2), noise="gaussian")
    given = {
        "alpha": dist.Normal(-0.5 * np.eye(3, 2), 0.2),
        "beta": dist.Normal(0, 0.1),
        "constant": dist.Normal(0, 0.05),
        "cov": dist.Wishart(10.0, scale_tril=0.02 * np.eye(3)),
        "sigma2": dist.LogNormal(-6.5, 0.5),
    }

    def invariants(alpha: NDArray, beta: NDArray, cov: NDArray, sigma2: NDArray) -> dict[str, NDArray]:
        feedback = alpha @ beta.swapaxes(-1, -2)
        roots = np.abs(np.linalg.eigvals(np.eye(2) + beta.swapaxes(-1, -2) @ alpha))
        found = {"feedback[0,0]": feedback[..., 0, 0], "feedback[1,2]": feedback[..., 1, 2], "root": roots.max(axis=-1)}
        return found | {
            "trace": np.trace(feedback, axis1=-2, axis2=-1),
            "det cov": np.linalg.det(cov),
            "sigma2": sigma2,
        }

    rows, rng = [], np.random.default_rng(0)
    while len(rows) < repeats:
        alpha, beta = rng.normal(-0.5 * np.eye(3, 2), 0.2), np.vstack([np.eye(2), rng.normal(0, 0.1, (1, 2))])
        cov, sigma2 = wishart.rvs(10, 0.02**2 * np.eye(3), random_state=rng), rng.lognormal(-6.5, 0.5)
        if (truth := invariants(alpha, beta, cov, sigma2))["root"] > 1:
            continue  # as the default, stable=True, has it
        path = [np.array([0, 0, -4.0])]
        for change in rng.multivariate_normal(rng.normal(0, 0.05, 3), cov, 23):
            path.append(path[-1] + alpha @ beta.T @ path[-1] + change)
        rates = np.exp(rng.normal(np.array(path) @ list(functions.values()), np.sqrt(sigma2)))
        data = ms.Mortality.from_arrays(
            1e9 * rates, 1e9 + 0 * rates, ages=range(60, 66), years=range(24), name="simulated"
        )
        options = {"seed": len(rows), "priors": given, "draws": 150, "warmup": 100, "chains": 1, "progress": False}
        posterior = vecm.sample(data, **options)._groups["posterior"]
        draws = invariants(*(posterior[name].values[0, ::3] for name in ("alpha", "beta", "cov", "sigma2")))
        rows.append({name: ((draws[name] < truth[name]).sum() + rng.random()) / 51 for name in truth})
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=400)
    parser.add_argument("cases", nargs="+", choices=[*SPREAD, "rank2"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", ms.MortssWarning)
    print(machine())
    for case in options.cases:
        table = ranks(case, options.repeats) if case in SPREAD else of_rank_two(options.repeats)
        for name, shares in table.items():
            tenths, test = np.histogram(shares, 10, (0, 1))[0], kstest(shares, "uniform")
            print(f"{case:9} {name:13} by tenths {tenths}, Kolmogorov-Smirnov p = {test.pvalue:.2f}", flush=True)


if __name__ == "__main__":
    main()
