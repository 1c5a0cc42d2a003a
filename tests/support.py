"""Real data, and independent computations to test against."""

import html
import json
import os
import re
import warnings
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import mortss as ms
from mortss.cli import main

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("MORTSS_SHARED", ROOT.parent / "shared"))


def shared(relative):
    if not SHARED.is_dir():
        reason = "needs the real data and reference values: set MORTSS_SHARED to their folder"
        (pytest.fail if os.environ.get("MORTSS_REQUIRE_SHARED") else pytest.skip)(reason)
    return SHARED / relative


def reference(name):
    return json.loads(shared(f"reference/{name}.json").read_text())


@cache
def hmd(code, sex, ages, years):
    return ms.read(shared(f"data/hmd/{code}"), sex=sex, ages=ages, years=years)


def quiet_fit(model, data, method="one-step", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MortssWarning)
        return model.fit(data, method, **options)


@cache
def danish_fit(model, method="one-step"):
    return quiet_fit(model, danish(model), method)


def danish(model):
    return ms.example("male", ages=(60, 95) if isinstance(model, ms.CBD) else (0, 95))


def block(fit, name, column="estimate"):
    """All elements of one parameter, in order."""
    return fit.params.loc[fit.params.index.str.startswith(f"{name}["), column].to_numpy()


def state_moments(system, years):
    """The mean and covariance of all years' states, stacked."""
    transition, size = np.asarray(system.transition), len(system.drift)
    powers = [np.linalg.matrix_power(transition, lag) for lag in range(years)]
    response = np.block([[powers[t - s] if s <= t else 0 * transition for s in range(years)] for t in range(years)])
    shocks = np.kron(np.eye(years), system.innovation_cov)
    shocks[:size, :size] = system.initial_cov
    return response @ np.concatenate(
        [system.initial_mean, *[system.drift] * (years - 1)]
    ), response @ shocks @ response.T


def joint_normal_loglik(space, values):
    """The density of all observed cells at once."""
    years, seen = len(values), np.isfinite(values).ravel()
    mean, cov = state_moments(space, years)
    design = np.kron(np.eye(years), space.design)[seen]
    cov = design @ cov @ design.T + np.diag(np.tile(space.noise_variance, years)[seen])
    centred = values.ravel()[seen] - np.broadcast_to(space.intercept, values.shape).ravel()[seen] - design @ mean
    whitened = np.linalg.solve(lower := np.linalg.cholesky(cov), centred)
    return multivariate_normal.logpdf(whitened[:, None], 0, 1).sum() - np.log(np.diag(lower)).sum()


def statsmodels_smoother(space, values):
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    size = len(space.drift)
    model = KalmanSmoother(values.shape[1], size, size, tolerance=0)
    model.bind(np.ascontiguousarray(values))
    model["design"], model["obs_intercept"], model["obs_cov"] = (
        space.design,
        space.intercept,
        np.diag(space.noise_variance),
    )
    model["transition"], model["state_intercept"] = space.transition, space.drift
    model["selection"], model["state_cov"] = np.eye(size), space.innovation_cov
    model.initialize_known(np.array(space.initial_mean), np.array(space.initial_cov))
    model.filter_univariate = True
    return model.smooth()


def with_holes(data, seed=0):
    """A tenth of the cells missing, a year without data, and a year with a single cell."""
    deaths = data.deaths.values.copy()
    deaths[np.random.default_rng(seed).random(deaths.shape) < 0.1] = np.nan
    deaths[5], deaths[11, 1:] = np.nan, np.nan
    return ms.Mortality.from_arrays(deaths, data.exposures, ages=data.age_labels, years=data.years, sex=data.sex)


def known_rates(rates, ages, open_group=True):
    """Exact rates (year, age) from 2000 on, for life tables."""
    labels = [*ages[:-1], f"{ages[-1]}{'+' * open_group}"]
    years = range(2000, 2000 + len(rates))
    return ms.Mortality.from_arrays(1e6 * rates, np.full(rates.shape, 1e6), ages=labels, years=years).history(3)


@cache
def danish_posterior(method="nuts"):
    return ms.CBD().sample(danish(ms.CBD()), method, progress=False)


@cache
def areas():
    """Simulated parts of Denmark's old men, with their own years and missing cells; and one with no deaths."""
    whole, rng, parts = danish(ms.CBD()), np.random.default_rng(0), {}
    for name in (*map(str, range(13)), "empty"):
        deaths = rng.binomial(whole.deaths.values.astype(int), 0.5) * (name != "empty")
        deaths = np.where(rng.random(deaths.shape) < 0.03, np.nan, deaths)
        data = ms.Mortality.from_arrays(deaths, whole.exposures / 2, ages=whole.ages, years=whole.years)
        parts[name] = data.select(years=(1974 + int(rng.integers(3)), 2012 - int(rng.integers(3))))
    return ms.concat(parts)


# A standard table: Gompertz's law, to q = 1.
BASE = pd.Series(np.minimum(1e-5 * np.exp(0.105 * np.arange(50, 121)), 1), range(50, 121))
FIVE_YEARS = range(60, 90, 5)


@cache
def grouped_fit(sex="male"):
    """Five-year groups from 60 that end in 85+."""
    return quiet_fit(ms.CBD(), ms.example(sex, ages=(60, None)).group_ages(FIVE_YEARS))


def command(*arguments):
    """Its exit status."""
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code


def page_warnings(path):
    return [html.unescape(text) for text in re.findall(r'<p class="warning">(.*?)</p>', path.read_text(), re.S)]


@contextmanager
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", ms.MortssWarning)
        yield
