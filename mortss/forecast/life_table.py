"""Period life expectancy from central death rates. docs/forecasts.md states the conventions."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from mortss._words import listing
from mortss.errors import DataError

LAST_AGE = 120  # a closed table is extended to here, where its open group begins
_LOWEST_CLOSURE = 75
_CLOSURE_SPAN = 15  # the oldest ages, to which Kannisto's curve is fitted

# Coale and Demeny: years lived in the group by those who die in it, as (intercept, slope on m0, value if m0 is high).
_HIGH_INFANT_RATE = 0.107
_INFANTS = {"female": (0.053, 2.8, 0.35), "male": (0.045, 2.684, 0.33), "total": (0.049, 2.742, 0.34)}
_TODDLERS = {
    "female": (1.522, -1.518, 1.361),
    "male": (1.651, -2.816, 1.352),
    "total": (1.5865, -2.167, 1.3565),
}
_STEEPEST_RISE = 0.15  # of log rates per year of age; more is noise


@np.errstate(divide="ignore", over="ignore")  # a rate of zero is valid
def life_expectancy(rates: NDArray, ages: NDArray, widths: NDArray, sex: str, age: int) -> NDArray:
    """Remaining years at exact `age`, for rates (..., age)."""
    if age not in ages:
        raise DataError(
            f"Life expectancy at {age!r} needs rates from that age on, and the data's groups start at "
            f"{listing(ages, 4)}, up to {ages[-1]}. Ask for one of those, or fit more ages."
        )
    rates, ages, widths = close(rates, ages, widths)
    remaining = 1 / rates[..., -1]
    for group in reversed(range(int(np.searchsorted(ages, age)), len(ages) - 1)):
        rate, width = rates[..., group], widths[group]
        lived = _years_lived_by_the_dying(rates, ages, widths, group, sex)
        dying = np.minimum(width / (1 / rate + width - lived), 1)
        remaining = dying * lived + (1 - dying) * (width + remaining)
    return remaining


def can_close(ages: NDArray, widths: NDArray) -> bool:
    reaches = ages[-1] + widths[-1] > _LOWEST_CLOSURE and _oldest_groups(ages, widths).sum() > 1
    return bool(np.isinf(widths[-1]) or reaches)


def closure_rule(ages: NDArray, widths: NDArray) -> str:
    if np.isinf(widths[-1]):
        return f"the data's open group, {ages[-1]}+"
    oldest = ages[_oldest_groups(ages, widths)]
    return (
        f"Kannisto's logistic curve, fitted to ages {oldest[0]}-{ages[-1] + widths[-1] - 1:.0f} and run to {LAST_AGE}"
    )


def close(rates: NDArray, ages: NDArray, widths: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Extend a table without an open group by a straight line in logit m."""
    if np.isinf(widths[-1]):
        return rates, ages, widths
    end, oldest = int(ages[-1] + widths[-1]), _oldest_groups(ages, widths)
    if not can_close(ages, widths):
        raise DataError(
            f"The rates stop at age {end - 1}, too early to say how life ends. Life expectancy needs an open "
            f"group, or two or more age groups that reach {_LOWEST_CLOSURE} or above."
        )
    beyond = np.arange(end, max(LAST_AGE, end) + 1)
    line = np.vander(beyond, 2) @ np.linalg.pinv(np.vander((ages + (widths - 1) / 2)[oldest], 2))
    extension = expit(logit(np.clip(rates[..., oldest], 1e-12, 0.99)) @ line.T)  # the curve cannot reach 1
    return (
        np.concatenate([rates, extension], axis=-1),
        np.r_[ages, beyond],
        np.r_[widths, np.ones(len(beyond) - 1), np.inf],
    )


def _oldest_groups(ages: NDArray, widths: NDArray) -> NDArray:
    return ages + widths > ages[-1] + widths[-1] - _CLOSURE_SPAN


def _years_lived_by_the_dying(rates: NDArray, ages: NDArray, widths: NDArray, group: int, sex: str) -> NDArray | float:
    age, width = ages[group], widths[group]
    if (age, width) == (0, 1) or (age, width, group) == (1, 4, 1):
        intercept, slope, high = (_TODDLERS if age else _INFANTS)[sex]
        return np.where(rates[..., 0] < _HIGH_INFANT_RATE, intercept + slope * rates[..., 0], high)
    if width == 1:
        return 0.5
    if age == 0:
        return 0.15 * width  # most of these deaths are those of infants
    # Greville: with a constant force the mean is 1/m - n/(exp(nm) - 1), and a force that rises with age offsets m.
    before, after = max(group - 1, 0), min(group + 1, len(ages) - 2)
    middles = ages + widths / 2
    rise = np.log((rates[..., after] + 1e-12) / (rates[..., before] + 1e-12)) / max(middles[after] - middles[before], 1)
    net = width * (rates[..., group] - np.clip(rise, 0, _STEEPEST_RISE))
    net = np.where(np.abs(net) < 1e-6, 1e-6, np.minimum(net, 700))
    return width * (1 / net - 1 / np.expm1(net))
