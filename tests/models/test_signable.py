"""Shocks, cohorts, the long run and the discrepancy, on simulated and real data."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortss as ms
from mortss.data.shocks import suspected_shocks

from support import danish, danish_fit, hmd, quiet_fit, statsmodels_smoother

pytestmark = pytest.mark.xdist_group("smooth")
OLD = danish(ms.CBD())
TREND = np.linspace(-4.5, -1.3, 36) - 0.015 * np.arange(39)[:, None]


def simulated(extra=0.0, people=2e5, first=1974, seed=0):
    deaths = np.random.default_rng(seed).poisson(people * np.exp(TREND + extra))
    return ms.Mortality.from_arrays(deaths, 0 * deaths + people, ages=OLD.ages, years=first + np.arange(39))


def in_years(*sizes, start):
    return np.pad(sizes, (start, 39 - start - len(sizes)))[:, None]


@cache
def struck(**options):
    return quiet_fit(ms.SmoothTrend(), simulated(in_years(0.15, 0.2, start=37)), **options)


@given(st.integers(0, 3000), st.integers(8, 36), st.floats(0.12, 1.0))
def test_a_shock_is_found_wherever_it_falls_in_the_calendar(first, place, size):
    data = simulated(in_years(size, size, start=place), first=first)
    assert suspected_shocks(data) == [first + place, first + place + 1]


def test_a_lasting_rise_is_no_shock():
    assert not suspected_shocks(simulated(0.2 * (np.arange(39) >= 20)[:, None]))


def test_wars_and_pandemics_are_found_and_russias_lasting_rise_is_not():
    assert {1914, 1918, 1940, 1944, 2020} <= set(suspected_shocks(hmd("FRATNP", "male", None, None)))
    # Russian men's deaths peaked in 1994, fell until 1998, and were then high for a decade.
    assert set(suspected_shocks(hmd("RUS", "male", None, None))) <= set(range(1992, 1998))


def test_a_shock_at_the_end_fades_with_its_half_life_and_leaves_the_trend_alone():
    calm = np.log(quiet_fit(ms.SmoothTrend(), simulated().select(years=(None, 2010))).forecast(22, 1).central[2:])
    assert struck().shocks == (2011, 2012)
    for half_life in (1, 3):
        excess = (np.log(struck(half_life=half_life).forecast(20, 1).central) - calm).mean("age")
        lasting = excess - 0.2 * 0.5 ** (np.arange(1, 21) / half_life)
        assert abs(lasting).max() < 0.15 * 0.2  # the model's own doubt about how much of a shock stays
    assert_allclose(struck().effects.shock.mean("age")[-3:], [0, 0.15, 0.2], atol=0.02)


def test_a_shock_that_is_turned_off_is_named_as_the_cause_of_an_implausible_forecast():
    data = simulated(in_years(0.3, 0.6, start=37))
    with pytest.warns(ms.MortssWarning, match="implausible.*2011, 2012 went into the trend"):
        quiet_fit(ms.CBD(dynamics=ms.LocalTrend()), data, "two-step").forecast(30, 50)
    assert struck(shocks=()).shocks == () and struck(shocks=()).suspected_shocks == (2011, 2012)


def test_a_fit_with_shocks_has_the_likelihood_of_its_state_space():
    fit = quiet_fit(ms.CBD(noise="gaussian", link="log"), OLD, shocks=[2000, 2012])
    space = fit.state_space._replace(innovation_cov=np.moveaxis(fit.state_space.innovation_cov, 0, -1).copy())
    assert fit.loglik == pytest.approx(statsmodels_smoother(space, np.log(OLD.rates.values)).llf_obs.sum(), rel=1e-8)


def test_excess_deaths_in_ordinary_years_seldom_exclude_zero():
    fit = quiet_fit(ms.SmoothTrend(), simulated(people=2e4), shocks=range(1980, 2010, 6))
    tables = fit.excess_deaths(), fit.excess_deaths(by_age=True)
    assert [((own.lower > 0) | (own.upper < 0)).mean() < 0.09 for own in tables] == [True, True]


def test_a_random_walk_does_not_take_every_hard_winter_for_an_excess():
    winters = np.exp(0.03 * (-1.0) ** OLD.years[:, None])  # each year is 6% from its neighbours
    rates = np.exp(-4.5 + 0.1 * (OLD.ages - 60) - 0.015 * np.arange(len(OLD.years))[:, None]) * winters
    data = ms.Mortality.from_arrays(1e7 * rates, 1e7 + 0 * rates, ages=OLD.ages, years=OLD.years)
    table = quiet_fit(ms.CBD(link="log"), data, shocks=[1985, 2000]).excess_deaths()
    assert ((table.upper - table.lower) / table.expected > 2 * 1.96 * 0.06).all()


def test_a_cohort_carries_its_effect_into_the_forecast():
    born = np.subtract.outer(1974 + np.arange(39), OLD.ages)
    forecast = quiet_fit(ms.SmoothTrend(), simulated(0.06 * (born == 1942), people=2e6)).forecast(8, 1)
    logs = np.log(forecast.central.sel(year=2020))
    assert logs.sel(age=78) - logs.sel(age=[77, 79]).mean() == pytest.approx(0.06, abs=0.025)


def test_a_long_term_rate_is_reached_tapers_and_keeps_the_spread():
    fit = danish_fit(ms.CBD())
    own, viewed = (fit.forecast(30, 20, long_term_rate=rate, convergence=10) for rate in (None, 0.02))
    falls = viewed.improvement(central=True).sel(year=slice(2022, None))
    assert_allclose(falls, np.broadcast_to(0.02 * np.minimum((110 - OLD.ages) / 25, 1), falls.shape))
    assert_allclose(viewed.rates / viewed.central, own.rates / own.central)
    assert_allclose(viewed.central[0], own.central[0])
    assert_allclose(fit.forecast(30, 1, long_term_rate={60: 0.01}).improvement(central=True)[-1], 0.01)
    with pytest.raises(ms.ModelError, match=r"not 1\.5"):
        fit.forecast(long_term_rate=1.5)


@pytest.mark.slow
def test_a_discrepancy_follows_what_the_curve_cannot():
    bend = 0.004 * np.arange(39)[:, None] * np.sin(np.linspace(0, 2 * np.pi, 36))
    plain, free = (quiet_fit(ms.CBD(link="log", discrepancy=on), simulated(bend)) for on in (False, True))
    errors = [abs(np.log(fit.forecast(1, 1).central[0]) - (TREND + bend)[-1] + 0.015).mean() for fit in (plain, free)]
    assert free.converged and errors[1] < errors[0] / 4


def test_a_steep_step_between_cohorts_is_smoothed_in_the_forecast_and_the_status_says_so():
    born = np.subtract.outer(1974 + np.arange(39), OLD.ages)
    fit = quiet_fit(ms.SmoothTrend(), simulated(0.15 * (born >= 1940) * (born % 2 - 0.5) * (born < 1946) * 2))
    assert fit.rates.sel(year=2012).diff("age").min() < 0 < fit.forecast(30, 1).central.diff("age").min()
    assert "steepest steps" in fit.status and "steepest steps" not in struck().status


@pytest.mark.slow
def test_whole_files_give_a_long_run_that_makes_sense():
    whole = hmd("SWE", "male", None, None)
    fit, recent = (quiet_fit(ms.SmoothTrend(), data) for data in (whole, whole.select(years=(1950, None))))
    rates = fit.forecast(76, 1).central.sel(age=slice(40, 105))
    assert (rates.diff("age") > 0).all() and (rates.sel(year=2100) < rates.sel(year=2050)).all()
    assert_allclose(*(own.forecast(1, 1).annuity(central=True) for own in (fit, recent)), rtol=0.01)
    assert 1918 in fit.shocks and "from 1950 on" in fit.status and abs(fit.residuals.sel(year=1800)).mean() < 3


@pytest.mark.slow
def test_two_thousand_people_lean_on_the_standard_age_pattern():
    country = ms.example("male")
    share = 2000 / country.exposures.sum("age")
    deaths = country.deaths.copy(data=1.0 * np.random.default_rng(0).poisson(country.deaths * share))
    fit = quiet_fit(ms.SmoothTrend(), replace(country, deaths=deaths, exposures=country.exposures * share))
    children = {"age": slice(1, 14)}
    assert 0.6 < (fit.rates * country.exposures).sel(children).sum() / country.deaths.sel(children).sum() < 1.6
    assert fit.forecast(60, 300).life_expectancy().max() < 105
