import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortss as ms
from mortss.actuarial import life_table
from mortss.actuarial.closure import Schedule, close

from support import danish_fit, hmd, known_rates, reference, shared


def life_expectancy(rates, ages, widths, sex, age):
    return life_table.life_expectancy(close(Schedule(rates, ages, widths)), sex, age)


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


@pytest.mark.parametrize(("name", "sex"), [("GBR_NP.fltper", "female"), ("USA.bltper", "total")])
def test_hmd_life_tables_from_their_own_rates(name, sex):
    path = shared(f"data/formats/hmd/{name}_1x1.txt.gz")
    with gzip.open(path, "rt") as file:
        printed = pd.read_csv(file, sep=r"\s+", skiprows=2)
    history = ms.read(path, sex=sex).history(1)
    for age in (0, 65):
        assert_allclose(history.life_expectancy(age, central=True), printed.ex[printed.Age == str(age)], atol=0.02)


def test_the_columns_of_a_life_table_fit_together():
    history = ms.example("female").history(200)
    table, abridged = history.life_table(2000), history.life_table(2000, abridged=True)
    assert table.dx.sum() == pytest.approx(100_000) and list(abridged.index[:4]) == [0, 1, 5, 10]
    assert_allclose(table.mx, table.dx / table.Lx)
    assert_allclose(abridged[["lx", "ex"]], table.loc[abridged.index, ["lx", "ex"]])
    assert table.ex[65] == pytest.approx(history.life_expectancy(65, central=True).sel(year=2000))
    assert ((table.ex_lower < table.ex) & (table.ex < table.ex_upper)).all()


def test_a_cohort_follows_the_diagonal():
    rates = 0.02 * np.exp(0.09 * np.arange(21)[None, :] - 0.03 * np.arange(25)[:, None])
    history = known_rates(rates, range(100, 121))
    along = np.diag(rates)
    alive = np.cumprod([1, *((2 - along[:-1]) / (2 + along[:-1]))])
    expected = (alive[:-1] + alive[1:]).sum() / 2 + alive[-1] / along[-1]
    assert history.life_expectancy(100, "cohort", central=True)[0] == pytest.approx(expected)
    assert_allclose(history.survival(100, year=2000, central=True), alive)
    assert_allclose(history.improvement(central=True), 1 - np.exp(-0.03))
    with pytest.raises(ms.DataError, match="too short for this cohort"):
        history.life_table(2020, "cohort")


def test_kannisto_continues_a_logistic_curve():
    odds = 1e-5 * np.exp(0.11 * np.arange(60, 121))
    rates = np.tile(odds / (1 + odds), (2, 1))
    whole, cut = known_rates(rates, range(60, 121)), known_rates(rates[:, :30], range(60, 90), open_group=False)
    assert_allclose(cut.life_table().mx, whole.life_table().mx)
    assert "Kannisto" in cut.life_table().attrs["closure"] and "open group" in whole.life_table().attrs["closure"]


def test_a_forecast_is_extended_as_far_as_a_cohort_needs():
    fit = danish_fit(ms.CBD())
    short, long = (fit.forecast(horizon, 50).life_expectancy(65, "cohort") for horizon in (2, 58))
    assert_allclose(short, long[:, :2])
    assert short[:, 0].mean() > fit.forecast(2, 50).life_expectancy(65)[:, 0].mean()


def test_a_fits_past_is_less_uncertain_than_the_counts_alone():
    fit = danish_fit(ms.CBD())
    drawn, counted = (np.log(source.history(200).rates) for source in (fit, fit.data))
    assert_allclose(drawn.mean("draw"), np.log(fit.rates), atol=0.01)
    assert 0.05 < (drawn.std("draw") / counted.std("draw")).mean() < 0.6
