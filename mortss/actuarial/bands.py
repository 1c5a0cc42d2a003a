"""Bands of pension. People with larger pensions live longer, so a scheme has a population for each."""

from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss.errors import DataError

MOST_BANDS = 20
_MOST_BY_DEFAULT = 6
_DEATHS_A_BAND = 20  # few, since the bands learn from each other
_FEWEST_PEOPLE = 20  # in a band that is not the user's own; with fewer, its figures could tell of one person


class Band(NamedTuple):
    """Pensions of `lowest` or more, and under `highest`."""

    lowest: float
    highest: float
    typical: float  # their geometric mean, roughly

    @property
    def label(self) -> str:
        if np.isinf(self.highest):
            return f"{self.lowest:.12g}+"
        return f"{self.lowest:.12g}-{self.highest:.12g}"

    def holds(self, amounts: NDArray) -> NDArray:
        return (amounts >= self.lowest) & (amounts < self.highest)


ALL_PENSIONS = Band(0.0, np.inf, 1.0)


def checked_bands(given: Any) -> int | NDArray | None:
    """The user's bands=: how many, or the amounts between them."""
    if given is None or (isinstance(given, Integral) and 1 <= int(given) <= MOST_BANDS):
        return given  # type: ignore[return-value]
    try:
        edges = np.array(given, float)
    except (TypeError, ValueError):
        edges = np.array(np.nan)
    if edges.ndim != 1 or not (edges >= 0).all() or (np.diff(edges) <= 0).any() or len(edges) >= MOST_BANDS:
        raise DataError(
            f"bands must be a number of bands up to {MOST_BANDS}, or the rising amounts between them, like "
            f"[5000, 15000]; not {str(given)[:60]}."
        )
    return edges[(edges > 0) & np.isfinite(edges)]


def usual_count(deaths: int) -> int:
    return int(np.clip(deaths // _DEATHS_A_BAND, 1, _MOST_BY_DEFAULT))


def edges_for(count: int, amounts: NDArray, years_lived: NDArray) -> NDArray:
    """Round amounts between up to `count` bands, which hold about equal shares of the pensions that were paid.

    Equal shares of the lives would leave most of the liability in the top band, at one rate.
    """
    order = np.argsort(amounts)
    rising = amounts[order]
    paid = np.cumsum(rising * years_lived[order])
    edges = []
    below = 0
    for place in np.searchsorted(paid, paid[-1] * np.arange(1, count) / count):
        edge = _two_digits(rising[min(place, max(len(rising) - _FEWEST_PEOPLE, 0))])
        people = int(np.searchsorted(rising, edge))
        if people - below >= _FEWEST_PEOPLE:
            edges.append(edge)
            below = people
    return np.array(edges)


def bands_between(edges: NDArray, amounts: NDArray, years_lived: NDArray) -> list[Band]:
    if not len(edges):
        return [ALL_PENSIONS]
    # Trivial pensions would drag a geometric mean towards zero.
    logs = np.log(np.maximum(amounts, max(np.mean(amounts) / 100, 1e-9)))
    bands = []
    for lowest, highest in pairwise([0.0, *edges.tolist(), np.inf]):
        inside = Band(lowest, highest, 0).holds(amounts)
        if not inside.any():
            raise DataError(
                f"Nobody has a pension in the band {Band(lowest, highest, 0).label}. Choose bands= within the amounts, "
                f"which run from {amounts.min():,.0f} to {amounts.max():,.0f}."
            )
        typical = np.exp(np.average(logs[inside], weights=years_lived[inside]))
        bands.append(Band(lowest, highest, float(f"{typical:.3g}")))
    return bands


def _two_digits(amount: float) -> float:
    """Rounded down."""
    if amount <= 0:
        return 0.0
    unit = 10.0 ** (np.floor(np.log10(amount)) - 1)
    return float(f"{np.floor(amount / unit + 1e-9) * unit:.2g}")
