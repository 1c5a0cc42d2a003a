import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mortss as ms
from mortss.data.readers import large_csv

from support import hmd, quiet_fit, shared

NORDIC = "data/causes/who/Morticd_DNK_NOR_SWE.csv.gz"
DEATHS_HEADER = "Country,Admin1,SubDiv,Year,List,Cause,Sex,Frmat,IM_Frmat," + ",".join(
    f"Deaths{i}" for i in range(1, 27)
)
PEOPLE_HEADER = "Country,Admin1,SubDiv,Year,Sex,Frmat," + ",".join(f"Pop{i}" for i in range(1, 27))


def row(start, each, unknown=0):
    """The same figure in each of the 24 age columns."""
    return f"{start},{24 * each + unknown}," + f"{each}," * 24 + str(unknown)


def made_up(folder, extra=(), frmat="00"):
    """Circulatory deaths double when ICD-10 arrives in 2002. B250 and the region repeat deaths counted elsewhere."""
    deaths = [DEATHS_HEADER, row("2,,,2000,104,AAA,1,00,01", 7), row("1,9,,2000,09B,B00,1,00,01", 7), *extra]
    for year in range(2000, 2004):
        code, causes = "09B", {"B00": 20, "B01": 1, "B09": 2, "B25": 3, "B250": 2, "B31": 4, "CH17": 5}
        if year >= 2002:
            code, causes = "104", {"AAA": 20, "A090": 1, "C509": 2, "I219": 4, "I64": 2, "J189": 4, "X700": 5, "R99": 2}
        for cause, each in causes.items():
            deaths.append(
                row(f"1,,,{year},{code},{cause},1,{frmat},01", each, 24 * (cause in ("B00", "B09", "AAA", "C509")))
            )
    people = [PEOPLE_HEADER, *(row(f"1,,,{year},1,00", 1000) for year in range(2000, 2004))]
    with zipfile.ZipFile(folder / "deaths.zip", "w") as archive:
        archive.writestr("Morticd", "\r\n".join(deaths))
    (folder / "pop").write_text("\n".join(people))
    return ms.read_who(folder / "deaths.zip", folder / "pop", country=1, sex="male")


@cache
def nordic(country, sex):
    return ms.read_who(shared(NORDIC), shared("data/causes/who/pop_extract.csv.gz"), country=country, sex=sex)


def test_codes_ages_and_ratios_on_a_made_up_file(tmp_path, monkeypatch):
    monkeypatch.setattr(large_csv, "_CHUNK", 7)
    causes = made_up(tmp_path)
    assert_allclose(
        causes.data.deaths.sel(age=5), np.repeat([[1, 1], [3, 3], [3, 6], [4, 4], [5, 5], [5, 2]], 2, axis=1)
    )
    assert list(causes["infectious"].deaths[0].sel(age=[0, 1, 85])) == [1, 4, 3] and len(causes.data.ages) == 19
    assert_allclose(causes.comparability_ratios(), [[1, 1, 2, 1, 1, 0.4]])
    assert_allclose(causes.comparable().standardised_rates().circulatory, 0.006)
    assert_allclose(causes.comparable("earliest").standardised_rates().circulatory, 0.003)
    # With the same ages in every year, standardising changes nothing.
    assert_allclose(causes.standardised().deaths[..., 0], causes.data.deaths.sum("age"))


def test_a_year_in_an_unknown_list_and_an_archive_of_workbooks_are_left_out(tmp_path):
    with pytest.warns(ms.MortssWarning, match="2004 uses list 09N.*left out"):
        assert made_up(tmp_path, [row("1,,,2004,09N,B00,1,00,01", 1)]).data.years[-1] == 2003
    with zipfile.ZipFile(tmp_path / "add.zip", "w") as archive:
        archive.writestr("recent.xlsx", b"")
    assert large_csv.holds_only_workbooks(tmp_path / "add.zip")


def test_an_archive_with_a_damaged_directory_is_refused(tmp_path):
    made_up(tmp_path)
    path = tmp_path / "deaths.zip"
    path.write_bytes(path.read_bytes().replace(b"PK\x01\x02", b"PK\x01\x09"))
    with pytest.raises(ms.DataError, match=r"deaths\.zip"):
        ms.read_who(path, tmp_path / "pop", country=1, sex="male")


def test_coarse_ages_are_not_passed_off_as_fine_ones(tmp_path):
    with pytest.warns(ms.MortssWarning, match=r"10 groups, to 75\+"):
        assert made_up(tmp_path, frmat="07").data.age_labels[2] == "5-14"


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (row("1,,,2000,09B,B01,1,00,01", 1), "same row twice in 2000"),
        (row("1,,,2000,09B,B02,1,00,01", 50), "exceed all causes in 2000"),
        (row("1,,,2004,104,A00,1,00,01", 1), "2004 has no row for all causes"),
        (row("1,,,2000,09B,B02,1,00,01", -1), "line 4: Deaths1 is negative"),
        (row("one,,,2000,09B,B02,1,00,01", 1), "line 4: Country 'one' is not a numeric code"),
        (row("1,,,,09B,B02,1,00,01", 1), "has no year"),
        ("1,,,2000,09B,B02,1,00,01,few", "line 4: Deaths1 'few' is not a number"),
    ],
)
def test_bad_who_files_are_refused(tmp_path, extra, message):
    with pytest.raises(ms.DataError, match=message):
        made_up(tmp_path, [extra])


@pytest.mark.parametrize(("country", "sex"), [(4050, "female"), (4220, "male"), (4290, "total")])
def test_nordic_causes_add_up_and_have_no_step(country, sex):
    causes = nordic(country, sex)
    rows = pd.read_csv(shared(NORDIC), dtype={"List": str, "Cause": str}).query("Country == @country")
    rows = rows[rows.Sex.isin({"male": [1], "female": [2], "total": [1, 2]}[sex])]
    is_total = rows.Cause.isin(["A000", "B00"]) & (rows.List < "1") | (rows.Cause == "AAA")
    is_part = ~is_total & ((rows.List > "1") | rows.Cause.str.fullmatch(r"A\d{3}|B\d{2}"))
    for chosen in (is_total, is_part):
        assert_allclose(causes.data.deaths.sum(["population", "age"]), rows[chosen].groupby("Year").Deaths1.sum())
    assert_allclose(causes.comparable(keep_total=True).total.deaths, causes.total.deaths)

    changes = causes.comparability_ratios().index
    assert list(changes) == {4050: [1969, 1994], 4220: [1969, 1986, 1996], 4290: [1969, 1987, 1997]}[country]
    steps = np.log(causes.comparable().standardised_rates()).diff()
    assert (steps.loc[changes].abs() < 3 * steps.drop(changes).std()).all(axis=None)
    assert np.log(causes.standardised_rates()).diff().loc[changes].abs().max(axis=None) > 0.15


def test_who_totals_agree_with_hmd():
    usa = hmd("USA", "male", (0, 110), (2021, 2022))
    causes = ms.read_who(shared("data/causes/who/Morticd10_part6_extract.csv.gz"), usa, country=2450, sex="male")
    assert_allclose(causes.total.deaths, usa.group_ages(list(causes.data.ages)).deaths, rtol=0.002)


@pytest.mark.parametrize(("name", "circulatory"), [("USA_d_short_idr", (7, 9)), ("RUS_d_interm_idr", (48, 63))])
def test_hcd_groups_add_up_to_the_files_totals(name, circulatory):
    path = shared(f"data/causes/hcd/{name}.csv.gz")
    people = shared("data/causes/hcd/USA_e.csv.gz") if "USA" in name else hmd("RUS", "male", (0, 110), (1965, 2014))
    causes, rows = ms.read_hcd(path, people, sex="male"), pd.read_csv(path, low_memory=False).query("sex == 1")
    for data, numbers in ((causes.total, (0, 0)), (causes["circulatory"], circulatory)):
        assert_allclose(data.deaths.sum("age"), rows[rows.cause.between(*numbers)].groupby("year").total.sum(), atol=1)


@pytest.mark.parametrize("method", ["two-step", "one-step"])
@pytest.mark.slow
def test_a_vecm_over_the_main_causes(method):
    causes = nordic(4220, "male").comparable()
    result = ms.forecast_causes(causes, ms.VECM(1), method=method, horizon=10, draws=50)
    assert result.fit.converged and result.rest.converged
    assert list(result.by_cause.central.population) == causes.names
    assert_allclose(result.total.rates, result.by_cause.rates.sum("population"))
    rates = causes.standardised_rates()
    assert result.total.central[0].item() == pytest.approx(rates.iloc[-1].sum(), rel=0.05)
    if method == "two-step":
        paper = ms.johansen(np.log(rates.drop(columns="other"))).vecm(1)
        assert_allclose(np.log(result.by_cause.central[:5, :, 0].T), paper.forecast(10), rtol=1e-5)


@pytest.mark.slow
def test_heligman_pollard_with_a_vecm_runs_on_us_circulatory_deaths():
    files = (shared(f"data/causes/hcd/USA_{name}.csv.gz") for name in ("d_short_idr", "e"))
    fit = quiet_fit(ms.HeligmanPollard(dynamics=ms.VECM(2)), ms.read_hcd(*files, sex="female")["circulatory"])
    assert fit.converged and np.isfinite(fit.forecast(20, 100).rates).all()
    assert np.abs(np.log(fit.rates / fit.data.rates)).median() < 0.1
