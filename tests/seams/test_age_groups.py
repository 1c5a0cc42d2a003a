"""The same lives in age groups and in single ages."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortss as ms

from support import FIVE_YEARS, danish_fit, grouped_fit, hmd, no_warning, quiet_fit

AGES = np.arange(60, 121)


def stationary(rate_at_80, slope):
    """A simulated population under Kannisto's law, with exact deaths."""
    odds = rate_at_80 / (1 - rate_at_80) * np.exp(slope * (AGES - 80))
    rates = odds / (1 + odds)
    people = np.tile(1e6 * np.exp(rates / 2 - rates.cumsum()), (8, 1))
    return ms.Mortality.from_arrays(people * rates, people, ages=[*AGES[:-1], "120+"], years=range(2000, 2008))


@given(st.floats(0.04, 0.1), st.floats(0.095, 0.13), st.sampled_from([1, 5, 10]), st.sampled_from([85, 90, 100]))
def test_groups_give_the_annuities_of_single_ages(rate_at_80, slope, width, top):
    single = stationary(rate_at_80, slope)
    grouped = single.group_ages(sorted({60, *range(top, 60, -width)}))
    for age, tolerance in (62, 0.004), (73, 0.008), (85, 0.02), (95, 0.07):
        ours, right = (data.history(1).annuity(age, kind="period", central=True).item() for data in (grouped, single))
        assert ours == pytest.approx(right, rel=tolerance)


def test_a_wide_group_keeps_its_rate_and_the_period_table_its_open_group():
    data = stationary(0.06, 0.11).group_ages([60, 70, 80, 90])
    history = data.history(1)
    alive = history.survival(60, "period", central=True)
    assert_allclose(alive.sel(age=[70, 80, 90]), history.life_table().lx[1:] / 1e5, rtol=0.01)
    assert history.life_table().ex[90] == pytest.approx(1 / data.rates[-1, -1].item())
    assert (np.diff(history.base_table()) > 0).all()


def test_a_constant_closure_keeps_the_open_groups_rate():
    history = stationary(0.06, 0.11).group_ages(FIVE_YEARS).history(1)
    rate = history.central[-1, -1].item()
    value = history.annuity(95, 0, kind="period", central=True, closure="constant")
    assert value == pytest.approx(1 / rate + 0.5) and "85+" in value.closure


@pytest.mark.slow
@pytest.mark.parametrize("long_term_rate", [None, 0.02])
def test_french_women_to_85_plus(long_term_rate):
    single = hmd("FRATNP", "female", (60, 110), (1980, 2019))
    ours, right = (
        ms.SmoothTrend().fit(data).forecast(1, 1, long_term_rate=long_term_rate)
        for data in (single.group_ages(FIVE_YEARS), single)
    )
    for age, tolerance in (65, 0.01), (85, 0.04), (95, 0.08):
        assert ours.annuity(age, central=True) == pytest.approx(right.annuity(age, central=True).item(), rel=tolerance)


def test_every_figure_rests_on_the_same_single_ages(tmp_path):
    forecast = grouped_fit().forecast(40, 5)
    ms.export(forecast, tmp_path / "qx.csv", table="qx")
    table = pd.read_csv(tmp_path / "qx.csv", index_col="age")
    alive = np.cumprod([1, *(1 - np.diag(table.loc[88:119]))])
    annuity = alive @ 1.02 ** -np.arange(len(alive))
    assert list(table.index) == list(AGES) and (table.diff()[1:] > 0).all().all()
    assert_allclose(forecast.base_table(2013)[:-1], table["2013"][:-1])
    assert_allclose(forecast.survival(88, central=True), alive)
    assert forecast.annuity(88, central=True) == pytest.approx(annuity)
    assert forecast.value({"age": [88], "amount": [1]}, central=True) == pytest.approx(annuity)
    assert forecast.life_expectancy(88, "cohort", central=True)[0] == pytest.approx(alive.sum() - 0.5)


@given(st.integers(60, 95), st.integers(1, 30))
def test_a_term_annuity_and_a_deferred_one_make_a_whole(age, years):
    forecast = grouped_fit().forecast(62, 3)
    parts = forecast.annuity(age, term=years) + forecast.annuity(age, deferred=years)
    assert_allclose(parts, forecast.annuity(age))


def test_a_missing_open_group_does_not_take_the_rate_below_it():
    table = stationary(0.06, 0.11).group_ages(FIVE_YEARS).to_frame()
    table.loc[5, ["deaths", "exposure"]] = np.nan
    with pytest.warns(ms.MortssWarning, match="missing at age 85"):
        lives = ms.Mortality.from_frame(table).history(1).life_expectancy(60, central=True)
    assert np.isnan(lives[0]) and np.isfinite(lives[1:]).all()


def test_a_young_open_group_warns():
    history = stationary(0.06, 0.11).group_ages([60, 65, 70]).history(1)
    with no_warning():
        history.annuity(60, term=5, kind="period")
    with pytest.warns(ms.MortssWarning, match=r"70\+.*rough"):
        history.annuity(65, kind="period")


def test_a_scheme_may_split_its_references_open_group():
    people = stationary(0.06, 0.11)
    reference = ms.NoChange().fit(people.group_ages(FIVE_YEARS))
    scheme = people.select(ages=(70, 99)).group_ages([70, 75, 80, *range(85, 100)])
    assert_allclose(quiet_fit(ms.Relative(reference), scheme).actual_over_expected(bands=5).ratio, 1, atol=0.03)


def test_a_schemes_open_group_reaches_above_its_reference():
    scheme = ms.example("male", ages=(60, None), years=(2005, 2012)).group_ages([*FIVE_YEARS, 90, 94])
    table = quiet_fit(ms.Relative(danish_fit(ms.CBD())), scheme).actual_over_expected(bands=1)
    assert table.ratio["94+"] == pytest.approx(table.ratio["90-93"], abs=0.05)
