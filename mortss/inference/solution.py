"""What either estimator hands over."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from mortss.forecast.paths import Origin


class Solution(NamedTuple):
    origin: Origin
    factors: NDArray  # (year, factor), on the internal scale
    mean_factors: NDArray
    # Uncertainty of the mean factors: from the coefficients of origin.root, and given the parameters.
    mean_sensitivity: NDArray
    mean_cov: NDArray
    loglik: float
    n_params: int
    converged: bool
    verdict: str  # the start of the status sentence
    params: Any = None  # of a one-step fit, on the internal scale
    flat: int = 0  # directions in which the data leave the parameters open
