"""Asymptotic p-values of the rank tests, by a gamma approximation.

The coefficients are from J. A. Doornik (1998), Approximations to the asymptotic distributions of cointegration tests,
Journal of Economic Surveys 12(5), 573-593, as tabulated in gretl.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc

# For the mean, then the variance: coefficients of d², d, 1, [d = 1], [d = 2] and sqrt(d), with d common trends.
_MOMENTS = {
    ("trace", "none"): (
        (2, -1.0, 0.07, 0.07, 0, 0),
        (3, -0.33, -0.55, 0, 0, 0),
    ),
    ("trace", "restricted_constant"): (
        (2, 2.01, 0, 0.06, 0.05, 0),
        (3, 3.6, 0.75, -0.4, -0.3, 0),
    ),
    ("trace", "constant"): (
        (2, 1.05, -1.55, -0.5, -0.23, 0),
        (3, 1.8, 0, -2.8, -1.1, 0),
    ),
    ("trace", "restricted_trend"): (
        (2, 4.05, 0.5, -0.23, -0.07, 0),
        (3, 5.7, 3.2, -1.3, -0.5, 0),
    ),
    ("trace", "trend"): (
        (2, 2.85, -5.1, -0.1, -0.06, 1.35),
        (3, 4.0, 0.8, -5.8, -2.66, 0),
    ),
    ("max_eigen", "none"): (
        (0, 6.0019, -2.7558, 0.67185, 0.1149, -2.7764),
        (0, 1.8806, -15.499, 1.1136, 0.070508, 14.714),
    ),
    ("max_eigen", "restricted_constant"): (
        (0, 5.9498, 0.43402, 0.04836, 0.018198, -2.3669),
        (0, 2.2231, -7.9064, 0.58592, -0.034324, 12.058),
    ),
    ("max_eigen", "constant"): (
        (0, 5.8271, -1.6487, -1.6118, -0.25949, -1.5666),
        (0, 2.0785, -9.7846, -3.368, -0.24528, 13.074),
    ),
    ("max_eigen", "restricted_trend"): (
        (0, 5.8658, 2.5595, -0.34443, -0.077991, -1.7552),
        (0, 1.9955, -5.5428, 1.2425, 0.41949, 12.841),
    ),
    ("max_eigen", "trend"): (
        (0, 5.6364, -0.90531, -3.5166, -0.47966, -0.21447),
        (0, 2.0899, -5.3303, -7.1523, -0.2526, 12.393),
    ),
}


def rank_p_values(statistic: str, deterministic: str, values: NDArray, trends: NDArray) -> NDArray:
    """`trends` is the number of series less the rank under the null."""
    terms = np.stack([trends**2, trends, np.ones_like(trends), trends == 1, trends == 2, np.sqrt(trends)])
    mean, variance = np.array(_MOMENTS[statistic, deterministic]) @ terms
    return gammaincc(mean**2 / variance, values * mean / variance)
