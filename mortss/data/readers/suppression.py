"""Counts that a publisher withheld because they are small."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mortss._words import counted, require_integer
from mortss.data.readers.long_table import Table
from mortss.errors import note, warn

MOST_SUPPRESSED = 30


def with_suppression(data: Any, tables: Sequence[Table], below: int | None, summed: bool = False) -> Any:
    """The Mortality `data`, with the limit that the user gives in `below`, or else that of the `tables` it came from.

    `summed` says that its counts are sums of the tables'. One with a suppressed part is missing, not small.
    """
    require_integer("suppressed_below", below or 0, 0, MOST_SUPPRESSED)
    ranges = [table.suppressed for table in tables if table.suppressed]
    if not (below := below or max((counts.stop for counts in ranges), default=0)):
        return data
    if summed:
        warn(
            f"{data.name}: sums with a suppressed count are kept as missing, which biases the rates. Export the sums "
            "themselves."
        )
        return data
    shows_zeros = data._has_zeros or (bool(ranges) and all(0 not in counts for counts in ranges))
    data = replace(data, suppressed_below=int(below), _shows_zeros=shows_zeros)
    possible = data._suppressed_counts
    note(f"{data.name}: a suppressed count is from {possible[0]} to {possible[-1]}, which count noise allows for.")
    return data


def warn_of_hidden_rows(data: Any, tables: Sequence[Table]) -> None:
    if not any(table.from_wonder for table in tables):
        return
    absent = np.isnan(data.deaths.values) & np.isnan(data.exposures.values)
    absent &= ~absent.all(axis=(0, 1) if data.populations else 0)  # such an age has no population figures
    absent &= ~absent.all(axis=-1, keepdims=True)
    if count := int(absent.sum()):
        warn(
            f"{data.name}: the export lacks {counted(count, 'cell')}. WONDER hides rows with no or few deaths, and "
            "rates without them are biased. Export again with zero values and suppressed values shown."
        )
