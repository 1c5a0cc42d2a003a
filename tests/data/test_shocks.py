import numpy as np
import pytest

import mortss as ms
from mortss.data.shocks import ordinary_variance, suspected_shocks


def test_the_chance_in_counting_deaths_seldom_looks_like_a_shock():
    rng, years, ages = np.random.default_rng(0), np.arange(20), np.arange(40, 96)
    expected = 50 * np.exp(-9 + 0.085 * ages - 0.015 * years[:, None])
    exposures = np.full(expected.shape, 50.0)
    simulated = (ms.Mortality.from_arrays(rng.poisson(expected), exposures, ages=ages, years=years) for _ in range(300))
    assert np.mean([len(suspected_shocks(data)) for data in simulated]) < 0.02 * len(years)


def test_an_ordinary_years_variance_leaves_out_the_trend_the_shocks_and_the_counting():
    rng, years = np.random.default_rng(0), np.arange(400)
    shocks = years[::20]
    log_rates = -4 - 0.002 * years + rng.normal(0, 0.03, 400) + np.isin(years, shocks)
    deaths = rng.poisson(6e4 * np.exp(log_rates))[:, None] * np.array([0.4, 0.6])
    data = ms.Mortality.from_arrays(deaths, np.full(deaths.shape, 3e4), ages=[70, 71], years=1600 + years)
    assert ordinary_variance(data, 1600 + shocks) == pytest.approx(1.5 * 0.03**2, rel=0.5)
