"""The user's own view of the long run, as actuaries set it in the CMI's and the SOA's models."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss.actuarial.by_age import values_by_age
from mortss.errors import ModelError

_TAPER = (85, 110)
_LARGEST = 0.1


def rates_by_age(given: Any, ages: NDArray) -> NDArray:
    """One rate tapers from age 85 to nothing at 110. Rates by age are interpolated, and level beyond their ends."""
    by_age = values_by_age(dict(zip(_TAPER, (given, 0), strict=True)) if isinstance(given, Real) else given, ages)
    if (
        by_age is not None
        and (np.abs(by_age) <= _LARGEST).all()
        and not (isinstance(given, Real) and abs(float(given)) > _LARGEST)
    ):
        return by_age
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
