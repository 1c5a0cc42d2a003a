"""What either estimator hands over."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._structure import Parts
from mortss.inference.start import Case


class Normal(NamedTuple):
    """The joint normal of the estimates, on the internal scale.

    With z standard normal, the coordinates are `root @ z` away from those of the transforms. The last year's state has
    mean `state + state_slope @ z` and covariance `state_cov`, and the mean of the factors over the years likewise.
    """

    transforms: Parts
    root: NDArray
    state: NDArray
    state_slope: NDArray
    state_cov: NDArray
    mean: NDArray
    mean_slope: NDArray
    mean_cov: NDArray


class Estimate(NamedTuple):
    case: Case
    normal: Normal
    factors: NDArray  # (year, factor), on the internal scale
    loglik: float
    n_params: int
    converged: bool
    verdict: str  # the start of the status sentence
    narrowing: NDArray  # draws take narrowing @ z for the normal's z, which keeps them within the likelihood
    params: Any = None  # of a one-step fit, on the internal scale
    flat: int = 0  # directions in which the data leave the parameters open
    starts: int = 1  # that ended here
    evaluations: int = 0
    held_stable: bool = False
    others: tuple[Any, ...] = ()  # the Estimates at the lower maxima

    @property
    def bic(self) -> float:
        return float(np.log((self.case.cells.weight > 0).sum()) * self.n_params - 2 * self.loglik)
