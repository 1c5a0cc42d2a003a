"""A user's figures by age."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def values_by_age(given: Any, ages: NDArray, widths: NDArray) -> NDArray | None:
    """For each group, from a number, a list, or a dict by age, which is interpolated. None if it is none of these."""
    middles = ages + np.where(np.isfinite(widths), widths - 1, 0) / 2
    try:
        given = given.to_series() if hasattr(given, "dims") and "age" in given.coords and given.ndim == 1 else given
        if hasattr(given, "items"):
            places, values = np.array(sorted(given.items()), float).T
            return np.interp(middles, places, values)
        return None if isinstance(given, str | bool) else np.broadcast_to(np.array(given, float), ages.shape)
    except (TypeError, ValueError):
        return None
