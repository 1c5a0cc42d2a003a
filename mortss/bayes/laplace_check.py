"""How far Laplace's approximation is from the true likelihood, by importance sampling."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

PARAMETERS, PATHS = 24, 96
LARGEST_SPREAD = 0.5


class LaplaceCheck(NamedTuple):
    """correction: the true log-likelihood less Laplace's, as a mean over posterior draws. A constant does no harm.
    spread: its standard deviation between draws, with the Monte Carlo error taken out. Below 0.5, it matters little.
    efficiency: the effective share of the importance samples. Near 0, the other two figures are unreliable.
    """

    correction: float
    spread: float
    efficiency: float


def laplace_check(log_ratios: NDArray) -> LaplaceCheck:
    """`log_ratios` are (parameter draw, path), with the same random numbers for each parameter draw."""
    log_ratios = np.nan_to_num(log_ratios, nan=-np.inf)  # a path outside the curve's valid range has no density

    def log_mean(values: NDArray) -> NDArray:
        return logsumexp(values, axis=1) - np.log(values.shape[1])

    # The errors of the two halves are independent, so their covariance is that of the corrections themselves.
    shared = np.cov(log_mean(log_ratios[:, ::2]), log_mean(log_ratios[:, 1::2]))[0, 1]
    efficiency = np.exp(2 * log_mean(log_ratios) - log_mean(2 * log_ratios))
    return LaplaceCheck(float(log_mean(log_ratios).mean()), float(np.sqrt(max(shared, 0))), float(efficiency.mean()))
