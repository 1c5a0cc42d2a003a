"""Spouses and valuation dates, against plain arithmetic and a simulation of the couples."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortss as ms

from support import BASE, command, danish_fit, no_warning

CHANCES = {"male": BASE, "female": BASE.where(BASE == 1, 0.6 * BASE)}
COUPLES = pd.DataFrame(
    {
        "sex": ["male", "female", "male"],
        "age": [70, 82, 61],
        "amount": [100, 60, 80],
        "deferral_age": [0, 0, 65],
        "spouse_share": [0.5, 1, 0.6],
        "spouse_chance": [0.8, 1, 0.5],
        "spouse_age": [66, 85, 63],
    }
)
OTHER = {"male": "female", "female": "male"}


@cache
def tables(draws=1):
    return ms.Bases({sex: ms.DeathRates.from_table(q, year=2020, sex=sex, draws=draws) for sex, q in CHANCES.items()})


def alive(sex, age, times):
    """With a constant force within each year."""
    hazards = -np.log(np.maximum(1 - CHANCES[sex].loc[age:].to_numpy(), 1e-300))
    return np.exp(-np.interp(times, np.arange(len(hazards) + 1), np.append(0, hazards.cumsum())))


def pay_days(row, interest, per_year, increase, timing):
    """Their times, and the present value of the member's pension on each."""
    steps = np.arange(80 * per_year)
    times = max(row.deferral_age - row.age, 0) + (steps + (timing == "immediate")) / per_year
    return times, row.amount / per_year * (1 + increase) ** (steps // per_year) / (1 + interest) ** times


@settings(max_examples=12)
@given(st.floats(0, 0.06), st.sampled_from([1, 4, 12]), st.floats(0, 0.03), st.sampled_from(["due", "immediate"]))
def test_spouses_pensions_equal_plain_arithmetic(interest, per_year, increase, timing):
    expected = 0
    for row in COUPLES.itertuples():
        times, values = pay_days(row, interest, per_year, increase, timing)
        member, spouse = alive(row.sex, row.age, times), alive(OTHER[row.sex], row.spouse_age, times)
        expected += values @ (member + row.spouse_share * row.spouse_chance * spouse * (1 - member))
    terms = {"per_year": per_year, "increase": increase, "timing": timing}
    assert tables().value(COUPLES, interest, central=True, **terms) == pytest.approx(expected)
    assert tables().cash_flows(COUPLES, **terms).central.sum() == pytest.approx(
        tables().value(COUPLES, 0, central=True, **terms).item()
    )


def test_own_chance_is_that_of_simulated_couples():
    rng, count, grid = np.random.default_rng(1), 20_000, np.linspace(0, 72, 72 * 48)
    totals = 0
    for row in COUPLES.itertuples():
        times, values = pay_days(row, 0.03, 4, 0.02, "due")
        lives = (row.sex, row.age), (OTHER[row.sex], row.spouse_age)
        member, spouse = (times < np.interp(-rng.random((count, 1)), -alive(*life, grid), grid) for life in lives)
        is_married = rng.random((count, 1)) < row.spouse_chance
        totals += (member + row.spouse_share * (is_married & spouse & ~member)) @ values
    found = tables(count).value(COUPLES, 0.03, per_year=4, increase=0.02, own_chance=True)
    assert (found.mean(), found.std()) == pytest.approx((totals.mean(), totals.std()), abs=0.03 * totals.std())
    assert_allclose(found.quantile([0.05, 0.5, 0.95]), np.quantile(totals, [0.05, 0.5, 0.95]), rtol=0.015)


def test_the_one_year_view_has_the_four_fates_of_a_couple():
    forecast = danish_fit(ms.CBD()).forecast(2, 4000, revised_after=1)
    couple = pd.DataFrame({"age": [85], "amount": 1, "spouse_share": 1, "spouse_age": 80, "spouse_sex": "male"})
    many = pd.concat([couple] * 50)
    luck = forecast.value(many, own_chance=True) - forecast.value(many)
    first, second = (forecast.survival(age, central=True)[1].item() for age in (85, 80))
    both = forecast.value(couple.assign(age=86, spouse_age=81), year=2014, central=True).item()
    values = np.array([both, *(forecast.annuity(age, year=2014, central=True) for age in (86, 81)), 0]) / 1.02
    chances = np.outer([second, 1 - second], [first, 1 - first]).ravel()[[0, 2, 1, 3]]
    assert luck.std() == pytest.approx(np.sqrt(50 * (chances @ values**2 - (chances @ values) ** 2)), rel=0.05)
    assert abs(luck.mean()) < 4 * luck.std() / np.sqrt(luck.size)


def test_ages_between_birthdays_are_interpolated_for_both():
    def value(age, spouse_age):
        return tables().value(COUPLES[:1].assign(age=age, spouse_age=spouse_age), central=True).item()

    corners = [[value(age, spouse_age) for spouse_age in (66, 67)] for age in (70, 71)]
    assert value(70.25, 66.6) == pytest.approx(np.array([0.75, 0.25]) @ corners @ [0.4, 0.6])


def test_a_spouse_needs_rates_and_is_as_old_as_the_member_unless_stated():
    with pytest.raises(ms.DataError, match="row 0: spouse_sex 'female' has no rates"):
        danish_fit(ms.CBD()).forecast(2, 2).value(COUPLES[:1])
    with pytest.raises(ms.DataError, match=r"row 0.*spouse_share '50' is not a number from 0 to 1"):
        tables().value(COUPLES.assign(spouse_share=50))
    with pytest.warns(ms.MortssWarning, match="own age is taken for 3 spouses"):
        assert tables().value(COUPLES.drop(columns="spouse_age")) == tables().value(
            COUPLES.assign(spouse_age=COUPLES.age)
        )


def test_a_valuation_date_mixes_the_rates_of_two_calendar_years():
    forecast = danish_fit(ms.CBD()).forecast(60, 20)
    member = {"birth": ["1944-04-01"], "amount": [1]}
    years, elapsed = np.arange(26), 90 / 365
    rates = sum(
        share * forecast.central.values[1 + step + years, 10 + years]
        for step, share in enumerate([1 - elapsed, elapsed])
    )
    flows = forecast.cash_flows(member, date="2014-04-01").set_index("year").central
    assert_allclose(flows.loc[2015:2040], np.cumprod(1 - rates / (1 + rates / 2)))
    last_day, first_day = (forecast.value(member, date=day) for day in ("2012-12-31", "2013-01-01"))
    assert_allclose(last_day, first_day, rtol=2e-4)
    assert_allclose(first_day, forecast.value(member, year=2013))
    with pytest.raises(ms.DataError, match=r"dates of birth\. Give the valuation date"):
        forecast.value(member)


def test_members_carry_the_date_of_their_ages(tmp_path):
    rows = "sex;Date of birth;pension;spouse share;spouse DOB\nM;29.02.1948;1200,5;50%;30.06.1950\nF;31.12.1950;900;;"
    (tmp_path / "members.csv").write_text(rows)
    with no_warning():
        members = ms.read_members(tmp_path / "members.csv", date="2023-03-01")
        assert tables().value(members[::-1]).date == "2023-03-01"
    assert_allclose(
        members[["age", "spouse_age", "spouse_share"]], [[75, 72 + 244 / 365, 0.5], [72 + 60 / 365, np.nan, 0]]
    )
    with pytest.warns(ms.MortssWarning, match="ages are those of 2023-03-01"):
        tables().value(members, year=2025)
    (tmp_path / "members.csv").write_text("birth,amount,death\n1950-01-01,5,\n1940-01-01,5,2020-01-01")
    with pytest.raises(ms.DataError, match=r"line 3: death.*only the living"):
        ms.read_members(tmp_path / "members.csv", date="2023-03-01")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("term,spot rate (%)\n0,2\n1,2.5\n10,3", {1: 0.025, 10: 0.03}),
        ("Maturity;Yield\n10Y;3%\n1Y;2,5%", {1: 0.025, 10: 0.03}),
        ("1,0.025\n10,0.03", {1: 0.025, 10: 0.03}),
        ("term,rate\n1,2.5\n10,3", "line 2.*per=100"),
        ("term,forward\n1,0.02\n2,0.03", "not sound like"),
        ("term,rate\n1,0.02\n1,0.03", "line 3.*twice"),
        ("year,rate\n2025,0.02\n2026,0.03", "line 2.*no term"),
        ("term,Euro,Sweden\n1,0.02,0.03\n2,0.02,0.03", "No column for the rate"),
    ],
)
def test_a_yield_curve_is_read_or_refused(tmp_path, text, expected):
    (tmp_path / "curve.csv").write_text(text)
    if isinstance(expected, dict):
        assert ms.read_yield_curve(tmp_path / "curve.csv") == pytest.approx(expected)
    else:
        with pytest.raises(ms.DataError, match=expected):
            ms.read_yield_curve(tmp_path / "curve.csv")


@pytest.mark.parametrize("files", [["both.csv"], ["female=a.csv", "male=b.csv"]])
def test_the_command_takes_a_table_for_each_sex_a_curve_and_a_scaling(tmp_path, monkeypatch, files):
    monkeypatch.chdir(tmp_path)
    both = pd.DataFrame(CHANCES).rename_axis("age")
    both.to_csv("both.csv")
    both.female.rename("qx").to_csv("a.csv")
    both.male.rename("qx").to_csv("b.csv")
    COUPLES[["sex", "age", "amount"]].assign(spouse_age=[60, None, None]).to_csv("members.csv", index=False)
    (tmp_path / "curve.csv").write_text("term,rate\n1,0.01\n20,0.04")
    options = [f"--table={file}" for file in files] + ["--base-year=2020", "--date=2024-06-30", "--scaling=male=0.9"]
    spouses = ["--spouse-share=0.5", "--spouse-chance=0.7", "--age-gap=3"]
    assert command("value", "members.csv", "--yield-curve=curve.csv", *options, *spouses) == 0
    bases = {sex: ms.DeathRates.from_table(q, year=2020, sex=sex) for sex, q in CHANCES.items()}
    members = COUPLES.assign(deferral_age=0, spouse_share=0.5, spouse_chance=0.7, spouse_age=[60, 85, 58])
    expected = ms.Bases(bases | {"male": bases["male"].scaled(0.9)}).value(
        members, {1: 0.01, 20: 0.04}, date="2024-06-30"
    )
    assert pd.read_csv("valuation/liability.csv").central[0] == pytest.approx(expected.item())
    page = (tmp_path / "valuation/report.html").read_text()
    for text in "2024-06-30", "curve.csv", "4% at 20", "males are multiplied by 0.9", "is 70%", "3 years older":
        assert text in page
