"""An improvement scale that is smooth across age, as published ones are."""

import numpy as np
from numpy.typing import NDArray

LARGEST_STEP = 0.005  # between the yearly falls at adjacent ages
_WIDTH = 1.5  # years of age: the standard deviation of the kernel


def smooth_falls(falls: NDArray) -> NDArray:
    """(year, age). A local straight line keeps the trend across age, and loses single cohorts' steps.

    It is linear in the logarithms, so its errors do not add up over the years. Steps that it leaves are then cut down.
    """
    ages = np.arange(falls.shape[1])
    apart = ages[None] - ages[:, None]
    kernel = np.exp(-((apart / _WIDTH) ** 2) / 2)
    moments = [(kernel * apart**power).sum(axis=1, keepdims=True) for power in range(3)]
    weights = kernel * (moments[2] - moments[1] * apart + 1e-12)
    weights /= weights.sum(axis=1, keepdims=True)
    return _with_small_steps(-np.expm1(np.log1p(-falls) @ weights.T))


def _with_small_steps(falls: NDArray) -> NDArray:
    """Midway between the nearest curves above and below whose steps are small. One that has such steps stays."""
    ages = np.arange(falls.shape[1])
    slack = 0.999 * LARGEST_STEP * np.abs(ages[None] - ages[:, None])
    above = (falls[:, None] - slack).max(axis=2)
    below = (falls[:, None] + slack).min(axis=2)
    return (above + below) / 2
