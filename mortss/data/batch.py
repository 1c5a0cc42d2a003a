"""Populations that share a calendar, as plain arrays with the members on their first axis."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss.data.layout import members, side_by_side
from mortss.data.mortality import RECENT_YEARS, Mortality, first_bad_cell
from mortss.data.oldest_ages import open_group_age
from mortss.data.readers.populations import SMALLEST_NOMINAL
from mortss.errors import DataError


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """The cells are (member, year, age), or (member, population, year, age) for a joint model.

    What it has in common with a Mortality has the same name, so that a function of their cells can take either.
    """

    labels: Mortality  # of any member: its years, ages, sex and notes are those of all
    names: list[str]
    deaths: NDArray
    exposures: NDArray
    _weights: NDArray | None
    shocks: NDArray  # (member, year): the years that are taken as shocks
    owners: list[str] | None = None  # for the populations of joint data, the member that each is part of

    @classmethod
    def of(cls, data: Mortality) -> "Batch":
        """With one member."""
        weights = None if data._weights is None else data._weights[None]
        no_shocks = np.zeros((1, len(data.years)), bool)
        return cls(data, [data.name], data.deaths.values[None], data.exposures.values[None], weights, no_shocks)

    def __len__(self) -> int:
        return len(self.names)

    def take(self, rows: Any) -> "Batch":
        rows = np.arange(len(self))[rows]
        weights = None if self._weights is None else self._weights[rows]
        names = [self.names[row] for row in rows]
        owners = None if self.owners is None else [self.owners[row] for row in rows]
        return Batch(self.labels, names, self.deaths[rows], self.exposures[rows], weights, self.shocks[rows], owners)

    def named(self, names: Iterable[str]) -> "Batch":
        rows = {name: row for row, name in enumerate(self.names)}
        return self.take([rows[name] for name in names])

    def within(self, years: tuple[int, int]) -> "Batch":
        """An inclusive range of its years."""
        kept = (self.years >= years[0]) & (self.years <= years[1])
        cells = self.deaths[..., kept, :], self.exposures[..., kept, :]
        weights = None if self._weights is None else self._weights[..., kept, :]
        return Batch(self.labels.select(years=years), self.names, *cells, weights, self.shocks[:, kept])

    def member(self, row: int) -> Mortality:
        weights = None if self._weights is None else self._weights[row]
        labelled = self.labels._with_cells(self.deaths[row], self.exposures[row])
        return replace(labelled, name=self.names[row], _weights=weights)

    @cached_property
    def first(self) -> Mortality:
        return self.member(0)

    @property
    def years(self) -> NDArray:
        return self.labels.years

    @property
    def ages(self) -> NDArray:
        return self.labels.ages

    @property
    def widths(self) -> NDArray:
        return self.labels.widths

    @property
    def populations(self) -> list[str]:
        """Those of a joint model."""
        return self.labels.populations

    @property
    def suppressed_below(self) -> int:
        return self.labels.suppressed_below

    @property
    def rates_only(self) -> bool:
        return self.labels.rates_only

    @cached_property
    def open_ages(self) -> list[tuple[float, ...]]:
        """Each member's `_open_ages`."""
        if not self.labels._open_ages:
            return [()] * len(self)
        exposures = np.nan_to_num(self.exposures).reshape(-1, len(self.years), len(self.ages))
        return list(map(tuple, open_group_age(exposures, self.ages, RECENT_YEARS).reshape(len(self), -1).tolist()))

    @cached_property
    def _seen(self) -> NDArray:
        return ~np.isnan(self.deaths) & (self.exposures > 0)

    @cached_property
    def _suppressed(self) -> NDArray:
        return np.isnan(self.deaths) & (self.exposures > 0) & (self.suppressed_below > 0)

    def _with_cells(self, deaths: NDArray, exposures: NDArray) -> "Batch":
        return replace(self, deaths=deaths, exposures=exposures)

    def side_by_side(self, cells: NDArray) -> NDArray:
        """(member, year, age), where a joint model's ages run through its populations in turn."""
        return side_by_side(cells) if self.populations else cells

    def by_population(self) -> "Batch":
        """Joint data with a member for each population of each member. Other data stay as they are."""
        if not (count := len(self.populations)):
            return self
        shape = (-1, *self.deaths.shape[2:])
        return Batch(
            labels=members(self.labels)[0],
            names=self.populations * len(self),
            deaths=self.deaths.reshape(shape),
            exposures=self.exposures.reshape(shape),
            _weights=None if self._weights is None else self._weights.reshape(shape),
            shocks=self.shocks.repeat(count, axis=0),
            owners=np.repeat(self.names, count).tolist(),
        )

    def refuse(self, bad: Any, reason: Callable[[int], str]) -> None:
        """Raise a DataError that holds the `reason(row)` of every member marked in `bad`, if any is."""
        reasons: dict[str, str] = {}
        for row in np.flatnonzero(np.broadcast_to(bad, len(self))).tolist():
            reasons.setdefault((self.owners or self.names)[row], f"{self.names[row]}: {reason(row)}")
        if reasons:
            error = DataError(next(iter(reasons.values())))
            error._by_member = reasons
            raise error

    def _refuse_cells(self, bad: NDArray, problem: str, remedy: str) -> None:
        if bad.any():
            cells = bad.reshape(-1, *bad.shape[-2:])
            self.by_population().refuse(
                cells.any(axis=(1, 2)), lambda row: f"{problem} in {first_bad_cell(self.labels, cells[row])}. {remedy}"
            )


def batches_of(data: Mortality) -> list[Batch]:
    """Its populations, each over its own years. A batch has those that differ in nothing but their counts."""
    first_years, last_years, sexes = (data.deaths[name].values for name in ("first_year", "last_year", "sex"))
    deaths = data.deaths.values
    exposures = data.exposures.values
    # Whether a source prints zeros decides what a suppressed count may be.
    has_zeros = (data._seen & (deaths == 0)).any(axis=(1, 2)) & (data.suppressed_below > 0) & (not data._shows_zeros)
    rates_only = np.asarray((exposures > SMALLEST_NOMINAL).any(axis=(1, 2)))
    populations = data.populations
    batches = []
    for rows in alike(zip(first_years, last_years, sexes, has_zeros, rates_only, strict=True)):
        names = [populations[row] for row in rows]
        labels = data[names[0]]
        start = labels.years[0] - data.years[0]
        cells = rows, slice(start, start + len(labels.years))
        weights = None if data._weights is None else data._weights[cells]
        no_shocks = np.zeros((len(rows), len(labels.years)), bool)
        batches.append(Batch(labels, names, deaths[cells], exposures[cells], weights, no_shocks))
    return batches


def alike(keys: Iterable[Any]) -> list[NDArray]:
    """The positions of each distinct key. A key may be a row of an array."""
    positions = defaultdict(list)
    for position, key in enumerate(keys):
        positions[key.tobytes() if isinstance(key, np.ndarray) else key].append(position)
    return [np.array(rows) for rows in positions.values()]
