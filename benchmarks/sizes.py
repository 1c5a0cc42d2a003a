"""How often a true null is rejected at 5%, or a 95% interval misses the truth. recovery.py has the parameters'.

ranks: the tests of the cointegration rank, on independent random walks.
series: the other tests on time series, with simulated ones.
fits: tests and intervals from fits to simulated deaths.
ordinary: excess deaths in the sixteen countries, in years without a shock.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import mortss as ms
from mortss.cointegration.rank_bootstrap import bootstrap_p_values
from mortss.evaluate.scores import Backtest

import simulation
from common import run_cases
from protocol import SIXTEEN

LEVEL = 0.05


def show(errors: dict[str, list]) -> None:
    for name, own in errors.items():
        print(f"{np.mean(own):6.1%} of {len(own):6,}  {name}", flush=True)


def misses(draws: xr.DataArray, truth: float) -> bool:
    return not np.quantile(draws, LEVEL / 2) <= truth <= np.quantile(draws, 1 - LEVEL / 2)


def not_zero(excess: pd.DataFrame) -> pd.Series:
    return (excess.lower > 0) | (excess.upper < 0)


def ranks(_: Path) -> None:
    rng, p_values = np.random.default_rng(0), defaultdict(list)
    for seed, (count, years), lags in product(range(600), [(4, 50), (6, 50), (10, 40)], (0, 1)):
        walks, size = rng.normal(0.5, 1, (years, count)).cumsum(axis=0), f"{count} walks of {years} years, {lags} lags"
        test = ms.johansen(pd.DataFrame(walks), lags, method="corrected")
        p_values[f"trace, asymptotic, {size}"].append(test.trace_pvalues[0])
        p_values[f"largest eigenvalue, {size}"].append(test.max_eigen_pvalues[0])
        p_values[f"trace, corrected, {size}"].append(test.pvalues[0])
        p_values[f"trace, bootstrap, {size}"].extend(
            bootstrap_p_values(walks, lags, "constant", test.trace[:1], 199, seed)
        )
    show({name: np.less_equal(own, LEVEL) for name, own in p_values.items()})


def series(_: Path) -> None:
    rng, p_values = np.random.default_rng(0), defaultdict(list)
    for _repeat in range(1000):
        walk = rng.normal(0.5, 1, 40).cumsum()
        for name, value in ms.unit_roots(pd.DataFrame(walk)).filter(regex="(adf|pp|ers)_p").iloc[0].items():
            p_values[f"{name}, a walk of 40 years"].append(value)
        alpha, beta = np.array([[-0.5], [0.2], [0], [0]]), np.array([[1], [-1], [0], [0]])
        related = pd.DataFrame(
            simulation.vecm_path(rng, 50, np.zeros(4), np.ones(4) / 2, alpha, beta, np.eye(4)), columns=[*"abcd"]
        )
        test, vecm = (test := ms.johansen(related)), test.vecm(1)
        tests = {
            "KPSS on the relation": ms.unit_roots((related.a - related.b).to_frame()).kpss_p.item(),
            "restrictions on alpha": test.test_restrictions(1, alpha=["a", "b"]).p_value,
            "restrictions on beta": test.test_restrictions(1, beta=[{"a": 1, "b": -1}]).p_value,
            "no trend in the relation": ms.johansen(related, 0, "restricted_trend")
            .test_deterministic("constant", 1)
            .p_value,
            "portmanteau": vecm.portmanteau().p_value,
        } | {name: own.p_value for name, own in vecm.normality().items()}
        for name, value in tests.items():
            p_values[f"{name}, 4 series of 50 years, rank 1"].append(value)
    for _ in range(300):
        p_values["confidence set, two equal models, 30 origins"].append(
            equal_models(rng).confidence_set(1).p_value.min()
        )
    show({name: np.less(own, LEVEL) for name, own in p_values.items()})


def equal_models(rng: np.random.Generator) -> Backtest:
    coords = {"model": ["a", "b"], "population": ["simulated"], "origin": range(30), "horizon": [1], "age": [0]}
    errors = xr.DataArray(rng.normal(size=(2, 1, 30, 1, 1)), coords)
    cells = dict.fromkeys(("forecast", "lower", "upper", "crps"), errors)
    return Backtest(
        xr.Dataset(cells | dict.fromkeys(("observed", "last"), 0 * errors.isel(model=0, drop=True))), pd.DataFrame()
    )


def fits(hmd: Path) -> None:
    errors, rng = defaultdict(list), np.random.default_rng(0)
    walks = ms.concat({str(seed): simulation.cbd_vecm(seed, 0) for seed in range(400)})
    models = [ms.CBD(noise="gaussian", dynamics=own) for own in (ms.RandomWalk(), ms.DiffVAR(1))]
    for pair in zip(*(model.fit(walks, starts=1, progress=False).values() for model in models), strict=True):
        errors["likelihood_ratio, a walk within DiffVAR"].append(ms.likelihood_ratio(*pair).p_value < LEVEL)

    country = ms.LeeCarter().fit(ms.read(hmd / "SWE", sex="male", ages=(60, 95), years=(1980, 2019)))
    truth, exposures = country.history(1).life_expectancy(60, central=True)[-1].item(), country.data.exposures / 20
    deaths = (country.rates.copy(data=1.0 * rng.poisson(country.rates * exposures)) for _ in range(192))
    towns = ms.concat(
        {str(at): replace(country.data, deaths=own, exposures=exposures) for at, own in enumerate(deaths)}
    )
    for model in (ms.LeeCarter(), ms.SmoothTrend()):
        for fit in model.fit(towns, shocks=[2000], progress=False).values():
            name = type(model).__name__
            errors[f"{name}: fitted life expectancy"].append(misses(fit.history(128).life_expectancy(60)[:, -1], truth))
            errors[f"{name}: excess deaths"].extend(not_zero(fit.excess_deaths(draws=256)))
            errors[f"{name}: excess deaths by age"].extend(not_zero(fit.excess_deaths(draws=256, by_age=True)))
    for fit in ms.Relative(country).fit(towns, progress=False).values():
        errors["observed life expectancy"].append(misses(fit.data.history().life_expectancy(60)[:, -1], truth))
        errors["actual over expected"].extend(fit.actual_over_expected().eval("lower > 1 or upper < 1"))
    show(errors)


def ordinary(hmd: Path) -> None:
    errors = defaultdict(list)
    declared = [
        ("male", [1988, 1997, 2007, 2016]),
        ("female", [1986, 1995, 2005, 2013]),
        ("male", [1991, 2001, 2010, 2018]),
    ]
    for (model, first), (sex, years) in product([(ms.SmoothTrend(), 0), (ms.LeeCarter(), 0), (ms.CBD(), 60)], declared):
        many = {code: ms.read(hmd / code, sex=sex, ages=(first, 95), years=(1980, 2019)) for code in SIXTEEN}
        for fit in model.fit(ms.concat(many), shocks=years, progress=False).values():
            for by_age in (False, True):
                table = fit.excess_deaths(by_age=by_age, draws=256)
                errors[f"{type(model).__name__}: excess deaths{' by age' * by_age}"].extend(not_zero(table))
    show(errors)


if __name__ == "__main__":
    run_cases(__doc__, ranks, series, fits, ordinary)
