"""Death rates above the oldest age of the data, and within their open group."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import namespace
from mortss._words import require_choice
from mortss.errors import DataError

LAST_AGE = 120  # a closed table is extended to here, where its open group begins
_LOWEST_CLOSURE = 75
_SPAN = 15  # the oldest ages, to which a curve is fitted
_SPAN_BELOW_OPEN = 5  # the ages below an open group, which with it give the slope within it
_STEEPEST_SLOPE = 0.2  # there; more is noise
_SMALLEST_RATE = 1e-30  # which single precision holds
CLOSURES = ("kannisto", "gompertz", "constant")


class Schedule(NamedTuple):
    rates: Any  # (..., age), NumPy's or JAX's
    ages: NDArray
    widths: NDArray


class _Law(NamedTuple):
    scale: Callable  # on which the rates are a straight line in age
    back: Callable
    name: str


# SciPy's logit and expit are slower, which tells over millions of drawn rates.
_LAWS = {
    "kannisto": _Law(
        lambda rates: -namespace(rates).log(1 / rates.clip(max=0.99) - 1),
        lambda line: 1 / (1 + namespace(line).exp(-line)),
        "Kannisto's logistic curve",
    ),
    "gompertz": _Law(
        lambda rates: namespace(rates).log(rates), lambda line: namespace(line).exp(line), "Gompertz's curve"
    ),
}


def can_close(ages: NDArray, widths: NDArray) -> bool:
    reaches = ages[-1] + widths[-1] > _LOWEST_CLOSURE and _oldest_groups(ages, widths).sum() > 1
    return bool(np.isinf(widths[-1]) or reaches)


def end_of_closed_groups(ages: NDArray, widths: NDArray) -> int:
    """The first age of the open group, or else the first above the data."""
    return int(ages[0] + widths[np.isfinite(widths)].sum())


def closure_rule(ages: NDArray, widths: NDArray, closure: str = "kannisto", open_age: str = "") -> str:
    """With the `open_age` in words, it is the rule for figures by single age."""
    if np.isinf(widths[-1]):
        if not open_age or closure == "constant":
            return f"the data's open group, {ages[-1]}+"
        return f"{_LAWS[closure].name} through the open group, {ages[-1]}+, whose rate is that of {open_age}"
    top = f"{ages[-1] + widths[-1] - 1:.0f}"
    if closure == "constant":
        return f"the rate of age {top} at all older ages"
    return f"{_LAWS[closure].name}, fitted to ages {ages[_oldest_groups(ages, widths)][0]}-{top} and run to {LAST_AGE}"


def close(schedule: Schedule, closure: str = "kannisto") -> Schedule:
    """The same rates, ending in an open group."""
    require_choice("closure", closure, CLOSURES)
    rates, ages, widths = schedule
    if np.isinf(widths[-1]):
        return schedule
    end = end_of_closed_groups(ages, widths)
    beyond = np.arange(end, max(LAST_AGE, end) + 1)
    by_row = schedule._replace(rates=rates[..., None, :])
    return extended(schedule, above_the_data(by_row, closure, np.zeros(1, int), beyond))


def extended(schedule: Schedule, extension: Any) -> Schedule:
    """With the rates of further single ages, of which the last is open."""
    rates, ages, widths = schedule
    beyond = int(ages[-1] + widths[-1]) + np.arange(extension.shape[-1])
    rates = namespace(rates).concatenate([rates, extension], axis=-1)
    return Schedule(rates, np.r_[ages, beyond], np.r_[widths, np.ones(len(beyond) - 1), np.inf])


def above_the_data(schedule: Schedule, closure: str, years: NDArray, beyond: NDArray) -> Any:
    """The rates at the single ages `beyond` the last group, which is closed, in the `years` that broadcast with them.

    The schedule's rates are (..., year, age).
    """
    rates, ages, widths = schedule
    _require_closable(ages, widths)
    if closure == "constant":
        return rates[..., -1][..., years + 0 * beyond]
    law = _LAWS[closure]
    oldest = first_for_closure(ages, widths)
    middles = (ages + (widths - 1) / 2)[oldest:]
    level, slope = _line(middles[None], law.scale(rates[..., oldest:]))
    return law.back(level[..., years] + slope[..., years] * (beyond - middles[-1]))


def through_open_group(schedule: Schedule, open_age: Any, closure: str, years: NDArray, inside: NDArray) -> Any:
    """The same at single ages `inside` the open group, whose own rate is that at `open_age`."""
    rates, ages, widths = schedule
    if open_age is None or closure == "constant":
        return rates[..., -1][..., years + 0 * inside]
    xp = namespace(rates)
    law = _LAWS[closure]
    oldest = first_for_closure(ages, widths)
    middles = xp.where(np.isfinite(widths), ages + (widths - 1) / 2, xp.atleast_2d(open_age))[..., oldest:]
    _, slope = _line(middles, law.scale(rates[..., oldest:]))
    slope = xp.minimum(xp.nan_to_num(slope), _STEEPEST_SLOPE)
    level = law.scale(xp.maximum(rates[..., -1], _SMALLEST_RATE))
    capped = rates[..., -1] / law.back(level)  # 1 unless the law has capped the group's rate
    distance = inside - open_age
    return capped[..., years] * law.back(level[..., years] + slope[..., years] * distance)


def first_for_closure(ages: NDArray, widths: NDArray) -> int:
    """The index of the youngest group on which the rates above the closed groups depend."""
    if np.isinf(widths[-1]):
        return int((ages + widths > ages[-1] - _SPAN_BELOW_OPEN).argmax())
    return int(_oldest_groups(ages, widths).argmax())


def _require_closable(ages: NDArray, widths: NDArray) -> None:
    if can_close(ages, widths):
        return
    end = end_of_closed_groups(ages, widths)
    if end > _LOWEST_CLOSURE:
        raise DataError(
            f"The last age group, {ages[-1]}-{end - 1}, is the only one in the oldest {_SPAN} years, so no curve can "
            f"say how life ends. Split it, or label it {ages[-1]}+ if it holds nearly all who are older."
        )
    raise DataError(
        f"The rates stop at age {end - 1}, too early to say how life ends. A life table needs an open "
        f"group, or two or more age groups that reach {_LOWEST_CLOSURE} or above."
    )


def _line(ages: Any, values: Any) -> tuple[Any, Any]:
    """The level at the last age and the slope, by least squares through the finite values. `ages` are (..., 1, age).

    A rate of zero has no logarithm, and is passed over. The slope is at least zero, since rates that fell for ever
    would make lives endless.
    """
    xp = namespace(values)
    used = xp.isfinite(values)
    values = xp.where(used, values, 0)
    places = (ages - ages[..., -1:]).mT
    count = used @ places**0
    x = used @ places
    xx = used @ places**2
    y = values @ places**0
    xy = values @ places
    slope = xp.where(count > 1, xp.maximum((count * xy - x * y) / (count * xx - x * x), 0), np.nan)
    return ((y - slope * x) / count)[..., 0], slope[..., 0]


def _oldest_groups(ages: NDArray, widths: NDArray) -> NDArray:
    return ages + widths > ages[-1] + widths[-1] - _SPAN
