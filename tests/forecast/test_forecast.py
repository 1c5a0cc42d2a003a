import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortss as ms

from support import block, danish_fit, hmd, quiet_fit, reference, statsmodels_smoother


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


@pytest.mark.parametrize("options", [{"horizon": 0}, {"horizon": 2.5}, {"draws": 10**9}, {"seed": -1}])
def test_bad_requests_are_refused(options):
    with pytest.raises(ms.ModelError, match=next(iter(options))):
        danish_fit(ms.CBD()).forecast(**options)


def test_an_observed_jump_off_equals_stmomo_and_moves_every_draw_alike():
    expected = reference("stmomo_uk")["lee_carter"]["male"]["forecast_rates"]["jump_off_actual"]
    fit = quiet_fit(ms.LeeCarter(noise="poisson"), hmd("GBR_NP", "male", (0, 100), (1960, 2016)), "two-step")
    fitted, observed = (fit.forecast(20, 10, jump_off=start) for start in ("fitted", "observed"))
    for horizon in (1, 10, 20):
        assert_allclose(observed.central[horizon - 1], expected[f"h{horizon}"], rtol=1e-5)
    assert_allclose(observed.rates / observed.central, fitted.rates / fitted.central)


def test_a_longer_horizon_continues_the_same_draws():
    fit = danish_fit(ms.CBD())
    assert_allclose(fit.forecast(5, 20).rates, fit.forecast(60, 20).rates[:, :5])
