import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mortss as ms

DEATHS = np.arange(12.0).reshape(4, 3)
EXPOSURES = DEATHS + 100


def small(deaths=DEATHS, exposures=EXPOSURES, ages=(60, 61, 62), years=range(2000, 2004)):
    return ms.Mortality.from_arrays(deaths, exposures, ages=ages, years=years)


def changed(array, value):
    copy = array.copy()
    copy[1, 2] = value
    return copy


def test_example_is_denmark():
    women, men, both = ms.example("female"), ms.example("male"), ms.example()
    assert women.deaths.dims == ("year", "age") and women.deaths.shape == (39, 100)
    assert (women.years[0], women.age_labels[-1]) == (1974, "99+")
    assert (men.deaths[0, 0], women.deaths[-1, -1], women.exposures[-1, -1]) == (
        459,
        594,
        1339.5,
    )  # as in M.dk
    xr.testing.assert_equal(both.deaths, women.deaths + men.deaths)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"deaths": changed(DEATHS, -1)}, "deaths are negative in year 2001, age 62"),
        ({"exposures": changed(EXPOSURES, -1)}, "exposures are negative in year 2001, age 62"),
        ({"deaths": changed(DEATHS, np.inf)}, "infinite in year 2001, age 62"),
        ({"deaths": DEATHS.T}, "Transpose"),
        ({"deaths": [["a"] * 3] * 4}, "array of numbers"),
        ({"ages": [60, 61, 61]}, "Age 61 starts two groups"),
        ({"ages": [60, 61, 63]}, "61 and 63 leave a gap"),
        ({"ages": ["60-64", "62-66", "67+"]}, "60-64 and 62 overlap"),
        ({"ages": [60, 60.5, 61]}, "'60.5' is not an age"),
        ({"years": [2000, 2001, 2001, 2002]}, "Year 2001 appears twice"),
        ({"years": [2000, 2005, 2010, 2015]}, "steps of 5"),
        ({"years": [2000, 2001, 2002, 20190]}, "'20190' is not a year"),
        ({"years": [2000, 2001, 2002, 9003]}, "limit is 2000 years"),
    ],
)
def test_bad_arrays_are_refused_by_name(arguments, message):
    with pytest.raises(ms.DataError, match=message):
        small(**arguments)


def test_zero_exposure_is_missing_and_zero_deaths_are_not():
    observed = small(exposures=changed(EXPOSURES, 0)).observed
    assert observed[0, 0] and not observed[1, 2] and observed.sum() == 11


def test_an_absent_year_keeps_its_place():
    with pytest.warns(ms.MortssWarning, match="no data for 2002"):
        data = small(years=[2000, 2001, 2003, 2004])
    assert list(data.years) == list(range(2000, 2005)) and data.deaths.sel(year=2002).isnull().all()
    assert_array_equal(data.deaths.sel(year=2003), DEATHS[2])


@pytest.mark.parametrize(
    ("pick", "message"),
    [
        ({"ages": (50, 61)}, "ages 50-61 reach outside the data, which cover 60-62"),
        ({"years": (2000, 2010)}, "years 2000-2010 reach outside the data, which cover 2000-2003"),
        ({"years": (2003, 2001)}, "run backwards"),
        ({"ages": 60}, "inclusive pair"),
    ],
)
def test_bad_ranges_are_refused_by_name(pick, message):
    with pytest.raises(ms.DataError, match=message):
        small().select(**pick)


def test_groups_keep_their_widths_and_totals():
    single = ms.example("male")
    data = single.group_ages([0, 1, *range(5, 90, 5)])
    assert data.age_labels[:3] == ["0", "1-4", "5-9"] and data.age_labels[-1] == "85+"
    assert_array_equal(data.deaths.sel(age=85), single.deaths.sel(age=slice(85, None)).sum("age"))
    assert data.select(ages=(5, 84)).age_labels[-1] == "80-84"
    with pytest.raises(ms.DataError, match="split a group"):
        data.select(ages=(3, 84))


def test_a_partly_missing_group_is_missing_with_a_warning():
    with pytest.warns(ms.MortssWarning, match="1 grouped cell missing"):
        assert small(changed(DEATHS, np.nan)).group_ages([60, 61]).observed.sum() == 7


def test_bare_starts_of_groups_are_read_as_groups_with_a_warning():
    with pytest.warns(ms.MortssWarning, match=r"last as open \(70\+\)"):
        assert small(ages=[60, 65, 70]).age_labels == ["60-64", "65-69", "70+"]


def test_concat_keeps_each_population_whole():
    men, women = ms.example("male", years=(1980, 2000)), ms.example("female")
    many = ms.concat({"m": men, "w": women})
    assert many.deaths.dims == ("population", "year", "age") and many["m"].sex == "male"
    xr.testing.assert_identical(many["m"].deaths, men.deaths)
    with pytest.raises(ms.DataError, match="same ages"):
        ms.concat({"m": men, "w": women.select(ages=(0, 90))})


@given(st.integers(0, 10**6), st.sampled_from([(3, 4, 5), ("0", "1-4", "5+"), ("80-84", "85-89", "90-94")]))
def test_a_shuffled_frame_reads_back_equal(seed, ages):
    data = small(np.random.default_rng(seed).gamma(2, 1, (4, 3)), ages=ages)
    back = ms.Mortality.from_frame(data.to_frame().sample(frac=1, random_state=seed))
    xr.testing.assert_identical(back.deaths, data.deaths)
    xr.testing.assert_identical(back.exposures, data.exposures)


def test_frames_split_by_their_grouping_columns():
    frame = small().to_frame()
    parts = [frame.assign(population=place, sex=sex) for place in ("N", "S") for sex in ("F", "M")]
    assert ms.Mortality.from_frame(pd.concat(parts)).populations == [
        "N female",
        "N male",
        "S female",
        "S male",
    ]


def test_frames_name_duplicates_and_absent_columns_and_rows():
    frame = small().to_frame()
    with pytest.raises(ms.DataError, match="duplicate of the cell year 2001, age 61"):
        ms.Mortality.from_frame(pd.concat([frame, frame.iloc[[4]]]))
    renamed = frame.rename(columns={"exposure": "risk"})
    with pytest.raises(ms.DataError, match="No column for exposure"):
        ms.Mortality.from_frame(renamed)
    with pytest.warns(ms.MortssWarning, match="no row for 1 cell"):
        data = ms.Mortality.from_frame(renamed.drop(4), columns={"exposure": "risk"})
    assert not data.observed.sel(year=2001, age=61)
