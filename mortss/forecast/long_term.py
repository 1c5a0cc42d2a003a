"""The user's own view of the long run, as actuaries set it in the CMI's and the SOA's models."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss.errors import ModelError

_TAPER = (85, 110)
_LARGEST = 0.1


def rates_by_age(given: Any, ages: NDArray, widths: NDArray) -> NDArray:
    """One rate tapers from age 85 to nothing at 110. Rates by age are interpolated, and level beyond their ends."""
    middles = ages + np.where(np.isfinite(widths), widths - 1, 0) / 2
    try:
        given = given.to_series() if hasattr(given, "dims") and given.ndim == 1 else given
        if hasattr(given, "items"):
            places, values = np.array(sorted(given.items()), float).T
        elif np.ndim(given):
            places, values = middles, np.array(given, float)
        else:
            places, values = np.array(_TAPER), np.array([given + 0.0, 0.0])
        if (np.abs(values) <= _LARGEST).all():
            return np.interp(middles, places, values)
    except (TypeError, ValueError):
        pass
    raise ModelError(
        f"long_term_rate must be a yearly fall such as 0.015 (not 1.5), of at most {_LARGEST}: one number, a dict by "
        f"age, or one for each of the {len(ages)} ages; not {str(given)[:60]}."
    )


def towards(rates: NDArray, trend: NDArray, convergence: int) -> NDArray:
    """(year, age): the factors that turn the trend's yearly falls into `rates` by the year `convergence`.

    The first year keeps the model's own fall, and the weight of `rates` then rises along a cubic.
    """
    progress = np.minimum(np.arange(1, len(trend)) / max(convergence - 1, 1), 1)[:, None]
    change = progress**2 * (3 - 2 * progress) * (np.log1p(-rates) - np.diff(np.log(trend), axis=0))
    return np.exp(np.vstack([0 * rates, change.cumsum(axis=0)]))
