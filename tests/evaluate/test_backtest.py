from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortss as ms
from mortss.evaluate.backtest import crps

from published_forecasts import haldrup_errors
from support import danish, hmd, reference

OLD = danish(ms.CBD())
LOGS = np.log(OLD.rates.values)
NAIVE = {"same": ms.NoChange(), "walk": ms.RandomWalkByAge()}


def test_nothing_after_an_origin_reaches_its_forecast():
    changed = replace(OLD, deaths=OLD.deaths.where(OLD.deaths.year <= 2007, OLD.deaths / 2))
    models = {"cbd": ms.CBD(), "smooth": ms.SmoothTrend(), "hu": ms.HyndmanUllah(2)}
    before, after = (
        ms.backtest(models, data, 2007, (1, 3), last_origin=2008, draws=20).cells for data in (OLD, changed)
    )
    forecasts = ["forecast", "lower", "upper"]
    xr.testing.assert_identical(before[forecasts].sel(origin=2007), after[forecasts].sel(origin=2007))
    assert (before.forecast > after.forecast).sel(origin=2008).all()
    alone = ms.CBD().fit(OLD.select(years=(1974, 2007))).forecast(3, 1).central
    assert_allclose(before.forecast.sel(model="cbd", origin=2007)[0], np.log(alone[[0, 2]]))


def test_scores_are_their_definitions():
    scores = ms.backtest(NAIVE, OLD, 1993, (5,), window=20)
    origins = np.arange(19, 34)
    errors = LOGS[origins] + 5 * (LOGS[origins] - LOGS[origins - 19]) / 19 - LOGS[origins + 5]
    ratio = (errors**2).mean() / ((LOGS[origins] - LOGS[origins + 5]) ** 2).mean()
    expected = [
        (errors**2).mean(),
        ratio,
        100 * abs(np.expm1(errors)).mean(),
        100 * np.expm1(errors).mean(),
        errors.size,
    ]
    assert_allclose(scores.summary.loc[("walk", 5), ["mse", "relative_mse", "mape", "mpe", "cells"]], expected)
    assert_allclose(scores.by("age").mse["walk"], (errors**2).mean(axis=0))
    assert scores.relative_to("same").mse["walk", 5] == pytest.approx(ratio)
    life = OLD.history(1).life_expectancy(60, central=True).values
    assert scores.summary.life_mse["same", 5] == pytest.approx(((life[origins] - life[origins + 5]) ** 2).mean())
    assert len(ms.error_map(scores).axes) == 3


@pytest.mark.slow
def test_a_true_model_covers_and_is_alone_in_the_confidence_set():
    rates = np.exp(-3 + np.cumsum(np.random.default_rng(0).normal(-0.03, 0.03, (70, 36)), axis=0))
    data = ms.Mortality.from_arrays(1e9 * rates, np.full(rates.shape, 1e9), ages=OLD.ages, years=range(1950, 2020))
    scores = ms.backtest(NAIVE, data, 1985, (1, 3))
    assert_allclose(scores.summary.coverage["walk"], 0.945, atol=0.025)
    assert list(scores.confidence_set(3).included) == [False, True]
    # A right forecast's score is its mean absolute error times 0.71 if it is normal, and 0.75 if it is Laplace's.
    misses = abs(scores.cells.forecast_life - scores.cells.observed_life).sel(model="walk")
    assert_allclose(scores.summary.life_crps["walk"], 0.73 * misses.mean(["population", "origin"]), rtol=0.1)


@given(st.lists(st.floats(-5, 5), min_size=1, max_size=20), st.floats(-5, 5))
def test_crps_equals_its_double_sum(draws, observed):
    expected = abs(np.subtract(draws, observed)).mean() - abs(np.subtract.outer(draws, draws)).mean() / 2
    assert crps(np.sort(draws), observed) == pytest.approx(expected, abs=1e-9)


def test_a_fit_that_fails_is_reported_and_all_models_keep_the_same_cells():
    with pytest.warns(ms.MortssWarning, match="hu: 2 fits failed"):
        scores = ms.backtest({"hu": ms.HyndmanUllah(2), **NAIVE}, OLD, 1981, (1,), last_origin=1984, draws=20)
    assert list(scores.summary.cells) == [2 * 36] * 3


@pytest.mark.slow
@pytest.mark.parametrize("names", [["rwd", "lc"], ["pfm_rw", "pfm_vecm2"]], ids="-".join)
def test_haldrups_tables_6_and_7(names):
    table = reference("papers")["haldrup_rosenskjold_2019"]["tables6_7"]["FRATNP_male"]
    for name, errors in haldrup_errors(hmd("FRATNP", "male", (0, 95), (1950, 2014)), names).items():
        assert_allclose(errors, table[name]["computed"], rtol=1e-4)


@pytest.mark.parametrize(
    "options", [{"first_origin": 2012}, {"horizons": [0]}, {"window": 99}, {"method": {"lc": "two-step"}}]
)
def test_bad_requests_are_refused(options):
    with pytest.raises(ms.ModelError, match=next(iter(options))[:6]):
        ms.backtest(NAIVE, OLD, **{"first_origin": 2000, **options})
