"""Death rates above the oldest age of the data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from mortss._words import require_choice
from mortss.errors import DataError

LAST_AGE = 120  # a closed table is extended to here, where its open group begins
_LOWEST_CLOSURE = 75
_SPAN = 15  # the oldest ages, to which a curve is fitted
# The scale on which the rates are a straight line in age, the way back, and the line's name.
_LAWS: dict[str, tuple[Callable, Callable, str]] = {
    "kannisto": (lambda rates: logit(np.minimum(rates, 0.99)), expit, "Kannisto's logistic curve"),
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
    return Schedule(
        np.concatenate([rates, extension], axis=-1),
        np.r_[ages, beyond],
        np.r_[widths, np.ones(len(beyond) - 1), np.inf],
    )


def _line(ages: NDArray, values: NDArray, beyond: NDArray) -> NDArray:
    """Least squares through the finite values: a rate of zero has no logarithm, and is passed over."""
    used = np.isfinite(values)
    weights, values = used / used.sum(axis=-1, keepdims=True), np.where(used, values, 0)
    centre = (weights @ ages)[..., None]
    slope = (weights * (ages - centre) * values).sum(axis=-1) / (weights * (ages - centre) ** 2).sum(axis=-1)
    return (weights * values).sum(axis=-1, keepdims=True) + slope[..., None] * (beyond - centre)


def _oldest_groups(ages: NDArray, widths: NDArray) -> NDArray:
    return ages + widths > ages[-1] + widths[-1] - _SPAN
