"""A row for each person, against a count of their days one by one."""

from calendar import isleap
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortss as ms

from support import no_warning, shared

pytestmark = pytest.mark.filterwarnings("ignore::mortss.MortssWarning")

PERIOD = date(2015, 3, 15), date(2021, 2, 28)
HEADER = "id,sex,birth,start,death,amount"
ROWS = ["1,F,1940-05-17,2001-01-01,2018-06-20,900", "2,M,1945-01-30,2010-02-01,,1500"]


def awkward_people(count=300, seed=0):
    """Their dates crowd on 29 February, New Year, birthdays and the period's ends."""
    rng = np.random.default_rng(seed)
    rows = []
    for number in range(count):
        month, day = [(2, 29), (2, 28), (3, 1), (1, 1), (12, 31), (3, 15), (7, 19)][number % 7]
        birth = date(1928 + 4 * int(rng.integers(6)), month, day)
        days = [
            *PERIOD,
            date(2016, 2, 29),
            date(2017, 3, 1),
            date(2018, 1, 1),
            birth.replace(2016),
            birth.replace(2020),
        ]
        start, end = sorted(days[rng.integers(7)] + timedelta(int(rng.choice([-400, -1, 0, 0, 1]))) for _ in "ab")
        fate = rng.integers(3)
        ends = (end if fate == 0 else None), (end if fate == 1 else None)
        rows.append((number, "FM"[rng.integers(2)], birth, start, *ends, round(rng.lognormal(8, 1), 2)))
    return pd.DataFrame(rows, columns=["id", "sex", "birth", "start", "death", "exit", "amount"])


def day_by_day(people):
    deaths, exposures = Counter(), Counter()
    for person in people.itertuples():
        day = max(person.start, PERIOD[0])
        while day <= min(person.death or person.exit or date.max, PERIOD[1]):
            age = day.year - person.birth.year - ((day.month, day.day) < (person.birth.month, person.birth.day))
            exposures[day.year, age] += 1 / (366 if isleap(day.year) else 365)
            deaths[day.year, age] += day == person.death
            day += timedelta(1)
    return deaths, exposures


def read(folder, *lines, period=("2016-01-01", "2019-12-31"), **options):
    (folder / "records.csv").write_text("\n".join(lines))
    return ms.read_records(folder / "records.csv", period, **options)


def test_each_bands_exposures_and_deaths_equal_a_count_of_days(tmp_path):
    people = awkward_people()
    people.to_csv(tmp_path / "records.csv", index=False)
    data = ms.read_records(tmp_path / "records.csv", PERIOD, bands=[3000])
    assert data.populations == ["female 0-3000", "female 3000+", "male 0-3000", "male 3000+"]
    for name, (_, group) in zip(data.populations, people.groupby(["sex", people.amount >= 3000]), strict=True):
        for found, counted in zip((data[name].deaths, data[name].exposures), day_by_day(group), strict=True):
            assert_allclose(found, [[counted[year, age] for age in data.ages] for year in data.years], atol=1e-9)
            assert found.sum() == pytest.approx(sum(counted.values()))
    assert not (data.deaths > 0).where(data.exposures == 0, False).any()


@settings(max_examples=10)
@given(st.integers(0, 99), st.sampled_from([None, 3, [1000, 3000, 9000]]))
def test_the_bands_add_up_to_the_whole(tmp_path_factory, seed, bands):
    awkward_people(seed=seed).to_csv(path := tmp_path_factory.mktemp("bands") / "records.csv", index=False)
    parts = ms.read_records(path, PERIOD, bands=bands)
    whole = ms.read_records(path, PERIOD, bands=1, sex="total")
    assert len(parts.populations) > 2 and any("The bands of pension are 0-" in note for note in parts.notes)
    assert_allclose(parts.exposures.sum("population"), whole.exposures, atol=1e-9)
    assert_allclose(parts.deaths.sum("population"), whole.deaths)


def test_default_bands_share_out_the_pensions(tmp_path):
    path = ms.example_scheme(tmp_path, 3000).records
    with no_warning():
        data = ms.read_records(path, (2005, 2012), sex="male")
    edges = [float(name.split()[1].split("-")[0].rstrip("+")) for name in data.populations]
    amounts = pd.read_csv(path).query("sex == 'M'").amount
    assert_allclose(amounts.groupby(pd.cut(amounts, [*edges, np.inf])).sum() / amounts.sum(), [1 / 6] * 6, atol=0.04)


@pytest.mark.parametrize(
    "written",
    [
        "{:%d/%m/%Y}".format,
        "{:%m/%d/%Y}".format,
        "{:%d.%m.%Y}".format,
        "{:%d-%b-%Y}".format,
        "{:%B %d, %Y}".format,
        "{:%Y%m%d}".format,
        "{:%Y-%m-%d}T00:00:00".format,
        lambda day: (day - date(1899, 12, 30)).days,
        None,  # a workbook's own dates
    ],
)
def test_dates_may_be_written_in_many_ways(tmp_path, written):
    people = awkward_people(60)
    people.to_csv(tmp_path / "plain.csv", index=False)
    if written is None:
        people.to_excel(path := tmp_path / "records.xlsx", index=False)
    else:
        dates = people[["birth", "start", "death", "exit"]].map(lambda day: written(day) if day else "")
        people.assign(**dates).to_csv(path := tmp_path / "records.csv", index=False)
    found, plain = (ms.read_records(file, PERIOD) for file in (path, tmp_path / "plain.csv"))
    assert found.exposures.equals(plain.exposures) and found.deaths.equals(plain.deaths)


def test_an_open_order_is_asked_for(tmp_path):
    lines = HEADER, "1,F,01/02/1940,01/01/2001,03/04/2018,900"
    with pytest.raises(ms.DataError, match=r"line 2.*'01/02/1940'.*dates='day-first'"):
        read(tmp_path, *lines)
    lived = [read(tmp_path, *lines, dates=order).exposures.sum().item() for order in ("day-first", "month-first")]
    assert lived == pytest.approx([2 + 93 / 365, 2 + 63 / 365])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("3,F,1941-02-29,2001-01-01,,9", "line 4: birth '1941-02-29' is no day"),
        ("3,F,1941,2001-01-01,,9", "line 4: birth '1941' is a year"),
        ("3,F,17/05/41,2001-01-01,,9", "line 4.*no century"),
        ("3,F,,2001-01-01,,9", "line 4: birth"),
        ("3,F,1941-01-01,soon,,9", "line 4: start 'soon'"),
        ("3,F,1941-01-01,1931-01-01,,9", "line 4.*before the birth"),
        ("3,F,1941-01-01,2001-01-01,2000-12-31,9", "line 4: death.*before the start"),
        ("3,F,1880-01-01,2001-01-01,,9", "line 4.*over 120"),
        ("3,,1941-01-01,2001-01-01,,9", "line 4: sex"),
        ("3,F,1941-01-01,2001-01-01,,", "line 4: amount"),
        ("3,F,1941-01-01,2001-01-01,,-9", "line 4: amount"),
        ("3,F,13/01/1941,01/13/2001,,9", "line 4.*if read"),
        ("3,F,1941-01-01", "line 4: expected 6"),
        (ROWS[1], "line 4: id '2' is also in line 3, for some of the same days"),
        ("2,M,1945-01-31,2000-01-01,2001-01-01,9", "line 3.*also in line 4, with another date of birth"),
        ("1,F,1940-05-17,2019-01-01,,9", "line 4.*line 2, with an earlier death"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    with pytest.raises(ms.DataError, match=message):
        read(tmp_path, HEADER, *ROWS, row)


@pytest.mark.parametrize(
    ("heading", "dead", "left", "options"),
    [("died", "1", "0", {}), ("status", "Deceased", "Transferred out", {}), ("status", "7", "3", {"died": "7"})],
)
def test_an_exit_with_a_status_is_a_death_or_not(tmp_path, heading, dead, left, options):
    rows = [f"F,1940-05-17,2001-01-01,2018-06-20,{dead}", f"F,1941-05-17,2001-01-01,2016-12-31,{left}"]
    data = read(tmp_path, f"gender,DOB,entry_date,exit_date,{heading}", *rows, **options)
    assert (data.sex, data.deaths.sum(), data.deaths.sel(year=2018, age=78)) == ("female", 1, 1)
    assert data.exposures.sum() == pytest.approx(3 + 171 / 365)


def test_what_is_lacking_comes_with_the_option_that_mends_it(tmp_path):
    with pytest.raises(ms.DataError, match=r"columns=\{'birth': 'Geb', 'start': 'In_payment_from'\}"):
        read(tmp_path, "id,sex,Geb,In_payment_from,death,amount", *ROWS)
    with pytest.raises(ms.DataError, match=r"If every date in 'exit' is a death, give columns=\{'death': 'exit'\}"):
        read(tmp_path, HEADER.replace("death", "exit"), *ROWS)
    with pytest.raises(ms.DataError, match=r"line 2: status '7' is not known.*died="):
        read(tmp_path, "birth,start,exit,status", "1940-05-17,2001-01-01,2018-06-20,7")
    with pytest.raises(ms.DataError, match="'Ceased on death' is not known"):
        read(tmp_path, "birth,start,exit,status", "1940-05-17,2001-01-01,2018-06-20,Ceased on death")
    with pytest.raises(ms.DataError, match="line 2: death '2018-06-20' is after the exit"):
        read(tmp_path, "birth,start,exit,death", "1940-05-17,2001-01-01,2018-05-31,2018-06-20")
    with pytest.raises(ms.DataError, match="reach outside the data"):
        read(tmp_path, HEADER, *ROWS, ages=(40, 50))
    with pytest.raises(ms.DataError, match=r"no deaths in the period.*2018-06-20"):
        read(tmp_path, HEADER, *ROWS, period=(2010, 2012))


@pytest.mark.parametrize("name", ["census_dat.rda", "canlifins.rda"])
def test_records_in_other_shapes_are_refused_with_what_they_lack(name):
    with pytest.raises(ms.DataError, match=r"No column for the date of birth.*cannot stand in for dates"):
        ms.read_records(shared(f"data/found/{name}"), (2000, 2019))


def test_doubts_are_warned_of_and_kept(tmp_path):
    twins = read(tmp_path, HEADER[3:], *(row[2:] for row in ROWS * 2), period=None)
    assert twins.deaths.sum() == 2 and "line 4" in twins.warnings[0] and "2018-06-01 to 2018-06-30" in twins.warnings[1]
    path = ms.example_scheme(tmp_path / "example", 1000).records
    assert "No death is recorded from 2003-01-01" in ms.read_records(path, (2003, 2012)).warnings[0]


def test_sheets_may_say_the_sex_and_only_one_need_have_deaths(tmp_path):
    people = awkward_people(90).rename(columns={"amount": "monthly pension"})
    people = people[(people.sex == "F") | people.death.isna()]
    with pd.ExcelWriter(tmp_path / "records.xlsx") as book:
        people[people.sex == "F"].drop(columns="sex").to_excel(book, sheet_name="Females", index=False)
        people[people.sex == "M"].drop(columns=["sex", "death"]).to_excel(book, sheet_name="Males", index=False)
    options = {"columns": {"amount": "monthly pension"}, "bands": [40_000]}
    found = ms.read_records(tmp_path / "records.xlsx", PERIOD, sheet=["Females", "Males"], times=12, **options)
    plain = ms.read_records(people.assign(**{"monthly pension": 12 * people["monthly pension"]}), PERIOD, **options)
    assert_allclose(found.exposures, plain.exposures)
    assert found.deaths.equals(plain.deaths) and "give times=12" in plain.warnings[0]


def test_the_example_replaces_no_other_file(tmp_path):
    (tmp_path / "members.csv").write_text("mine")
    with pytest.raises(FileExistsError, match=r"members\.csv"):
        ms.example_scheme(tmp_path, 100)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
