"""Weights, shocks, the smooth model, the benchmarks and pools."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mortss as ms

from support import block, danish, danish_fit, joint_normal_loglik, quiet_fit

OLD = danish(ms.CBD())
LOGS = np.log(OLD.rates.values)


def test_a_weight_of_zero_is_a_missing_cell():
    weights = np.random.default_rng(0).random(LOGS.shape) > 0.2
    weighted, holed = quiet_fit(ms.CBD(), OLD, weights=weights), replace(OLD, deaths=OLD.deaths.where(weights))
    assert (weighted.loglik, weighted.n_cells) == (pytest.approx(quiet_fit(ms.CBD(), holed).loglik), weights.sum())


def test_a_curve_that_misses_whole_ages_warns():
    with pytest.warns(ms.MortssWarning, match="does not suit these ages: at 0[ ,]"):
        fit = ms.CBD().fit(ms.example("male", ages=(0, 35)))
    assert fit.converged and (fit.data.deaths.sum("year") / (fit.rates * fit.data.exposures).sum("year"))[0] > 3
    assert not danish_fit(ms.CBD()).warnings


def test_a_local_trend_with_constant_slopes_forecasts_nearly_as_the_random_walk_in_two_steps():
    rng = np.random.default_rng(0)
    noisy_lines = np.arange(39)[:, None] * [-0.02, 2e-4] + rng.normal(0, [0.02, 1e-3], (39, 2)) + [-3, 0.1]
    rates = np.exp(noisy_lines @ [np.ones(36), OLD.ages - 77.5] + rng.normal(0, 0.01, LOGS.shape))
    data = replace(OLD, deaths=OLD.exposures * rates)
    local, walk = (
        quiet_fit(ms.CBD(noise="gaussian", link="log", dynamics=own), data, "two-step")
        for own in (ms.LocalTrend(), ms.RandomWalk())
    )
    spreads = [np.log(fit.forecast(10).rates[:, -1]).std("draw").mean() for fit in (local, walk)]
    assert 0.9 < spreads[0] / spreads[1] < 1.3 and "slope_share is zero" in local.status


def test_weights_give_weighted_least_squares():
    weights = np.linspace(0.2, 3, 36)
    fit = quiet_fit(ms.CBD(noise="gaussian", link="log"), OLD, "two-step", weights=weights)
    assert_allclose(fit.factors, np.polyfit(OLD.ages - OLD.ages.mean(), LOGS.T, 1, w=np.sqrt(weights)).T[:, ::-1])


def test_a_declared_shock_leaves_the_trend_alone_and_its_excess_is_found():
    extra = OLD.deaths * 0.3 * (OLD.deaths.year == 2011) * (OLD.deaths.age > 74)
    struck = replace(OLD, deaths=OLD.deaths + extra)
    with pytest.warns(ms.MortssWarning, match="2011 look like a shock"):
        assert ms.CBD().fit(struck).suspected_shocks == (2011,)
    fit = ms.CBD().fit(struck, shocks=[2011], half_life=0.1)  # nothing of this one lingers
    assert_allclose(fit.forecast(20, 1).central, danish_fit(ms.CBD()).forecast(20, 1).central, rtol=0.03)
    excess, by_age = fit.excess_deaths().loc[2011], fit.excess_deaths(by_age=True).loc[2011]
    assert excess.lower < extra.sum() < excess.upper and by_age.excess.sum() == pytest.approx(excess.excess)
    assert by_age.ratio.loc[80:].mean() > 1.2 > 1.1 > by_age.ratio.loc[:70].mean()


def test_loadings_and_factors_give_the_rates():
    fit = danish_fit(ms.LeeCarter())
    assert_allclose(np.log(fit.rates), block(fit, "a") + fit.states.to_numpy() @ fit.loadings.values.T)


def test_r_squared_equals_that_of_regressions():
    fit = danish_fit(ms.CBD())
    assert fit.pseudo_r2()[5] == pytest.approx(np.corrcoef(LOGS[:, 5], np.log(fit.rates[:, 5]))[0, 1] ** 2)
    partial = np.linalg.inv(np.cov([LOGS[:, 5], fit.factors.k1, fit.factors.k2]))
    assert fit.partial_r2()[5, 0] == pytest.approx(partial[0, 1] ** 2 / partial[0, 0] / partial[1, 1])


@pytest.mark.slow
def test_a_local_trend_has_the_joint_normal_likelihood():
    fit = quiet_fit(ms.CBD(noise="gaussian", link="log", dynamics=ms.LocalTrend()), OLD)
    assert fit.converged and fit.loglik == pytest.approx(joint_normal_loglik(fit.state_space, LOGS), rel=1e-8)


def test_the_smooth_trend_follows_a_change_of_slope_that_a_random_walk_misses():
    years, rng = np.arange(49), np.random.default_rng(0)
    rates = np.exp(np.linspace(-4.5, -1.5, 36) - 0.03 * np.maximum(years - 20, 0)[:, None])
    deaths = rng.poisson(1e5 * rates[:39])
    data = ms.Mortality.from_arrays(deaths, 0 * deaths + 1e5, ages=OLD.ages, years=OLD.years)
    smooth, walk = (
        np.log(quiet_fit(model, data).forecast(10, 1).central[-1] / rates[-1]) for model in (ms.SmoothTrend(), ms.CBD())
    )
    assert abs(smooth).mean() < 0.6 * abs(walk).mean()


def test_the_benchmarks_are_their_formulas():
    drift = (LOGS[-1] - LOGS[0]) / 38
    assert_allclose(np.log(quiet_fit(ms.NoChange(), OLD).forecast(7, 1).central[-1]), LOGS[-1])
    forecast = quiet_fit(ms.RandomWalkByAge(), OLD).forecast(7, 4000)
    assert_allclose(np.log(forecast.central[-1]), LOGS[-1] + 7 * drift)
    assert_allclose(
        np.log(forecast.rates[:, -1]).var("draw"), np.diff(LOGS, axis=0).var(axis=0, ddof=1) * (7 + 49 / 38), rtol=0.1
    )


def test_the_functional_model_recovers_a_smooth_surface():
    truth = np.linspace(-4.5, -1.5, 36) - np.outer(np.arange(44), np.linspace(0.03, 0.01, 36))
    deaths = np.random.default_rng(0).poisson(1e5 * np.exp(truth[:39]))
    fit = quiet_fit(
        ms.HyndmanUllah(2), ms.Mortality.from_arrays(deaths, 0 * deaths + 1e5, ages=OLD.ages, years=OLD.years)
    )
    assert abs(np.log(fit.rates) - truth[:39]).mean() < 0.3 * abs(np.log(fit.data.rates) - truth[:39]).mean()
    assert_allclose(np.log(fit.forecast(5, 1).central), truth[39:], atol=0.06)


def test_an_ensemble_pools_its_members(tmp_path):
    members = [ms.CBD(), ms.NoChange()]
    quiet_fit(ms.Ensemble(members, [3, 1]), OLD).save(tmp_path / "fit.nc")
    pooled, (first, second) = (
        ms.load(tmp_path / "fit.nc").forecast(20, 2000),
        (quiet_fit(m, OLD).forecast(20, 2000) for m in members),
    )
    assert_allclose(pooled.central, first.central**0.75 * second.central**0.25)
    means = [np.log(own.rates[:, -1]).mean().item() for own in (pooled, first, second)]
    assert means[0] == pytest.approx(0.75 * means[1] + 0.25 * means[2], abs=0.02)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ms.SmoothTrend().fit(OLD, "two-step"), "no two-step"),
        (lambda: ms.SmoothTrend(dynamics=ms.VAR()), "too many factors"),
        (lambda: ms.CBD().fit(OLD, "two-step", shocks=[2000]), "one-step"),
        (lambda: ms.CBD().fit(OLD, weights=[1, 2]), "shaped like the data"),
        (lambda: ms.CBD().fit(OLD, weights=-1), "not negative"),
        (lambda: ms.Ensemble([ms.CBD()]), "two or more"),
        (lambda: ms.NoChange().sample(OLD), "no posterior"),
        (lambda: danish_fit(ms.CBD()).excess_deaths(), "fit with shocks"),
    ],
)
def test_what_makes_no_sense_is_refused(attempt, message):
    with pytest.raises((ms.ModelError, ms.DataError), match=message):
        attempt()


@pytest.mark.slow
def test_a_rate_that_runs_to_zero_warns():
    data = ms.example("male").group_ages([0, *range(5, 90, 5)])
    exposures = data.exposures.values / 1000
    deaths = np.random.default_rng(0).poisson(exposures * data.rates.values)
    deaths[:, :3] = 0
    village = ms.Mortality.from_arrays(deaths, exposures, ages=data.age_labels, years=data.years)
    with pytest.warns(ms.MortssWarning, match="At age 0-4.* no year has a death"):
        ms.PFM().fit(village)
