"""Functions and covariances that are smooth across age, on a scale that stretches childhood and youth."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mortss.data.mortality import Mortality

PROFILE_AGES = (0, 10, 25, 50, 75, 95, 100)
_OLDEST_KNOT = 100  # the data above it are too few and too doubtful to bend a curve
_OPEN_GROUP = 8  # years, at most, above its first age lies the age that stands for an open group


def stretched(ages: ArrayLike) -> NDArray:
    """Age from 0 to 1 at 110, with childhood and youth drawn out, since their mortality has finer features."""
    x = np.asarray(ages, float)
    return (x + 8 * np.log1p(x) - 18 * np.expm1(-x / 20)) / 165


def knots_between(youngest: float, oldest: float, spacing: float = 0.07) -> tuple[float, ...]:
    """Evenly spaced on the stretched scale, at most `spacing` apart."""
    ends, ages = stretched([youngest, oldest]), np.linspace(youngest, oldest, 2000)
    count = max(int(np.ceil((ends[1] - ends[0]) / spacing)), 2) + 1
    return tuple(np.interp(np.linspace(ends[0], ends[1], count), stretched(ages), ages).round(1).tolist())


def knots_for(data: Mortality | None, spacing: float = 0.07) -> tuple[float, ...]:
    if data is None:
        return knots_between(0, 95, spacing)
    last = min(data.ages[-1] + min(data.widths[-1] - 1, _OPEN_GROUP), _OLDEST_KNOT)
    return knots_between(data.ages[0], max(last, data.ages[0] + 2), spacing)


def spline_loadings(knots: ArrayLike, ages: ArrayLike) -> NDArray:
    """(..., age, knot): a natural cubic spline, which is level beyond its ends."""
    from scipy.interpolate import CubicSpline

    places = stretched(knots)
    return CubicSpline(places, np.eye(len(places)), bc_type="natural")(stretched(ages).clip(places[0], places[-1]))


def profile(values: Sequence[float], ages: ArrayLike) -> NDArray:
    """A positive quantity at any ages, from its `values` at PROFILE_AGES."""
    return np.exp(np.interp(np.asarray(ages, float), PROFILE_AGES, np.log(values)))


def matern(distance: NDArray) -> NDArray:
    """Matérn's correlation with smoothness 3/2."""
    return (1 + np.sqrt(3) * np.abs(distance)) * np.exp(-np.sqrt(3) * np.abs(distance))


def correlations(ages: ArrayLike, length: float, common: float = 0.0) -> NDArray:
    """Between ages, with a share `common` that they all have together."""
    return common + (1 - common) * matern(np.subtract.outer(stretched(ages), stretched(ages)) / length)


def cosines(sd: Sequence[float], length: float, count: int, ages: ArrayLike) -> NDArray:
    """(..., age, cosine). With standard normal coefficients they sum to a smooth curve with about that spread."""
    order = np.arange(count)
    places = stretched(np.minimum(ages, _OLDEST_KNOT))
    weights = np.where(order, 1, np.sqrt(0.5)) / (1 + (order * length) ** 2)
    waves = np.cos(np.pi * (places[..., None] * order))
    return profile(sd, ages)[..., None] * waves * weights / np.sqrt((weights**2).sum() / 2)
