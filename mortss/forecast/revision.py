"""What the best estimate becomes once the first years of a draw have happened."""

import numpy as np
from numpy.typing import NDArray

from mortss.statespace.arrays import Params


def expected_numbers(numbers: NDArray, response: NDArray, variance: NDArray, rng: np.random.Generator) -> NDArray:
    """The mean of each draw's standard normal `numbers` (draw, number), given its observed log rates.

    This is the filter's update, with the parameters as more states. The log rates move by `response` (number, cell)
    with the numbers, and are observed with `variance` (cell).
    """
    scaled = response / np.sqrt(variance)
    observed = numbers @ scaled + rng.standard_normal((len(numbers), len(variance)))
    return observed @ np.linalg.solve(np.eye(len(scaled)) + scaled @ scaled.T, scaled).T


def observation_variance(noise: Params, deaths: NDArray) -> NDArray:
    """Of the observed log rates (year, age) with so many expected deaths. `noise` has one row."""
    extra = np.ravel(noise.get("dispersion", np.maximum(noise.get("sigma2", 0) - noise.get("counting", 0), 0)))
    return 1 / np.maximum(deaths, 1e-12) + extra.repeat(deaths.shape[1] // len(extra))
