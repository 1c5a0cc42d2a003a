"""The default on data that are unlike a rich country's: priors that yield, rises that may last, and wrong counts."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import mortss as ms
from mortss.actuarial.smooth_scale import smooth_falls
from mortss.report.trend_words import rises

from support import danish, danish_fit, hmd, no_warning, quiet_fit, shared

pytestmark = pytest.mark.xdist_group("smooth")
AGES = np.arange(60, 96)
YEARS = np.arange(1974, 2013)
TREND = np.linspace(-4.5, -1.3, 36) - 0.015 * np.arange(39)[:, None]


def simulated(extra=0.0, people=2e5, seed=0, sex="total"):
    deaths = np.random.default_rng(seed).poisson(people * np.exp(TREND + extra))
    return ms.Mortality.from_arrays(deaths, 0 * deaths + people, ages=AGES, years=YEARS, sex=sex)


def by_year(**sizes):
    return np.array([sizes.get(f"y{year}", 0.0) for year in YEARS])[:, None]


@cache
def ending_in_a_rise():
    return quiet_fit(ms.SmoothTrend(), simulated(by_year(y2012=0.3)))


@pytest.mark.slow
def test_data_that_rise_for_decades_overrule_the_priors_and_the_status_says_so():
    rising = 0.055 * np.arange(39)[:, None] + np.random.default_rng(1).normal(0, 0.04, (39, 1)).cumsum(axis=0)
    fit = quiet_fit(ms.SmoothTrend(), simulated(rising, people=2e4), shocks=[])
    logs = np.log(fit.forecast(10, 1).central).mean("age")
    assert fit.converged and "left the priors behind" in fit.status
    assert (logs[-1] - logs[0]) / 9 == pytest.approx(0.04, abs=0.025)
    assert "left the priors" not in danish_fit(ms.SmoothTrend()).status


@pytest.mark.slow
def test_the_long_run_is_uncertain_in_the_draws():
    fit = ending_in_a_rise()
    held = quiet_fit(fit.model, fit.data, fixed={"long_run": float(fit.estimates["long_run"])})
    free, known = (np.log(one.forecast(200, 600).rates[:, -1, 0]).std() for one in (fit, held))
    assert fit.params.se["long_run"] > 0.05 and free > 1.03 * known


@pytest.mark.slow
def test_a_rise_at_the_end_may_pass_or_last_and_the_draws_mix_both(tmp_path):
    fit = ending_in_a_rise()
    chances = fit.shock_probabilities
    assert list(chances.index) == list(YEARS) and not chances[:-1].any()
    assert 0.6 < chances[2012] < 0.97 and fit.shocks == (2012,)
    forecast = fit.forecast(6, 2000)
    excess = np.log(forecast.rates / forecast.central).sel(year=2018).mean("age")
    assert (excess > 0.17).mean() == pytest.approx(1 - chances[2012], abs=0.04)
    fit.save(tmp_path / "fit.nc")
    saved = ms.load(tmp_path / "fit.nc")
    assert saved.shock_probabilities.equals(chances)
    assert_allclose(saved.forecast(6, 2000).rates, forecast.rates)
    ms.write_report(fit, tmp_path / "page.html", draws=200, checks=False)
    page = (tmp_path / "page.html").read_text()
    assert f"{chances[2012]:.0%}" in page.partition("Rises in deaths")[2] and "% at age 85" in page


def test_the_report_keeps_apart_two_rises_that_follow_each_other():
    fit = quiet_fit(ms.SmoothTrend(), simulated(by_year(y2010=0.06, y2011=0.06, y2012=0.4)))
    table = rises(fit)
    assert table["first"].iloc[-1] == 2012 and len({first for *_, first in fit._record.extras["rises"]}) == 2
    assert (table["passes"] + table["lasts"] <= 1 + 1e-9).all()


def test_an_ensemble_keeps_the_probabilities():
    fit = ending_in_a_rise()
    mixed = quiet_fit(ms.Ensemble([ms.SmoothTrend(), ms.RandomWalkByAge()]), fit.data)
    assert_allclose(mixed.shock_probabilities, fit.shock_probabilities)


@pytest.mark.slow
def test_a_posterior_has_the_fits_rises_and_about_its_forecast():
    fit = ending_in_a_rise()
    posterior = ms.SmoothTrend().sample(fit.data, method="laplace", draws=150, chains=2, progress=False)
    assert_allclose(posterior.shock_probabilities, fit.shock_probabilities, atol=0.02)
    assert_allclose(posterior.params.se["a[60]":"a[95]"], fit.params.se["a[60]":"a[95]"], rtol=0.35)
    ours, theirs = (one.forecast(20, 300).life_expectancy(60).values[:, -1] for one in (posterior, fit))
    assert np.median(ours) == pytest.approx(np.median(theirs), abs=0.3)
    assert ours.std() == pytest.approx(theirs.std(), rel=0.25)


@pytest.mark.slow
def test_heligman_pollard_with_a_discrepancy_converges_where_its_hump_is_a_poor_fit():
    fit = quiet_fit(ms.HeligmanPollard(discrepancy=True), hmd("FRATNP", "female", (0, 95), (1950, 1999)))
    assert fit.converged and 84 < fit.forecast(20, 1).life_expectancy(central=True)[-1] < 88


def test_later_years_show_whether_a_rise_passed():
    passed = quiet_fit(ms.SmoothTrend(), simulated(by_year(y2008=0.3, y2009=0.15, y2010=0.07)))
    stayed = quiet_fit(ms.SmoothTrend(), simulated(0.3 * (YEARS >= 2008)[:, None]))
    assert passed.shock_probabilities[2008] > 0.99
    assert stayed.shock_probabilities[2008] < 0.2 and not stayed.shocks and not stayed.warnings
    step = np.log(stayed.forecast(10, 1).central / passed.forecast(10, 1).central).mean("age")
    assert_allclose(step, 0.3, atol=0.04)


def test_declared_shocks_are_certain_and_none_are_none():
    data = ending_in_a_rise().data
    declared, none = (quiet_fit(ms.SmoothTrend(), data, shocks=years) for years in ([2012], []))
    assert declared.shock_probabilities[2012] == 1 and not none.shock_probabilities.any()
    forecast = declared.forecast(6, 500)
    assert (np.log(forecast.rates / forecast.central).sel(year=2018).mean("age") > 0.2).mean() < 0.02


def test_chance_is_seldom_taken_for_a_shock():
    towns = ms.concat({str(seed): simulated(people=60, seed=seed) for seed in range(40)})
    fits = quiet_fit(ms.SmoothTrend(), towns, progress=False)
    assert sum(fit.shock_probabilities.any() for fit in fits.values()) >= 4  # the rule does propose some
    assert sum(bool(fit.shocks) for fit in fits.values()) <= 2


@pytest.mark.slow
def test_a_war_that_the_data_end_in_does_not_become_the_trend():
    data = hmd("GBRTENW", "male", (0, 95), (1880, 1948))
    fit = quiet_fit(ms.SmoothTrend(), data.select(years=(None, 1945)))
    lower, upper = fit.forecast(3).life_expectancy().sel(year=1948).quantile([0.025, 0.975])
    assert {1941, 1945} <= set(fit.shocks)
    assert lower < data.history(1).life_expectancy(central=True)[-1] < upper


@pytest.mark.slow
def test_a_single_cause_starts_from_its_last_year():
    folder = shared("data/causes/hcd")
    causes = ms.read_hcd(folder / "USA_d_short_idr.csv.gz", folder / "USA_e.csv.gz", sex="male", causes={"6": [6]})
    forecast = quiet_fit(ms.SmoothTrend(), causes["6"].select(years=(None, 2002))).forecast(1, 200)
    deaths = (forecast.central * causes["6"].exposures).sum().item()
    assert deaths == pytest.approx(causes["6"].deaths.sel(year=2003).sum().item(), rel=0.05) and not forecast.warnings


def with_deaths(data, year, ages, factor):
    deaths = data.deaths.copy()
    deaths.loc[year, ages] *= factor
    return replace(data, deaths=deaths)


@pytest.mark.parametrize(
    ("ages", "factor", "words"),
    [
        (slice(70, 70), 0, "no deaths in 2012 at age 70"),
        (slice(60, 66), 0, "no deaths in 2012 at ages from 60 to 66"),
        (slice(60, 92), 0, "In 2012 there are under half the deaths"),
        (slice(75, 75), 3, "far from those fitted in 2012 at age 75"),
    ],
)
def test_incredible_counts_are_named(ages, factor, words):
    data = simulated(people=5e3)
    with pytest.warns(ms.MortssWarning, match=words):
        ms.SmoothTrend().fit(with_deaths(data, 2012, ages, factor), shocks=[])
    with no_warning():
        ms.SmoothTrend().fit(data, shocks=[])


@pytest.mark.slow
def test_every_member_of_a_pool_is_told_of_one_members_false_zeros():
    towns = {name: simulated(people=5e3, seed=seed) for seed, name in enumerate("abc")}
    towns["b"] = with_deaths(towns["b"], 2012, slice(60, 92), 0)
    fits = quiet_fit(ms.Pooled(ms.SmoothTrend()), ms.concat(towns), progress=False)
    assert "missing in 2012, from 1 member: b" in " ".join(fits["a"].warnings)


def test_any_models_forecast_warns_of_a_jump_unless_a_shock_explains_it():
    turned = simulated(0.04 * np.maximum(YEARS - 2002, 0)[:, None] * (AGES > 80) - 0.01 * (YEARS - 1974)[:, None])
    lee_carter = quiet_fit(ms.LeeCarter(noise="gaussian"), turned, "two-step")
    with pytest.warns(ms.MortssWarning, match="forecast jumps: death rates in 2013 are .*% below"):
        lee_carter.forecast(2, 50)
    with no_warning():
        lee_carter.forecast(2, 50, jump_off="observed")
        ending_in_a_rise().forecast(2, 50)
        danish_fit(ms.CBD()).forecast(2, 50)


@pytest.mark.slow
def test_in_a_pool_of_two_sexes_men_never_fall_below_women():
    catching_up = 0.5 - 0.013 * np.arange(39)[:, None]
    both = ms.concat({"women": simulated(sex="female"), "men": simulated(catching_up, seed=1, sex="male")})
    fits = quiet_fit(ms.Pooled(ms.SmoothTrend()), both, progress=False)
    with pytest.warns(ms.MortssWarning, match="keeps them apart"):
        women, men = (fit.forecast(100, 1).central for fit in fits.values())
    assert (men / women).min() > 0.985
    with pytest.warns(ms.MortssWarning, match="keeps them apart"):
        rates = np.array([fit.forecast(100, 1, long_term_rate=0.015).central.sel(age=70) for fit in fits.values()])
    assert_allclose(1 - rates[:, 30:] / rates[:, 29:-1], 0.015, atol=2e-4)


@given(arrays(float, (3, 40), elements=st.floats(-0.2, 0.2)))
def test_a_smooth_scale_has_small_steps_whatever_it_starts_from(falls):
    assert np.abs(np.diff(smooth_falls(falls))).max() <= 0.005


def test_a_smooth_scale_keeps_a_straight_line_and_the_annuity():
    line = -np.expm1(np.linspace(-0.03, 0, 50))[None]
    assert_allclose(smooth_falls(line), line, atol=1e-9)
    forecast = quiet_fit(ms.SmoothTrend(), danish(ms.CBD())).forecast(60, 1)
    scale = forecast.improvement_scale(smooth=True)
    basis = ms.DeathRates.from_table(forecast.base_table(), year=2013, scale=scale)
    assert abs(scale.diff("age")).max() <= 0.005 < abs(forecast.improvement_scale().diff("age")).max()
    assert basis.annuity(65, central=True).item() == pytest.approx(forecast.annuity(65, central=True).item(), rel=0.003)
