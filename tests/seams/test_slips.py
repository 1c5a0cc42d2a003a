"""Where two things meet that do not agree, or an input is likely a slip, the user is told."""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortss as ms
from mortss.actuarial import limits

from support import BASE, command, danish_fit, hmd, no_warning, page_warnings, quiet_fit

pytestmark = pytest.mark.xdist_group("slips")
TABLES = files("pymort") / "table_xml"
WOMEN, MEN, WOMENS_SCALE = (TABLES / f"t{number}.xml" for number in (3533, 3534, 3609))
COUPLE = pd.DataFrame({"age": [70, 68], "amount": [1000, 1000], "sex": ["M", "F"]})
BOTH = ms.example(["female", "male"], ages=(60, 95))


def forecast():
    return danish_fit(ms.CBD()).forecast(3, 5)


def value(folder, members, *options):
    members.to_csv(folder / "members.csv", index=False)
    return command("value", folder / "members.csv", "--draws", 50, "--out", folder, *options)


@cache
def pool():
    return quiet_fit(ms.Pooled(ms.SmoothTrend()), BOTH)


def test_a_sum_over_separate_fits_warns_and_names_the_remedy(tmp_path, capsys):
    fits = quiet_fit(ms.CBD(), BOTH)
    with pytest.warns(ms.MortssWarning, match="fitted separately.*Pooled"):
        fits.forecast(3, 5).value(COUPLE)
    with no_warning():
        fits.forecast(3, 5).value(COUPLE, central=True)
        fits.forecast(3, 5).value(COUPLE[:1])
    fits.save(tmp_path / "fit.nc")
    assert value(tmp_path, COUPLE, "--basis", tmp_path / "fit.nc") == 0
    assert "--pool" in capsys.readouterr().err and "--pool" in page_warnings(tmp_path / "report.html")[0]


@pytest.mark.slow
def test_a_pools_sum_is_joint_and_does_not_warn(tmp_path):
    pool().save(tmp_path / "fit.nc")
    forecasts = ms.load(tmp_path / "fit.nc").forecast(3, 300)
    with no_warning():
        forecasts.value(COUPLE)
    assert np.corrcoef(*(own.annuity(70) for own in forecasts.values()))[0, 1] > 0.5


@pytest.mark.parametrize(
    ("name", "text", "sex"),
    [
        ("a.csv", "Annuitants, females\nage,qx\n60,0.1\n", "female"),
        ("a.csv", "age,Male qx\n60,0.1\n", "male"),
        ("scale_Male.csv", "age,qx\n60,0.1\n", "male"),
        ("a.csv", "Table B (80% Male Blend)\nage,qx\n60,0.1\n", "total"),
        ("a.csv", "Males and females\nage,qx\n60,0.1\n", None),
    ],
)
def test_a_table_knows_its_sex_where_the_file_says_it(tmp_path, name, text, sex):
    (tmp_path / name).write_text(text)
    assert ms.read_table(tmp_path / name).attrs.get("sex") == sex


def test_a_base_year_that_the_title_contradicts_is_not_taken():
    table = ms.read_table(TABLES / "t987.xml")
    assert table.title.startswith("RP-2000") and "Base Year 1992" in (TABLES / "t987.xml").read_text("utf-8")
    assert "year" not in table.attrs and ms.read_table(MEN).year == 2012


@pytest.mark.parametrize("suffix", ["xml", "xlsx"])
def test_an_exported_table_keeps_its_sex_and_year(tmp_path, suffix):
    ms.export(forecast().base_table(2012), path := tmp_path / f"base.{suffix}")
    assert ms.read_table(path).attrs == {"title": "q in 2012", "sex": "male", "year": 2012}


@pytest.mark.slow
def test_a_table_of_the_other_sex_is_refused_and_the_page_names_the_right_one(tmp_path, capsys):
    options = ["--year", 2025]
    assert value(tmp_path, COUPLE[:1], "--table", WOMEN, *options) == 2
    assert "the basis is for female" in capsys.readouterr().err
    assert value(tmp_path, COUPLE[:1], "--table", MEN, *options) == 0
    assert "Pri-2012 Male Retiree (t3534.xml), for males" in (tmp_path / "report.html").read_text()
    assert not page_warnings(tmp_path / "report.html")
    pool().save(tmp_path / "fit.nc")
    assert value(tmp_path, COUPLE, "--table", MEN, "--basis", tmp_path / "fit.nc", *options) == 2


def standard(**options):
    return ms.DeathRates.from_table(ms.read_table(WOMEN), **{"year": 2012} | options)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: forecast().scaled(80), "per cent, give 0.8"),
        (lambda: forecast().scaled(0.1), "10% lower, give 0.9"),
        (lambda: forecast().annuity(interest=0.5), "per cent, give 0.005"),
        (lambda: forecast().value(COUPLE[:1], increase=0.25), "increase of 0.25"),
        (lambda: forecast().rebased(ms.read_table(WOMEN), year=2012), "for females, and the improvements for males"),
        (lambda: forecast().value(COUPLE[:1].assign(spouse_pension=50)), "need a column spouse_share"),
        (lambda: forecast().value(COUPLE[:1].assign(number=50)), "number are not used"),
        (lambda: forecast().value({"age": [70], "amount": [1], "gender": [1]}), "gender is not used"),
        (lambda: forecast().value(COUPLE[:1].assign(years_deferred=3)), "as deferral_age"),
        (lambda: forecast().value(COUPLE[:1].assign(deferral_age=5)), "not the years to wait"),
        (lambda: forecast().value(COUPLE.assign(sex="M", population=["a", "b"])), "all valued on the one basis"),
        (lambda: danish_fit(ms.CBD()).forecast(3, 5, convergence=10), "no effect without a long-term rate"),
        (lambda: danish_fit(ms.CBD()).forecast(9, 5, revised_after=1).value(COUPLE[:1], year=2020), "deaths of 2013"),
        (lambda: ms.DeathRates.from_table(BASE, year=2020).value(COUPLE), "both sexes together, or does not say"),
        (lambda: ms.DeathRates.from_table(ms.read_table(MEN), year=2012, scale=ms.read_table(WOMENS_SCALE)), "scale"),
        (lambda: standard(sex="male"), "for females, and the basis for males"),
        (lambda: standard(scale=ms.read_table(WOMENS_SCALE), year=2020), "is of 2012"),
        (lambda: standard(scale=ms.read_table(WOMENS_SCALE)).value(COUPLE[1:]), "base year"),
        (lambda: standard().value(COUPLE[1:], own_chance=True), "one random outcome"),
    ],
)
def test_a_likely_slip_warns(slip, message):
    with pytest.warns(ms.MortssWarning, match=message):
        slip()


def test_ordinary_use_does_not_warn():
    with no_warning():
        forecast().scaled(1.5).value(COUPLE[:1].assign(member_id=7, name="A"), 0.08, increase=0.05)
        standard(scale=ms.read_table(WOMENS_SCALE), draws=9).value(COUPLE[1:], year=2025, own_chance=True)


@pytest.mark.parametrize("falls", [1.2, 0.8, 0.99])
def test_a_scale_in_per_cent_is_refused(falls):
    with pytest.raises(ms.DataError, match="per cent"):
        ms.DeathRates.from_table(BASE, year=2012, scale={age: falls * (age < 100) for age in range(50, 121)})


def test_a_member_of_the_other_sex_than_their_population_is_refused():
    with pytest.raises(ms.DataError, match="row 1: sex 'female' is not the sex of their population"):
        pool().forecast(2, 1).value(COUPLE.assign(population="male"))


def test_every_warning_of_a_valuation_is_on_its_page(tmp_path, capsys):
    BASE.rename("qx").rename_axis("age").to_csv(tmp_path / "base.csv")
    options = ["--table", tmp_path / "base.csv", "--base-year", 2012, "--interest", 0.5, "--own-chance"]
    assert value(tmp_path, COUPLE.assign(status="deferred"), *options) == 0
    said = [line.removeprefix("warning: ") for line in capsys.readouterr().err.splitlines()]
    assert len(said) == 4 and said == page_warnings(tmp_path / "report.html")
    assert any("--year" in text for text in said) and "upper" in pd.read_csv(tmp_path / "liability.csv")


def test_the_long_term_sensitivity_is_that_of_another_long_term_rate(tmp_path):
    fit = danish_fit(ms.CBD())
    fit.assuming(long_term_rate=0.005, convergence=5).save(tmp_path / "fit.nc")
    assert value(tmp_path, COUPLE[:1], "--basis", tmp_path / "fit.nc") == 0
    higher = fit.forecast(3, 1, long_term_rate=0.01, convergence=5).value(COUPLE[:1], central=True).item()
    assert pd.read_csv(tmp_path / "sensitivities.csv").liability.iloc[-1] == pytest.approx(higher, rel=1e-3)


@pytest.mark.slow
def test_li_and_lees_model_warns_where_its_common_factor_has_lost_the_trend():
    data = ms.concat({sex: hmd("USA", sex, (60, 95), (1990, 2019)) for sex in ("male", "female")})
    for method, warns in ("one-step", True), ("two-step", False):
        fit = quiet_fit(ms.LiLee(), data, method)
        gain = fit.forecast(30, 1).life_expectancy(65, central=True).diff("year").sum("year").mean()
        assert any("common factor K" in text for text in fit.warnings) == warns == (gain < 0.5)


def test_value_has_one_limit_on_draws(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(limits, "most_rates", lambda: 51 * 36 * 40)  # the years until a man of 70 is 120, by ages
    danish_fit(ms.CBD()).save(tmp_path / "fit.nc")
    for draws in 10**9, 41:
        assert value(tmp_path, COUPLE[:1], "--basis", tmp_path / "fit.nc", "--draws", draws) == 2
        assert "from 1 to 40," in capsys.readouterr().err
    assert value(tmp_path, COUPLE[:1], "--basis", tmp_path / "fit.nc", "--draws", 40, "--one-year") == 0


def test_draws_in_pieces_are_those_made_at_once(monkeypatch):
    whole = forecast().value(COUPLE[:1]), forecast().annuity(70), forecast().cash_flows(COUPLE[:1]).upper
    monkeypatch.setattr(limits, "_NUMBERS_AT_ONCE", 15_000)
    pieces = forecast().value(COUPLE[:1]), forecast().annuity(70), forecast().cash_flows(COUPLE[:1]).upper
    np.testing.assert_allclose(np.concatenate(whole), np.concatenate(pieces))


def test_a_forecast_that_is_implausible_in_any_year_says_so_at_every_longer_horizon():
    fit = danish_fit(ms.CBD())
    rising = xr.DataArray(np.where(fit.data.ages > 80, -0.06, 0.0), {"age": fit.data.ages})
    with pytest.warns(ms.MortssWarning, match="implausible"):
        short, long = (fit.forecast(years, 50, long_term_rate=rising, convergence=2) for years in (20, 50))
    assert short.warnings == long.warnings and "long-term rate" in long.warnings[0]
    with no_warning():
        shortest = fit.forecast(2, 50, long_term_rate=rising, convergence=2)
    with pytest.warns(ms.MortssWarning, match="implausible"):
        shortest.annuity(65)  # which runs on into those years


def test_a_passing_absurdity_is_found_and_smooth_trends_users_are_not_sent_to_it():
    from mortss.forecast.request import Request
    from mortss.results.plausibility import implausibilities_of_one

    fit, request = pool()["male"], Request(50, 20, 0)
    paths, _ = fit._paths(request)
    assert not implausibilities_of_one(fit, paths, request)
    paths.trend[19] *= 3
    (warning,) = implausibilities_of_one(fit, paths, request)
    assert "by 2032" in warning and "SmoothTrend" not in warning
