"""The same lives in another form have the same value, and each option moves it as plain arithmetic says."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortss as ms

from support import BASE, command, danish_fit, grouped_fit, quiet_fit

pytestmark = [pytest.mark.xdist_group("same lives"), pytest.mark.filterwarnings("ignore::mortss.MortssWarning")]

FITS = st.sampled_from([lambda: danish_fit(ms.CBD()), grouped_fit])
MEMBERS = st.lists(
    st.tuples(st.integers(240, 400).map(lambda quarters: quarters / 4), st.integers(1, 9999), st.integers(55, 70)),
    min_size=1,
    max_size=4,
).map(lambda rows: pd.DataFrame(rows, columns=["age", "amount", "deferral_age"]))
TERMS = st.fixed_dictionaries(
    {"interest": st.sampled_from([0.0, 0.03])},
    optional={
        "per_year": st.just(4),
        "increase": st.just(0.02),
        "timing": st.just("immediate"),
        "year": st.just(2016),
    },
)
ASSUMPTIONS = st.sampled_from(
    [{}, {"long_term_rate": 0.02}, {"long_term_rate": 0.01, "convergence": 5}, {"jump_off": "observed"}]
)
FACTORS = st.sampled_from([0.8, {60: 0.6, 100: 1.1}])


def by_hand(chances, members, interest, per_year=1, increase=0.0, timing="due", year=2013):
    """Payment by payment, from a function that gives q by age and year."""

    def annuity(age, wait):
        value, alive = 0.0, 1.0
        for step in range(145 - age):
            living = 1 - chances(min(age + step, 120), year + min(step, 120 - age))
            for payment in range(per_year * (step >= wait)):
                part = (payment + (timing == "immediate")) / per_year
                value += alive * living**part * (1 + increase) ** (step - wait) / (1 + interest) ** (step + part)
            alive *= living
        return value / per_year

    total = 0.0
    for age, amount, start in members.itertuples(index=False):
        for whole, share in (int(age), 1 - age % 1), (int(age) + 1, age % 1):
            total += amount * share * annuity(whole, max(int(start) - whole, 0))
    return total


def as_table(rates):
    """The basis that another program would build from the exported table and scale."""
    return ms.DeathRates.from_table(rates.base_table(2012), year=2012, scale=rates.improvement_scale(until=2080))


def chances_of(rates):
    table = {2012: rates.base_table(2012).to_series()}
    for year, falls in rates.improvement_scale(until=2080).sel(year=slice(2013, None)).to_pandas().iterrows():
        table[year] = table[year - 1] * (1 - falls)
    return lambda age, year: table[year][age]


@given(FITS, ASSUMPTIONS, MEMBERS, TERMS)
def test_a_value_is_the_sum_of_its_payments_and_that_of_its_table_and_scale(fit, assumptions, members, terms):
    forecast = fit().forecast(5, 1, **assumptions)
    value = forecast.value(members, central=True, **terms).item()
    assert value == pytest.approx(by_hand(chances_of(forecast), members, **terms))
    assert value == pytest.approx(as_table(forecast).value(members, central=True, **{"year": 2013} | terms).item())


@settings(max_examples=20)
@given(FITS, ASSUMPTIONS, FACTORS, MEMBERS)
def test_scaling_multiplies_the_rate_of_every_single_age(fit, assumptions, factor, members):
    forecast = fit().forecast(5, 1, **assumptions)
    unscaled, by_age = chances_of(forecast), factor if isinstance(factor, dict) else {60: factor}

    def chances(age, year):
        rate = np.interp(age, list(by_age), list(by_age.values())) / (1 / unscaled(age, year) - 0.5)
        return rate / (1 + rate / 2)

    assert forecast.scaled(factor).value(members, central=True) == pytest.approx(by_hand(chances, members, 0.02))


@settings(max_examples=15)
@given(FITS, ASSUMPTIONS, FACTORS)
def test_scaling_and_rebasing_hold_in_either_order(fit, assumptions, factor):
    forecast = fit().forecast(5, 4, **assumptions)
    first, last = forecast.scaled(factor).rebased(BASE, year=2012), forecast.rebased(BASE, year=2012).scaled(factor)
    assert_allclose(first.annuity(70), last.annuity(70))
    standard = ms.DeathRates.from_table(BASE, year=2012, scale=forecast.improvement_scale(until=2080)).scaled(factor)
    assert first.annuity(70, central=True) == pytest.approx(standard.annuity(70, year=2013, central=True).item())


def test_only_the_last_base_table_counts_and_is_named():
    forecast = danish_fit(ms.CBD()).forecast(5, 4)
    twice, once = forecast.rebased(BASE / 2, year=2010).rebased(BASE, year=2012), forecast.rebased(BASE, year=2012)
    assert_allclose(twice.annuity(), once.annuity())
    assert twice.adjustments == once.adjustments


def test_a_jump_off_is_no_improvement():
    fitted, observed = (danish_fit(ms.CBD()).forecast(3, 1, jump_off=start) for start in ("fitted", "observed"))
    jump = abs(observed.central / fitted.central - 1).sel(age=slice(80)).max()
    assert jump > 0.05  # q is not quite in proportion to m, so a little of it remains
    assert_allclose(*(rates.improvement_scale().sel(age=slice(80)) for rates in (fitted, observed)), atol=jump / 200)


@given(st.integers(600, 1199).map(lambda tenths: tenths / 10))
def test_a_fractional_age_has_the_value_of_such_a_member(age):
    basis = ms.DeathRates.from_table(pd.concat([BASE, pd.Series({121: 1.0})]), year=2020)
    assert basis.annuity(age, central=True) == pytest.approx(basis.value({"age": [age], "amount": [1]}, central=True))


@given(st.floats(0.01, 0.99), st.floats(0.01, 1.5))
def test_a_short_wait_costs_its_own_payments(part_of_a_year, wait):
    basis, age = ms.DeathRates.from_table(BASE, year=2020), 66 + part_of_a_year
    now, later = (
        basis.value({"age": [age], "amount": [1], "deferral_age": [start]}, 0, per_year=12, central=True).item()
        for start in (age, age + wait)
    )
    assert now - later == pytest.approx(wait, rel=0.03)


@cache
def batch():
    return quiet_fit(ms.CBD(), ms.example(["female", "male"], ages=(60, 95)))


@settings(max_examples=10)
@given(MEMBERS, TERMS, ASSUMPTIONS)
def test_a_batch_values_each_member_as_their_own_fit_does(members, terms, assumptions):
    members = members.assign(sex=np.resize(["male", "female"], len(members)))
    alone = sum(batch()[sex].forecast(5, 7, **assumptions).value(own, **terms) for sex, own in members.groupby("sex"))
    assert_allclose(batch().forecast(5, 7, **assumptions).value(members[::-1], **terms), alone)
    assert_allclose(batch().assuming(**assumptions).forecast(5, 7).value(members, **terms), alone)


HEADINGS = st.tuples(
    st.sampled_from(["age", "Age (years)"]),
    st.sampled_from(["amount", "Annual Pension £"]),
    st.sampled_from(["deferral_age", "normal_retirement_age", "Retirement age", "NRA"]),
    st.sampled_from(["sex", "Gender"]),
)


@settings(max_examples=20)
@given(MEMBERS, HEADINGS, st.sampled_from([("M", "f"), ("men", "Women"), ("männlich", "femme")]))
def test_a_file_and_a_data_frame_are_read_alike(tmp_path_factory, members, headings, sexes):
    right = members.assign(sex=np.resize(["male", "female"], len(members)))
    typed = members.assign(sex=np.resize(sexes, len(members))).set_axis(headings, axis=1)
    typed.to_csv(path := tmp_path_factory.mktemp("members") / "members.csv", index=False)
    forecasts = batch().forecast(2, 1)
    for form in typed, typed.set_index(headings[3]), ms.read_members(path):
        assert forecasts.value(form, central=True) == pytest.approx(forecasts.value(right, central=True).item())


def options(arguments):
    return [word for name, value in arguments.items() for word in (f"--{name.replace('_', '-')}", value)]


@settings(max_examples=10)
@given(FITS, ASSUMPTIONS, st.booleans(), st.booleans(), MEMBERS, TERMS)
@pytest.mark.slow
def test_the_command_and_a_saved_fit_give_pythons_value(
    tmp_path_factory, fit, assumptions, saved_with_them, rebased, members, terms
):
    folder = tmp_path_factory.mktemp("value")
    members.to_csv(folder / "members.csv", index=False)
    fit().assuming(**assumptions if saved_with_them else {}).save(folder / "fit.nc")
    arguments = options(terms | ({} if saved_with_them else assumptions))
    forecast = fit().forecast(5, 50, **assumptions)
    if saved_with_them:
        assert_allclose(ms.load(folder / "fit.nc").forecast(5, 50).rates, forecast.rates)
    if rebased:
        BASE.rename("qx").rename_axis("age").to_csv(folder / "base.csv")
        arguments += ["--table", folder / "base.csv", "--base-year", 2010]
        forecast = forecast.rebased(BASE, year=2010)
    arguments += ["--basis", folder / "fit.nc", "--draws", 50, "--own-chance", "--out", folder]
    assert command("value", folder / "members.csv", *arguments) == 0
    figures = pd.read_csv(folder / "liability.csv").iloc[0]
    assert figures.central == pytest.approx(forecast.value(members, central=True, **terms).item())
    assert figures.upper == pytest.approx(forecast.value(members, own_chance=True, **terms).quantile(0.975).item())
    assert ("long-term fall" in (folder / "report.html").read_text()) == ("long_term_rate" in assumptions)


@pytest.mark.parametrize("rate", [{60: 0.02, 100: 0.0, 90: 0.01}, np.linspace(0.02, 0, 36), np.float32(0.015625)])
def test_any_form_of_long_term_rate_is_saved_and_can_be_dropped(tmp_path, rate):
    fit = danish_fit(ms.CBD())
    fit.assuming(long_term_rate=rate).save(tmp_path / "fit.nc")
    saved = ms.load(tmp_path / "fit.nc")
    assert_allclose(saved.forecast(30, 1).central, fit.forecast(30, 1, long_term_rate=rate).central)
    assert_allclose(saved.forecast(30, 1, long_term_rate=None).central, fit.forecast(30, 1).central)
    assert fit.assumptions["long_term_rate"] is None


@settings(max_examples=12)
@given(MEMBERS, TERMS, st.sampled_from([None, 1, 3]))
def test_own_chance_leaves_the_mean_alone(members, terms, revised_after):
    forecast = danish_fit(ms.CBD()).forecast(65, 1500, revised_after=revised_after)
    members = pd.concat([members] * 20)
    luck = forecast.value(members, own_chance=True, **terms) - forecast.value(members, **terms)
    assert abs(luck.mean()) < 4 * luck.std() / np.sqrt(luck.size)


def test_own_chance_in_the_one_year_view_is_that_of_one_years_deaths():
    forecast = danish_fit(ms.CBD()).forecast(2, 4000, revised_after=1)
    members = {"age": [80] * 100, "amount": [1] * 100}
    luck = forecast.value(members, own_chance=True) - forecast.value(members)
    living = forecast.survival(80, central=True)[1].item()
    at_stake = forecast.annuity(81, year=2014, central=True).item() / 1.02
    assert luck.std() == pytest.approx(at_stake * np.sqrt(100 * living * (1 - living)), rel=0.05)
