"""Files as statistical offices publish them, written here from one simulated table."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mortss as ms
from mortss.cli import main
from mortss.data.readers import sheets, text
from mortss.data.readers.plain_table import plain_table
from mortss.report.folder import write_folder

from support import hmd

pytestmark = pytest.mark.filterwarnings("ignore::mortss.MortssWarning")
YEARS, SEXES = [2001, 2002, 2003], ["female", "male"]
AGES = {
    "plain": ["0", "1", "2", "3+"],
    "eurostat": ["Y_LT1", "Y1", "Y2", "Y_OPEN"],
    "labelled": ["Less than 1 year", "1 year", "2 years", "Open-ended age class"],
    "german": ["unter 1 Jahr", "1 bis unter 2 Jahre", "2-Jährige", "3 Jahre und mehr"],
    "french": ["moins de 1 an", "1 an", "2 ans", "3 ans et plus"],
    "canadian": ["Age at time of death, under 1 year", "Age at time of death, 1 year", "2 years", ">2"],
}
SEX_LABELS = [("F", "M"), ("Females", "Males"), ("weiblich", "männlich"), ("Femmes", "Hommes")]


def figures(seed):
    rng = np.random.default_rng(seed)
    return {"deaths": rng.integers(0, 3000, (2, 3, 4)), "exposure": rng.integers(30_000, 90_000, (2, 3, 4))}


def laid_out(values, ages, sexes, layout, title):
    """The text of one kind of figure, (sex, year, age)."""
    by_age = values.transpose(2, 1, 0).reshape(4, -1)
    if layout == "bulk":
        rows = [
            [f"A,{sex},{age.replace(',', '')}", *(f"{n} p" for n in values[s, :, a])]
            for s, sex in enumerate(sexes)
            for a, age in enumerate(ages)
            if "," not in age
        ]
        return "\n".join("\t".join(row) for row in [["freq,sex,age\\TIME_PERIOD", *(f"{y} " for y in YEARS)], *rows])
    if layout == "long":
        cells = pd.MultiIndex.from_product([sexes, YEARS, ages], names=["SEX", "REF_DATE", "AGE"])
        return pd.Series(values.ravel(), cells, name="OBS_VALUE").reset_index().assign(OBS_FLAG="").to_csv(index=False)
    heads = [f"Age;{';'.join(f'{sex} {year}' for year in YEARS for sex in sexes)}"]
    if layout == "two rows":
        heads = [";" + ";;".join(map(str, YEARS)) + ";", "Age;" + ";".join(sexes * 3)]
    rows = [
        ";".join([age, *map(str, row)])
        for age, row in zip([*ages, "Total"], [*by_age, by_age.sum(axis=0)], strict=True)
    ]
    return "\n".join([title, *heads, *rows])


@given(
    st.integers(0, 99),
    st.sampled_from(list(AGES)),
    st.sampled_from(SEX_LABELS),
    st.sampled_from(["bulk", "long", "two rows", "one row"]),
    st.booleans(),
)
def test_one_table_reads_the_same_in_any_publishers_layout(tmp_path_factory, seed, ages, sexes, layout, zipped):
    folder, truth = tmp_path_factory.mktemp("layouts"), figures(seed)
    labels = AGES["eurostat" if layout == "bulk" else ages]
    with zipfile.ZipFile(folder / "both.zip", "w") as archive:
        for kind, values in truth.items():
            (folder / f"{kind}.csv").write_text(laid_out(values, labels, sexes, layout, kind), "utf-8")
            archive.write(folder / f"{kind}.csv", f"{kind}.csv")
    data = ms.read([folder / "both.zip"] if zipped else sorted(folder.glob("*.csv")), sex=SEXES)
    assert data.age_labels == AGES["plain"] and list(data.years) == YEARS
    assert_array_equal([data.deaths, data.exposures], list(truth.values()))


def read(folder, content, name="data.csv", **options):
    (folder / name).write_text(content, "utf-8")
    return ms.read(folder / name, **options)


@pytest.mark.parametrize("ages", [range(101), [0, 1, *range(5, 95, 5)]])
def test_a_q_comes_back_as_it_was_given(tmp_path, ages):
    chances = np.append(0.13, 0.002 * np.exp(0.06 * np.array(ages[1:])))
    table = pd.DataFrame({"year": 2000, "age": ages, "nqx": chances, "sex": "male"})
    assert_allclose(
        read(tmp_path, table.to_csv(index=False)).history(1).life_table().qx[: len(ages)], chances, rtol=2e-3
    )


def test_open_groups_that_differ_between_years_are_joined(tmp_path):
    rows = ["2000,0,1,100", "2000,1,2,100", "2000,Y_OPEN,3,100", "2001,0,4,100", "2001,1,:,:", "2001,Y_OPEN,5,200"]
    data = read(tmp_path, "\n".join(["year,age,deaths,exposure", *rows]))
    assert data.age_labels == ["0", "1+"] and data.deaths.values.tolist() == [[1, 5], [4, 5]]


def test_populations_on_one_day_are_averaged_unless_the_user_says_otherwise(tmp_path):
    content = "year,age,deaths,Population on 1 January\n2000,60,1,100\n2001,60,2,200\n2002,60,3,400\n"
    assert read(tmp_path, content).exposures.values.ravel().tolist() == [150, 300]
    assert read(tmp_path, content, exposure="central").exposures.values.ravel().tolist() == [100, 200, 400]


def test_disagreements_and_unused_columns_reach_the_notes_and_the_command(tmp_path, capsys):
    content = "year,age,deaths,exposure,rate,colour\n"
    content += "2000,60,50,1000,0.05,a\n2000,61,60,1000,0.09,b\n2000,Total,120,2000,0.06,c\n"
    with pytest.warns(ms.MortssWarning) as said:
        notes = " ".join(read(tmp_path, content).notes)
    assert (
        len(said) == 2 and "'colour'" in notes and "line 3: 0.09 against 0.06" in notes and "120 against 110" in notes
    )
    with pytest.raises(SystemExit, match="0"):
        main(["inspect", str(tmp_path / "data.csv")])
    assert "deaths: 110, in 2,000" in capsys.readouterr().out


def test_wonders_suppressed_counts_are_censored_and_its_partial_year_is_left_out(tmp_path):
    rows = [
        "2020\t1\tSuppressed\t900",
        "2020\t2\tMissing\t900",
        "2020\t3\t12\t900",
        "2021 (provisional and partial)\t1\t10\t900",
    ]
    rows += [f"2019\t{age}\t11\t{900 + age}" for age in (1, 2, 3)]
    data = read(tmp_path, "\n\t".join(["Notes\tYear\tAge\tDeaths\tPopulation", *rows]))
    assert data.suppressed_below == 10 and data._suppressed.tolist() == [[False] * 3, [True, False, False]]


def test_an_ods_workbook_with_repeated_cells(tmp_path):
    def row(*cells):
        return "<t:table-row>" + "".join(f"<t:table-cell><x:p>{cell}</x:p></t:table-cell>" for cell in cells) + edge

    edge = '<t:table-cell t:number-columns-repeated="16000"/></t:table-row>'
    spaces = " ".join(
        f'xmlns:{key}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for key, name in (("t", "table"), ("x", "text"))
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        body = (
            row("year", "age", "deaths", "exposure")
            + row(2000, 60, 7, 100)
            + f'<t:table-row t:number-rows-repeated="999999">{edge}'
        )
        archive.writestr("content.xml", f"<d {spaces}><t:table>{body}</t:table></d>")
    assert ms.read(tmp_path / "a.ods").rates.item() == 0.07


def test_a_zip_that_expands_too_far_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "LARGEST_FILE", 2**20)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "0" * 2**22)
    with pytest.raises(ms.DataError, match="unpacks to more than 1 MB"):
        ms.read(tmp_path / "a.zip")


def test_a_plain_table_takes_the_fast_path_and_keeps_every_digit():
    table = ms.example(SEXES, ages=(60, 62), years=(2000, 2002)).to_frame()
    table["exposure"] = np.random.default_rng(0).lognormal(10, 1, len(table))
    table["population"] = table["population"].map({"female": "01", "male": "1"})
    found = plain_table(table.to_csv(index=False).encode())[2].set_axis(table.columns, axis=1)
    assert_array_equal(found["exposure"], table["exposure"])
    assert_array_equal(found["population"], table["population"])


@given(st.floats(0, 1), st.integers(0, 9), st.text(',\n" #-.e1x', max_size=3))
def test_the_fast_path_reads_what_the_careful_one_does(tmp_path_factory, share, cut, insert):
    buffer = io.StringIO()
    ms.example(SEXES, ages=(60, 62), years=(2000, 2002)).to_frame().to_csv(buffer, index=False)
    whole, found = buffer.getvalue(), []
    at = int(share * len(whole))
    for limit in (0, 10**9):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sheets, "_LARGE_TEXT", limit)
            try:
                found.append(
                    read(tmp_path_factory.getbasetemp(), whole[:at] + insert + whole[at + cut :]).to_frame().to_csv()
                )
            except ms.DataError:
                found.append(None)
    assert found[0] == found[1]


@pytest.mark.parametrize("code", ["ISL", "BEL"])
def test_observed_life_expectancy_is_finite_in_every_year_with_data(code):
    data = hmd(code, "male", None, None)
    history = data.history(3)
    lives = history.life_expectancy(65, central=True), history.life_expectancy(0).max("draw", skipna=False)
    assert (
        all((np.isfinite(own) == data.observed.any("age")).all() for own in lives) and "pooled" in history.warnings[0]
    )


def test_a_file_that_cannot_be_replaced_leaves_the_whole_folder_as_it_was(tmp_path, monkeypatch):
    write_folder(tmp_path, dict.fromkeys("abc", "old"))
    replace = Path.replace

    def locked(self, target):
        if "b" in (self.name, target.name):
            raise PermissionError(13, "in use")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(OSError, match=r"Cannot replace .*b .*nothing was changed"):
        write_folder(tmp_path, dict.fromkeys("abcd", "new"))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys("abc", "old")
