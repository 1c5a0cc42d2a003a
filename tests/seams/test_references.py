"""A simulated scheme whose data end after those of its reference, which ends in a pandemic."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mortss as ms

from support import BASE, danish, danish_fit, quiet_fit

pytestmark = pytest.mark.xdist_group("references")
OLD = danish(ms.CBD())


@cache
def nation():
    deaths = OLD.deaths * np.where(OLD.years == 2012, 1.25, 1)[:, None]
    data = ms.Mortality.from_arrays(deaths, OLD.exposures, ages=OLD.ages, years=OLD.years, sex="male", name="nation")
    return quiet_fit(ms.CBD(), data, shocks=[2012])


def scheme(reference, last, shock=1.0):
    rates = 0.8 * np.vstack([reference.rates, reference.forecast(5, 1).central])[2007 - 1974 : last - 1973]
    rates[-1] *= shock
    return ms.Mortality.from_arrays(2000 * rates, 2000 + 0 * rates, ages=OLD.ages, years=range(2007, last + 1))


def test_the_schemes_improvements_are_the_references():
    ours = ms.Relative(nation()).fit(scheme(nation(), 2014)).forecast(5, 1).improvement_scale()
    theirs = nation().forecast(7, 1).improvement_scale()
    assert_allclose(ours.sel(age=75), theirs.sel(age=75, year=ours.year), atol=1e-3)


@pytest.mark.parametrize("last", [2012, 2014])
def test_the_year_that_happens_is_the_one_after_the_schemes_last(last):
    fit = ms.Relative(nation()).fit(scheme(nation(), last))
    revised, run_off = fit.forecast(10, 200, revised_after=1), fit.forecast(10, 200)
    assert_allclose(revised.rates[:, 0], run_off.rates[:, 0])
    assert np.log(revised.rates[:, -1]).std("draw").mean() < 0.8 * np.log(run_off.rates[:, -1]).std("draw").mean()


@pytest.mark.parametrize(("last", "excluded"), [(2014, []), (2012, [2012])])
def test_a_shock_that_the_reference_has_not_seen_warns_and_can_be_found(last, excluded):
    reference = quiet_fit(ms.CBD(), OLD, exclude_years=excluded)
    data = scheme(reference, last, shock=1.15)
    with pytest.warns(ms.MortssWarning, match=f"Deaths in {last} look like a shock"):
        ms.Relative(reference).fit(data)
    assert ms.Relative(reference).fit(data, shocks="auto").shocks == (last,)
    assert not ms.Relative(reference).fit(scheme(reference, last)).warnings


@pytest.mark.parametrize("groups", [[*range(60, 78)], [60, 65, 70, 75], [60]])
@pytest.mark.parametrize("last", [2008, 2012])
@pytest.mark.parametrize("long_term_rate", [None, 0.005])
def test_a_scheme_at_four_fifths_has_that_value_whatever_its_ages_and_years(groups, last, long_term_rate):
    reference = danish_fit(ms.CBD()).assuming(long_term_rate=long_term_rate)
    years = {"years": (last - 5, last), "ages": (60, 77 if len(groups) > 4 else 79)}
    exposures = OLD.select(**years).exposures
    deaths = 0.8 * reference.rates * exposures
    data = ms.Mortality.from_arrays(deaths, exposures, ages=exposures.age.values, years=exposures.year.values)
    ours = ms.Relative(reference).fit(data.group_ages(groups)).forecast(10, 1)
    right = reference.forecast(10, 1).scaled(0.8)
    tolerance = 0.005 if len(groups) > 1 else 0.01  # the mix of ages in one band of twenty changes over the years
    for pair in (ours, right), [fit.rebased(BASE, year=2010) for fit in (ours, reference.forecast(10, 1))]:
        for age in 65, 85:
            assert_allclose(*(rates.annuity(age, year=2015, central=True) for rates in pair), rtol=tolerance)
    kind = "period" if len(groups) > 1 else "cohort"
    lives = [rates.life_expectancy(65, kind, central=True).sel(year=2015) for rates in (ours, right)]
    assert_allclose(*lives, rtol=tolerance)


def test_a_scheme_has_its_references_long_term_rate(tmp_path):
    data = scheme(nation(), 2012)
    ms.Relative(nation().assuming(long_term_rate=0.03, jump_off="observed")).fit(data).save(tmp_path / "fit.nc")
    saved = ms.load(tmp_path / "fit.nc")
    assert saved.assumptions == {"jump_off": "fitted", "long_term_rate": 0.03, "convergence": 20}
    assert_allclose(saved.forecast(30, 1).improvement(central=True).sel(year=2042, age=70), 0.03)
