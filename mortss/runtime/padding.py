"""Years are padded to a few shared lengths, so that similar data share a compiled program."""

import numpy as np
from numpy.typing import NDArray

_SHORT = 48  # years; up to here the lengths are multiples of 8, and then of 16


def pad_years(values: NDArray) -> NDArray:
    """Repeat the last year up to the next shared length."""
    return values[np.minimum(np.arange(padded_length(len(values))), len(values) - 1)]


def padded_length(years: int) -> int:
    return years + -years % (8 if years <= _SHORT else 16)
