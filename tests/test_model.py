"""What a fit says about itself, and what is refused."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import mortss as ms

from support import danish, danish_fit, quiet_fit

OLD = danish(ms.CBD())


def simulated_cbd(level, exposure=1e4, seed=0):
    q = 1 / (1 + np.exp(-level[:, None] - 0.1 * (np.arange(36) - 17.5)))
    deaths = np.random.default_rng(seed).poisson(exposure * q / (1 - q / 2))
    return ms.Mortality.from_arrays(deaths, 0 * deaths + exposure, ages=range(60, 96), years=range(len(level)))


def test_a_fit_that_is_cut_short_says_so():
    with pytest.warns(ms.MortssWarning, match="Did not converge.*raise max_evaluations"):
        fit = ms.CBD().fit(OLD, max_evaluations=2)
    assert not fit.converged and fit.loglik < danish_fit(ms.CBD()).loglik
    with pytest.warns(ms.MortssWarning, match="did not converge"):
        fit.forecast(2, 5)


def test_a_variance_of_zero_is_an_ordinary_estimate():
    """The truth is a straight line with Poisson deaths, so the estimates are often on the boundary."""
    fits = [ms.CBD().fit(simulated_cbd(-3 - 0.02 * np.arange(40), seed=seed)) for seed in range(12)]
    assert any("innovation variance is zero" in fit.status for fit in fits)
    assert any("dispersion is zero" in fit.status for fit in fits)
    for fit in fits:
        estimate, se = fit.params.loc["drift[k1]"]
        assert fit.converged and abs(estimate + 0.02) < 4 * se and fit.params.se["drift[k2]"] > 0
        assert np.isnan(fit.params.se["dispersion"]) == ("dispersion is zero" in fit.status)
        assert np.isfinite(fit.forecast(5, 50).rates).all()


def test_explosive_dynamics_are_reported():
    with pytest.warns(ms.MortssWarning, match=r"explosive \(largest root 1.0[789]"):
        fit = ms.CBD(dynamics=ms.VAR()).fit(simulated_cbd(-3 - 0.05 * 1.08 ** np.arange(40), 1e6), "two-step")
    assert "explosive" in fit.status and abs(fit.roots[0]) > 1 > abs(fit.roots[1])


def test_zero_deaths_under_gaussian_noise_are_counted():
    data = ms.example("female", ages=(0, 95))
    with pytest.warns(ms.MortssWarning, match=f"{int((data.deaths == 0).sum())} cells with zero deaths.*0.5"):
        ms.PFM(noise="gaussian").fit(data, "two-step")


@pytest.mark.parametrize("method", ["one-step", "two-step"])
def test_excluded_years_are_unobserved_and_keep_the_calendar(method):
    spoiled = replace(OLD, deaths=OLD.deaths.where(~OLD.deaths.year.isin([1990, 2012]), 9 * OLD.deaths))
    clean, fit = (ms.CBD().fit(data, method, exclude_years=[1990, 2012]) for data in (OLD, spoiled))
    assert fit.loglik == clean.loglik and fit.n_cells == 37 * 36 and list(fit.factors.index) == list(OLD.years)
    shorter = ms.CBD().fit(OLD.select(years=(1974, 2011)), method, exclude_years=[1990])
    xr.testing.assert_allclose(fit.forecast(3, 1).central, shorter.forecast(4, 1).central[1:], rtol=1e-4)


def test_each_of_many_populations_gets_its_own_fit_or_reason():
    many = ms.concat({"long": OLD, "short": OLD.select(years=(1974, 1976)), "late": OLD.select(years=(1979, 2012))})
    with pytest.warns(ms.MortssWarning, match="short: too few years"):
        fits = ms.CBD().fit(many)
    assert list(fits) == ["long", "late"] and list(fits.summary.converged) == [True, False, True]
    assert (
        fits["long"].loglik == pytest.approx(danish_fit(ms.CBD()).loglik, rel=1e-10)
        and fits["late"].factors.index[0] == 1979
    )
    with pytest.raises(ms.DataError, match="too few years"):
        fits["short"]


def test_a_population_with_no_year_left_is_not_fitted():
    many = ms.concat({"long": OLD, "early": OLD.select(years=(1974, 1976))}).select(years=(1979, 2012))
    assert list(quiet_fit(ms.CBD(), many)) == ["long"]


def test_information_criteria_count_the_free_parameters():
    fit = danish_fit(ms.LeeCarter())
    assert fit.n_params == 2 * 96 - 2 + 3
    assert (fit.aic, fit.bic) == pytest.approx((2 * 193 - 2 * fit.loglik, np.log(39 * 96) * 193 - 2 * fit.loglik))
    assert fit.formula in repr(fit) and fit.status in repr(fit)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ms.LeeCarter(noise="normal"), "noise must be one of"),
        (lambda: ms.LeeCarter(dynamics=ms.VECM), "dynamics must be like"),
        (lambda: ms.CBD(dynamics=ms.VECM(rank=3)), "rank 3.*k1, k2"),
        (lambda: ms.VECM(-1), "rank .*must be"),
        (lambda: ms.VECM(1, deterministic="const"), "restricted_constant"),
        (lambda: ms.VAR(0), "lags must be"),
        (lambda: ms.ARIMA((1, 1)), r"\(p, d, q\)"),
        (lambda: ms.LeeCarter(dynamics=ms.VECM(1, 0, "none")), "no natural zero"),
        (lambda: ms.LeeCarter(adjust="deaths").fit(OLD), "two-step"),
        (lambda: ms.CBD().fit(OLD, method="svd"), "method must be"),
        (lambda: ms.HeligmanPollard(fixed={"K": 1}), "parameter of form 8"),
        (lambda: ms.HeligmanPollard(fixed={"A": 2}), "between 0 and 1"),
        (lambda: ms.HeligmanPollard(dynamics=ms.VECM(1, stationary=["B"])), "no time-varying factor 'B'"),
        (lambda: danish_fit(ms.CBD()).state_space, "gaussian"),
    ],
)
def test_senseless_models_are_refused(attempt, message):
    with pytest.raises(ms.ModelError, match=message):
        attempt()


@pytest.mark.parametrize(
    ("model", "data", "options", "message"),
    [
        (ms.CBD(), OLD.select(years=(2000, 2002)), {}, "too few years. 2000-2002"),
        (ms.CBD(), OLD.select(ages=(60, 61)), {}, "too few ages"),
        (ms.CBD(), OLD, {"exclude_years": [1918]}, "1918, outside"),
        (ms.PFM(), OLD, {}, "whole of life"),
        (
            ms.LeeCarter(),
            replace(OLD, deaths=OLD.deaths.where(OLD.deaths.age < 95, 0)),
            {},
            "finds fewer at 95",
        ),
        (
            ms.CBD(noise="binomial"),
            replace(OLD, deaths=9 * OLD.deaths),
            {},
            "exceed the initial exposure.*year 1974",
        ),
        (ms.CBD(), OLD.to_frame(), {}, "not DataFrame"),
    ],
)
def test_unfit_data_are_refused(model, data, options, message):
    with pytest.raises(ms.DataError, match=message):
        quiet_fit(model, data, **options)


def test_arithmetic_is_64_bit_and_the_callers_setting_is_kept():
    script = """
import jax, mortss as ms
[getattr(ms, name) for name in ms.__all__]
assert not jax.live_arrays()
fit = ms.CBD().fit(ms.example("male", ages=(60, 95)))
assert not jax.config.jax_enable_x64 and fit.forecast(2, 2).rates.dtype == "float64"
print(fit.loglik)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert float(done.stdout) == pytest.approx(danish_fit(ms.CBD()).loglik, abs=1e-6)
