import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortss as ms
from mortss.actuarial.life_table import life_expectancy

from support import block, danish_fit, hmd, reference, statsmodels_smoother


def test_a_seed_repeats_the_draws():
    fit = danish_fit(ms.LeeCarter())
    first, again, other = (fit.forecast(5, draws=300, seed=seed) for seed in (1, 1, 2))
    assert first.rates.dims == ("draw", "year", "age") and list(first.central.year) == list(range(2013, 2018))
    xr.testing.assert_identical(first.rates, again.rates)
    xr.testing.assert_identical(first.central, other.central)
    assert not np.isclose(first.rates, other.rates).all(axis=(1, 2)).any()
    assert len(np.unique(first.rates[:, 0, 0])) == 300


def test_draws_carry_the_uncertainty_of_the_drift():
    fit = danish_fit(ms.LeeCarter())
    variance, (drift, drift_se) = fit.params.estimate["cov[k,k]"], fit.params.loc["drift[k]"]
    assert drift_se == pytest.approx(np.sqrt(variance / 38), rel=0.1)
    assert_allclose(np.log(fit.forecast(40, 1).central[-1] / fit.rates[-1]), 40 * drift * block(fit, "b"), rtol=1e-8)
    for on in (True, False):
        k = np.log(fit.forecast(40, 4000, parameter_uncertainty=on).rates[:, -1]).sum("age")  # as b sums to 1
        scatter = 96 * fit.params.estimate["dispersion"]
        assert k.var() == pytest.approx(40 * variance + on * (40 * drift_se) ** 2 + scatter, rel=0.08)


def test_draws_carry_overdispersion():
    fit = danish_fit(ms.CBD())
    logs = np.log(fit.forecast(5, 2000).rates.values)
    roughness = np.diff(logs, 2, axis=-1).var()  # the curve itself is nearly straight
    assert roughness == pytest.approx(6 * fit.params.estimate["dispersion"], rel=0.05)


def test_mean_and_spread_equal_the_kalman_forecast():
    fit = danish_fit(ms.PFM(noise="gaussian", dynamics=ms.DiffVAR()))
    values = np.log(fit.data.deaths.clip(min=0.5) / fit.data.exposures).values
    peer = statsmodels_smoother(fit.state_space, np.vstack([values, np.full((10, 96), np.nan)]))
    forecast, design = fit.forecast(10, 4000, parameter_uncertainty=False), fit.state_space.design
    assert_allclose(np.log(forecast.central), (design @ peer.smoothed_state[:, -10:]).T, atol=1e-7)
    for step in (0, 9):
        cov = design @ peer.smoothed_state_cov[:, :, step - 10] @ design.T
        between_ages = np.cov(np.log(forecast.rates[:, step]).T)[~np.eye(96, dtype=bool)]  # free of cell noise
        assert between_ages.mean() == pytest.approx(cov[~np.eye(96, dtype=bool)].mean(), rel=0.08)


@pytest.mark.parametrize("sex", ["total", "female", "male"])
def test_life_expectancy_equals_demography(sex):
    expected = reference("demography_nld")["life_table"][sex]
    data = hmd("NLD", sex, (0, 110), (1900, 2009)).group_ages(range(101))
    rates = data.rates.sel(year=[1900, 1918, 1950, 1979, 2009]).values
    for age in (0, 65):
        assert_allclose(life_expectancy(rates, data.ages, data.widths, sex, age), expected[f"e{age}"], atol=1e-7)


@given(st.floats(0.005, 1.5))
def test_a_constant_rate_gives_its_reciprocal(rate):
    widths = np.append(np.ones(50), np.inf)
    assert life_expectancy(np.full(51, rate), np.arange(51), widths, "male", 0) == pytest.approx(1 / rate)


def test_grouped_and_truncated_tables_agree_with_the_whole_one():
    def at_birth(data):
        return life_expectancy(data.rates.values, data.ages, data.widths, "female", 0)

    whole = hmd("FRATNP", "female", (0, 110), (1970, 2019))
    expected = at_birth(whole.group_ages(range(101)))
    # Groups hide their own age structure, so they agree with single ages only in a stationary population.
    rates = whole.group_ages(range(101)).rates.values
    alive = np.cumprod(np.hstack([np.ones((50, 1)), (2 - rates[:, :-1]) / (2 + rates[:, :-1])]), axis=1)
    lived = alive / np.hstack([1 + rates[:, :-1] / 2, rates[:, -1:]])
    stationary = ms.Mortality.from_arrays(rates * lived, lived, ages=[*range(100), "100+"], years=whole.years)
    assert_allclose(at_birth(stationary.group_ages([0, 1, *range(5, 101, 5)])), expected, atol=0.01)
    assert_allclose(at_birth(whole.select(ages=(0, 90))), expected, atol=0.15)


def test_life_expectancy_outside_the_data_is_refused():
    forecast = danish_fit(ms.CBD()).forecast(3, 10)
    assert forecast.life_expectancy(65).dims == ("draw", "year") and "Kannisto" in forecast.life_expectancy(65).closure
    with pytest.raises(ms.DataError, match="at 0 needs rates from that age"):
        forecast.life_expectancy(0)
    with pytest.raises(ms.DataError, match="stop at age 49"):
        life_expectancy(np.full(50, 0.01), np.arange(50), np.ones(50), "male", 0)


@pytest.mark.parametrize("options", [{"horizon": 0}, {"horizon": 2.5}, {"draws": 10**9}, {"seed": -1}])
def test_bad_requests_are_refused(options):
    with pytest.raises(ms.ModelError, match=next(iter(options))):
        danish_fit(ms.CBD()).forecast(**options)
