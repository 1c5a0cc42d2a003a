"""Standard tables and members' files as actuaries keep them, written here from made-up rates."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortss as ms
from mortss.cli import main

from found_files import following_advice

pytestmark = pytest.mark.filterwarnings("ignore::mortss.MortssWarning")
TABLES = files("pymort") / "table_xml"
AGES = np.arange(40, 111)
CHANCES = {"male": np.minimum(2e-5 * np.exp(0.1 * AGES), 0.6), "female": np.minimum(1e-5 * np.exp(0.1 * AGES), 0.6)}


def written(folder, content, name="table.csv"):
    (folder / name).write_text(content if isinstance(content, str) else content.to_csv(index=False), "utf-8")
    return folder / name


def function(name, chances):
    alive = 1e5 * np.cumprod(np.append(1, 1 - chances[:-1]))
    forms = {"qx": chances, "px": 1 - chances, "lx": alive, "mx": chances / (1 - chances / 2), "1000 qx": 1e3 * chances}
    return forms[name]


@settings(max_examples=60)
@given(
    st.sampled_from(["qx", "px", "lx", "mx", "1000 qx"]),
    st.sampled_from(["wide", "two rows", "from the corner", "long", "side by side", "one below the other", "sheets"]),
    st.sampled_from(["male", "female"]),
    st.sampled_from([(",", "."), (";", ",")]),
)
def test_any_function_in_any_layout_gives_each_sexs_q(tmp_path_factory, name, layout, sex, marks):
    folder = tmp_path_factory.mktemp("tables")
    parts = {each: pd.DataFrame({"Age": AGES, name: function(name, chances)}) for each, chances in CHANCES.items()}

    def text(frame, **options):
        return frame.to_csv(index=False, sep=marks[0], decimal=marks[1], **options)

    wide = parts["male"].merge(parts["female"], on="Age", suffixes=(" men", " women"))
    contents = {
        "wide": text(wide),
        "two rows": ",Males,Females\n".replace(",", marks[0]) + text(wide, header=["Age", name, name]),
        "from the corner": "Males,,Females\n".replace(",", marks[0]) + text(wide, header=["Age", name, name]),
        "long": text(pd.concat([part.assign(Gender=each[0]) for each, part in parts.items()])),
        "side by side": "Men,,Women,\n".replace(",", marks[0]) + text(pd.concat(parts.values(), axis=1)),
        "one below the other": "\n".join(f"Annuitants ({each})\n{text(part)}" for each, part in parts.items()),
    }
    if layout == "sheets":
        with pd.ExcelWriter(path := folder / "book.xlsx") as book:
            for each, part in parts.items():
                part.to_excel(book, sheet_name=each.title(), index=False, startrow=2, startcol=1)
    else:
        path = written(folder, contents[layout])
    table = ms.read_table(path, sex=sex)
    assert (table.name, table.sex) == ("qx", sex)
    assert_allclose(table.sel(age=slice(40, 109)), CHANCES[sex][:-1])
    with pytest.raises(ms.DataError, match="sex='male' or sex='female'"):
        ms.read_table(path)


@pytest.mark.parametrize("name", ["qx", "px", "lx", "1000 qx"])
@pytest.mark.parametrize("heading", ["tabulka", "qx"])
def test_figures_are_judged_whatever_their_heading(tmp_path, name, heading):
    path = written(tmp_path, pd.DataFrame({"vek": AGES, heading: function(name, CHANCES["male"])}))
    assert_allclose(following_advice(ms.read_table, path).sel(age=slice(40, 109)), CHANCES["male"][:-1])


def test_survival_is_refused_as_a_base_table_from_anywhere():
    with pytest.raises(ms.DataError, match="px"):
        ms.DeathRates.from_table(dict(zip(AGES, 1 - CHANCES["male"], strict=True)), year=2020)


def test_a_column_is_chosen_and_its_blank_ends_are_said(tmp_path):
    chances = pd.Series(CHANCES["male"], AGES)
    path = written(tmp_path, pd.DataFrame({"Age": AGES, "Employee": chances[:30], "Retiree": chances[10:]}, AGES))
    with pytest.raises(ms.DataError, match="'Employee', 'Retiree' could each be"):
        ms.read_table(path)
    with pytest.warns(ms.MortssWarning, match="runs from 50 to 110"):
        assert_allclose(ms.read_table(path, column="retiree"), chances[10:])
    with pytest.raises(ms.DataError, match="sex 'male', and not 'female'"):
        ms.read_table(written(tmp_path, "Men\nage,qx\n60,0.01\n"), sex="female")


@pytest.mark.parametrize(
    ("header", "shift", "last"),
    [
        ("Age,Duration 0,Duration 1,Durations 2+", 0, False),
        ("Issue age,1,2,Ultimate", 2, False),
        ("Age,1,2,Ult.,Att. Age", 2, True),
        ("[x],q[x],q[x]+1,qx+2", 2, False),
    ],
)
def test_the_ultimate_rates_are_at_their_attained_ages(tmp_path, header, shift, last):
    chances = dict(zip(AGES, CHANCES["male"], strict=True))
    rows = [[age, chances[age] / 2, chances[age] / 1.5, chances[age + shift], *[age + 2] * last] for age in AGES[:40]]
    path = written(tmp_path, "\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    with pytest.raises(ms.DataError, match="select periods"):
        ms.read_table(path)
    for table in following_advice(ms.read_table, path), ms.read_table(path, column="ultimate"):
        assert table.sel(age=65) == pytest.approx(chances[65])


def test_the_soas_select_table_and_its_exports_equal_pymorts_reading(tmp_path):
    from pymort import MortXML

    select, ultimate = (each.Values.vals for each in MortXML((TABLES / "t1002.xml").read_text("utf-8-sig")).Tables)
    rows = [["Table Name:", "Insured men"], ["Content Type:", "Insured Lives Mortality"]]
    for number, (axes, table) in enumerate([(["Age", "Duration"], select.unstack()), (["Age"], ultimate.to_frame(1))]):
        rows += [
            [],
            ["Table # ", number + 1],
            ["Scaling Factor:", 0],
            ["Row, Column (if applicable)->AxisName:", *axes],
        ]
        rows += [[], ["Row\\Column", *table.columns], *table.reset_index().astype(object).to_numpy().tolist()]
    pd.DataFrame(rows, dtype=object).to_csv(tmp_path / "t.csv", header=False, index=False)
    pd.DataFrame(rows, dtype=object).to_excel(tmp_path / "t.xlsx", header=False, index=False)
    for path in TABLES / "t1002.xml", tmp_path / "t.csv", tmp_path / "t.xlsx":
        table = following_advice(ms.read_table, path)
        assert table.sex == "male" and table.to_series().to_dict() == ultimate.to_dict()


def generational_chance(age, year):
    return np.minimum(2e-5 * np.exp(0.1 * age) * 0.98 ** (year - 2000), 0.6)


@pytest.mark.parametrize("name", ["qx", "lx"])
@pytest.mark.parametrize("layout", ["calendar years", "years of birth", "long", "unsaid"])
def test_a_generational_table_is_a_basis(tmp_path, name, layout):
    ages = np.arange(40, 122)
    by_birth = layout != "calendar years"
    years = range(1920, 1990) if by_birth else range(2000, 2100)
    columns = {year: function(name, generational_chance(ages, year + by_birth * ages)) for year in years}
    wide = pd.DataFrame(columns, pd.Index(ages, name="age"))
    text = f"By {layout}\n" + wide.to_csv()
    if layout == "long":
        text = wide.rename_axis(columns="Year of birth").stack().rename(name).to_csv()
    table = ms.read_table(written(tmp_path, text), by="birth" if layout == "unsaid" else None)
    alive = np.cumprod([1, *(1 - generational_chance(np.arange(65, 120), np.arange(2025, 2080)))])
    basis = ms.DeathRates.from_table(table, year=2025)
    assert basis.annuity(65, 0.03, central=True) == pytest.approx(alive @ 1.03 ** -np.arange(56), abs=1e-4)


def test_a_generational_tables_doubts_are_said(tmp_path):
    wide = pd.DataFrame(
        {year: generational_chance(AGES, year) for year in range(2000, 2030)}, pd.Index(AGES, name="age")
    )
    with pytest.warns(ms.MortssWarning, match="by='birth'"):
        table = ms.read_table(path := written(tmp_path, wide.to_csv()))
    assert "lacks rates" in ms.DeathRates.from_table(table, year=2025).warnings[0]
    assert_allclose(ms.read_table(path, column=2010), wide[2010])
    with pytest.raises(ms.DataError, match="swapped"):
        ms.DeathRates.from_table((0 * table + 0.01).rename(None), year=2025)


@pytest.mark.parametrize("first", ["≤ 20", "Age 20 and under", "20 years or Younger"])
def test_a_scale_in_per_cent_whose_first_age_stands_for_younger_ones(tmp_path, first):
    scale = ms.read_table(written(tmp_path, f"Improvement scale\n,2020,2021+\n{first},1.5%,-0.2%\n21,1.4%,1%\n"))
    assert scale.name == "improvement" and scale.sel(age=20).to_series().to_dict() == {2020: 0.015, 2021: -0.002}


@pytest.mark.parametrize(
    "text",
    [
        'name,age,amount\nA,70,"£1,200.50"\nB,80,£300\nTotal,,"£1,500.50"\n',
        "Nr;Alter;Rente\n1;70;1.200,50 €\n2;80;300 €\nSumme;;1.500,50 €\n",
        "age,amount\n70,USD 1200.5\n80,USD 300\n,1500.5\n",
        "age,amount\n70,1200.5\nSubtotal,1200.5\n80,300\nSubtotal,300\nGrand total,1500.5\n",
    ],
)
def test_currency_signs_are_read_and_totals_checked(tmp_path, text):
    assert following_advice(ms.read_members, written(tmp_path, text)).amount.tolist() == [1200.5, 300]
    with pytest.raises(ms.DataError, match="add up to"):
        following_advice(ms.read_members, written(tmp_path, text.replace("300", "400", 1)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,amount\n70,£100\n80,€100\n", "line 3.*one currency"),
        ("id,born,amount\n1,1950-03-04,900\n2,1951-05-06,800\n", "dates of birth"),
        ("age,amount\n70,100\n80,200\n,50\n", "line 4"),
        ("age,amount,sex\n70,100,V\n80,200,M\n", "ambiguous"),
    ],
)
def test_what_members_cannot_be_is_named(tmp_path, text, message):
    with pytest.raises(ms.DataError, match=message):
        ms.read_members(written(tmp_path, text))


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([*map(str, arguments)])
    return stop.value.code


def test_the_commands_steer_and_show_tables_and_members(tmp_path, capsys):
    columns = {
        f"{sex} {kind}": times * CHANCES[sex] for sex in CHANCES for kind, times in (("light", 0.8), ("heavy", 1))
    }
    table = written(tmp_path, pd.DataFrame({"age": AGES, **columns}))
    members = written(tmp_path, "age,sex,Rente\n70,M,1000\n", "members.csv")
    value = [
        "value",
        members,
        "--column",
        "amount=Rente",
        "--table",
        table,
        "--base-year",
        2020,
        "--out",
        tmp_path / "out",
    ]
    assert run(*value, "--sex", "male") == 2 and "--table-column 'male light' --sex male" in capsys.readouterr().err
    assert run(*value, "--sex", "male", "--table-column", "heavy") == 0
    basis = ms.DeathRates.from_table(dict(zip(AGES, CHANCES["male"], strict=True)), year=2020, sex="male")
    assert pd.read_csv(tmp_path / "out/liability.csv").central[0] == pytest.approx(
        1000 * basis.annuity(70, central=True)
    )
    assert run("inspect", table, "--column", "female heavy") == 0
    assert f"{CHANCES['female'][25]:.6g} at 65" in capsys.readouterr().out
    assert run("inspect", members, "--column", "amount=Rente") == 0 and "1,000 a year" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("title", "heading", "times"),
    [("Life table per 100,000 births", "qx", 1), ("Rates per 1,000", "qx", 1000), ("", "M", 1), ("", "Population", 1)],
)
def test_a_title_or_a_heading_changes_no_figures_that_are_q_already(tmp_path, title, heading, times):
    text = pd.DataFrame({"age": AGES, heading: times * CHANCES["male"]}).to_csv(index=False)
    assert_allclose(ms.read_table(written(tmp_path, f"{title}\n{text}")), CHANCES["male"])


def test_survivors_at_every_fifth_age_give_no_q(tmp_path):
    with pytest.raises(ms.DataError, match="not given at every age"):
        ms.read_table(written(tmp_path, pd.DataFrame({"age": AGES, "lx": function("lx", CHANCES["male"])})[::5]))


def test_no_member_is_lost(tmp_path):
    assert len(ms.read_members(written(tmp_path, "plan,age,amount\nA,65,1000\nAll,70,1000\nA,71,500\n"))) == 3
    assert len(ms.read_members(written(tmp_path, "year,age,amount\n" + "2020,65,1000.25\n" * 70_000))) == 70_000
    with pytest.raises(ms.DataError, match="could each be age"):
        ms.read_members(written(tmp_path, "age,amount,age,amount\n65,100,70,200\n"))


def test_monthly_amounts_warn_and_can_be_multiplied(tmp_path):
    path = written(tmp_path, "All amounts are monthly\nage,amount\n70,100\n80,50\nSource: the payroll\n")
    with pytest.warns(ms.MortssWarning, match="times=12"):
        assert ms.read_members(path).amount.sum() == 150
    assert ms.read_members(path, times=12).amount.sum() == 1800


@pytest.mark.parametrize("last", [",73,2100", "All members,73,2100", "Average,73,350"])
def test_a_summary_row_is_no_member(tmp_path, last):
    rows = [f"M{number},{70 + number},{100 * number}" for number in range(1, 7)]
    assert ms.read_members(written(tmp_path, "\n".join(["id,age,amount", *rows, last]))).amount.sum() == 2100


def test_no_sheet_of_members_is_passed_over_in_silence(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "members.xlsx") as book:
        for name, heading in ("Retired", "amount"), ("Widows", "amount"), ("Deferred", "accrued"):
            pd.DataFrame({"age": [60, 75, 68], heading: [500, 600, 900]}).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(ms.DataError, match=r"sheet=\['Retired', 'Widows'\]"):
        ms.read_members(path)
    assert ms.read_members(path, sheet=["Retired", "Widows"]).amount.sum() == 4000
    with pytest.raises(ms.DataError, match="'accrued'"):
        ms.read_members(path, sheet=["Retired", "Deferred"])


def test_ages_between_birthdays_and_a_table_in_two_panels(tmp_path):
    table = pd.DataFrame({"Age": [f"{age}-{age + 1}" for age in AGES], "qx": CHANCES["male"]})
    assert_allclose(ms.read_table(written(tmp_path, table)).sel(age=AGES), CHANCES["male"])
    panels = pd.concat([table[:36], table[36:].reset_index(drop=True)], axis=1)
    assert_allclose(ms.read_table(written(tmp_path, panels)).sel(age=AGES), CHANCES["male"])


def test_advice_does_not_choose_a_sex_that_the_file_leaves_open(tmp_path):
    path = written(tmp_path, pd.DataFrame({"age": AGES, "SIM": CHANCES["male"], "SIF": CHANCES["female"]}))
    with pytest.raises(ms.DataError, match="does not say which is for females"):
        ms.read_table(path, sex="female")


def test_tables_side_by_side_answer_to_their_own_titles(tmp_path):
    rows = [
        f"{age},{men},,{age},{women}" for age, men, women in zip(AGES, CHANCES["male"], CHANCES["female"], strict=True)
    ]
    path = written(tmp_path, "\n".join(["Tables TH 00 and TF 00,,,,", "", "TH 00,,,TF 00,", "Age,qx,,Age,qx", *rows]))
    assert_allclose(ms.read_table(path, column="TF 00"), CHANCES["female"])


def test_one_refusal_asks_all_that_is_unknown_of_members(tmp_path):
    rows = ["1,V,02/03/1965,60,1000,67", "2,M,04/05/1950,75,2000,", "3,M,06/07/1945,80,3000,"]
    path = written(tmp_path, "\n".join(["id,sex,DOB,age,Jahresrente,Pensionsalter", *rows]))
    members = following_advice(ms.read_members, path)
    assert list(members.deferral_age) == [67, 0, 0] and list(members.sex) == ["male", "female", "female"]
    with pytest.warns(ms.MortssWarning, match="'deferral_age': 'Pensionsalter'"):
        ms.read_members(path, columns={"amount": "Jahresrente"}, sexes={"V": "female"})
    path = written(tmp_path, "\n".join(["id,x,DOB,Age at valuation,amount,y", *rows]))
    assert list(following_advice(ms.read_members, path).age) == [60, 75, 80]


def test_subtotals_by_sex_and_a_count_are_no_members(tmp_path):
    rows = ["A,m,70,100", "B,m,71,200", "Male total,,,300", "C,f,72,400", "Female total,,,400", "Grand total,,,700"]
    path = written(tmp_path, "\n".join(["id,sex,age,amount", *rows, "Number of members,3,,"]))
    assert list(ms.read_members(path).amount) == [100, 200, 400]


def test_unknown_words_for_the_members_sexes_warn(tmp_path):
    with pytest.warns(ms.MortssWarning, match="'bean' are not known.*sexes="):
        ms.read_members(written(tmp_path, "sex,age,amount\nfear,70,100\nbean,71,200\n"))


def test_the_last_of_numbered_durations_is_ultimate_only_at_attained_ages(tmp_path):
    table = pd.DataFrame({str(at): CHANCES["male"] * share for at, share in enumerate((0.6, 0.8, 1))}, AGES)
    with pytest.warns(ms.MortssWarning, match="taken for the ultimate"):
        found = following_advice(ms.read_table, written(tmp_path, table.to_csv(index_label="Age")))
    assert_allclose(found, CHANCES["male"])
    with pytest.raises(ms.DataError, match="select periods"):
        ms.read_table(written(tmp_path, table.to_csv(index_label="Issue age")), column="2")


def test_members_in_blocks_by_sex(tmp_path):
    path = written(tmp_path, "name,age,amount\nMales,,\nA,70,100\nB,71,200\nFemales,,\nC,72,400\n")
    assert list(ms.read_members(path).sex) == ["male", "male", "female"]
    for text in "name,age,amount\nMann,,\nA,70,100\n", "sex,age,amount\nmale,,\nmale,70,100\nfemale,,\n":
        with pytest.raises(ms.DataError, match="no age and no amount"):
            ms.read_members(written(tmp_path, text))


@pytest.mark.parametrize("heading", ["qx", "Ultimate"])
def test_ultimate_rates_beside_ages_at_entry_are_of_older_lives(tmp_path, heading):
    table = pd.DataFrame({"0": CHANCES["male"] / 2, "1": CHANCES["male"] / 1.5, heading: CHANCES["male"]}, AGES)
    found = ms.read_table(written(tmp_path, table.to_csv(index_label="Issue age")), column="ultimate")
    assert list(found.age) == list(AGES + 2)


def test_numbers_of_members_are_not_offered_as_their_ages(tmp_path):
    rows = [f"{60 + at},{age},100" for at, age in enumerate((70, 85, 66, 91))]
    path = written(tmp_path, "\n".join(["Mitglied,Lebensalter,amount", *rows]))
    assert list(following_advice(ms.read_members, path).age) == [70, 85, 66, 91]
