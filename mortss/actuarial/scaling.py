"""A user's factor on death rates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss.actuarial.by_age import labelled_by_age, values_by_age
from mortss.actuarial.graduation import EVERY_AGE, Scaling
from mortss.errors import ModelError

_LARGEST = 100
_USUAL = (0.2, 5.0)


def scaling_of(factor: Any, ages: NDArray, middles: NDArray) -> tuple[Scaling, str, tuple[str, ...]]:
    """For groups that start at `ages`: the factors, their description, and any caution."""
    by_group = values_by_age(factor, middles)
    by_age = None
    if labelled_by_age(factor) is not None:
        by_age = values_by_age(factor, EVERY_AGE)
    elif by_group is not None:
        by_age = by_group[np.maximum(np.searchsorted(ages, EVERY_AGE, side="right") - 1, 0)]
    if by_group is None or by_age is None or not ((by_age[ages[0] :] > 0) & (by_age[ages[0] :] < _LARGEST)).all():
        raise ModelError(
            f"factor must be positive, such as 0.8 for 80%: a number, a dict by age, or a list of {len(ages)} by age."
        )
    lowest, highest = by_age[ages[0] :].min(), by_age[ages[0] :].max()
    size = f"{lowest:g}" if lowest == highest else f"{lowest:g} to {highest:g}, by age"
    cautions = []
    if highest > _USUAL[1]:
        cautions.append(
            f"The death rates are multiplied by {highest:g}. If that is in per cent, give {highest / 100:g}."
        )
    elif lowest < _USUAL[0]:
        cautions.append(
            f"The death rates are multiplied by {lowest:g}. For rates that are {lowest:.0%} lower, give {1 - lowest:g}."
        )
    return Scaling(by_group, by_age), f"death rates scaled by {size}", tuple(cautions)
