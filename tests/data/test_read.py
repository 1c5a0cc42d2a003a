import contextlib
import gzip
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mortss as ms
from mortss.data.readers import text as text_module

from support import shared

CSV = "year,age,deaths,exposure\n2000,0,12,1500.5\n2000,1+,1034,22000\n2001,0,0,1400.25\n2001,1+,998,21000\n"


def hmd_text(what, scale, place="Utopia"):
    rows = [
        f"  {year}   {age:>5}   {scale * (i + 1):.2f}   {'.' if (year, i) == (2001, 1) else scale * 2}   {scale * 9}"
        for year in (2000, 2001)
        for i, age in enumerate(["108", "109", "110+"])
    ]
    return (
        f"{place}, {what} (period 1x1), \tLast modified: 01 Jan 2020\n\n  Year  Age  Female  Male  Total\n"
        + "\n".join(rows)
    )


@pytest.fixture
def folder(tmp_path):
    (path := tmp_path / "UTO").mkdir()
    (path / "Deaths_1x1.txt").write_bytes(hmd_text("Deaths", 1).replace("\n", "\r\n").encode())
    (path / "Exposures_1x1.txt.gz").write_bytes(gzip.compress(hmd_text("Exposure to risk", 10).encode()))
    return path


def read_csv(folder, content, **options):
    path = folder / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return ms.read(path, **options)


def test_hmd_folders_and_files_read_alike(folder):
    deaths, exposures = folder / "Deaths_1x1.txt", folder / "Exposures_1x1.txt.gz"
    for paths in ([folder], [exposures, deaths], [[deaths, exposures]], [deaths]):
        data = ms.read(*paths, sex="female")
        assert (data.name, data.age_labels) == ("UTO female", ["108", "109", "110+"])
        assert_array_equal(data.deaths, [[1, 2, 3]] * 2)
        assert_array_equal(data.exposures, [[10, 20, 30]] * 2)
    assert_array_equal(ms.read(folder, sex="male").observed, [[True] * 3, [True, False, True]])
    with pytest.warns(ms.MortssWarning, match="their total is used"):
        assert ms.read(folder).deaths[0, 0] == 9


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            hmd_text("Deaths", 1).replace("2.00", "two", 1),
            r"Deaths_1x1.txt: line 5: female 'two' is not a number",
        ),
        (hmd_text("Deaths", 1)[:-8], "line 9: expected 5 fields"),
        (hmd_text("Deaths", 1).replace("109", "108"), "line 5: duplicate of the cell sex female, year 2000, age 108"),
        (hmd_text("Deaths", -1), "deaths are negative in year 2000, age 108"),
        (hmd_text("Deaths", 1).rsplit("\n", 1)[0], "has sex female, year 2001, age 110"),
        (hmd_text("Deaths", 1, "Erewhon"), "different populations: Erewhon and Utopia"),
        (hmd_text("Exposure to risk", 1), "Give deaths, and exposures"),
        (hmd_text("Deaths", 1).replace("period", "cohort"), "birth cohort"),
        ("<!DOCTYPE html><html>Please log in", "web page"),
    ],
)
def test_bad_hmd_files_are_refused_by_name(folder, content, message):
    (folder / "Deaths_1x1.txt").write_text(content)
    with pytest.raises(ms.DataError, match=message):
        ms.read(folder, sex="female")


def test_absent_files_are_named(folder):
    with pytest.raises(ms.DataError, match="nowhere does not exist"):
        ms.read(folder / "nowhere")
    (folder / "Deaths_1x1.txt").unlink()
    with pytest.raises(ms.DataError, match="does not hold both"):
        ms.read(folder)


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        gzip.compress(CSV.encode(), mtime=0),
        CSV.encode("utf-8-sig"),
        CSV.replace(",", "\t").encode("utf-16"),
        CSV.replace("\n", "\r"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", ";").replace(".", ",").replace("22000", "22.000"),
        CSV.replace("1034", '"1,034"'),
        "Deaths in Utopia\n\n" + CSV.upper().replace("EXPOSURE", "Person-years").replace(",", " , ") + ",,,\n",
        CSV.replace("1+", "1 and over").replace(",0,1", ",<1,1", 1),
    ],
)
def test_csv_files_as_people_save_them(tmp_path, content):
    data = read_csv(tmp_path, content)
    assert data.age_labels == ["0", "1+"]
    assert_array_equal(data.deaths, [[12, 1034], [0, 998]])
    assert_array_equal(data.exposures, [[1500.5, 22000], [1400.25, 21000]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("998", "many"), "data.csv: line 5: deaths 'many' is not a number"),
        (CSV + "2001,0,3,10\n", "line 6: duplicate of the cell year 2001, age 0"),
        (CSV.replace("1034", "1,034"), "line 3: expected 4 fields"),
        (CSV.replace("1+", "04-Jan"), "line 3: '04-Jan' is not an age"),
        (CSV.replace("2001", "2001-2005"), "line 4: '2001-2005' is not a year"),
        (
            "year;age;deaths;exposure\n2000;0;5;1,500\n",
            "line 2: '1,500' could hold a decimal mark or a thousands mark",
        ),
        (CSV.replace("exposure", "weight"), "No column for exposure"),
        (gzip.compress(CSV.encode(), mtime=0)[:-12], "Cannot read"),
        (b"PK\x03\x04 and so on", "workbook"),
        ("", "empty"),
    ],
)
def test_bad_csv_files_are_refused_by_name(tmp_path, content, message):
    with pytest.raises(ms.DataError, match=message):
        read_csv(tmp_path, content)


def test_a_guessed_encoding_is_said(tmp_path):
    with pytest.warns(ms.MortssWarning, match="not UTF-8"):
        assert read_csv(tmp_path, "Österreich\n".encode("cp1252") + CSV.encode()).deaths[0, 0] == 12


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "LARGEST_FILE", 2**20)
    with pytest.raises(ms.DataError, match="more than 1 MB"):
        read_csv(tmp_path, gzip.compress(b"0" * 2**21))


@settings(max_examples=150)
@given(st.integers(0, len(CSV)), st.integers(0, 6), st.text(',;"\n\t .-+<e019xé\0', max_size=5))
def test_damaged_text_is_read_or_refused_but_never_crashes(tmp_path_factory, at, cut, insert):
    with contextlib.suppress(ms.DataError), warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MortssWarning)
        data = read_csv(tmp_path_factory.getbasetemp(), CSV[:at] + insert + CSV[at + cut :])
        assert not (data.deaths < 0).any() and data.deaths.shape == data.exposures.shape


def test_real_hmd_files():
    usa = ms.read(shared("data/hmd/USA"), sex="male")
    assert usa.deaths.shape == (91, 111) and usa.deaths[0, 0] == 68438.11 and np.isinf(usa.widths[-1])
    belgium = ms.read(shared("data/hmd/BEL"), sex="female", ages=(0, 90), years=(1910, 1920))
    assert list(belgium.years[~belgium.observed.any("age")]) == list(range(1914, 1919))


def test_real_5x1_files_give_groups_that_agree_with_single_ages():
    with pytest.warns(ms.MortssWarning, match="rate of zero"):
        grouped = ms.read(shared("data/formats/hmd/CAN.Deaths_5x1.txt.gz"), sex="female", ages=(0, 84))
    assert grouped.age_labels[:3] == ["0", "1-4", "5-9"]
    single = ms.read(shared("data/hmd/CAN"), sex="female", ages=(0, 84), years=(1921, 2011))
    assert_allclose(grouped.rates, single.group_ages(list(grouped.ages)).rates, rtol=0.05)  # two HMD revisions
