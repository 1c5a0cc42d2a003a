"""What either estimator finds. Every array has the members of a batch on its first axis."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss.core.information import InParameters
from mortss.core.structure import Parts
from mortss.statespace.mode import Latent


class Status(IntEnum):
    CONVERGED = 0
    NO_LIKELIHOOD = 1  # at its start, so there is no estimate
    OUT_OF_EVALUATIONS = 2
    STALLED = 3  # round after round gained nothing
    STOPPED_SHORT = 4  # for any other reason


class Moments(NamedTuple):
    """Given the parameters' standard normal z, a vector has the mean `mean + slope @ z` and the covariance `cov`."""

    mean: NDArray
    slope: NDArray
    cov: NDArray


class Static(NamedTuple):
    """A curve's static effects. The covariance of a solution's `state` is that given them."""

    moments: Moments
    state_response: NDArray  # (state, effect)
    effective_number: NDArray


class Solution(NamedTuple):
    """On the internal scale."""

    transforms: Parts  # their coordinates are the estimates
    root: NDArray  # the estimates' error is root @ z
    factors: NDArray  # (padded year, factor)
    state: Moments  # in the last year
    mean_factors: Moments  # over the years
    loglik: Any = None
    log_prior: Any = None
    barrier: Any = None  # the part of log_prior that keeps the dynamics stable
    step: Any = None  # Newton's from here, which is root @ root.T @ the gradient
    status: Any = None
    gain: Any = None  # the rise in log-likelihood that a Newton step still promises
    on_saddle: Any = None
    flat: Any = None  # directions in which the data leave the parameters open
    evaluations: Any = None
    narrowing: Any = None  # draws take narrowing @ z for z, which keeps them within the likelihood
    static: Static | None = None
    quadratic: InParameters | None = None  # the likelihood round the estimates, if there are static effects

    @property
    def latent(self) -> Latent:
        return Latent(self.factors, None if self.static is None else self.static.moments.mean)

    @property
    def static_count(self) -> Any:
        """What the static effects count for among the parameters."""
        return 0 if self.static is None else np.nan_to_num(self.static.effective_number).round().astype(int)
