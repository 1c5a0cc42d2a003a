"""Several populations as one, in a way that their coming and going does not disturb."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, softmax

from mortss.data.layout import members, sexes
from mortss.data.mortality import Mortality

_ROUNDS = 12
_TRUST = 50.0  # the deaths at an age from which a member's own level there counts as much as its overall one


def pooled_population(
    data: Mortality, fitted: NDArray | None = None
) -> tuple[Mortality, dict[str, tuple[NDArray, NDArray]]]:
    """The pool, and each sex's weighted deaths and exposures (year, age).

    Each member's exposures are multiplied by its mortality relative to the pool's, as in indirect standardisation. A
    member larger than the median counts by the square root of its size, so that one does not speak for all.

    Suppressed counts enter as expected at the pool's `fitted` rates, or without those at its observed ones. With
    fitted rates each counts only for what it says of its rate.
    """
    used, suppressed = data._seen | data._suppressed, data._suppressed
    used &= True if data._weights is None else data._weights > 0
    deaths, exposures = np.where(data._seen & used, data.deaths.values, 0), np.where(used, data.exposures.values, 0)
    sizes = (
        exposures.sum(axis=(1, 2), keepdims=True) / np.maximum(used.any(axis=2).sum(axis=1), 1)[:, None, None] + 1e-9
    )
    weights, relative = np.minimum(np.sqrt(np.median(sizes) / sizes), 1), np.ones_like(deaths[:, :1])
    deaths[suppressed & used] = data.suppressed_below / 3
    for _ in range(_ROUNDS):
        rates = (weights * deaths).sum(axis=0) / np.maximum((weights * exposures * relative).sum(axis=0), 1e-300)
        actual, expected = deaths.sum(axis=1, keepdims=True), (exposures * rates).sum(axis=1, keepdims=True)
        level = (actual.sum(axis=2, keepdims=True) + 1) / (expected.sum(axis=2, keepdims=True) + 1)
        relative = (actual + _TRUST * level) / (expected + _TRUST)
        relative /= np.average(relative, axis=0, weights=(weights * exposures).sum(axis=1, keepdims=True) + 1e-300)
        if suppressed.any():
            means = exposures * relative * (rates if fitted is None else fitted)
            deaths[suppressed] = mean_within(means[suppressed], data._suppressed_counts)
    own_sexes = np.array(list(sexes(data).values()))
    by_sex = {
        str(sex): tuple((weights * own)[own_sexes == sex].sum(axis=0) for own in (deaths, exposures))
        for sex in set(own_sexes)
    }
    blank = members(replace(data, deaths=data.deaths[:1], exposures=data.exposures[:1]))[0]
    blank = replace(
        blank,
        name="the pool",
        sex=str(own_sexes[0]) if len(by_sex) == 1 else "total",
        _weights=None,
        suppressed_below=0,
    )
    exposures = exposures * relative
    if fitted is not None:
        # Fewer deaths in less exposure give a cell the slope and the curvature of its true log-likelihood.
        means = (exposures * fitted)[suppressed & used]
        variances = _moments_within(means, data._suppressed_counts)[1]
        deaths[suppressed & used] = np.maximum(deaths[suppressed & used] - variances, 0)
        exposures[suppressed & used] *= np.maximum(1 - variances / means, 1e-9)
    tables = (weights * deaths).sum(axis=0), (weights * exposures).sum(axis=0)
    return replace(
        blank, deaths=blank.deaths.copy(data=tables[0]), exposures=blank.exposures.copy(data=tables[1])
    ), by_sex  # type: ignore[return-value]


def mean_within(means: NDArray, possible: range) -> NDArray:
    """Of Poisson counts that are known to be among the `possible` ones."""
    return _moments_within(means, possible)[0]


def _moments_within(means: NDArray, possible: range) -> tuple[NDArray, NDArray]:
    """Their means and variances."""
    counts = np.array(possible)
    log_chances = np.log(np.maximum(means, 1e-300))[:, None] * counts - gammaln(counts + 1)
    chances = softmax(log_chances, axis=1)
    return chances @ counts, chances @ counts**2 - (chances @ counts) ** 2
