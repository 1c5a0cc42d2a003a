"""Death rates above the oldest age of the data, and within their open group."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._words import require_choice
from mortss.errors import DataError

LAST_AGE = 120  # a closed table is extended to here, where its open group begins
_LOWEST_CLOSURE = 75
_SPAN = 15  # the oldest ages, to which a curve is fitted
_SPAN_BELOW_OPEN = 5  # the ages below an open group, which with it give the slope within it
_STEEPEST_SLOPE = 0.2  # there; more is noise
CLOSURES = ("kannisto", "gompertz", "constant")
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


def end_of_closed_groups(ages: NDArray, widths: NDArray) -> int:
    """The first age of the open group, or else the first above the data."""
    return int(ages[0] + widths[np.isfinite(widths)].sum())


def closure_rule(ages: NDArray, widths: NDArray, closure: str = "kannisto", open_age: float = np.nan) -> str:
    """With an `open_age`, it is the rule for figures by single age."""
    if np.isinf(widths[-1]):
        if np.isnan(open_age) or closure == "constant":
            return f"the data's open group, {ages[-1]}+"
        return f"{_LAWS[closure][2]} through the open group, {ages[-1]}+, whose rate is that of age {open_age:.1f}"
    top = f"{ages[-1] + widths[-1] - 1:.0f}"
    if closure == "constant":
        return f"the rate of age {top} at all older ages"
    return f"{_LAWS[closure][2]}, fitted to ages {ages[_oldest_groups(ages, widths)][0]}-{top} and run to {LAST_AGE}"


def close(schedule: Schedule, closure: str = "kannisto") -> Schedule:
    """The same rates, ending in an open group."""
    require_choice("closure", closure, CLOSURES)
    rates, ages, widths = schedule
    if np.isinf(widths[-1]):
        return schedule
    end, oldest = int(ages[-1] + widths[-1]), _oldest_groups(ages, widths)
    if end > _LOWEST_CLOSURE and not can_close(ages, widths):
        raise DataError(
            f"The last age group, {ages[-1]}-{end - 1}, is the only one in the oldest {_SPAN} years, so no curve can "
            f"say how life ends. Split it, or label it {ages[-1]}+ if it holds nearly all who are older."
        )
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
        middles = (ages + (widths - 1) / 2)[oldest]
        level, slope = _line(middles, scale(rates[..., oldest]))
        extension = back(level[..., None] + slope[..., None] * (beyond - middles[-1]))
    return extended(schedule, extension)


def extended(schedule: Schedule, extension: NDArray) -> Schedule:
    """With the rates of further single ages, of which the last is open."""
    rates, ages, widths = schedule
    beyond = int(ages[-1] + widths[-1]) + np.arange(extension.shape[-1])
    # Life tables go through the ages one by one, so each age's rates are kept together in memory.
    by_age = np.empty((len(ages) + len(beyond), *rates.shape[:-1]))
    np.concatenate([rates, extension], axis=-1, out=np.moveaxis(by_age, 0, -1))
    return Schedule(
        np.moveaxis(by_age, 0, -1),
        np.r_[ages, beyond],
        np.r_[widths, np.ones(len(beyond) - 1), np.inf],
    )


def through_open_group(schedule: Schedule, open_age: float, closure: str) -> NDArray:
    """(..., age): the rates from the open group's first age to 120. The group's own is that at `open_age`."""
    rates, ages, widths = schedule
    inside = np.arange(ages[-1], max(LAST_AGE, ages[-1]) + 1)
    if np.isnan(open_age) or closure == "constant":
        return rates[..., -1:].repeat(len(inside), axis=-1)
    scale, back, _ = _LAWS[closure]
    oldest = ages + widths > ages[-1] - _SPAN_BELOW_OPEN
    middles = np.append(ages[:-1] + (widths[:-1] - 1) / 2, open_age)
    _, slope = _line(middles[oldest], scale(rates[..., oldest]))
    slope = np.minimum(np.nan_to_num(slope), _STEEPEST_SLOPE)
    level = scale(np.maximum(rates[..., -1:], 1e-300))
    # The ratio is 1 unless the law has capped the group's rate.
    return rates[..., -1:] / back(level) * back(level + slope[..., None] * (inside - open_age))


def _line(ages: NDArray, values: NDArray) -> tuple[NDArray, NDArray]:
    """The level at the last age and the slope, by least squares through the finite values.

    A rate of zero has no logarithm, and is passed over. The slope is at least zero, since rates that fell for ever
    would make lives endless.
    """
    used, powers = np.isfinite(values), np.vander(ages - ages[-1], 3, increasing=True)
    count, x, xx = np.moveaxis(used @ powers, -1, 0)
    y, xy = np.moveaxis(np.where(used, values, 0) @ powers[:, :2], -1, 0)
    slope = np.where(count > 1, np.maximum((count * xy - x * y) / (count * xx - x * x), 0), np.nan)
    return (y - slope * x) / count, slope


def _oldest_groups(ages: NDArray, widths: NDArray) -> NDArray:
    return ages + widths > ages[-1] + widths[-1] - _SPAN
