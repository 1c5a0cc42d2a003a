"""Deaths and exposures by year and age."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from mortss._words import counted, listing, require_integer
from mortss.actuarial.bands import Band
from mortss.actuarial.closure import LAST_AGE
from mortss.actuarial.limits import require_draws
from mortss.actuarial.rates import DeathRates
from mortss.data.labels import age_groups, age_label, calendar, parse_year, required_sex, whole_number
from mortss.data.oldest_ages import open_group_age, pooled_ages, pooled_rates
from mortss.data.readers.long_table import Conventions
from mortss.data.readers.plausible import FAR_TOO_LOW, TOO_LOW, share_of_lowest
from mortss.data.readers.populations import (
    SMALLEST_NOMINAL,
    Populations,
    doubt_the_last_age,
    frame_rows,
    populations,
    radix_of,
    stationary_population,
)
from mortss.data.readers.suppression import MOST_SUPPRESSED, warn_of_hidden_rows, with_suppression
from mortss.errors import DataError, listening, taking_notes, warn

Range = tuple[int | None, int | None]
RECENT_YEARS = 10  # fewer would let one large or small cohort decide how old the open group is
_OF_A_POPULATION = ("first_year", "last_year", "sex")


class Amounts(NamedTuple):
    """A scheme's deaths and exposures times its pensions, and its exposures times their squares.

    A cell may tell one person's pension, so no file keeps them.
    """

    years: NDArray
    ages: NDArray  # single ones
    cells: dict[str, NDArray]  # by population: those three, (3, year, age)


@dataclass(frozen=True, eq=False, repr=False)
class Mortality:
    """Deaths and central exposures, (year, age) or (population, year, age).

    `age` is the first age of each group, and the coordinate `width` its width (infinite if open). The years
    have no gaps. A cell is missing if either figure is NaN or the exposure is zero. Make one with
    `ms.read`, `ms.read_records`, `from_arrays`, `from_frame` or `ms.concat`.

    notes, warnings: what the reader used, assumed and left out; and what it warned of.
    `data[name]` is one of several populations.
    """

    deaths: xr.DataArray
    exposures: xr.DataArray
    name: str = "population"
    # Decides how long infants who die have lived. Several populations have a coordinate `sex` instead.
    sex: str = "total"
    _weights: NDArray | None = None  # of the cells in the likelihood; only the data of a fit have them
    _all_causes: bool = True  # the deaths from only some causes give a report no life table
    notes: tuple[str, ...] = ()  # what the reader used, assumed and left out
    suppressed_below: int = 0  # if not 0, a NaN count beside an exposure is less than this
    warnings: tuple[str, ...] = ()  # what was warned when they were read or grouped
    _shows_zeros: bool = False  # whether their source prints counts of zero, if only in cells that were not selected
    _bands: Mapping[str, Band] = field(default_factory=dict)  # of pension, by population
    _amounts: Amounts | None = None

    @classmethod
    def from_arrays(
        cls,
        deaths: ArrayLike,
        exposures: ArrayLike,
        *,
        ages: Iterable[object],
        years: Iterable[object],
        name: str = "population",
        sex: str = "total",
        suppressed_below: int | None = None,
    ) -> "Mortality":
        """From two (year, age) arrays. Ages are numbers, or labels such as "1-4" and "85+".

        suppressed_below: such as 10, if counts below it were withheld. A NaN count then means 0 to 9, unless its
            exposure is NaN too. If any count is 0, zeros were not withheld, and it means 1 to 9.
        """
        require_integer("suppressed_below", suppressed_below or 0, 0, MOST_SUPPRESSED)
        with taking_notes() as notes, listening() as heard:
            data = cls._checked(deaths, exposures, ages, years, name, sex)
            if problem := implausibility(data):
                warn(problem)
        data = replace(data, notes=tuple(notes), warnings=tuple(heard), suppressed_below=int(suppressed_below or 0))
        return replace(data, _shows_zeros=data._has_zeros)

    @classmethod
    def _checked(
        cls, deaths: ArrayLike, exposures: ArrayLike, ages: Iterable, years: Iterable, name: str, sex: str
    ) -> "Mortality":
        age_list, year_list = list(ages), [parse_year(year) for year in years]
        if not age_list or not year_list:
            raise DataError("The data need at least one age and one year.")
        starts, widths = age_groups(age_list)
        every_year = calendar(np.array(year_list))
        if absent := sorted(set(every_year.tolist()) - set(year_list)):
            warn(f"{name}: no data for {listing(absent)}; kept in the calendar as unobserved.")
        order, rows = np.argsort(starts), np.array(year_list) - every_year[0]
        coords = xr.Coordinates({"year": every_year, "age": starts[order], "width": ("age", widths[order])})
        tables = []
        for what, values in ("deaths", deaths), ("exposures", exposures):
            table = np.full((len(every_year), len(order)), np.nan)
            table[rows] = _numbers(values, what, (len(rows), len(order)))[:, order]
            tables.append(xr.DataArray(table, coords, ("year", "age"), what))
        data = cls(tables[0], tables[1], str(name), required_sex(sex))
        data._refuse_impossible()
        return data

    def _refuse_impossible(self) -> None:
        for own in self.deaths, self.exposures:
            self._refuse_cells(own.values < 0, f"{own.name} are negative", "Correct it, or mark it missing.")
            self._refuse_cells(np.isinf(own.values), f"{own.name} are infinite", "Mark missing cells as NaN.")

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        columns: Mapping[str, str] | None = None,
        name: str = "population",
        exposure: str | None = None,
        per: float | None = None,
        suppressed_below: int | None = None,
        year: int | None = None,
        sexes: Mapping[str, str] | None = None,
    ) -> "Mortality":
        """From a tidy table with columns year, age, and deaths with exposure, or rate.

        Each combination of the optional columns population, sex and cause is a population. The other arguments
        but `name` are as in `ms.read`.
        """
        with taking_notes() as notes, listening() as heard:
            given = Conventions(columns, exposure, per, year=year, sexes=sexes)
            rows, tables = frame_rows(frame, given)
            data = with_suppression(from_rows(rows, name, (), given), tables, suppressed_below)
            warn_of_hidden_rows(data, tables)
            if "cause" not in rows:
                data = judged_as_all_causes(data, refusing=False)
        return replace(data, notes=tuple(notes), warnings=tuple(heard))

    @cached_property
    def years(self) -> NDArray[np.int64]:
        return self.deaths["year"].values

    @cached_property
    def ages(self) -> NDArray[np.int64]:
        return self.deaths["age"].values

    @cached_property
    def widths(self) -> NDArray[np.float64]:
        return self.deaths["width"].values

    @property
    def age_labels(self) -> list[str]:
        return [age_label(start, width) for start, width in zip(self.ages, self.widths, strict=True)]

    @property
    def populations(self) -> list[str]:
        """The names along the population axis: empty for a single population."""
        return list(self._places)

    @cached_property
    def _places(self) -> dict[str, int]:
        names = self.deaths["population"].values.tolist() if self.deaths.ndim == 3 else []
        return {str(name): place for place, name in enumerate(names)}

    @property
    def _seen(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.deaths.values) & (self.exposures.values > 0)

    @property
    def _suppressed(self) -> NDArray[np.bool_]:
        return np.isnan(self.deaths.values) & (self.exposures.values > 0) & (self.suppressed_below > 0)

    @property
    def _suppressed_counts(self) -> range:
        """What a suppressed count may be. A source that prints zeros does not hide them."""
        if not self.suppressed_below:
            return range(0)
        shows_zeros = self._shows_zeros or self._has_zeros  # one of several sources may have shown them
        return range(1 if shows_zeros and self.suppressed_below > 1 else 0, self.suppressed_below)

    @property
    def _has_zeros(self) -> bool:
        return bool((self._seen & (self.deaths.values == 0)).any())

    @property
    def _width(self) -> int:
        """The cells of one year, with any populations side by side."""
        return self.deaths.size // len(self.years)

    @cached_property
    def _open_ages(self) -> tuple[float, ...]:
        """For each population, the age that has lately had its open group's death rate. Empty without such a group."""
        if len(self.ages) < 2 or np.isfinite(self.widths[-1]) or self.ages[-1] >= LAST_AGE:
            return ()
        exposures = np.nan_to_num(self.exposures.values).reshape(-1, len(self.years), len(self.ages))
        return tuple(open_group_age(exposures, self.ages, RECENT_YEARS).tolist())

    @property
    def observed(self) -> xr.DataArray:
        return self.deaths.copy(deep=False, data=self._seen).rename(None)

    @property
    def rates(self) -> xr.DataArray:
        """Observed central death rates, NaN where missing."""
        return (self.deaths / self.exposures.where(self.observed)).rename("rate")

    @property
    def rates_only(self) -> bool:
        """Whether only rates were given. The deaths and exposures are then those of a nominal, vast population."""
        return bool((self.exposures.values > SMALLEST_NOMINAL).any())

    def __getitem__(self, population: str) -> "Mortality":
        """One of several populations, over its own years."""
        if population not in self._places:
            raise KeyError(f"No population {population!r}. There are: {listing(self.populations) or 'none'}.")
        place = self._places[population]
        first, last, sex = (self.deaths.coords.variables[name].values[place] for name in _OF_A_POPULATION)
        # If `select` has cut all its years away, it keeps the others' calendar, with nothing observed.
        start, stop = np.searchsorted(self.years, [first, last + 1])
        pick = {"population": place, "year": slice(start, stop) if start < stop else slice(None)}
        deaths, exposures = (table.isel(pick, drop=True) for table in (self.deaths, self.exposures))
        weights = None if self._weights is None else self._weights[place, pick["year"]]  # type: ignore[index]
        return replace(self, deaths=deaths, exposures=exposures, name=population, sex=str(sex), _weights=weights)

    def select(self, *, ages: Range | None = None, years: Range | None = None) -> "Mortality":
        """Keep inclusive ranges of ages and years. None at either end means as far as the data go."""
        pick = {
            "age": _within("ages", ages, self.ages, self.ages + self.widths - 1),
            "year": _within("years", years, self.years, self.years),
        }
        return replace(self, deaths=self.deaths.sel(pick), exposures=self.exposures.sel(pick), _weights=None)

    def group_ages(self, starts: Sequence[int]) -> "Mortality":
        """Add up ages into groups that begin at `starts`; the last runs to the end of the data.

        A group is missing in a year if any of its ages is NaN.
        """
        if unknown := [start for start in starts if start not in self.ages]:
            raise DataError(f"No age group of the data starts at {listing(unknown)}.")
        if not len(starts) or starts[0] != self.ages[0] or (np.diff(starts) <= 0).any():
            raise DataError(f"Group starts must rise from the first age of the data, {self.ages[0]}.")
        cuts = np.searchsorted(self.ages, starts)
        deaths, exposures = (
            table.isel(age=cuts)
            .copy(data=np.add.reduceat(table.values, cuts, axis=-1))
            .assign_coords(width=("age", np.add.reduceat(self.widths, cuts)))
            for table in (self.deaths, self.exposures)
        )
        if self.suppressed_below:  # a sum with a suppressed part is missing, not small
            exposures = exposures.where(deaths.notnull() | (deaths["width"].values == self.widths[cuts]))
        grouped = replace(self, deaths=deaths, exposures=exposures, _weights=None)
        if lost := int((np.logical_or.reduceat(self.observed.values, cuts, axis=-1) & ~grouped.observed.values).sum()):
            caution = f"{self.name}: {counted(lost, 'grouped cell')} missing, because part of each is."
            if self._suppressed.any():
                caution += " Leaving out suppressed counts biases the rates, so fit these data without grouping them."
            warn(caution)
            return replace(grouped, warnings=(*self.warnings, caution))
        return grouped

    def history(self, draws: int = 1000, seed: int = 0) -> DeathRates:
        """The observed rates, for life tables and annuities. The draws resample the deaths as Poisson counts.

        In a year whose oldest cells are empty or have no deaths, they share one rate. Its `warnings` then say so.
        """
        require_draws(draws, len(self.years), self._width)
        require_integer("seed", seed, 0, 2**63 - 1)
        deaths = np.random.default_rng(seed).poisson(np.nan_to_num(self.deaths.values), (draws, *self.deaths.shape))
        exposures, is_open = np.where(self._seen, self.exposures.values, np.nan), bool(np.isinf(self.widths[-1]))
        pooled = pooled_ages(self.deaths.values, self._seen, self.ages, is_open)
        deaths = deaths.astype(float)
        if is_open:  # a draw without deaths in the open group would have endless lives
            deaths[..., -1] = np.where(
                ~pooled[..., -1] & (self.deaths.values[..., -1] > 0), deaths[..., -1].clip(0.5), deaths[..., -1]
            )
        central = self.rates.copy(data=pooled_rates(self.deaths.values, exposures, pooled))
        drawn = central.expand_dims(draw=np.arange(draws)).copy(data=pooled_rates(deaths, exposures, pooled))
        said = []
        if years := int(pooled.any(axis=-1).sum()):
            youngest = self.ages[pooled.reshape(-1, len(self.ages)).any(axis=0).argmax()]
            said.append(f"In {counted(years, 'year')}, the oldest ages are pooled, at most those from {youngest}.")
        return DeathRates(central, drawn, seed, tuple(said), **self._about_lives)

    @property
    def _about_lives(self) -> dict[str, Any]:
        """What the life tables of any rates of these data need to know, as arguments of DeathRates."""
        bands = tuple(map(self._bands.get, self.populations or [self.name]))
        return {"_sex": self.sex, "_open_ages": self._open_ages, "_all_causes": self._all_causes, "_bands": bands}

    def to_frame(self) -> pd.DataFrame:
        """The tidy table that `from_frame` reads."""
        if self._suppressed.any():
            warn(
                f"{self.name}: suppressed counts are empty cells in this table. Read it back with "
                f"suppressed_below={self.suppressed_below}, or they will pass for missing ones."
            )
        return self._tidy()

    def _tidy(self) -> pd.DataFrame:
        if self.populations:
            frames = {name: self[name]._tidy() for name in self.populations}
            return pd.concat(frames, names=["population"]).reset_index(level=0).reset_index(drop=True)
        ages = self.ages if (self.widths == 1).all() else self.age_labels
        cells = pd.MultiIndex.from_product([self.years, ages], names=["year", "age"])
        figures = {"deaths": self.deaths.values.ravel(), "exposure": self.exposures.values.ravel()}
        if self.rates_only:
            figures = {"rate": self.rates.values.ravel()}
        return pd.DataFrame(figures, cells).reset_index()

    def _refuse_cells(self, bad: NDArray[np.bool_], problem: str, remedy: str) -> None:
        """Raise a DataError that names the first cell marked in `bad`, if any is."""
        if not bad.any():
            return
        name = self.name
        if self.populations:
            place = int(bad.any(axis=(1, 2)).argmax())
            name = self.populations[place]
            bad = bad[place]
        raise DataError(f"{name}: {problem} in {first_bad_cell(self, bad)}. {remedy}")

    def _with_cells(self, deaths: NDArray, exposures: NDArray) -> "Mortality":
        return replace(
            self,
            deaths=self.deaths.copy(deep=False, data=deaths),
            exposures=self.exposures.copy(deep=False, data=exposures),
        )

    def __repr__(self) -> str:
        who = listing(self.populations) or self.name
        ages = "ages " + " to ".join(dict.fromkeys([self.age_labels[0], self.age_labels[-1]]))
        missing = counted(int((~self.observed).sum()), "missing cell")
        return (
            f"Mortality({who}: {self.years[0]}-{self.years[-1]}, {ages}, {missing}{', rates only' * self.rates_only})"
        )


def first_bad_cell(data: Mortality, bad: NDArray[np.bool_]) -> str:
    """Of those marked in the (year, age) mask."""
    year, age = np.argwhere(bad)[0]
    others = f" (and in {counted(int(bad.sum()) - 1, 'other cell')})" if bad.sum() > 1 else ""
    return f"year {data.years[year]}, age {data.age_labels[age]}{others}"


def stacked(found: Populations) -> Mortality:
    own = dict(zip(_OF_A_POPULATION, (found.first_years, found.last_years, found.sexes), strict=True))
    coords = {"population": found.names, "year": found.years, "age": found.ages, "width": ("age", found.widths)}
    coords |= {name: ("population", values) for name, values in own.items()}
    deaths, exposures = (
        xr.DataArray(getattr(found, name), coords, ("population", "year", "age"), name)
        for name in ("deaths", "exposures")
    )
    return Mortality(deaths, exposures, listing(found.names))


def from_rows(
    table: pd.DataFrame, name: str, sexes: Sequence[str], given: Conventions, alone: bool = True
) -> Mortality:
    """From a reader's tidy table. The other arguments are those of `populations`."""
    found, name = populations(table, name, sexes, alone)
    data = stacked(found)
    if any(((values < 0) | np.isinf(values)).any() for values in found[:2]):
        for population in found.names:
            data[population]._refuse_impossible()
    if problem := implausibility(data):
        raise DataError(problem)
    seen = data._seen
    if not seen.any():
        raise DataError(f"{name}: every cell is empty. A workbook's formulas need saved values: open it and save it.")
    radix = radix_of(found, seen) if "deaths" in table else None
    if radix:
        caution = f"{name}: its deaths add up as those of a life table of {radix:,} births do"
        if given.exposure or "deaths" in (given.columns or ()):
            warn(f"{caution}. If it is one, they are no counts: name its rates instead.")
            radix = None
        else:
            warn(
                f"{caution}, so only its rates are used. If they are real counts, give exposure='central' or 'initial'."
            )
    if radix or "deaths" not in table:
        rates = data.rates.values
        if radix and np.nanmedian(found.exposures[..., 0]) == radix:  # they are its survivors
            rates = rates / (1 - rates / 2) / np.where(np.isinf(found.widths), 1, found.widths)
        sizes = stationary_population(rates, found.widths)
        data = data._with_cells(rates * sizes, np.where(np.isnan(found.exposures), np.nan, sizes))
    else:
        doubt_the_last_age(found, seen, name)
    return data if len(found.names) > 1 else data[found.names[0]]


def judged_as_all_causes(data: Mortality, refusing: bool) -> Mortality:
    """The data, marked as those of only some causes if people's rates are never so low.

    refusing: whether rates that are too low for a single cause as well are an error.
    """
    seen = data._seen
    others = tuple(range(seen.ndim - 1))
    deaths, exposures = (np.sum(table.values, axis=others, where=seen) for table in (data.deaths, data.exposures))
    share = share_of_lowest(deaths, exposures, data.ages)
    if share >= TOO_LOW or data.suppressed_below:
        return data
    problem = (
        f"{data.name}: the death rates are {share:.2g} times the lowest that people have, which is too low. Are the "
        "deaths in lives and the exposures in money, or in another unit?"
    )
    if refusing and share < FAR_TOO_LOW and not data.rates_only:
        raise DataError(f"{problem} If they are the deaths of one cause, name it, as in cause='melanoma'.")
    warn(f"{problem} They are taken as those of only some causes, which give no life table.")
    return replace(data, _all_causes=False)


def implausibility(data: Mortality) -> str | None:
    """Why the rates cannot be those of people, if so. Only ages below 90 are judged, pooled over the years."""
    judged, young = data._seen & (data.ages < 90), (data.ages >= 5) & (data.ages < 60)
    deaths, exposures = (
        np.atleast_2d(np.where(judged, table.values, 0).sum(axis=-2)) for table in (data.deaths, data.exposures)
    )
    wrong = (deaths.sum(axis=1) > exposures.sum(axis=1)) | (deaths @ young > 0.25 * exposures @ young)
    if not wrong.any():
        return None
    first = int(wrong.argmax())
    return (
        f"{(data.populations or [data.name])[first]}: the death rates below age 90 average "
        f"{deaths[first].sum() / max(exposures[first].sum(), 1e-300):.3g} a year, which is too high. Are deaths and "
        "exposures swapped? If the exposures are in thousands, write (thousands) in their heading. For rates per "
        "1,000, give per=1000."
    )


def _numbers(values: ArrayLike, what: str, shape: tuple[int, int]) -> NDArray:
    try:
        array: NDArray = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must be a (year, age) array of numbers: {error}") from None
    if array.shape != shape:
        hint = " Transpose it." if array.shape == shape[::-1] else ""
        raise DataError(f"{what} have shape {array.shape}, but the years and ages given need {shape}.{hint}")
    return array


def _within(what: str, wanted: Range | None, starts: NDArray, ends: NDArray) -> slice:
    if wanted is None:
        return slice(None)
    if not isinstance(wanted, tuple | list) or len(wanted) != 2:
        raise DataError(f"{what} must be an inclusive pair (first, last), not {wanted!r}.")
    if any(end is not None and whole_number(end) is None for end in wanted):
        raise DataError(f"{what} must be whole numbers, not {wanted!r}.")
    low = int(starts[0]) if wanted[0] is None else whole_number(wanted[0])
    high = int(starts[-1]) if wanted[1] is None else whole_number(wanted[1])
    assert low is not None and high is not None
    top = f"{starts[-1]}+" if math.isinf(ends[-1]) else f"{ends[-1]:.0f}"
    if low < starts[0] or low > starts[-1] or high > (starts[-1] if math.isinf(ends[-1]) else ends[-1]):
        raise DataError(f"The {what} {low}-{high} reach outside the data, which cover {starts[0]}-{top}.")
    if low > high:
        raise DataError(f"The {what} {low}-{high} run backwards. Give the first, then the last.")
    if low not in starts or (high not in starts and high not in ends):
        raise DataError(f"The {what} {low}-{high} split a group. Groups start at {listing(starts, 30)}.")
    return slice(low, high)
