"""From a simulated scheme's records, through its bands, to its liability."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose

import mortss as ms
from mortss.data.example_scheme import simulated_people
from mortss.inference.band_effects import band_effects
from mortss.results.experience import _ratios

from support import command, no_warning, quiet_fit

pytestmark = pytest.mark.xdist_group("scheme")

PERIOD = "2005-01-01", "2012-12-31"
MEMBERS = pd.DataFrame({"sex": ["F", "M", "M"], "age": [66, 75, 80], "amount": [4999, 5000, 40_000]})


@cache
def national():
    return quiet_fit(ms.CBD(), ms.example(["female", "male"], ages=(55, 98)))


@cache
def people():
    rates = xr.concat([fit.rates.sel(year=slice(2005, 2012)) for fit in national().values()], "sex")
    return simulated_people(rates, 20_000, -0.2, np.random.default_rng(0))


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    people().drop(columns="ratio").to_csv(path := tmp_path_factory.mktemp("scheme") / "records.csv", index=False)
    return path


@pytest.fixture(scope="module")
def fits(records):
    with no_warning():
        return ms.Relative(national()).fit(ms.read_records(records, PERIOD, bands=[5000, 15_000]))


def test_the_bands_find_the_true_ratios_and_lean_on_their_own_sex(fits):
    bands = people().groupby(["sex", np.digitize(people().amount, [5000, 15_000])])
    for fit, (_, band) in zip(fits.values(), bands, strict=True):
        assert fit.converged and fit.reference is national()[fit.data.sex]
        ratio = (fit.rates / fit.reference.rates).sel(age=80).mean()
        assert ratio == pytest.approx(band.ratio.mean(), rel=0.06)


def test_with_many_deaths_the_effects_are_a_poisson_regressions_and_with_few_they_are_calmer():
    rng, ages = np.random.default_rng(0), np.arange(70.0, 91)
    truth, pensions, sexes = np.array([0.3, -0.2, 0.1, -0.3]), np.array([1.0, 2, 4, 8]), np.array(["male"] * 4)
    deaths = rng.poisson(2000 * np.exp(truth)[:, None] * np.ones(21))
    found = band_effects(deaths, np.full((4, 21), 2000.0), ages, sexes, pensions)
    plain = sm.GLM(deaths.sum(axis=1), np.eye(4), sm.families.Poisson()).fit()
    assert_allclose(np.diff(found.estimates[:, 0]), np.diff(plain.params), atol=0.002)
    assert np.linalg.norm(found.errors[0, 0] - found.errors[1, 0]) == pytest.approx(np.hypot(*plain.bse[:2]), rel=0.03)

    line = -0.2 * np.log(pensions)
    errors = []
    for deaths in rng.poisson(np.exp(line)[:, None], (100, 4, 21)):
        levels = band_effects(deaths, np.ones((4, 21)), ages, sexes, pensions).estimates[:, 0]
        errors.append([np.var(levels - line), np.var(np.log(deaths.sum(axis=1)) - line)])
    shared, alone = np.mean(errors, axis=0)
    assert shared < alone / 2


def test_actual_over_expected_by_amounts_is_that_of_the_people(fits):
    table = fits.actual_over_expected()
    dead = people().dropna()
    assert_allclose(table.loc["total", ["actual", "amounts_actual"]], [len(dead), dead.amount.sum()])
    truth = np.average(people().ratio, weights=people().amount)
    assert table.amounts_lower["total"] < truth < table.amounts_upper["total"] < table.lower["total"]
    assert_allclose(fits["male 15000+"].actual_over_expected().loc["total"], table.loc["male 15000+"])


@pytest.mark.parametrize("lives", [200, 3000])
def test_the_limits_by_amounts_hold_as_often_as_they_say(lives):
    rng = np.random.default_rng(0)
    amounts = rng.lognormal(0, 1, (2000, lives))
    actual = pd.Series((amounts * rng.poisson(0.1, amounts.shape)).sum(axis=1))
    expected = pd.Series(0.1 * amounts.sum(axis=1))
    table = _ratios(actual, expected, (amounts**2).sum(axis=1) / amounts.sum(axis=1), 0.95)
    assert 0.94 < ((table.lower < 1) & (table.upper > 1)).mean() < 0.99


@pytest.mark.filterwarnings("ignore:.*fitted separately")
def test_each_member_and_spouse_has_the_rates_of_their_sex_and_band(fits):
    forecasts = fits.forecast(3, 200)
    names = ["female 0-5000", "male 5000-15000", "male 15000+"]
    annuities = [forecasts[name].annuity(age) for name, age in zip(names, MEMBERS.age, strict=True)]
    assert_allclose(forecasts.value(MEMBERS), MEMBERS.amount.to_numpy() @ annuities)
    couple = MEMBERS[2:].assign(spouse_share=0.5, spouse_age=77)
    pair = ms.Bases({sex: forecasts[f"{sex} 15000+"] for sex in ("female", "male")})
    assert_allclose(forecasts.value(couple), pair.value(couple))
    assert (forecasts.value(couple.assign(spouse_population="female 0-5000")) < forecasts.value(couple)).all()
    with pytest.warns(ms.MortssWarning, match="no rates for the band of pension of 1 member"):
        forecasts["male 15000+"].value(MEMBERS[1:])


def test_the_bands_draws_are_joint_and_as_wide_as_their_deaths_allow(fits):
    forecasts = fits.forecast(1, 1000)
    low, high = (np.log(forecasts[name].rates.sel(age=80)) for name in ("male 0-5000", "male 15000+"))
    alone = np.sqrt(sum(1 / fits[name].data.deaths.sum() for name in ("male 0-5000", "male 15000+")))
    assert 0.6 * alone < (high - low).std() < alone


def test_a_scheme_of_men_gives_their_wives_rates_and_wider_intervals(fits):
    men = people().query("sex == 'M'").drop(columns="ratio")
    with pytest.warns(ms.MortssWarning, match="Nobody is female"):
        data = ms.read_records(men, PERIOD, sex="both", bands=[5000, 15_000])
    with no_warning():
        alone = ms.Relative(national()).fit(data)
    known, guessed = (scheme["female 15000+"].forecast(1, 200).annuity(70) for scheme in (fits, alone))
    assert guessed.quantile(0.025) < known.median() < guessed.quantile(0.975) and guessed.std() > 1.2 * known.std()


def test_members_in_another_unit_than_the_records_are_warned_of(fits):
    men = people().query("sex == 'M'")[["sex", "amount"]].assign(age=70)[:100]
    with pytest.warns(ms.MortssWarning, match="times those that were typical"):
        fits.forecast(2, 2).value(men.assign(amount=men.amount / 12))
    with no_warning():
        fits.forecast(2, 2).value(men)


def test_the_young_follow_the_reference(fits):
    forecast, theirs = fits["male 15000+"].forecast(70, 1), national()["male"].forecast(70, 1).central.values
    with pytest.warns(ms.MortssWarning, match="younger than the data, 1 in all, follow the reference's"):
        flows = forecast.cash_flows({"age": [56], "amount": [20_000]}).central.to_numpy()
    years = np.arange(4)
    rates = theirs[years, 1 + years] * forecast.central.values[years, 0] / theirs[years, 5]
    assert_allclose(flows[1:5], 20_000 * np.cumprod(1 - rates / (1 + rates / 2)))
    with pytest.raises(ms.DataError, match="first age, 55"):
        forecast.value({"age": [54], "amount": [20_000]})


def test_unequal_pensions_on_one_rate_are_called_likely_too_low(fits):
    men = MEMBERS[1:]
    with pytest.warns(ms.MortssWarning, match="likely too low"):
        national().forecast(2, 2).value(men)
    with no_warning():
        national().forecast(2, 2).value(men.assign(amount=[100, 105]))
        fits.forecast(2, 2).value(men)


def test_a_saved_scheme_values_the_same_and_holds_nobodys_pension(fits, tmp_path):
    fits.save(tmp_path / "fit.nc")
    saved = ms.load(tmp_path / "fit.nc")
    assert_allclose(saved.forecast(2, 9).value(MEMBERS[1:]), fits.forecast(2, 9).value(MEMBERS[1:]))
    assert_allclose(saved.actual_over_expected(), fits.actual_over_expected())
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf", phony_dims="sort") as tree:
        arrays = [array.values for node in tree.subtree for array in node.dataset.variables.values()]
        text = " ".join(
            [str(node.attrs) for node in tree.subtree] + [str(a.tolist()) for a in arrays if a.dtype.kind in "OU"]
        )
    numbers = [array.ravel() for array in arrays if array.dtype.kind == "f"] + [re.findall(r"\d+\.\d+", text)]
    kept = set(np.concatenate(numbers).astype(float).round(2))
    dead = people().dropna().query("amount > 30000")
    assert round(fits.actual_over_expected().amounts_actual.iloc[0], 2) in kept and not kept & set(dead.amount)
    assert not any(f"{birth:%Y-%m-%d}" in text for birth in dead.birth)


def test_a_checkpoint_knows_the_amounts_and_another_scheme_has_other_draws(records, fits, tmp_path):
    people().drop(columns="ratio").eval("amount = 2 * amount").to_csv(tmp_path / "doubled.csv", index=False)
    model = ms.Relative(national())
    plain, doubled = (
        quiet_fit(model, ms.read_records(path, PERIOD, bands=1), checkpoint=tmp_path).actual_over_expected()
        for path in (records, tmp_path / "doubled.csv")
    )
    assert_allclose(doubled.amounts_actual, 2 * plain.amounts_actual)
    other = model.fit(ms.read_records(records, PERIOD, bands=[15_000], sex="male"))
    theirs = national()["male"].forecast(1, 300).rates
    ratios = [(scheme["male 15000+"].forecast(1, 300).rates / theirs).mean(["year", "age"]) for scheme in (fits, other)]
    assert abs(np.corrcoef(ratios)[0, 1]) < 0.2


@pytest.mark.slow
def test_the_liability_is_the_true_one_and_is_too_low_without_bands(records):
    living = people()[people().death.isna()]
    living = living.assign(age=(pd.Timestamp("2013-01-01") - living.birth).dt.days // 365.25)
    truth, years = 0, np.arange(60)
    for (sex, age), group in living.groupby(["sex", "age"]):
        rates = national()[{"F": "female", "M": "male"}[sex]].forecast(60, 1).central.values
        hazards = np.outer(group.ratio, rates[years, np.minimum(int(age) + years, 98) - 55])
        truth += group.amount @ np.exp(hazards - hazards.cumsum(axis=1)) @ 1.03**-years
    with pytest.warns(ms.MortssWarning, match="likely too low"):
        banded, plain = (
            ms.Relative(national()).fit(ms.read_records(records, PERIOD, bands=bands)).forecast(60, 1)
            .value(living[["sex", "age", "amount"]], 0.03, central=True)
            for bands in (None, 1)
        )  # fmt: skip
    assert banded == pytest.approx(truth, rel=0.015) and plain < 0.965 * truth


@pytest.mark.slow
def test_the_open_core_and_compiled_figures_agree_with_the_fits_and_a_backtest_runs(records, fits, x64):
    data = ms.read_records(records, PERIOD, bands=[5000, 15_000])
    model = ms.Relative(national())
    assert_allclose(ms.loglik(fits.estimates, model.problem(data)), fits.summary.loglik, rtol=1e-7)
    assert_allclose(model.at(fits.estimates, data)["male 15000+"].rates, fits["male 15000+"].rates, rtol=1e-5)
    forecasts = fits.forecast(2, 50, revised_after=1)
    assert_allclose(
        forecasts.annuity(70).sel(population="male 15000+"), forecasts["male 15000+"].annuity(70), rtol=1e-4
    )
    scores = ms.backtest({"scheme": model}, data, first_origin=2011, horizons=[1], draws=20, progress=False)
    assert len(scores.fits) == 6 and scores.fits.converged.all()


@pytest.mark.slow
def test_the_commands_go_from_records_to_a_liability(records, fits, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    national().save("national.nc")
    assert command("fit", records, "--reference=national.nc", "--bands=5000,15000", "--draws=20", "--out=scheme") == 0
    assert "by amounts" in capsys.readouterr().out and "By amounts" in (tmp_path / "scheme/report.html").read_text()
    assert_allclose(pd.read_csv("scheme/experience.csv", index_col=0), fits.actual_over_expected())

    members = pd.DataFrame({"sex": "M", "birth": ["1955-06-30", "1940-02-29"], "amount": [800, 20_000]})
    members = members.assign(spouse_share=0.5, spouse_age=[56, 70])
    members.to_csv("members.csv", index=False)
    assert (
        command("value", "members.csv", "--basis=scheme/fit.nc", "--date=2012-12-31", "--draws=50", "--one-year") == 0
    )
    figures = pd.read_csv("valuation/liability.csv").iloc[0]
    with pytest.warns(ms.MortssWarning):
        revised = fits.forecast(2, 50, revised_after=1).value(members, date="2012-12-31")
    assert figures.one_year_995 == pytest.approx(revised.quantile(0.995).item())
    assert f"one-year view: {figures.one_year_995:,.0f}" in capsys.readouterr().out
