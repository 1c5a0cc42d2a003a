"""A valid table reads back equal in every layout, and the real files of each format give their known figures."""

import contextlib
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mortss as ms

from support import hmd, shared

pytestmark = pytest.mark.filterwarnings("ignore::mortss.MortssWarning")
AGES = [["0", "1", "2", "3"], ["<1", "01-04", "5-9", "10 and over"], ["70-74", "75-79", "80-84", "85+"]]
YEARS = [1990, 1991, 1992]


def tables(seed, ages):
    rng = np.random.default_rng(seed)
    figures = {"deaths": rng.integers(0, 3000, (3, 4)).astype(float), "exposure": rng.integers(2e6, 9e6, (3, 4)) / 100}
    return {
        name: pd.DataFrame(own, pd.Index(YEARS, name="year"), pd.Index(ages, name="age"))
        for name, own in figures.items()
    }


def laid_out(wide, layout):
    if layout == "tidy":
        return {"data": pd.DataFrame({name: own.stack() for name, own in wide.items()}).reset_index()}
    return {
        name: (own if layout == "years down" else own.T).rename(columns=str).reset_index() for name, own in wide.items()
    }


def as_text(frame, separator=",", decimal=".", grouped=False, notes=False):
    def number(value):
        return format(value, "," * grouped + ".2f").translate(str.maketrans(".,", ",." if decimal == "," else ".,"))

    text = frame.to_csv(index=False, sep=separator, float_format=number, lineterminator="\n")
    return f"Table 1: Île de Ré\n\n{text}\nSource: the 1990 census\n" if notes else text


def assert_read(data, wide):
    assert list(data.years) == YEARS
    assert_array_equal(data.deaths, wide["deaths"])
    assert_allclose(data.exposures, wide["exposure"], rtol=1e-14)


LAYOUTS = st.sampled_from(["tidy", "years down", "ages down"])


@given(
    st.integers(0, 99), st.sampled_from(AGES), LAYOUTS, st.sampled_from(",;\t|"), st.sampled_from(".,"), st.booleans(),
    st.booleans(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), st.sampled_from([str, str.upper]),
)  # fmt: skip
def test_text_in_any_layout(tmp_path_factory, seed, ages, layout, separator, decimal, grouped, notes, encoding, case):
    folder, wide = tmp_path_factory.mktemp("text"), tables(seed, ages)
    for name, frame in laid_out(wide, layout).items():
        (folder / f"{name}.csv").write_bytes(case(as_text(frame, separator, decimal, grouped, notes)).encode(encoding))
    assert_read(ms.read(*sorted(folder.iterdir(), reverse=True)), wide)


@settings(max_examples=15)
@given(st.integers(0, 99), st.sampled_from(AGES), LAYOUTS, st.integers(0, 3))
def test_workbooks_and_parquet_in_any_layout(tmp_path_factory, seed, ages, layout, blank_rows):
    folder, wide = tmp_path_factory.mktemp("binary"), tables(seed, ages)
    with pd.ExcelWriter(folder / "book.xlsx") as book:
        for name, frame in laid_out(wide, layout).items():
            frame.to_excel(book, sheet_name=name.title(), index=False, startrow=blank_rows, startcol=blank_rows // 2)
            frame.to_parquet(folder / f"{name}.parquet")
    assert_read(ms.read(folder / "book.xlsx"), wide)
    assert_read(ms.read(*sorted(folder.glob("*.parquet"))), wide)


@settings(max_examples=60)
@given(st.sampled_from(["csv", "xlsx", "parquet"]), st.floats(0, 1), st.integers(0, 40), st.binary(max_size=6))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, kind, share, cut, insert):
    wide, buffer = tables(0, AGES[1]), io.BytesIO()
    if kind == "csv":
        buffer.write("\n".join(f"{name}\n{own.T.to_csv()}" for name, own in wide.items()).encode())
    else:
        getattr(laid_out(wide, "tidy")["data"], {"xlsx": "to_excel", "parquet": "to_parquet"}[kind])(
            buffer, index=False
        )
    whole, path = buffer.getvalue(), tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(whole)
    assert_read(ms.read(path), wide)
    at = int(share * len(whole))
    path.write_bytes(whole[:at] + insert + whole[at + cut :])
    with contextlib.suppress(ms.DataError):
        assert not (ms.read(path).deaths < 0).any()


def test_parquet_text_that_is_not_unicode_is_refused(tmp_path):
    frame = laid_out(tables(0, AGES[1]), "tidy")["data"].assign(population="north")
    frame.to_parquet(path := tmp_path / "data.parquet", compression=None)
    path.write_bytes(path.read_bytes().replace(b"north", b"n\xffrth"))
    with pytest.raises(ms.DataError, match=r"data\.parquet"):
        ms.read(path)


def read_frame(folder, frame, **options):
    frame.to_csv(folder / "data.csv", index=False)
    return ms.read(folder / "data.csv", **options)


WIDE = tables(1, AGES[2])
TIDY = laid_out(WIDE, "tidy")["data"]


def test_initial_exposures_rates_and_totals(tmp_path):
    initial = TIDY.assign(exposure=TIDY.exposure + TIDY.deaths / 2)
    assert_read(read_frame(tmp_path, initial, exposure="initial"), WIDE)
    assert_read(read_frame(tmp_path, initial.rename(columns={"exposure": "Initial exposure"})), WIDE)
    totals = TIDY.groupby("year", as_index=False)[["deaths", "exposure"]].sum().assign(age="All ages")
    assert_read(read_frame(tmp_path, pd.concat([TIDY, totals]).sort_values("year")), WIDE)
    rates = TIDY[["year", "age"]].assign(**{"Rate per 1,000": 1000 * TIDY.deaths / TIDY.exposure})
    data = read_frame(tmp_path, rates)
    assert_allclose(data.rates, WIDE["deaths"] / WIDE["exposure"])
    with pytest.raises(ms.DataError, match=r"rates alone.*gaussian"):
        ms.CBD().fit(data)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (TIDY.rename(columns={"deaths": "exposure", "exposure": "deaths"}), "swapped"),
        (TIDY[["year", "age"]].assign(mx=1000 * TIDY.deaths / TIDY.exposure), "per=1000"),
        (TIDY.replace({"year": {1992: 20190}}), "'20190' is not a year"),
        (TIDY.replace({"age": {"70-74": "2020-01-04 00:00:00"}}), "into a date"),
    ],
)
def test_near_misses_are_named(tmp_path, frame, message):
    with pytest.raises(ms.DataError, match=message):
        read_frame(tmp_path, frame)


def test_two_sexes_and_none_chosen_is_said(tmp_path):
    with pytest.warns(ms.MortssWarning, match="none was chosen"):
        assert read_frame(tmp_path, pd.concat([TIDY.assign(Gender=sex) for sex in "MF"])).populations == [
            "male",
            "female",
        ]


def test_one_name_in_two_spellings_of_its_accent_is_one_population(tmp_path):
    data = read_frame(
        tmp_path, TIDY.assign(region=["Zu\u0308rich", *["Z\u00fcrich"] * 11], sex=["F.", *["female"] * 11])
    )
    assert (data.name, data.sex, data.populations) == ("Zürich", "female", [])


def test_suppressed_cells_are_missing(tmp_path):
    with pytest.warns(ms.MortssWarning, match="1 cell of deaths suppressed"):
        data = read_frame(tmp_path, TIDY.assign(deaths=["Suppressed", *TIDY.deaths[1:]]))
    assert np.isnan(data.deaths[0, 0]) and data.observed.sum() == 11


def test_an_rds_file(tmp_path):
    import rdata

    rdata.write_rds(tmp_path / "data.rds", TIDY.astype({"age": object}))
    assert_read(ms.read(tmp_path / "data.rds"), WIDE)


@pytest.mark.parametrize(
    ("files", "options", "year", "expected"),
    [
        (["r/EWMaleData.rda"], {}, 2010, 78.6),
        (["r/france.rda"], {"sex": "female", "ages": (0, 100)}, 2006, 84.2),
        (["ons/nationallifetables3yruk.xlsx"], {"sex": "female"}, 2019, 82.86),
    ],
)
def test_real_files_give_their_life_expectancy(files, options, year, expected):
    data = ms.read([shared(f"data/formats/{name}") for name in files], years=(year, year), **options)
    assert data.history(1).life_expectancy(central=True).item() == pytest.approx(expected, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("heading", ["6O", "", "n/a"])
def test_a_wide_tables_first_column_is_not_dropped_in_silence(tmp_path, heading):
    rows = [f"year,{heading},61,62,63", *(f"{year},0.015,0.016,0.017,0.018" for year in YEARS)]
    (tmp_path / "rates.csv").write_text("\n".join(rows))
    with pytest.warns(ms.MortssWarning, match=f"column '{heading or 'column 2'}' has numbers, but names no age"):
        assert list(ms.read(tmp_path / "rates.csv").ages) == [61, 62, 63]


def test_ineds_deaths_and_rates_below_their_front_matter_agree_with_hmd():
    files = [shared(f"data/causes/ined/ined-cod-fra-1925-1999-{kind}.csv.gz") for kind in ("counts", "rates")]
    how = {"columns": {"deaths": "dx", "cause": "cod"}, "cause": "000*-999*", "per": 100_000}
    data, theirs = (
        ms.read(files, sex="female", years=(1960, 1990), **how),
        hmd("FRATNP", "female", (0, 110), (1960, 1990)),
    )
    assert_allclose(data.deaths.sum("age"), theirs.deaths.sum("age"), rtol=0.01)
    assert_allclose(data.exposures.sum("age"), theirs.exposures.sum("age"), rtol=0.01)


@pytest.mark.slow
def test_the_ons_deaths_by_cause_add_up_to_hmds():
    files = [shared(f"data/formats/ons/{name}") for name in ("icd7.xlsx", "popln_tcm77-215653.xls")]
    data, theirs = ms.read(files, sex="female", cause="*"), hmd("GBRTENW", "female", (0, 110), (1958, 1967))
    assert_allclose(data.deaths.sum("age"), theirs.deaths.sum("age"), rtol=1e-4)
    # The HMD makes its own estimates of exposure, so these are compared with the sheet's.
    printed = pd.read_excel(files[1], "POPLNS").query("SEX == 2").groupby("YR")["POP"].sum()
    assert_array_equal(data.exposures.sum("age"), printed.loc[1958:1967])


def test_a_population_file_gives_the_mean_of_two_januaries_within_the_same_borders():
    files = next(shared("data/hmd/BEL").glob("Deaths*")), shared("data/formats/hmd/BEL.Population.txt.gz")
    data = ms.read(*files, sex="male", ages=(5, 80), years=(1922, 2015))
    with gzip.open(files[1], "rt") as file:
        men = pd.read_csv(file, sep=r"\s+", skiprows=2, dtype=str).query("Age == '30'").set_index("Year").Male
    for year, ends in (1924, ["1924", "1925-"]), (1925, ["1925+", "1926"]):
        assert data.exposures.sel(year=year, age=30) == pytest.approx(men[ends].astype(float).mean())


def test_a_cdc_wonder_export():
    path = shared("data/formats/cdc-wonder/ucd_1999-2020_year_age_cause.txt.gz")
    with gzip.open(path, "rt") as file:
        rows = pd.read_csv(file, sep="\t")
    expected = rows[rows.iloc[:, 5] == "Drowning"].groupby("Year").Deaths.sum()
    data = ms.read(path, cause="Drowning")
    assert data.age_labels == ["1-4", "5-14", "15-24"]
    assert_array_equal(data.deaths.sum("age"), expected)


def test_deaths_that_lack_an_age_of_the_exposures_are_refused(tmp_path):
    wide = tables(0, AGES[0])
    wide["deaths"].iloc[:, :3].to_csv(tmp_path / "deaths.csv")
    wide["exposure"].to_csv(tmp_path / "exposure.csv")
    with pytest.raises(ms.DataError, match=r"only one of .* age 3"):
        ms.read(tmp_path / "deaths.csv", tmp_path / "exposure.csv")
