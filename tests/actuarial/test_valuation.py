"""Standard tables, adjustments, members and the one-year view, against plain arithmetic."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortss as ms
from mortss.cli import main

from support import BASE, block, danish_fit, known_rates, shared

TABLES = files("pymort") / "table_xml"


def forecast(horizon=20, draws=50, **options):
    return danish_fit(ms.CBD()).forecast(horizon, draws, **options)


def test_the_regulations_example():
    example = pd.read_csv(shared("reference/cfr_4044_53_example.csv"), index_col="year")
    scale = xr.DataArray(example.mp2021_male_67.dropna()).expand_dims(age=[67])
    basis = ms.DeathRates.from_table(BASE * 0.01288 / BASE[67] * (BASE < 0.5) + (BASE >= 0.5), year=2012, scale=scale)
    assert basis.life_table(2024).qx[67] == pytest.approx(0.01271, abs=5e-6)


def test_pri_2012_with_mp_2020_equals_arithmetic_on_pymorts_reading():
    from pymort import MortXML

    q, s = (MortXML((TABLES / f"t{number}.xml").read_text("utf-8")).Tables[0].Values.vals for number in (3533, 3609))
    chances = [
        q[age] * np.prod([1 - s[age, min(year, 2036)] for year in range(2013, 2025 + age - 69)])
        for age in range(70, 121)
    ]
    expected = np.cumprod([1, *(1 - np.array(chances))]) @ 1.03 ** -np.arange(52)
    basis = ms.DeathRates.from_table(
        ms.read_table(TABLES / "t3533.xml"), year=2012, scale=ms.read_table(TABLES / "t3609.xml")
    )
    assert basis.annuity(70, 0.03, year=2025, central=True) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><XTbML>&b;</XTbML>', "document type"),
        ("<html><body/></html>", "not an XTbML"),
        ("age,1,2,3\n60,0.1,0.2,0.3\n", "select periods"),
        ("age,male,female\n60,0.1,0.2\n", "could each be"),
        ("age,qx\n60,0.1\n61,few\n62,0.2\n", "line 3.*'few'"),
    ],
)
def test_what_a_table_cannot_be_is_named(tmp_path, content, message):
    (tmp_path / "table").write_text(content)
    with pytest.raises(ms.DataError, match=message):
        ms.read_table(tmp_path / "table")


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "xml"])
def test_an_exported_table_and_scale_give_back_the_annuity(tmp_path, suffix):
    own = forecast().scaled(0.9)
    ms.export(own.base_table(2012), tmp_path / f"base.{suffix}")
    ms.export(own.improvement_scale(until=2075), tmp_path / f"scale.{suffix}")
    base, scale = (ms.read_table(tmp_path / f"{name}.{suffix}") for name in ("base", "scale"))
    basis = ms.DeathRates.from_table(base, year=2012, scale=scale)
    assert basis.annuity(65, year=2013, central=True) == pytest.approx(own.annuity(65, central=True).item(), rel=1e-9)
    assert scale.year[0] == 1975 and (suffix == "xlsx" or "scaled by 0.9" in (tmp_path / f"base.{suffix}").read_text())


def test_adjustments_hold_beyond_the_horizon_and_compose():
    short, long = (
        forecast(horizon).scaled({60: 0.6, 95: 1}).rebased(BASE, year=2012).scaled(0.9) for horizon in (2, 70)
    )
    assert_allclose(short.annuity(), long.annuity())
    assert len(short.adjustments) == 3 and short.annuity().std() > 0.1
    assert_allclose(forecast().rebased(BASE, year=2015).life_table(2015).qx[:-1], BASE.loc[60:119])
    assert_allclose(forecast().scaled(0.8).rates, 0.8 * forecast().rates)


@given(st.floats(0.005, 0.1), st.floats(0, 0.06), st.sampled_from([2, 4, 12]))
def test_frequent_payments_have_the_closed_form_under_a_constant_force(force, interest, per_year):
    chance = -np.expm1(-force)
    rates, step = known_rates(np.full((1, 3), chance / (1 - chance / 2)), [60, 61, 62]), np.exp(-force) / (1 + interest)
    yearly, due, late = (
        rates.annuity(60, interest, kind="period", central=True, per_year=count, timing=timing).item()
        for count, timing in ((1, "due"), (per_year, "due"), (per_year, "immediate"))
    )
    assert due == pytest.approx(1 / per_year / (1 - step ** (1 / per_year))) and due - late == pytest.approx(
        1 / per_year
    )
    assert yearly - due == pytest.approx((per_year - 1) / 2 / per_year, abs=0.015)


def test_an_increase_offsets_interest():
    assert_allclose(forecast().annuity(interest=0.03, increase=0.03), forecast().annuity(interest=0))


def test_a_liability_is_the_sum_of_its_annuities_and_of_its_cash_flows():
    own, terms = forecast(), {"per_year": 12, "increase": 0.01}
    members = pd.DataFrame({"age": [70, 80.25, 61], "amount": [100, 40, 10], "deferral_age": [np.nan, 65, 66]})
    expected = 100 * own.annuity(70, **terms) + 30 * own.annuity(80, **terms) + 10 * own.annuity(81, **terms)
    assert_allclose(own.value(members, **terms), expected + 10 * own.annuity(61, deferred=5, **terms), rtol=1e-8)
    flows = own.cash_flows(members)
    assert flows.central @ 1.02 ** (2013.0 - flows.year) == pytest.approx(own.value(members, central=True).item())


def test_the_members_own_chance_adds_the_variance_of_their_lives():
    basis = ms.DeathRates.from_table(BASE, year=2020)
    many = ms.DeathRates(basis.central, basis.rates.isel(draw=[0] * 3000), 0, ())
    alive = basis.survival(70, central=True).values
    paid = np.arange(1, len(alive) + 1)
    values = many.value({"age": [70] * 20, "amount": [1] * 20}, 0, year=2020, own_chance=True)
    assert values.mean() == pytest.approx(20 * alive.sum(), rel=0.01)
    assert values.var() == pytest.approx(20 * (-np.diff(alive, append=0) @ paid**2 - alive.sum() ** 2), rel=0.1)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("seventy,1,m", "line 3: age 'seventy'"),
        (",1,m", "line 3: age"),
        ("70,-1,m", "line 3: amount"),
        ("70,1,f", "line 3: sex 'female'"),
        ("40,1,m", "line 3.*first age"),
        ("70,1", "line 3: expected 3"),
    ],
)
def test_a_bad_member_is_named(tmp_path, row, message):
    (tmp_path / "members.csv").write_text(f"Age,Amount,Sex\n66,1200,M\n{row}\n")
    with pytest.raises(ms.DataError, match=message):
        forecast().value(ms.read_members(tmp_path / "members.csv"))


def test_the_one_year_view_of_a_random_walk_is_one_innovation_and_the_drift_it_revises():
    fit = danish_fit(ms.LeeCarter())
    revised = fit.forecast(21, 3000, revised_after=1)
    assert_allclose(revised.rates[:, 0], fit.forecast(21, 3000).rates[:, 0])
    k, variance = np.log(revised.rates[:, -1]).sum("age"), block(fit, "cov")[0]
    assert k.mean() == pytest.approx(np.log(revised.central[-1]).sum().item(), abs=0.3)
    assert k.std() == pytest.approx(np.sqrt(variance * 39 / 38) * (1 + 20 / 39), rel=0.1)


def test_the_command_values_a_file_on_a_fit_or_a_table(tmp_path):
    members = pd.DataFrame({"age": [66.5, 80], "amount": [1000, 2000]})
    members.to_csv(tmp_path / "members.csv", index=False)
    danish_fit(ms.CBD()).save(tmp_path / "fit.nc")
    BASE.rename("qx").rename_axis("age").to_csv(tmp_path / "base.csv")
    for options, basis in (
        (["--basis", tmp_path / "fit.nc", "--one-year"], forecast()),
        (["--table", tmp_path / "base.csv", "--base-year", 2020], ms.DeathRates.from_table(BASE, year=2020)),
    ):
        with pytest.raises(SystemExit, match="0"):
            main([*map(str, ["value", tmp_path / "members.csv", "--out", tmp_path, *options])])
        assert pd.read_csv(tmp_path / "liability.csv").central[0] == pytest.approx(
            basis.value(members, central=True).item()
        )
        assert list(np.sign(pd.read_csv(tmp_path / "sensitivities.csv").relative)) == [1, -1, 1, -1, -1, 1]
        assert f"<strong>{basis.value(members, central=True):,.0f}</strong>" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("bad", ["about 0.1", "#DIV/0!"])
@pytest.mark.parametrize("age", [60, 62])
def test_a_bad_figure_at_either_end_of_a_table_is_refused(tmp_path, age, bad):
    rows = {60: 0.01, 61: 0.02, 62: 0.03} | {age: bad}
    (tmp_path / "table.csv").write_text("age,qx\n" + "\n".join(f"{own},{figure}" for own, figure in rows.items()))
    with pytest.raises(ms.DataError, match=f"line {age - 58}|age {age}"):
        ms.read_table(tmp_path / "table.csv")


@pytest.mark.parametrize("text", ["qx,age\n0.01,60\n0.02,61\n", "Title\nAge,q,Remarks\n60,0.01,revised\n61,0.02,\n"])
def test_a_tables_ages_may_stand_anywhere_and_remarks_beside_them(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    assert ms.read_table(tmp_path / "table.csv").to_series().to_dict() == {60: 0.01, 61: 0.02}
