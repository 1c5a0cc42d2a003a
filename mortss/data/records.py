"""A scheme's deaths and exposures, from a row for each person."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._files import PathLike
from mortss._words import counted, listing
from mortss.actuarial.bands import ALL_PENSIONS, Band, bands_between, checked_bands, edges_for, usual_count
from mortss.actuarial.closure import LAST_AGE
from mortss.actuarial.columns import refuse_rows
from mortss.actuarial.dates import DAY, checked_date, exact_ages, new_year, years_of
from mortss.actuarial.sexes import check_sexes
from mortss.data.exposures import Period, Spells, totals
from mortss.data.labels import required_sex
from mortss.data.mortality import Amounts, Mortality, Range, stacked
from mortss.data.readers.amounts import check_times
from mortss.data.readers.descriptions import showing
from mortss.data.readers.grids import stem
from mortss.data.readers.lists import description_of_list, lists_in, name_of
from mortss.data.readers.numbers import check_numbers
from mortss.data.readers.people import RECORDS, Conventions, has_deaths, people_in, refuse_duplicates, roles_in
from mortss.data.readers.populations import Populations
from mortss.data.readers.words import check_columns
from mortss.errors import DataError, listening, naming, note, taking_notes, warn

_LONGEST_PERIOD = 200  # years
_RARE_AGE = 110
_FEW_WITHOUT_PENSIONS = 0.05  # of the dead
_SURELY_SOME = 10  # expected deaths, with which none has a chance of 1 in 22,000


def read_records(
    path: PathLike | pd.DataFrame,
    period: tuple[Any, Any] | None = None,
    *,
    bands: int | Sequence[float] | None = None,
    sex: str | Sequence[str] | None = None,
    ages: Range | None = None,
    columns: Mapping[str, str] | None = None,
    dates: str | None = None,
    died: str | Sequence[str] | None = None,
    sheet: str | Sequence[str] | None = None,
    header: int | Sequence[int] | None = None,
    sexes: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    times: float | None = None,
) -> Mortality:
    """Deaths and exact central exposures by age and year, with a population for each sex and band of pension.

    The file or DataFrame has a row for each person, with their dates of birth and start, and either a date of death
    or a date of exit with a status. It may have their sex, amount and id. A bad row is named, never skipped.

    period: the first and last days for which every death is recorded, as in ("2016-01-01", "2023-12-31"). By default
        it is from the month of the first death to that of the last, with a warning.
    bands: the amounts between the bands, such as [5000, 15000]; or how many to make, of equal shares of the pensions
        paid. By default there are up to six, as the deaths allow. The result's `notes` state them.
    sex: the one to keep; or everyone's, if the file does not say. "both" gives populations for both, even if nobody
        is of one, as the spouses of a scheme of men need.
    ages: an inclusive range to keep.
    times: by which to multiply the amounts, such as 12 for monthly ones.
    columns: the file's own name for any of birth, start, death, exit, status, sex, amount and id.
    dates: "day-first" or "month-first", where no date settles that.
    died: the statuses that mean death, if they are not the usual words.
    sheet: one, or a list whose people are put together.
    The other arguments are those of `ms.read`.
    """
    check_columns(columns, tuple(RECORDS.usual))
    check_numbers(None, decimal)
    check_sexes(sexes)
    check_times(times)
    given = Conventions(columns or {}, dates, _as_list(died), sexes, decimal, times)
    stated_period = None if period is None else _checked_period(period)
    wanted_bands = checked_bands(bands)
    wanted_sexes = ["female", "male"] if sex == "both" else sorted(set(map(required_sex, _as_list(sex))))
    source = name_of(path)
    with taking_notes() as notes, listening() as heard, naming(source):
        people = _people(path, given, sheet, header, encoding)
        people = _of_sexes(people, wanted_sexes)
        used_period = stated_period or _period_of_deaths(people)
        people = _observed(people, used_period)
        data = _added_up(people, used_period, wanted_sexes or sorted(people["sex"].unique()), wanted_bands)
        if ages is not None:
            data = _within(data, ages)
    data = replace(data, name=stem(Path(source)), notes=tuple(notes), warnings=tuple(heard))
    return data if len(data.populations) > 1 else data[data.populations[0]]


def _as_list(given: Any) -> list[str]:
    if given is None:
        return []
    return [str(one) for one in given] if isinstance(given, list | tuple) else [str(given)]


def _checked_period(given: Any) -> Period:
    """A year stands for the whole of it."""
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise DataError(f"period must be its first and last days, like ('2016-01-01', '2023-12-31'), not {given!r}.")
    first, last = given
    if len(str(first)) == 4:
        first = f"{first}-01-01"
    if len(str(last)) == 4:
        last = f"{last}-12-31"
    period = Period(checked_date("The period's first day", first), checked_date("The period's last day", last))
    if period.last < period.first or len(period.years) > _LONGEST_PERIOD:
        raise DataError(f"The period must run forwards, for at most {_LONGEST_PERIOD} years, and not from {period}.")
    return period


def _people(path: Any, given: Conventions, sheet: Any, header: Any, encoding: str | None) -> pd.DataFrame:
    def is_header(cells: Sequence[str]) -> bool:
        return len(set(RECORDS.roles(cells, given.columns)) - {None}) > 1

    parts = {}
    with showing() as descriptions:
        grids = lists_in(path, is_header, sheet, header, encoding)
        all_roles = [roles_in(grid, given.columns) for grid in grids]
        for grid, roles in zip(grids, all_roles, strict=True):
            descriptions.append(description_of_list(grid, roles))
            note(descriptions[-1])
            # A sheet of the living needs no column for deaths.
            needs_deaths = has_deaths(roles) or not any(map(has_deaths, all_roles))
            parts[grid.sheet] = people_in(grid, roles, given, needs_deaths)
    if len({frozenset(part) for part in parts.values()}) > 1:
        raise DataError("Only some of these sheets have a column for the sex, the amount or the id.")
    people = parts[grid.sheet]
    if len(parts) > 1:
        people = pd.concat(parts.values())
        people.index = pd.Index(
            [f"{row} of {name!r}" for name, part in parts.items() for row in part.index], name="row"
        )
    refuse_duplicates(people)
    return people.drop(columns="id", errors="ignore")


def _of_sexes(people: pd.DataFrame, wanted: list[str]) -> pd.DataFrame:
    if wanted == ["total"]:
        return people.assign(sex="total")
    if "sex" not in people:
        if len(wanted) > 1:
            raise DataError("No column for the sex. Add one, or name it with columns={'sex': ...}.")
        if not wanted:
            warn("The records have no column for the sex. If they are all of one, give it with sex=.")
        return people.assign(sex=wanted[0] if wanted else "total")
    if not wanted:
        return people
    if "total" in wanted or not people["sex"].isin(wanted).any():
        raise DataError(
            f"sex must be 'total', 'both', or one that the records have: {listing(people['sex'].unique())}."
        )
    for sex in set(wanted) - set(people["sex"].unique()):
        warn(f"Nobody is {sex}. A relative fit takes them to differ from their reference about as the other sex does.")
    return people[people["sex"].isin(wanted)]


def _period_of_deaths(people: pd.DataFrame) -> Period:
    months = people.loc[people["died"], "end"].to_numpy("datetime64[M]")
    if not len(months):
        raise DataError("Nobody has died. The records must include those who have, with their dates of death.")
    after = months.max() + np.timedelta64(1, "M")
    period = _checked_period((months.min().astype("datetime64[D]"), after.astype("datetime64[D]") - DAY))
    warn(
        f"The period is taken as {period}, the months of the first and last deaths. If deaths were fully recorded for "
        "other days, give those with period=."
    )
    return period


def _observed(people: pd.DataFrame, period: Period) -> pd.DataFrame:
    """Those who have any days in the period."""
    spells = Spells.within(people, period)
    seen = spells.days > 0
    if not spells.died.any():
        deaths = people.loc[people["died"], "end"].dt.date
        recorded = f"They run from {deaths.min()} to {deaths.max()}" if len(deaths) else "The records have none at all"
        raise DataError(f"There are no deaths in the period, {period}. {recorded}.")
    oldest = exact_ages(spells.birth, spells.last)
    births = pd.Series(spells.birth.astype(object), people.index, name="birth")
    refuse_rows(births, seen & (oldest >= LAST_AGE + 1), f"makes them over {LAST_AGE}. Correct it, or give their death")
    if (very_old := seen & (oldest >= _RARE_AGE)).any():
        warn(
            f"The records have {counted(int(very_old.sum()), 'row')} aged {_RARE_AGE} or more, as in "
            f"{people.index.name} {people.index[very_old.argmax()]}. Check for deaths that were not recorded."
        )
    text = (
        f"From {period}, {seen.sum():,} of the {len(people):,} records are observed, with {spells.died.sum():,} deaths."
    )
    if outside := int(people["died"].sum() - spells.died.sum()):
        text += f" Outside that period, and not counted: {counted(outside, 'death')}."
    note(text)
    if period.first != new_year(years_of(period.first)) or period.last + DAY != new_year(years_of(period.last) + 1):
        note("The period has part of a calendar year. Its exposure is exact, and no allowance is made for the season.")
    _warn_of_ends_without_deaths(spells, period)
    if spells.died.sum() == seen.sum():
        warn("Everyone in the records dies in the period. Unless the living are there too, the rates are far too high.")
    return people[seen]


def _warn_of_ends_without_deaths(spells: Spells, period: Period) -> None:
    """Records often lack those who died before some day, or have not caught up with the last months."""
    deaths = spells.last[spells.died]
    daily = len(deaths) / spells.days.sum()
    for gap in Period(period.first, deaths.min() - DAY), Period(deaths.max() + DAY, period.last):
        inside = spells._replace(first=np.maximum(spells.first, gap.first), last=np.minimum(spells.last, gap.last))
        expected = daily * inside.days.sum()
        if expected > _SURELY_SOME:
            warn(
                f"No death is recorded from {gap}, though the other days suggest about {expected:,.0f}. If deaths are "
                "missing, the rates are too low: shorten the period=."
            )


def _added_up(people: pd.DataFrame, period: Period, sexes: list[str], wanted: int | NDArray | None) -> Mortality:
    """Each sex has each band, even if nobody is in it, since a spouse or a new pensioner may be."""
    spells = Spells.within(people, period)
    bands = _bands(people, spells, wanted)
    amounts = people["amount"].to_numpy() if "amount" in people else np.zeros(len(people))
    labels = list(product(sexes, bands))
    names = [f"{sex} {band.label}" if len(bands) > 1 else sex for sex, band in labels]
    band_codes = np.searchsorted([band.highest for band in bands], amounts, side="right")
    groups = pd.Index(sexes).get_indexer(pd.Index(people["sex"])) * len(bands) + band_codes
    if empty := [name for place, name in enumerate(names) if place not in groups]:
        note(f"Nobody is in {listing(empty, len(empty))}. A relative fit takes their rates from the others.")

    years = period.years
    ages = spells.ages
    deaths, exposures = totals(spells, groups, len(names), np.array([np.ones(len(people)), amounts, amounts**2]), years)
    populations = Populations(
        deaths=deaths[0],
        exposures=exposures[0],
        years=years,
        ages=ages,
        widths=np.ones(len(ages)),
        names=names,
        sexes=[sex for sex, _ in labels],
        first_years=np.full(len(names), years[0]),
        last_years=np.full(len(names), years[-1]),
    )
    data = replace(stacked(populations), _bands={name: band for name, (_, band) in zip(names, labels, strict=True)})
    if not amounts.any():
        return data
    cells = np.stack([deaths[1], exposures[1], exposures[2]], axis=1)
    return replace(data, _amounts=Amounts(years, ages, dict(zip(names, cells, strict=True))))


def _bands(people: pd.DataFrame, spells: Spells, wanted: int | NDArray | None) -> list[Band]:
    if "amount" not in people:
        if wanted is not None and np.any(wanted != 1):
            raise DataError("bands= needs a column of amounts. Name it with columns={'amount': ...}.")
        note("There is no column of amounts, so there are no bands of pension.")
        return [ALL_PENSIONS]
    amounts = people["amount"].to_numpy()
    # Some systems set a pension to nothing when it ceases, which would put the dead in the lowest band.
    has_none = amounts == 0
    of_the_living = has_none[~spells.died].sum() / max((~spells.died).sum(), 1)
    if has_none[spells.died].mean() > max(_FEW_WITHOUT_PENSIONS, 3 * of_the_living):
        refuse_rows(
            people["amount"],
            spells.died & has_none,
            "is that of someone who died, and few of the living have none. Give the last pension that was paid",
        )
    if isinstance(wanted, np.ndarray):
        edges = wanted
        reason = "as given"
    else:
        edges = edges_for(wanted or usual_count(int(spells.died.sum())), amounts, spells.days)
        reason = "each with about the same share of the pensions paid"
    bands = bands_between(edges, amounts, spells.days)
    if len(bands) > 1:
        labels = listing((band.label for band in bands), len(bands))
        note(f"The bands of pension are {labels}, {reason}. An amount on a boundary is in the higher band.")
    else:
        note("All the pensions are in one band. For more, give the amounts between them with bands=.")
    return bands


def _within(data: Mortality, ages: Any) -> Mortality:
    """The range may reach beyond the ages that anyone has."""
    if isinstance(ages, list | tuple) and len(ages) == 2 and all(isinstance(age, Integral | None) for age in ages):
        youngest = max(ages[0] or 0, data.ages[0])
        oldest = min(LAST_AGE if ages[1] is None else ages[1], data.ages[-1])
        if youngest <= oldest:
            ages = youngest, oldest
    kept = data.select(ages=ages)
    deaths = data.deaths.values.sum() - kept.deaths.values.sum()
    years = data.exposures.values.sum() - kept.exposures.values.sum()
    note(f"Left out with the other ages: {counted(round(deaths), 'death')} in {years:,.0f} person-years.")
    return kept
