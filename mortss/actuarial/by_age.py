"""A user's figures by age."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def middle_ages(ages: NDArray, widths: NDArray, open_ages: tuple[float, ...]) -> NDArray:
    """The age that stands for each group. `open_ages` are those of each population's open group, where known."""
    in_open_group = np.mean(open_ages) if open_ages else ages[-1]
    return np.where(np.isfinite(widths), ages + (widths - 1) / 2, in_open_group)


def values_by_age(given: Any, ages: NDArray) -> NDArray | None:
    """At each age, from a number, a list, or a dict by age, which is interpolated. None if it is none of these."""
    try:
        if (by_age := labelled_by_age(given)) is not None:
            places, values = np.array(sorted((float(age), value) for age, value in by_age.items()), float).T
            return np.interp(ages, places, values)
        return None if isinstance(given, str | bool) else np.broadcast_to(np.array(given, float), ages.shape)
    except (TypeError, ValueError):
        return None


def labelled_by_age(given: Any) -> Any:
    """A dict, a Series or a DataArray by age, as something with `items`; otherwise None."""
    if hasattr(given, "dims") and "age" in given.coords and given.ndim == 1:
        return given.to_series()
    return given if hasattr(given, "items") else None
