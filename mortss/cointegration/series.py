"""The table of series that every test starts from."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._words import listing
from mortss.cointegration.restrictions import Identification
from mortss.errors import DataError

MOST_SERIES = 30
MOST_LAGS = 10


class Series(NamedTuple):
    frame: pd.DataFrame  # a row for each period, NaN where unobserved
    identification: Identification

    @property
    def values(self) -> NDArray:
        return self.frame.to_numpy()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.frame.columns)


def as_series(source: Any) -> Series:
    """From a table with a column for each series, or from a fit, whose states are then the series."""
    if isinstance(source, Series):
        return source
    if hasattr(source, "_as_series"):
        return source._as_series()
    try:
        frame = pd.DataFrame(source).astype(float).rename(columns=str)
    except (TypeError, ValueError) as error:
        raise DataError(f"Expected a table of numbers with a column for each series: {error}") from None
    if years := [name for name in frame if name.lower() == "year"]:
        frame = frame.set_index(years[0])
    if not 1 <= frame.shape[1] <= MOST_SERIES or frame.columns.has_duplicates:
        raise DataError(f"Give 1 to {MOST_SERIES} series with different names, not {listing(frame.columns) or 'none'}.")
    if np.isinf(frame).any(axis=None):
        period, name = np.isinf(frame).stack().idxmax()
        raise DataError(f"{name} is infinite in {period}. Is it the logarithm of zero?")
    if constant := [name for name in frame if not frame[name].nunique() > 1]:
        raise DataError(f"{listing(constant)} does not vary. Leave it out.")
    if pd.api.types.is_numeric_dtype(frame.index):
        frame = _in_order(frame)
    return Series(frame, Identification())


def _in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """A gap in the periods must not pass for one step."""
    frame = frame.sort_index()
    steps = np.diff(frame.index)
    if (uneven := ~np.isclose(steps, steps.min()) | (steps == 0)).any():
        first, second = frame.index[np.argmax(uneven) :][:2]
        raise DataError(f"Period {first:g} is followed by {second:g}. Give each period one row, empty if unobserved.")
    return frame.set_axis(frame.index.astype(int)) if (frame.index % 1 == 0).all() else frame
