"""Estimates, tests and intervals that mean what they say."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortss as ms
from mortss.curves.cohort_process import continued
from mortss.dynamics.stability import barrier

from support import danish, danish_fit, hmd, quiet_fit

OLD = danish(ms.CBD())
_barrier = jax.jit(barrier, static_argnums=1)


@given(st.integers(0, 10**6))
def test_the_barrier_is_zero_for_stable_roots_and_high_for_explosive_ones(seed):
    rng = np.random.default_rng(seed)
    alpha, beta, gamma = (rng.normal(0, 0.4, shape) for shape in ((3, 2), (3, 2), (3, 3)))
    first = np.eye(3) + alpha @ beta.T + gamma
    roots = np.linalg.eigvals(np.block([[first, -gamma], [np.eye(3), 0 * gamma]]))
    largest = abs(np.delete(roots, abs(roots - 1).argmin())).max()
    with jax.enable_x64(True):
        found = float(_barrier({"alpha": alpha, "beta": beta, "gamma": gamma, "cov_scale": np.eye(3)}, 1))
    assert found == 0 if largest < 0.98 else found < -15 or largest < 1


@pytest.mark.slow
def test_several_starts_reach_the_higher_maximum_of_us_men():
    model, data = ms.PFM(noise="gaussian", dynamics=ms.VECM(2, 1)), hmd("USA", "male", (0, 95), (1951, 2014))
    one, several = (quiet_fit(model, data, starts=starts) for starts in (1, None))
    assert (one.loglik, several.loglik) == pytest.approx((3480.9, 3491.8), abs=0.1)
    assert several.maxima.loglik.is_monotonic_decreasing and len(several.maxima) > 1 == len(one.maxima)
    assert several.maxima.life_expectancy[0] == pytest.approx(
        several.forecast(30, 1).life_expectancy(central=True)[-1].item()
    )


def test_pairs_whose_ratio_is_not_chi_squared_are_refused():
    def fit(dynamics, n_params, loglik=0.0):
        record = replace(danish_fit(ms.CBD())._record, n_params=n_params, loglik=loglik)
        return ms.Fit(ms.CBD(dynamics=dynamics), OLD, record)

    for small, large in (
        (ms.RandomWalk(), ms.VAR(1)),
        (ms.RandomWalk(), ms.LocalTrend()),
        (ms.VECM(1, 1, "none"), ms.VECM(1, 0, "trend")),
        (ms.VECM(1, alpha=["k1"]), ms.VECM(1, 1, alpha=["k2"])),
        (ms.ARIMA((0, 1, 0)), ms.ARIMA((1, 1, 1))),
    ):
        with pytest.raises(ms.ModelError, match="bootstrap"):
            ms.likelihood_ratio(fit(small, 1), fit(large, 5))
    assert ms.likelihood_ratio(fit(ms.RandomWalk(), 1), fit(ms.DiffVAR(), 5)).df == 4
    with pytest.warns(ms.MortssWarning, match="p = 0.04 is weak evidence"):
        ms.likelihood_ratio(fit(ms.RandomWalk(), 1), fit(ms.DiffVAR(), 5, loglik=5.0))


def test_the_bootstrap_keeps_its_size_where_the_asymptotic_test_does_not():
    walks = np.random.default_rng(0).normal(size=(60, 40, 6)).cumsum(axis=1)
    tests = [ms.johansen(pd.DataFrame(own), method="bootstrap", replicates=39) for own in walks]
    # A test of size 5% rejects over 7 of 60 once in a hundred times.
    assert sum(own.pvalues[0] <= 0.05 for own in tests) <= 7 < sum(own.trace_pvalues[0] < 0.05 for own in tests)
    with pytest.warns(ms.MortssWarning, match="bootstrap"):
        ms.johansen(pd.DataFrame(walks[np.argmin([own.trace_pvalues[0] for own in tests])]))


def test_populations_have_independent_draws_whatever_the_batch():
    fits = quiet_fit(ms.CBD(), ms.concat({"a": OLD, "b": OLD}))
    first, second = (fits[name].forecast(10, 1000).annuity() for name in "ab")
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1
    assert_allclose(quiet_fit(ms.CBD(), replace(OLD, name="b")).forecast(10, 1000).annuity(), second, rtol=1e-5)


def test_a_forecasts_factors_give_its_rates():
    fit = danish_fit(ms.LeeCarter())
    forecast = fit.forecast(10, 400, parameter_uncertainty=False)
    change = np.log(forecast.rates / fit.rates[-1]).sum("age")  # as b sums to 1
    assert (change - (forecast.factors.sel(factor="k") - fit.factors.k.iloc[-1])).std() < 0.2 * change.std()
    assert len(ms.factor_chart(fit, forecast).axes[0].collections) >= 3


@pytest.mark.parametrize("order", [(2, 0, 0), (1, 1, 1), (0, 2, 1)])
def test_cohort_effects_continue_as_statsmodels_arima_does(x64, order):
    from statsmodels.tsa.arima.model import ARIMA
    from statsmodels.tsa.arima_process import arma_generate_sample

    (p, d, q), rng = order, np.random.default_rng(0)
    series = arma_generate_sample([1, -0.6, 0.2][: p + 1], [1, 0.4][: q + 1], 3000, distrvs=rng.standard_normal)
    for _ in range(d):
        series = series.cumsum()
    expected = ARIMA(series, order=order, trend=["c", "t", "n"][d]).fit().forecast(4)
    assert_allclose(continued(jax.numpy.asarray(series), np.ones(3000), order, 0.0, np.zeros(4)), expected, atol=0.2)
    assert ms.APC(cohort=list(order)).cohort == order


def test_a_history_carries_the_drifts_uncertainty_into_years_without_data():
    data, model = danish(ms.CBD()), ms.CBD(noise="poisson")
    history = quiet_fit(model, data, exclude_years=range(1993, 2013)).history(1500)
    future = quiet_fit(model, data.select(years=(None, 1992))).forecast(20, 1500)
    spreads = [own.life_expectancy(60)[:, -1].std() for own in (history, future)]
    np.testing.assert_allclose(*spreads, rtol=0.1)  # without it, 30% less
