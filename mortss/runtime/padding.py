"""Years and ages are padded to a few shared lengths, so that similar data share a compiled program."""

import numpy as np
from numpy.typing import NDArray

_SHORT = 48  # up to here the lengths are multiples of 8, and then of 16


def pad_years(values: NDArray, axis: int = 0) -> NDArray:
    """Repeat the last year up to the next shared length."""
    years = values.shape[axis]
    return values.take(np.minimum(np.arange(padded_length(years)), years - 1), axis=axis)


def padded_length(length: int) -> int:
    return length + -length % (8 if length <= _SHORT else 16)
