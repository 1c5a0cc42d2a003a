"""A simulated pension scheme, in the files that a real one would have."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._files import PathLike, replacing
from mortss._words import require_integer
from mortss.actuarial.dates import DAY, birthdays, new_year, years_of
from mortss.data.read import example

_YEARS = range(2005, 2013)
_AGES = 60, 98  # at the start; Denmark's last single age is 98
_LEVEL, _PENSION_EFFECT = 0.9, -0.2
_MEDIAN_PENSIONS = {"female": 6000, "male": 9000}
_LOG_PENSION_SD = 0.8
_NEWCOMERS = 0.3  # the share who retire during the period


class SchemeFiles(NamedTuple):
    nation: Path
    records: Path
    members: Path


def example_scheme(folder: PathLike = "example", lives: int = 20_000, seed: int = 0) -> SchemeFiles:
    """Write a simulated scheme's files, and return their paths: `nation`, `records` and `members`.

    nation.csv has Denmark's real deaths and exposures from age 50. records.csv has the simulated `lives`, observed
    from 2005 to 2012. They die at 0.9 exp(-0.2 z) times Danish rates, where z is the standardised log pension.
    members.csv has those who are alive at the end of 2012, and some spouses. No other file is replaced.
    """
    require_integer("lives", lives, 100, 2_000_000)
    require_integer("seed", seed, 0, 2**63 - 1)
    rng = np.random.default_rng(seed)
    nation = example(["female", "male"], ages=(50, None))
    people = simulated_people(nation.rates.sel(year=list(_YEARS)), lives, _PENSION_EFFECT, rng)
    tables = {
        "nation": nation.to_frame().rename(columns={"population": "sex"}),
        "records": people.drop(columns="ratio"),
        "members": _members(people, rng),
    }
    texts = {
        Path(folder) / f"{name}.csv": table.to_csv(index=False, lineterminator="\n") for name, table in tables.items()
    }
    for path, text in texts.items():
        if path.exists() and path.read_bytes() != text.encode():
            raise FileExistsError(f"{path} is there already, and differs from the example's. Choose another folder.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        with replacing(path) as scratch:
            scratch.write_bytes(text.encode())
    return SchemeFiles(*texts)


def simulated_people(rates: xr.DataArray, lives: int, pension_effect: float, rng: np.random.Generator) -> pd.DataFrame:
    """Their records over the years of `rates` (female and male, year, single age), and each one's `ratio` to those."""
    years = rates["year"].values
    opening = new_year(years[0])
    days = int((new_year(years[-1] + 1) - opening) // DAY)
    is_new = rng.random(lives) < _NEWCOMERS
    retirement_age = rng.uniform(_AGES[0] + 0.1, 67, lives)
    years_retired = (_AGES[1] - 67) * rng.beta(1, 2, lives)
    start = opening + np.where(is_new, rng.integers(days, size=lives), -365.25 * years_retired).astype(int) * DAY
    birth = start - (365.25 * retirement_age).astype(int) * DAY
    sexes = rng.integers(2, size=lives)
    amounts = np.take(list(_MEDIAN_PENSIONS.values()), sexes) * rng.lognormal(0, _LOG_PENSION_SD, lives)
    ratios = _LEVEL * np.exp(pension_effect * (np.log(amounts) - np.log(amounts).mean()) / np.log(amounts).std())
    death = _deaths(birth, start, sexes, ratios, rates, rng)
    columns = {"id": np.arange(1, lives + 1), "sex": np.take(["F", "M"], sexes), "birth": birth, "start": start}
    return pd.DataFrame(columns | {"death": death, "amount": amounts.round(2), "ratio": ratios})


def _deaths(
    birth: NDArray, start: NDArray, sexes: NDArray, ratios: NDArray, rates: xr.DataArray, rng: np.random.Generator
) -> NDArray:
    """Each dies on the day when their hazard since the start passes an exponential number."""
    ages = rates["age"].values
    left = rng.standard_exponential(len(birth))
    death = np.full(len(birth), np.datetime64("NaT", "D"))
    for place, year in enumerate(rates["year"].values):
        birthday = birthdays(birth, year)
        new_age = year - years_of(birth)
        days_in_year = (new_year(year + 1) - new_year(year)) / DAY
        for opens, closes, age in (new_year(year), birthday, new_age - 1), (birthday, new_year(year + 1), new_age):
            first = np.maximum(start, opens)
            daily = ratios * rates.values[sexes, place, age.clip(ages[0], ages[-1]) - ages[0]] / days_in_year
            hazard = daily * np.maximum((closes - first) / DAY, 0)
            dies = np.isnat(death) & (left < hazard)
            death[dies] = first[dies] + (left / daily)[dies].astype(int) * DAY
            left -= hazard
    return death


def _members(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Six in ten have a spouse, and husbands are about two years older than wives."""
    living = people.loc[people["death"].isna(), ["id", "sex", "birth", "amount"]]
    is_married = rng.random(len(living)) < 0.6
    years_later = np.where(living["sex"] == "M", 2, -2) + rng.normal(0, 2, len(living)).clip(-6, 6)
    spouse_birth = living["birth"] + pd.to_timedelta((365.25 * years_later).round(), "D")
    return living.assign(spouse_share=0.5 * is_married, spouse_birth=spouse_birth.where(is_married))
