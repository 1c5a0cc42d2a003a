"""Real files as users find them, each read as a new user would: with no options, or with those of one refusal.

Each result is set beside pandas' reading of the same cells, by their places in the file.
"""

import argparse
import ast
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mortss as ms

AGE = 65
# For a file with several tables, the result must be one of them. Each has its sex, or None if the file does not say.
Tables = list[tuple[float, str | None]]


def cells(path: Path, sheet: str | int = 0, **options: Any) -> pd.DataFrame:
    if path.suffix in (".xls", ".xlsx"):
        return pd.read_excel(path, sheet, header=None)
    return pd.read_csv(path, header=None, names=range(250), dtype=str, **{"encoding": "latin-1"} | options)


def figure(path: Path, column: int, label: Any = AGE, key: int = 0, which: int = 0, **options: Any) -> float:
    """In the row whose column `key` has that label."""
    table = cells(path, **options)
    return float(str(table[table[key].astype(str) == str(label)].iloc[which, column]).replace(",", "."))


def from_survivors(path: Path, column: int, **options: Any) -> float:
    return 1 - figure(path, column, AGE + 1, **options) / figure(path, column, **options)


def tables(folder: Path) -> Iterator[tuple[str, int | None, Tables]]:
    """The file, the year that is compared, and the right figures at AGE."""

    def columns(name: str, men: list[int], women: list[int], **options: Any) -> Tables:
        sexes = dict.fromkeys(men, "male") | dict.fromkeys(women, "female")
        return [(figure(folder / name, column, **options), sex) for column, sex in sexes.items()]

    yield "t17.csv", None, columns("t17.csv", [], [1])
    yield "t1152.csv", None, columns("t1152.csv", [], [1], which=-1)
    yield (name := "USA_PensionPlans_MP2014_Male.csv"), 1960, columns(name, [10], [])
    yield (name := "USA_RP2014_MP2014_PensionPlan.xlsx"), None, columns(name, [1, 2, 3], [4, 5, 6])
    yield (name := "USA_PensionPlans_RP2014.csv"), None, columns(name, [1, 2, 3], [4, 5, 6])
    yield (name := "USA_Annuities_2012IAM.csv"), None, columns(name, [1, 3], [2, 4])
    yield (name := "Germany_Annuities_DAV2004R.csv"), None, columns(name, [1, 3], [2, 4])
    for name in "qx_iamb.csv", "scaleG2.csv":
        yield name, None, columns(name, [], [1]) + columns(name, [1], [], which=1)
    yield "emssa_2009.csv", None, columns("emssa_2009.csv", [1], [2])
    yield "A62.xlsx", None, columns("A62.xlsx", [1, 3], [8, 10])
    yield "AF92.csv", None, [(from_survivors(folder / "AF92.csv", 1), None)]
    yield "italy2000.xlsx", None, [(from_survivors(folder / "italy2000.xlsx", column), None) for column in (1, 2)]
    yield (name := "TGF05-TGH05.xls"), 1960 + AGE, [(from_survivors(folder / name, 61), None)]
    yield "AG2022.xlsx", 2025, columns("AG2022.xlsx", [7], [], key=1, sheet="AG2022")
    yield "201416.csv", None, [(figure(folder / "201416.csv", column), None) for column in (2, 6)]
    yield (name := "Sterbetafel2022-2024.csv"), None, columns(name, [1], [15], label=f"{AGE} Jahre", sep=";")
    korean = {"label": f"{AGE}세", "encoding": "cp949"}
    yield (name := "national_lifetable.csv"), None, [(figure(folder / name, at, **korean), None) for at in (4, 5, 6)]


def data(folder: Path) -> Iterator[tuple[str, int, int, float]]:
    """The files, a year, an age, and the right death rate of the first population."""
    path = folder / "modelo_csv.csv"
    yield path.name, 0, AGE, figure(path, 2, sep=";") / figure(path, 1, sep=";")
    path = folder / "VU_Gesamtbestand_Austria_qx_2012-16.csv"
    yield path.name, 0, AGE, figure(path, 3)
    path = folder / "dados.rgps.csv"
    yield path.name, 2008, AGE, figure(path, 5, key=1, sep=";") / figure(path, 4, key=1, sep=";")
    deaths, people = cells(folder / "12613-0003_F.csv", sep=";"), cells(folder / "12411-0005_F.csv", sep=";")
    dying = float(deaths[deaths[1].str.startswith(f"{AGE}-", na=False)].iloc[-1, 2 + 2010 - 1956])
    alive = people[people[0].str.startswith(f"{AGE}-", na=False)].iloc[0, [2010 - 1970, 2011 - 1970]].astype(float)
    yield "12613-0003_F.csv 12411-0005_F.csv", 2010, AGE, dying / alive.mean()
    names = "VSD349204_20230924_095835_74.csv.gz", "DPE403905_20230924_095611_86.csv.gz"
    alive = sum(figure(folder / names[1], 1, f"{age} Years") for age in range(AGE, AGE + 5))
    yield " ".join(names), 2021, AGE, figure(folder / names[0], 1, "65-69 years") / alive
    for name, year, column, separator in (
        ("life_table_2013_2020_female.csv", 2020, 3, ";"),
        ("Austria_Population_Observation_M.csv", 1960, 14, ","),
    ):
        chance = figure(folder / name, column, sep=separator)
        yield name, year, AGE, chance / (1 - chance / 2)


REFUSED = {"census_dat.rda": "each person", "canlifins.rda": "each person", "AUSstmfout.csv": "weekly"}


def advised(message: str) -> dict[str, Any]:
    """The options that a refusal offers: the first of each."""
    found: dict[str, Any] = {}
    for name, value in re.findall(r"\b(\w+)=(\{[^}]*'\}|'[^']*'|\d+)", message.partition("\n")[0]):
        found.setdefault(name, ast.literal_eval(value))
    return found


def following_advice(read: Callable, *paths: Path, **options: Any) -> Any:
    """What `read` gives at once, or else after one refusal."""
    try:
        return read(*paths, **options)
    except ms.DataError as error:
        return read(*paths, **options | advised(str(error)))


def outcome(read: Callable, paths: list[Path], is_right: Callable[[Any], bool]) -> str:
    options: dict[str, Any] = {}
    for when in "at once", "after one message":
        try:
            return f"right {when}" if is_right(read(*paths, **options)) else "misread"
        except ms.DataError as error:
            options = advised(str(error))
        except TypeError:
            break
    return "still refused"


def outcomes(folder: Path) -> Iterator[tuple[str, str]]:
    for name, year, right in tables(folder):

        def is_one_of_them(table: Any, year: int | None = year, right: Tables = right) -> bool:
            got = table.sel(age=AGE, **{"year": year} if year else {}).item()
            return any(np.isclose(got, value) and table.attrs.get("sex") == sex for value, sex in right)

        yield name, outcome(ms.read_table, [folder / name], is_one_of_them)
    for names, year, age, rate in data(folder):

        def has_the_rate(found: ms.Mortality, year: int = year, age: int = age, rate: float = rate) -> bool:
            return bool(np.isclose(found.rates.sel(year=year or found.years[0], age=age).values.flat[0], rate))

        yield names, outcome(ms.read, [folder / name for name in names.split()], has_the_rate)
    for name, reason in REFUSED.items():
        try:
            ms.read(folder / name)
        except ms.DataError as error:
            yield name, "named as what it is" if reason in str(error) else "refused for another reason"
        else:
            yield name, "misread"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--found", type=Path, default=Path(__file__).parents[2] / "shared/data/found")
    warnings.simplefilter("ignore")
    found = dict(outcomes(parser.parse_args().found))
    print(*(f"{name}: {what}" for name, what in found.items()), dict(Counter(found.values())), sep="\n")


if __name__ == "__main__":
    main()
