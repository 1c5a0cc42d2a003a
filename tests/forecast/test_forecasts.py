"""The figures of many populations come from one compiled program. Each Forecast's own come from NumPy, in double."""

import tracemalloc
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mortss as ms
from mortss.actuarial import limits
from mortss.report import page

from support import BASE, FIVE_YEARS, areas, danish, danish_fit, danish_posterior, grouped_fit, quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::mortss.MortssWarning")
SINGLE = 1e-4  # the most that single precision may move a figure


@cache
def sexes():
    """Each has an open group of its own age."""
    return ms.Fits({sex: grouped_fit(sex) for sex in ("male", "female")})


def assert_each_ones(forecasts, figure):
    found = figure(forecasts)
    for name in forecasts:
        expected = figure(forecasts[name])
        row = found.sel(population=name, **{axis: expected[axis].values for axis in {"year"} & set(expected.dims)})
        assert row.dims == expected.dims
        assert_allclose(row, expected, rtol=1e-12 if "draw" not in row.dims else SINGLE)


def assert_same_tables(forecasts, level=0.95):
    expected = pd.concat({name: forecasts[name].to_frame(level) for name in forecasts}, names=["population"])
    pd.testing.assert_frame_equal(
        forecasts.to_frame(level), expected.reset_index(0).reset_index(drop=True), rtol=SINGLE
    )


def test_annuities_are_each_forecasts_own():
    forecasts = sexes().forecast(5, 150, seed=3, long_term_rate=0.02).scaled({60: 0.8, 100: 1.0})
    assert forecasts.annuity(65).dims == ("draw", "population")
    assert_each_ones(forecasts, lambda rates: rates.annuity(65))
    assert_each_ones(forecasts, lambda rates: rates.annuity(70.5, 0.03, per_year=12, year=2015, central=True))
    assert forecasts.adjustments == forecasts["male"].adjustments != ()


def test_central_figures_of_one_stack_keep_each_open_groups_age_and_scaling(monkeypatch):
    monkeypatch.setattr("mortss.runtime.resources.cores", lambda: 1)  # or each thread would take one population
    unsexed = {}
    for name, fit in sexes().items():
        data = fit.data
        unsexed[name] = ms.Mortality.from_arrays(data.deaths, data.exposures, ages=data.age_labels, years=data.years)
    forecasts = quiet_fit(ms.CBD(), ms.concat(unsexed)).forecast(5, 150).scaled({60: 0.8, 100: 1.2}).scaled(0.9)
    assert len(forecasts._groups) == 1 and forecasts["male"]._open_ages != forecasts["female"]._open_ages
    assert_each_ones(forecasts, lambda rates: rates.annuity(80, central=True))
    assert_each_ones(forecasts, lambda rates: rates.life_expectancy(65, "cohort", central=True))


def test_populations_with_other_years_keep_their_own():
    data = danish(ms.CBD())
    fits = quiet_fit(ms.CBD(), ms.concat({"late": data, "early": data.select(years=(None, 2010))}))
    forecasts = fits.forecast(4, 50)
    assert_each_ones(forecasts, lambda rates: rates.life_expectancy(65))
    lives = forecasts.life_expectancy(65, central=True)
    assert lives.year.values.tolist() == list(range(2011, 2017)) and lives.isnull().sum() == 4
    with pytest.warns(ms.MortssWarning, match="different years.*year=2013"):
        assert forecasts.annuity(central=True).year.values.tolist() == [2013, 2011]
    with pytest.raises(ms.ModelError, match="from 2013 to 2014"):
        forecasts.annuity(year=2012)
    with pytest.raises(ms.ModelError, match=r"share no year.*horizon of 3"):
        fits.forecast(2, 50).annuity(year=2013)
    with pytest.warns(ms.MortssWarning, match="figures are for different years.*year=2013"):
        forecasts.summarise(lambda forecast: forecast.survival(65))
    assert forecasts.central.sel(population="late", year=2013).equals(
        forecasts["late"].central.sel(year=2013).assign_coords(population="late")
    )


def test_fits_with_other_age_groups_keep_their_own_widths():
    widths = ms.Fits({"groups": grouped_fit(), "single": danish_fit(ms.CBD())}).forecast(2, 1).central.width
    assert widths.sel(age=[60, 85]).values.tolist() == [[5, np.inf], [1, 1]]


def test_rebased_forecasts_and_their_cash_flows_are_each_ones_own():
    forecasts = sexes().forecast(5, 30)
    rebased = forecasts.scaled(0.9).rebased(BASE, year=2010)
    by_hand = forecasts["female"].scaled(0.9).rebased(BASE, year=2010)
    assert_allclose(rebased.annuity(70).sel(population="female"), by_hand.annuity(70), rtol=1e-6)
    assert_same_tables(rebased)
    assert_each_ones(forecasts.rebased(BASE, year=2016), lambda rates: rates.annuity(65, term=2, central=True))
    members = pd.DataFrame({"age": [65, 80], "amount": [100.0, 50.0], "sex": ["male", "female"]})
    flows = rebased.cash_flows(members).set_index("year").central
    parts = [rebased[sex].cash_flows(members[members.sex == sex]).set_index("year").central for sex in members.sex]
    assert_allclose(flows, parts[0].add(parts[1], fill_value=0), atol=1e-6)
    discounted = (flows / 1.03 ** np.arange(len(flows))).sum()
    assert discounted == pytest.approx(rebased.value(members, 0.03, central=True).item())


@pytest.mark.slow
def test_warnings_and_annuities_are_the_same_whether_or_not_the_young_are_drawn():
    data = ms.example("male").group_ages([0, 1, *range(5, 90, 5)])
    noisy = data.deaths * np.random.default_rng(0).lognormal(0, 0.7, (len(data.years), 1))
    fit = quiet_fit(
        ms.RandomWalkByAge(), ms.Mortality.from_arrays(noisy, data.exposures, ages=data.age_labels, years=data.years)
    )
    forecasts = ms.Fits({"noisy": fit}).forecast(30, 300)
    (expected,) = [text for text in forecasts["noisy"].warnings if "interval of life expectancy" in text]
    values = []
    for _ in range(2):  # the second needs only the old
        with pytest.warns(ms.MortssWarning) as heard:
            values.append(forecasts.annuity(75))
        assert any(expected in str(warning.message) for warning in heard)
    assert_allclose(*values, rtol=1e-6)


def test_bad_requests_are_refused_before_any_draw(monkeypatch):
    forecasts = sexes().forecast(30, 100)
    with pytest.raises(ms.DataError, match="start at 60"):
        forecasts.life_expectancy(0)
    with pytest.raises(ms.DataError, match="inside the group"):
        forecasts.life_expectancy(62)
    with pytest.raises(ms.ModelError, match="factor must be positive"):
        forecasts.scaled(-1)
    monkeypatch.setattr(limits, "most_rates", lambda: 20_000)
    forecasts = ms.Fits(dict.fromkeys("abcdefg", grouped_fit())).forecast(30, 100)
    with pytest.raises(ms.ModelError, match=r"100 draws of 7 populations make 21,000 values.*central=True"):
        forecasts.life_expectancy(65)


def test_a_liability_holds_one_populations_draws_at_a_time():
    def peak(count):
        forecasts = ms.Fits({str(name): grouped_fit() for name in range(count)}).forecast(60, 500)
        members = pd.DataFrame({"age": 65, "amount": 1.0, "population": list(forecasts)})
        tracemalloc.start()
        forecasts.cash_flows(members)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(2)
    assert peak(16) < 1.2 * peak(3)


def test_a_long_overview_is_cut_and_says_so(tmp_path, monkeypatch):
    data = danish(ms.CBD())
    rising = ms.Mortality.from_arrays(
        data.rates[::-1].values ** 2 * 1e6, data.rates * 1e6, ages=data.ages, years=data.years
    )
    fits = quiet_fit(ms.RandomWalkByAge(), ms.concat({"a": data, "b": data, "last": rising}))
    monkeypatch.setattr(page, "_MOST_LISTED", 2)
    ms.write_report(fits, tmp_path / "report.html", horizon=2, draws=5)
    text = (tmp_path / "report.html").read_text()
    assert [f'"text">{name}<' in text for name in fits] == [True, False, True] and "has room for 2 of them" in text


@pytest.mark.slow
def test_draws_depend_on_neither_the_batch_nor_its_order_and_separate_fits_are_independent():
    fits = quiet_fit(ms.CBD(), areas())
    whole = fits.forecast(3, 2000).life_expectancy(65).sel(year=2013)
    some = ms.Fits({name: fits[name] for name in ("7", "2")}).forecast(3, 2000).life_expectancy(65).sel(year=2013)
    assert_array_equal(some, whole.sel(population=["7", "2"]))
    assert np.abs(np.corrcoef(whole.T) - np.eye(len(fits))).max() < 0.09
    longer = fits.forecast(40, 2000).life_expectancy(65).sel(year=2013)
    assert_allclose(longer, whole, rtol=1e-6)


@pytest.mark.slow
def test_a_pools_draws_are_joint():
    forecasts = quiet_fit(
        ms.Pooled(ms.SmoothTrend()), ms.example(["female", "male"], ages=(60, None)).group_ages(FIVE_YEARS)
    ).forecast()
    assert_each_ones(forecasts, lambda rates: rates.annuity(65))
    assert xr.corr(*forecasts.annuity(65).T).item() > 0.4


def scheme():
    """Its data end after its reference's, and at a younger age."""
    nation = quiet_fit(ms.CBD(), danish(ms.CBD()).select(years=(None, 2009)))
    return quiet_fit(ms.Relative(nation), danish(ms.CBD()).select(ages=(60, 84), years=(2003, None)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "options"),
    [
        (
            lambda: quiet_fit(ms.SmoothTrend(), ms.example("male").group_ages([0, 1, *range(5, 90, 5)]), shocks=[2012]),
            {},
        ),
        (lambda: quiet_fit(ms.M7(), danish(ms.CBD())), {"jump_off": "observed"}),
        (lambda: quiet_fit(ms.Ensemble([ms.CBD(), ms.RandomWalkByAge()]), danish(ms.CBD())), {}),
        (lambda: danish_posterior("laplace"), {}),
        (scheme, {"revised_after": 1}),
    ],
    ids=["smooth", "cohorts", "ensemble", "posterior", "scheme"],
)
def test_every_kind_of_fit_gives_its_forecasts_own_figures(make, options):
    forecasts = ms.Fits({"one": make()}).forecast(8, 130, **options)
    assert_same_tables(forecasts, 0.8)
    assert_each_ones(forecasts, lambda rates: rates.life_expectancy(65, "cohort"))
