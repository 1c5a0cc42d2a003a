"""Populations that lean on a reference or on each other, and suppressed counts. All are simulated from known rates."""

import re
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mortss as ms
from mortss.noise import NOISES
from mortss.noise.links import LINKS

from support import danish, danish_fit, quiet_fit

pytestmark = [pytest.mark.xdist_group("related"), pytest.mark.filterwarnings("ignore::mortss.MortssWarning")]
OLD = danish(ms.CBD())


def scheme(ratio=0.8, years=range(2005, 2013), people=2000.0, seed=0):
    reference = danish_fit(ms.CBD())
    rates = np.vstack([reference.rates, reference.forecast(10, 1).central])[np.array(years) - 1974]
    deaths = np.random.default_rng(seed).poisson(people * ratio * rates)
    return ms.Mortality.from_arrays(deaths, 0 * rates + people, ages=OLD.ages, years=years, sex="male", name="scheme")


@pytest.mark.parametrize("years", [range(2005, 2013), range(2012, 2013), range(2009, 2016), range(2000, 2009)])
def test_a_scheme_has_its_references_future_times_its_own_ratio(years):
    reference, ratio = danish_fit(ms.CBD()), np.geomspace(0.6, 1.0, 36)
    fit = ms.Relative(reference).fit(scheme(ratio, years))
    forecast = fit.forecast(10, 200)
    theirs = reference.forecast(20, 200).central.sel(year=years[-1] + 10)
    assert fit.converged and forecast.central.year[0] == years[-1] + 1
    assert abs(np.log(forecast.central[-1] / theirs / ratio)).mean() < 0.04


def test_draws_go_with_the_references_and_a_file_holds_both(tmp_path):
    reference = danish_fit(ms.CBD())
    fits = ms.Relative(reference).fit(ms.concat({"a": scheme(), "b": scheme(seed=1)}))
    own, theirs = (fit.forecast(20, 500, seed=3).annuity() for fit in (fits["a"], reference))
    assert 0.8 < np.corrcoef(own, theirs)[0, 1] < 0.999
    fits.save(tmp_path / "fit.nc")
    loaded = ms.load(tmp_path / "fit.nc")
    assert loaded["a"].reference is loaded["b"].reference
    assert_allclose(loaded["a"].forecast(20, 500, seed=3).annuity(), own)
    ms.write_report(loaded["a"], tmp_path / "report.html", draws=20)


def test_actual_over_expected_is_plain_arithmetic():
    reference, data = danish_fit(ms.CBD()), scheme()
    table = ms.Relative(reference).fit(data).actual_over_expected()
    assert table.ratio["total"] == pytest.approx(data.deaths.sum() / (data.exposures * reference.rates).sum())
    assert list(table.index) == ["60-69", "70-79", "80-89", "90-95", "total"]
    assert_allclose(stats.poisson.sf(table.actual - 1, table.lower * table.expected), 0.025)
    assert_allclose(stats.poisson.cdf(table.actual, table.upper * table.expected), 0.025)


def test_ages_and_years_outside_the_reference_are_refused():
    with pytest.raises(ms.DataError, match="do not make up 55"):
        ms.Relative(danish_fit(ms.CBD())).fit(ms.example("male", ages=(55, 90)))
    with pytest.raises(ms.ModelError, match="one population"):
        ms.Relative(ms.CBD())


@pytest.mark.slow
def test_grouped_ages_take_the_references_mean():
    fit = ms.Relative(danish_fit(ms.CBD())).fit(scheme(people=OLD.exposures.values[-8:]).group_ages(range(60, 95, 5)))
    assert_allclose(fit.actual_over_expected().ratio, 0.8, rtol=0.08)


@cache
def pool():
    levels = np.exp(np.random.default_rng(0).normal(0, 0.15, 10))
    members = {str(n): scheme(level, range(1983 + n % 3, 2013 - n % 2), 15.0, n) for n, level in enumerate(levels)}
    return ms.concat(members), levels


@pytest.mark.slow
def test_small_members_learn_from_each_other_and_share_a_future(tmp_path):
    data, levels = pool()
    pooled, alone = ms.Pooled(ms.SmoothTrend()).fit(data), ms.SmoothTrend().fit(data)
    truth = danish_fit(ms.CBD()).rates.sel(year=2011)
    errors = [
        np.mean(
            [
                np.log(fit.rates.sel(year=2011) / truth / level) ** 2
                for fit, level in zip(own.values(), levels, strict=True)
            ]
        )
        for own in (pooled, alone)
    ]
    assert pooled.summary.converged.all() and errors[0] < 0.7 * errors[1]
    pooled.save(tmp_path / "fit.nc")
    for fits, (low, high) in (ms.load(tmp_path / "fit.nc"), (0.4, 1)), (alone, (-0.15, 0.15)):
        lives = [fits[name].forecast(30, 500).life_expectancy(65).sel(year=2040) for name in "01"]
        assert low < np.corrcoef(*lives)[0, 1] < high
    assert pooled["0"].model == ms.Pooled(ms.SmoothTrend())
    ms.write_report(ms.Fits({name: pooled[name] for name in "0123"}), tmp_path / "page.html", 5, 20)
    lives = {name: pooled[name].forecast(5, 1).life_expectancy(60, central=True).sel(year=2013) for name in "0123"}
    ranked = re.findall(r'<tr><td class="text">(\d)</td>', (tmp_path / "page.html").read_text())
    assert ranked == sorted(lives, key=lives.get, reverse=True)


@pytest.mark.slow
def test_nothing_after_an_origin_reaches_a_reference_or_a_pool():
    def scores(factor):
        def changed(data):
            return replace(data, deaths=data.deaths * np.where(data.years > 2007, factor, 1)[:, None])

        models = {"relative": ms.Relative(quiet_fit(ms.CBD(), changed(OLD))), "pooled": ms.Pooled(ms.SmoothTrend())}
        data = changed(ms.concat({name: pool()[0][name] for name in "012"}))
        return ms.backtest(models, data, 2007, [2], last_origin=2007, draws=10).cells.forecast

    assert_allclose(scores(1), scores(2))


@pytest.mark.parametrize("name", ["poisson", "negbin", "binomial"])
def test_a_suppressed_cell_has_the_chance_of_a_small_count(name):
    data = ms.Mortality.from_arrays([[np.nan, 12]], [[900, 900]], ages=[60, 61], years=[2000], suppressed_below=10)
    noise, params, rate = NOISES[name](LINKS["log"], suppressed_below=10), {"dispersion": 0.1}, 0.011
    laws = {
        "poisson": stats.poisson(900 * rate),
        "negbin": stats.nbinom(10, 1 / (1 + 90 * rate)),
        "binomial": stats.binom(900, -np.expm1(-rate)),
    }
    with jax.enable_x64(True):
        cells = noise.cells(data)
        density = noise.censored_kernel(params, np.full((1, 2), np.log(rate)), cells) + noise.normaliser(params, cells)
    assert float(np.asarray(density)[0, 0]) == pytest.approx(laws[name].logcdf(9))


@pytest.mark.slow
def test_suppression_hardly_moves_a_fit_and_an_excluded_year_is_not_suppressed():
    whole = scheme(1.0, range(1974, 2013), 150.0)
    hidden = whole.deaths.where(whole.deaths >= 10)
    censored, missing = (
        ms.Mortality.from_arrays(hidden, whole.exposures, ages=whole.ages, years=whole.years, suppressed_below=below)
        for below in (10, None)
    )
    full, modelled, ignored = (
        ms.CBD().fit(data, exclude_years=[2012]).forecast(1, 1).life_expectancy(60, central=True).item()
        for data in (whole, censored, missing)
    )
    assert abs(modelled - full) < 0.4 < 1 < full - ignored
