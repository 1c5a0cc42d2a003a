"""Columns of numbers with unknown headings: what they might be, and which guesses they stand in the way of."""

import re
from itertools import product

import numpy as np
from numpy.typing import NDArray

from mortss.data.readers.columns import Column, holds, with_role
from mortss.data.readers.grids import Grid
from mortss.data.readers.life_tables import ages_of
from mortss.data.readers.numbers import numbers_or_nan
from mortss.data.readers.plausible import TOO_LOW, are_whole, off_a_power_of_ten, rise_like_mortality, share_of_lowest
from mortss.data.readers.words import ASIDE, COUNTS, KEYS, OF_SURVIVAL, word_set

_SAMPLED_ROWS, _MOST_COLUMNS = 5000, 40
_USUAL_SHARE, _HIGHEST_SHARE = 3, 100  # of the lowest human rates
_LEAST_AMOUNT = 300  # for each life
_UNLIKELY = re.compile(r"expect|erwart|rechnungs|amount|sum|benefit|pension", re.I)


class Leftovers:
    def __init__(self, grid: Grid, columns: list[Column]) -> None:
        self._columns = columns
        self._points_are_decimal = grid.points_are_decimal
        self._cache: dict[int, NDArray] = {}
        self._frame = grid.frame.iloc[:_SAMPLED_ROWS]
        of_ages = with_role(columns, "age")
        self._ages = ages_of(self._frame.iloc[:, of_ages[0].place]) if of_ages else np.full(len(self._frame), 70.0)
        unknown = [column for column in with_role(columns, None) if column.numeric][:_MOST_COLUMNS]
        self.years = [column for column in with_role(columns, None)[:_MOST_COLUMNS] if self._are_years(column)]
        self.figures = [column for column in unknown if column not in self.years and self._vary(column)]

    def counts(self) -> dict[str, str]:
        """The names of those that could be the deaths and the exposures, of which the grid lacks one or both."""
        named = [with_role(self._columns, kind)[:1] for kind in COUNTS]
        if all(named):
            return {}
        pair = self._best_pair(named[0] or self.figures, named[1] or self.figures)
        return {kind: _name(column) for kind, column in zip(COUNTS, pair, strict=False) if column in self.figures}

    def counts_of_lives(self) -> dict[str, str]:
        """Their names, where what was taken for the exposures, and perhaps for the deaths, seems to be money."""
        deaths, exposures = (with_role(self._columns, kind)[:1] for kind in COUNTS)
        if not deaths or not exposures or exposures[0].chosen:
            return {}
        is_too_low = self._share(deaths[0], exposures[0]) < TOO_LOW
        pair = self._best_pair(deaths if is_too_low else self.figures, self.figures)
        if not pair or self._share(*pair) < TOO_LOW:
            return {}
        if not is_too_low and np.nansum(self._values(exposures[0])) < _LEAST_AMOUNT * np.nansum(self._values(pair[1])):
            return {}
        return {kind: _name(column) for kind, column in zip(COUNTS, pair, strict=True) if column in self.figures}

    def likely(self) -> dict[str, str]:
        """For columns=: the counts that the grid lacks, or else its rates, and labels that tell its rows apart."""
        names = self.counts()
        if not names and not with_role(self._columns, "deaths", "rate", "probability", *OF_SURVIVAL):
            rising = [column for column in self.figures if self._are_rates(column)]
            if rising:  # observed rates are rougher than a standard table's
                roughest = max(rising, key=lambda column: np.nansum(np.abs(np.diff(self._values(column), 2))))
                names["rate" if with_role(self._columns, "exposure") else "probability"] = _name(roughest)
        keys = [column.place for column in (*with_role(self._columns, *KEYS, "measure"), *self.years[:1])]
        if names and with_role(self._columns, "age") and self._frame.iloc[:, keys].duplicated().any():
            for column in with_role(self._columns, None, "duration", ASIDE):
                is_a_label = column not in self.figures and self._frame.iloc[:, column.place].duplicated().any()
                if is_a_label and not self._frame.iloc[:, [*keys, column.place]].duplicated().any():
                    return names | {"population": column.name}
        return names

    def _are_rates(self, column: Column) -> bool:
        values = self._values(column)
        return rise_like_mortality(values, self._ages) and np.nanmedian(values) < 1

    def contradict(self, rates: Column) -> bool:
        """Whether some could be the counts, and none gives these rates."""
        deaths, exposures = (with_role(self._columns, kind)[:1] or self.figures for kind in COUNTS)
        if rates.chosen or not self.counts():
            return False
        if not any(self._give_human_rates(*pair) for pair in product(deaths, exposures)):
            return False
        return not any(self._give(rates, dying, alive) for dying in deaths for alive in exposures if dying != alive)

    def _give(self, rates: Column, deaths: Column, exposures: Column) -> bool:
        with np.errstate(all="ignore"):
            ratios = self._values(rates) * self._values(exposures) / self._values(deaths)
        return off_a_power_of_ten(ratios[np.isfinite(ratios) & (ratios > 0)]) < 0.005

    def _best_pair(self, deaths: list[Column], exposures: list[Column]) -> tuple[Column, ...]:
        """Fewer die than are exposed, and the exposures are no rates."""
        pairs = [
            (dying, alive)
            for dying in deaths
            for alive in exposures
            if np.nansum(self._values(dying)) < np.nansum(self._values(alive))
            and (are_whole(self._values(dying)) or np.nanmean(self._values(dying)) >= 1)
            and np.nanmax(self._values(alive)) > 2
            and self._rise_with_age(dying, alive)
        ]

        def oddness(pair: tuple[Column, Column]) -> float:
            are_fractions = not are_whole(self._values(pair[0]))
            return abs(np.log(self._share(*pair) / _USUAL_SHARE + 1e-12)) + are_fractions + 2 * _is_unlikely(pair)

        def are_of_one_group(pair: tuple[Column, Column]) -> bool:
            """As "tote A" and "leben A" are, if they give human rates."""
            shared = word_set(pair[0].rest) & word_set(pair[1].rest)
            return bool(shared) and not _is_unlikely(pair) and self._give_human_rates(*pair)

        return min(list(filter(are_of_one_group, pairs)) or pairs, key=oddness, default=())

    def _rise_with_age(self, deaths: Column, exposures: Column) -> bool:
        """From the younger half of the adults' rows to the older, if there are enough to tell."""
        dying, alive = self._values(deaths), self._values(exposures)
        adults = (self._ages >= 30) & (alive > 0) & np.isfinite(dying)
        if not adults.any() or np.ptp(self._ages[adults]) < 20 or dying[adults].sum() < 50:
            return True
        if self._ages[adults].max() >= 85 and np.mean(np.diff(alive[adults]) >= 0) > 0.97:
            return False  # the exposures of the old fall
        older = adults & (self._ages > np.median(self._ages[adults]))
        younger = adults & ~older
        return bool(dying[older].sum() * alive[younger].sum() > 1.5 * dying[younger].sum() * alive[older].sum())

    def _give_human_rates(self, deaths: Column, exposures: Column) -> bool:
        return TOO_LOW <= self._share(deaths, exposures) < _HIGHEST_SHARE

    def _share(self, deaths: Column, exposures: Column) -> float:
        return share_of_lowest(self._values(deaths), self._values(exposures), self._ages)

    def _values(self, column: Column) -> NDArray:
        if column.place not in self._cache:
            self._cache[column.place] = numbers_or_nan(self._frame.iloc[:, column.place], self._points_are_decimal)
        return self._cache[column.place]

    def _are_years(self, column: Column) -> bool:
        cells = self._frame.iloc[:, column.place]
        return holds(cells, "year") and 2 * cells.nunique() <= len(cells)

    def _vary(self, column: Column) -> bool:
        """Codes, row numbers and copies of the age are no figures."""
        values = self._values(column)
        steps = np.diff(values)
        if not np.isfinite(steps).any() or np.nanmax(values) == np.nanmin(values) or (steps == 1).all():
            return False
        return bool(np.mean(values == self._ages) < 0.8 and np.mean(steps != 0) > 0.2)


def _is_unlikely(pair: tuple[Column, Column]) -> bool:
    return any(_UNLIKELY.search(column.name) for column in pair)


def _name(column: Column) -> str:
    """Without its sex, so that it names the column of each."""
    return column.rest if column.sex and column.rest else column.name
