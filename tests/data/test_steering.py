"""Mortality data in unknown shapes: nothing is invented, and what a refusal offers gives the right figures."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mortss as ms
from mortss.cli import main

from found_files import advised, following_advice

pytestmark = pytest.mark.filterwarnings("ignore::mortss.MortssWarning")
AGES, YEARS = np.arange(60, 90), [2018, 2019, 2020]
STANDARD = 0.007 * np.exp(0.1 * (AGES - 60))


def experience(seed=0, years=YEARS):
    """Simulated, at 70% of the STANDARD rates."""
    rng = np.random.default_rng(seed)
    table = pd.MultiIndex.from_product([years, AGES], names=["year", "age"]).to_frame(index=False)
    exposure = rng.integers(2000, 9000, len(table))
    return table.assign(deaths=rng.poisson(0.7 * exposure * np.tile(STANDARD, len(years))), exposure=exposure)


def life_table(radix=100_000, first=0):
    ages = np.arange(101)
    chances = np.minimum(3e-4 + 3e-5 * np.exp(0.095 * ages), 0.5)
    alive = radix * np.cumprod(np.append(1, 1 - chances))
    table = pd.DataFrame({"age": ages, "q": chances.round(6), "l": alive[:-1].round(), "d": -np.diff(alive).round()})
    table["L"] = (alive[:-1] + alive[1:]).round() / 2
    return pd.concat([table[first:].assign(year=year) for year in YEARS])


def written(folder, content, name="data.csv"):
    (folder / name).write_text(content if isinstance(content, str) else content.to_csv(index=False), "utf-8")
    return folder / name


def assert_counts(data, table):
    assert_array_equal(data.deaths.values.ravel(), table["deaths"])
    assert_array_equal(data.exposures.values.ravel(), table["exposure"])


@settings(max_examples=40)
@given(
    st.integers(0, 99),
    st.sets(st.sampled_from(["year", "age", "deaths", "exposure"])),
    st.sampled_from([None, "qx", "mx"]),
    st.permutations(range(5)),
    st.sampled_from(",;\t"),
)
def test_unknown_headings_give_the_counts_or_a_refusal_that_leads_to_them(
    tmp_path_factory, seed, unknown, rate, order, sep
):
    table = experience(seed)
    shown = table.assign(extra=np.tile(STANDARD, 3).round(6)).iloc[:, order]
    shown = shown.rename(columns={"extra": rate}) if rate else shown.drop(columns="extra")
    shown = shown.rename(columns={name: name[::-1] + "ek" for name in unknown})
    path = written(tmp_path_factory.mktemp("unknown"), shown.to_csv(index=False, sep=sep))
    assert_counts(following_advice(ms.read, path), table)


def test_a_refusal_shows_the_header_and_each_column(tmp_path):
    path = written(
        tmp_path,
        "Plan B, 2014\n\n" + experience(years=[1]).iloc[:, 1:].to_csv(index=False, header=["vek", "u", "n_lives"]),
    )
    with pytest.raises(ms.DataError, match=r"header on line 3. Taken: 'vek' as age. Not used: 'u', 'n_lives'") as said:
        ms.read(path)
    assert advised(str(said.value)) == {"columns": {"deaths": "u", "exposure": "n_lives"}, "year": 2014}


def test_an_unknown_column_that_agrees_with_the_rates_blocks_nothing(tmp_path):
    table = experience()
    path = written(tmp_path, table.assign(mx=table.deaths / table.exposure).rename(columns={"exposure": "stock"}))
    assert_allclose(ms.read(path).exposures.values.ravel(), table.exposure)


def test_exposures_in_money_are_refused_and_one_cause_can_be_named(tmp_path):
    table = experience()
    money = table.assign(exposure=9000 * table.exposure)
    assert_counts(following_advice(ms.read, written(tmp_path, money.assign(heads=table.exposure))), table)
    with pytest.raises(ms.DataError, match="too low"):
        ms.read(written(tmp_path, money))
    assert_counts(ms.read(written(tmp_path, money), cause="a rare one"), money)
    with pytest.warns(ms.MortssWarning, match="only some causes"):
        ms.read(written(tmp_path, table.assign(exposure=30 * table.exposure)))


@pytest.mark.parametrize(
    ("headings", "first"),
    [
        ({"l": "ziv", "d": "Deaths", "q": "qx"}, 0),
        ({"l": "ziv", "d": "Deaths", "q": "qx"}, 50),
        ({"l": "ziv", "d": "zem", "q": "pravd", "L": "let"}, 0),
        ({"d": "Deaths", "L": "Exposure"}, 0),
        ({"d": "Deaths", "l": "Population"}, 0),
        ({"d": "Deaths", "q": "qx"}, 0),
        ({"l": "lx"}, 0),
        ({"l": "qx"}, 0),
    ],
)
def test_a_life_table_gives_rates_and_no_counts(tmp_path, headings, first):
    table = life_table(first=first)
    data = ms.read(written(tmp_path, table[["year", "age", *headings]].rename(columns=headings)))
    chance = table.q[table.age == 70].iloc[0]
    assert data.rates_only and data.rates.sel(year=2019, age=70) == pytest.approx(chance / (1 - chance / 2), rel=2e-3)


@pytest.mark.parametrize(
    ("men", "women", "options"),
    [
        ("H", "M", {}),
        ("M", "F", {}),
        ("h", "f", {}),
        ("M", "K", {}),
        ("Homem", "Mulher", {}),
        (0, 1, {"sexes": {0: "m", 1: "f"}}),
    ],
)
def test_a_code_means_what_its_companions_say(tmp_path, men, women, options):
    his, hers = experience(1), experience(2)
    long = written(tmp_path, pd.concat([hers.assign(sex=women), his.assign(sex=men)]))
    wide = his.merge(hers, on=["year", "age"], suffixes=(f"_{men}", f"_{women}"))
    assert_counts(ms.read(long, sex="male", **options), his)
    if women != "K":
        assert_counts(ms.read(written(tmp_path, wide), sex="male", **options), his)


def test_letters_that_languages_use_both_ways_are_refused(tmp_path):
    path = written(tmp_path, pd.concat([experience(1).assign(sex="V"), experience(2).assign(sex="M")]))
    with pytest.raises(ms.DataError, match="V and M are ambiguous"):
        ms.read(path, sex="male")
    assert_counts(ms.read(path, sex="male", sexes={"V": "male", "M": "female"}), experience(1))


def test_one_sexs_exposures_go_with_no_other_deaths(tmp_path):
    table = experience(1).merge(experience(2), on=["year", "age"], suffixes=(".Male", ".Female"))
    assert_counts(ms.read(written(tmp_path, table), columns={"exposure": "exposure.Female"}), experience(2))
    table = table.assign(deaths=table.pop("deaths.Male") + table.pop("deaths.Female"))
    with pytest.raises(ms.DataError, match="not of the same sexes"):
        ms.read(written(tmp_path, table), columns={"exposure": "exposure.Female"})


def printed(table, kind, layout):
    """Women's and men's figures as an office prints them. The men have twice the women's."""
    wide = table.pivot(index="age", columns="year", values=kind)
    years = ";".join(map(str, YEARS))

    def rows(times, start=""):
        return [f"{start}{age} years;" + ";".join(map(str, times * row)) for age, row in wide.iterrows()]

    if layout == "sections":
        lines = [f";{years}", "Females;;;", *rows(1), "Males;;;", *rows(2)]
    elif layout == "unheaded":
        lines = [f";;{years}", *rows(1, "weiblich;"), *rows(2, "männlich;")]
    elif layout == "printed once":
        lines = [f"Sex;Age;{years}", "F" + "\n".join(rows(1, ";")), "M" + "\n".join(rows(2, ";"))]
    elif layout == "centred":
        both = [first + second.partition("years")[2] for first, second in zip(rows(1), rows(2), strict=True)]
        lines = ["Age;;Women;;;Men;", f";{years};{years}", *both]
    else:
        lines = [";Female;Male"]
        for year in YEARS:
            lines += [f"{year};;", *(f"{age};{count};{2 * count}" for age, count in wide[year].items())]
    return "\n".join([f"Table 7: {kind}", *lines, "______", "Source: simulated, 2021"])


@pytest.mark.parametrize("layout", ["sections", "unheaded", "printed once", "centred", "a section for each year"])
def test_printed_tables(tmp_path, layout):
    table = experience()
    paths = [written(tmp_path, printed(table, kind, layout), f"{kind[0]}1.csv") for kind in ("exposure", "deaths")]
    assert_counts(ms.read(*paths, sex="female"), table)
    assert_counts(ms.read(*paths, sex="male"), 2 * table)


@pytest.mark.parametrize(("label", "shift"), [("31.12.{}", 1), ("{}-01-01", 0), ("1 January {}", 0), ("12/31/{}", 1)])
def test_populations_on_dates_are_averaged(tmp_path, label, shift):
    counts = experience(years=[2018, 2019, 2020, 2021]).pivot(index="age", columns="year", values="exposure")
    deaths = written(tmp_path, experience().drop(columns="exposure"))
    people = written(
        tmp_path, counts.rename(columns=lambda year: label.format(year - shift)).to_csv(), "population.csv"
    )
    assert_array_equal(ms.read(deaths, people).exposures.sel(year=2019), (counts[2019] + counts[2020]) / 2)


def test_a_dash_is_no_deaths_unless_it_fills_a_year(tmp_path):
    table = experience().astype({"deaths": object})
    table.loc[(table.age == 60) | (table.year == 2020), "deaths"] = "-"
    with pytest.warns(ms.MortssWarning, match="2020 has only dashes"):
        deaths = ms.read(written(tmp_path, table)).deaths
    assert deaths.sel(year=2019, age=60) == 0 and deaths.sel(year=2020).isnull().all()


def test_sdmx_with_labels_and_flags(tmp_path):
    paths = []
    for name, flow, figures in ("a.csv", "PJAN", ["900", "1100 p", "1300"]), ("b.csv", "MAGEC", ["10 e", ": @C"]):
        rows = [f"ESTAT:DEMO_{flow}(1.0),Y70: 70 years,F: Females,{2001 + at},{n}" for at, n in enumerate(figures)]
        paths.append(
            written(tmp_path, "\n".join(["DATAFLOW,age: Age,sex: Sex,TIME_PERIOD: Time,OBS_VALUE", *rows]), name)
        )
    data = ms.read(*paths)
    assert_array_equal([data.deaths[:, 0], data.exposures[:, 0]], [[10, np.nan], [1000, 1200]])


def test_a_small_population_that_repeats_is_no_name(tmp_path):
    table = experience().assign(exposure=np.tile(np.repeat([40, 41, 39], 10), 3), deaths=1)
    assert_counts(ms.read(written(tmp_path, table.rename(columns={"exposure": "Population"}))), table)


PERSONS = "id,born,left\n" + "\n".join(f"{n},19{30 + n}-03-{n + 2:02},2015-05-{n + 2:02}" for n in range(20))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PERSONS, "a row for each person"),
        ("Year,Week,Sex,D0_14,D15_64\n2020,1,m,3,70\n2020,2,m,4,66\n", "weekly"),
        ("time,age,deaths\n2020W01,60,3\n2020W02,60,4\n", "weekly"),
        ("Birth,,\nYear,x,q(x)\n1950,60,0.01\n1950,61,0.02\n", "by birth cohort"),
        ("Birth\nYear x q(x)\n1950 60 0.01\n1950 61 0.02\n", "by birth cohort"),
        ("year,age,deaths,exposure\n2000,60,1,90\n2000,61,1\n2000,62,1,80\n", r"line 3.*Give an empty field"),
        ("year,age,deaths,exposure\n2000,60,1,90\n2000,61,1", r"line 3.*cut short"),
        ("year,age,smoker,deaths,exposure\n2000,60,y,1,90\n2000,60,n,1,90\n", r"columns={'population': 'smoker'}"),
        ("2000,60,1,90\n2000,61,1,80\n", "with no header"),
        ("Nothing but words\n", "no rows of numbers"),
    ],
)
def test_what_a_file_is_is_said(tmp_path, content, message):
    with pytest.raises(ms.DataError, match=message):
        ms.read(written(tmp_path, content))


def test_rows_may_stop_before_an_unused_heading(tmp_path):
    text = experience().to_csv(index=False).replace("exposure", "exposure,remark")
    assert_counts(ms.read(written(tmp_path, text)), experience())


def test_the_header_can_be_given_and_a_file_may_have_none(tmp_path):
    table = experience()
    lines = table.to_csv(index=False).split("\n")
    path = written(tmp_path, "\n".join(["Extract", lines[0], "(AD),(last),(all),(est.)", *lines[1:]]))
    assert_counts(ms.read(path, header=2), table)
    places = {name: f"column {place}" for place, name in enumerate(table, 1)}
    assert_counts(ms.read(written(tmp_path, "\n".join(lines[1:])), columns=places), table)


def test_a_year_is_given_only_to_a_file_without_years(tmp_path):
    assert list(ms.read(written(tmp_path, experience(years=["2014-2018"])), year=2016).years) == [2016]
    with pytest.raises(ms.DataError, match="years of its own"):
        ms.read(written(tmp_path, experience()), year=2016)


def test_the_command_offers_its_own_options(tmp_path, capsys):
    path = written(tmp_path, experience(years=[1]).iloc[:, 1:].to_csv(index=False, header=["age", "No. died", "Heads"]))
    with pytest.raises(SystemExit, match="2"):
        main(["inspect", str(path)])
    assert "--column 'deaths=No. died' --column exposure=Heads" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="0"):
        main(["inspect", str(path), "--column", "deaths=No. died", "--column", "exposure=Heads", "--year", "2015"])
    assert "years: 2015-2015" in capsys.readouterr().out


def test_a_closed_group_that_looks_like_a_life_table_keeps_its_counts_if_told(tmp_path):
    table = life_table(10_000)[["year", "age", "d", "l"]].set_axis(["year", "age", "deaths", "exposure"], axis=1)
    assert_counts(ms.read(written(tmp_path, table), exposure="central"), table)


def test_survivors_give_no_rate_across_a_missing_age(tmp_path):
    table = life_table().query("not (year == 2019 and age == 70)")[["year", "age", "l"]].rename(columns={"l": "lx"})
    assert ms.read(written(tmp_path, table)).rates.sel(age=69).isnull().values.tolist() == [False, True, False]


def test_one_sexs_deaths_do_not_go_with_everyones_exposures(tmp_path):
    table = experience()
    deaths = pd.concat([table.assign(sex=sex, deaths=table.deaths * (1 + (sex == "T"))) for sex in "MFT"])
    paths = written(tmp_path, deaths.drop(columns="exposure")), written(tmp_path, table.drop(columns="deaths"), "b.csv")
    assert_counts(ms.read(*paths), table.assign(deaths=2 * table.deaths))
    with pytest.raises(ms.DataError, match="exposure is not by sex"):
        ms.read(*paths, sex="male")


def test_exposures_by_single_age_are_added_up_to_the_deaths_groups(tmp_path):
    table = experience()
    groups = table.assign(age=[f"{age - age % 5}-{age - age % 5 + 4}" for age in table.age])
    groups = groups.groupby(["year", "age"], as_index=False).sum()
    paths = written(tmp_path, groups.drop(columns="exposure")), written(tmp_path, table.drop(columns="deaths"), "b.csv")
    assert_counts(ms.read(*paths), groups)


def test_the_day_that_the_user_gives_holds_for_an_unnamed_table(tmp_path):
    table = experience()
    paths = [
        written(tmp_path, table.pivot(index="age", columns="year", values=kind).to_csv(), f"{kind[0]}1.csv")
        for kind in ("deaths", "exposure")
    ]
    people = table.exposure.to_numpy().reshape(3, -1)
    assert_array_equal(ms.read(*paths, exposure="january").exposures, (people[:-1] + people[1:]) / 2)


def test_amounts_do_not_pass_for_lives_beside_them(tmp_path):
    table = experience()
    both = table.assign(
        died=table.deaths, heads=table.exposure, deaths=7000 * table.deaths, exposure=8000 * table.exposure
    )
    assert_counts(following_advice(ms.read, written(tmp_path, both)), table)


def by_sex():
    men, women = experience(1), experience(2)
    both = men.assign(deaths=men.deaths + women.deaths, exposure=men.exposure + women.exposure)
    return {"total": both, "male": men, "female": women}


@pytest.mark.parametrize(
    "labels",
    [
        ("Totaal mannen en vrouwen", "Mannen", "Vrouwen"),
        ("OGÓŁEM  TOTAL", "MĘŻCZYŹNI  MALES", "KOBIETY  FEMALES"),
        ("Men and women", "Mann", "Frau"),
        ("総数", "男", "女"),
    ],
)
def test_sexes_in_two_languages_or_named_together(tmp_path, labels):
    tables = by_sex()
    path = written(
        tmp_path, pd.concat([table.assign(sex=at) for at, table in zip(labels, tables.values(), strict=True)])
    )
    for sex, table in tables.items():
        assert_counts(ms.read(path, sex=sex), table)


def test_an_unknown_code_beside_both_sexes_is_offered_as_the_total(tmp_path):
    tables = by_sex()
    path = written(
        tmp_path, pd.concat([table.assign(sex=sex.replace("total", "zzz")) for sex, table in tables.items()])
    )
    assert_counts(following_advice(ms.read, path, sex="total"), tables["total"])


def test_a_yearbook_has_each_sex_and_its_totals_above_its_ages(tmp_path):
    tables, paths = by_sex(), []
    for kind in "deaths", "exposure":
        wide = {sex: table.pivot(index="age", columns="year", values=kind) for sex, table in tables.items()}
        rows = [part for sex, table in wide.items() for part in (table.sum().to_frame(sex).T, table)]
        paths.append(written(tmp_path, pd.concat(rows).to_csv(index_label="Age"), f"{kind}.csv"))
    for sex, table in tables.items():
        assert_counts(ms.read(*paths, sex=sex), table)


def test_the_total_of_the_sexes_is_no_column_of_sexes(tmp_path):
    tables, paths = by_sex(), []
    for kind in "deaths", "exposure":
        figures = {
            name: table[kind] for name, table in zip(("Sex - Total", "Men", "Women"), tables.values(), strict=True)
        }
        paths.append(written(tmp_path, tables["male"][["year", "age"]].assign(**figures), f"{kind}.csv"))
    assert_counts(ms.read(*paths, sex="total"), tables["total"])


def test_sdmx_labels_beat_codes_that_look_like_other_ages(tmp_path):
    rows = ["DATAFLOW,MEASURE: Measure,SEX: Sex,AGE: Age,TIME_PERIOD: Time,OBS_VALUE"]
    for measure, figures in ("4: Deaths", (9, 2, 3)), ("12: Population", (9000, 8000, 7000)):
        for age, figure in zip(("04: 0-4", "59: 5-9", "1014: 10-14"), figures, strict=True):
            rows += [f"X,{measure},2: Males,{age},{year},{figure}" for year in YEARS]
    data = ms.read(written(tmp_path, "\n".join(rows)))
    assert data.sex == "male" and list(data.ages) == [0, 5, 10]
    assert_allclose(data.rates.sel(year=2019), [9 / 9000, 2 / 8000, 3 / 7000])


def test_an_unnamed_count_beside_rates_is_offered_as_the_deaths(tmp_path):
    table = experience()
    shown = pd.DataFrame({"Year": table.year, "Age": table.age.map("[{}]".format), "Number": table.deaths})
    path = written(tmp_path, shown.assign(Rate=table.deaths / table.exposure))
    with pytest.warns(ms.MortssWarning, match="only the rates are used") as caught:
        assert ms.read(path).rates_only
    data = ms.read(path, **advised(str(caught[0].message)))
    assert_allclose(data.exposures.values.ravel(), table.exposure)
    assert any("the rates give the exposure" in note for note in data.notes)


@pytest.mark.parametrize("named", [{}, {"deaths": "Duration 1 Deaths"}])
def test_advice_pairs_deaths_with_their_own_exposures(tmp_path, named):
    groups = dict(zip(("All durations", "Duration 0", "Duration 1"), by_sex().values(), strict=True))
    shown = experience()[["year", "age"]]
    for group in "Duration 0", "Duration 1", "All durations":
        shown[[f"{group}|Exposure", f"{group}|Deaths"]] = groups[group][["exposure", "deaths"]]
    header = [",".join(part) for part in zip(*(f"|{name}".split("|")[-2:] for name in shown), strict=True)]
    path = written(tmp_path, "\n".join([*header, shown.to_csv(index=False, header=False)]))
    assert_counts(following_advice(ms.read, path, columns=named), groups["Duration 1" if named else "All durations"])


def test_the_counts_beside_a_life_table_are_offered(tmp_path):
    table = life_table().rename(columns={"q": "qx", "l": "lx", "d": "dx", "L": "Lx"})
    people = np.random.default_rng(0).integers(40_000, 60_000, len(table))
    with pytest.warns(ms.MortssWarning, match="{'deaths': 'Dx', 'exposure': 'Px'}"):
        ms.read(written(tmp_path, table.assign(Dx=(people * table.qx).round(), Px=people)))
    assert not any("only the rates" in text for text in ms.read(written(tmp_path, table)).warnings)


def test_a_column_of_units_says_which_rows_are_in_thousands(tmp_path):
    table = experience()
    deaths = table[["year", "age"]].assign(measure="Deaths", unit="Number", value=table.deaths)
    people = table[["year", "age"]].assign(measure="Population", unit="Thousand", value=table.exposure / 1000)
    data = ms.read(written(tmp_path, pd.concat([deaths, people])))
    assert_allclose(data.rates.values.ravel(), table.deaths / table.exposure)


def test_a_dash_opens_only_the_last_age(tmp_path):
    table = experience()
    data = ms.read(written(tmp_path, table.assign(age=table.age.astype(str).replace("89", "89-"))))
    assert data.age_labels[-1] == "89+"
    for label in "{}-", "{}+":
        with pytest.raises(ms.DataError, match="like 60-64"):
            ms.read(written(tmp_path, table.assign(age=table.age.map(label.format))))


def test_v_is_a_woman_under_a_dutch_heading(tmp_path):
    tables = by_sex()
    path = written(tmp_path, pd.concat([tables["male"].assign(Geslacht="M"), tables["female"].assign(Geslacht="V")]))
    assert_counts(ms.read(path, sex="female"), tables["female"])


def test_a_name_in_a_title_is_no_sex(tmp_path):
    text = "Sterbefälle, Männer\nAuskunft: Frau Müller\n\n" + experience().to_csv(index=False)
    assert ms.read(written(tmp_path, text)).sex == "male"


def test_a_unit_beside_two_kinds_of_figure_scales_neither(tmp_path):
    table = experience()
    shown = table.drop(columns="exposure").assign(rate=1000 * table.deaths / table.exposure, unit="thousand")
    assert_array_equal(ms.read(written(tmp_path, shown), per=1000).deaths.values.ravel(), table.deaths)


@pytest.mark.parametrize(
    ("title", "year"), [("1 January 2017 to 31 December 2019", 2018), ("Deaths in 2019 (published 2023)", 2019)]
)
def test_the_year_that_is_offered_is_that_of_the_experience(tmp_path, title, year):
    path = written(tmp_path, f"{title}\n\n" + experience(years=[1]).iloc[:, 1:].to_csv(index=False))
    assert list(following_advice(ms.read, path).years) == [year]


def test_unknown_counts_are_offered_in_pairs_of_one_group(tmp_path):
    first, second = experience(1), experience(2)
    shown = first.rename(columns={"deaths": "tote A", "exposure": "leben A"})
    shown[["tote B", "leben B"]] = second[["deaths", "exposure"]] * [2, 3]
    with pytest.raises(ms.DataError, match=r"'deaths': 'tote (.)', 'exposure': 'leben \1'"):
        ms.read(written(tmp_path, shown))
