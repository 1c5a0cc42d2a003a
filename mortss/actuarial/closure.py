"""Death rates above the oldest age of the data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._words import require_choice
from mortss.errors import DataError

LAST_AGE = 120  # a closed table is extended to here, where its open group begins
_LOWEST_CLOSURE = 75
_SPAN = 15  # the oldest ages, to which a curve is fitted
# The scale on which the rates are a straight line in age, the way back, and the line's name.
# SciPy's logit and expit are slower, which tells over millions of drawn rates.
_LAWS: dict[str, tuple[Callable, Callable, str]] = {
    "kannisto": (
        lambda rates: -np.log(1 / np.minimum(rates, 0.99) - 1),
        lambda line: 1 / (1 + np.exp(-line)),
        "Kannisto's logistic curve",
    ),
    "gompertz": (np.log, np.exp, "Gompertz's curve"),
}


class Schedule(NamedTuple):
    rates: NDArray  # (..., age)
    ages: NDArray
    widths: NDArray


def can_close(ages: NDArray, widths: NDArray) -> bool:
    reaches = ages[-1] + widths[-1] > _LOWEST_CLOSURE and _oldest_groups(ages, widths).sum() > 1
    return bool(np.isinf(widths[-1]) or reaches)


def closure_rule(ages: NDArray, widths: NDArray, closure: str = "kannisto") -> str:
    if np.isinf(widths[-1]):
        return f"the data's open group, {ages[-1]}+"
    top = f"{ages[-1] + widths[-1] - 1:.0f}"
    if closure == "constant":
        return f"the rate of age {top} at all older ages"
    return f"{_LAWS[closure][2]}, fitted to ages {ages[_oldest_groups(ages, widths)][0]}-{top} and run to {LAST_AGE}"


def close(schedule: Schedule, closure: str = "kannisto") -> Schedule:
    """The same rates, ending in an open group."""
    require_choice("closure", closure, [*_LAWS, "constant"])
    rates, ages, widths = schedule
    if np.isinf(widths[-1]):
        return schedule
    end, oldest = int(ages[-1] + widths[-1]), _oldest_groups(ages, widths)
    if not can_close(ages, widths):
        raise DataError(
            f"The rates stop at age {end - 1}, too early to say how life ends. A life table needs an open "
            f"group, or two or more age groups that reach {_LOWEST_CLOSURE} or above."
        )
    beyond = np.arange(end, max(LAST_AGE, end) + 1)
    if closure == "constant":
        extension = rates[..., -1:].repeat(len(beyond), axis=-1)
    else:
        scale, back, _ = _LAWS[closure]
        extension = back(_line((ages + (widths - 1) / 2)[oldest], scale(rates[..., oldest]), beyond))
    # Life tables go through the ages one by one, so each age's rates are kept together in memory.
    by_age = np.empty((len(ages) + len(beyond), *rates.shape[:-1]))
    np.concatenate([rates, extension], axis=-1, out=np.moveaxis(by_age, 0, -1))
    return Schedule(
        np.moveaxis(by_age, 0, -1),
        np.r_[ages, beyond],
        np.r_[widths, np.ones(len(beyond) - 1), np.inf],
    )


def _line(ages: NDArray, values: NDArray, beyond: NDArray) -> NDArray:
    """Least squares through the finite values: a rate of zero has no logarithm, and is passed over.

    Its slope is at least zero, since rates that fell for ever would make lives endless.
    """
    used, powers = np.isfinite(values), np.vander(ages - ages[-1], 3, increasing=True)
    count, x, xx = np.moveaxis(used @ powers, -1, 0)
    y, xy = np.moveaxis(np.where(used, values, 0) @ powers[:, :2], -1, 0)
    slope = np.where(count > 1, np.maximum((count * xy - x * y) / (count * xx - x * x), 0), np.nan)
    return ((y - slope * x) / count)[..., None] + slope[..., None] * (beyond - ages[-1])


def _oldest_groups(ages: NDArray, widths: NDArray) -> NDArray:
    return ages + widths > ages[-1] + widths[-1] - _SPAN
