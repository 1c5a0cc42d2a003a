"""How much of each age's movement over time a fit explains, as in Haldrup and Rosenskjold (2019)."""

import numpy as np
from numpy.typing import NDArray


def pseudo_r2(observed: NDArray, fitted: NDArray) -> NDArray:
    """(age): from regressing each age's log rates (year, age) on a constant and the fitted ones."""
    return np.array(
        [_gain(y, np.zeros((len(y), 0)), own[:, None]) for y, own in zip(observed.T, fitted.T, strict=True)]
    )


def partial_r2(observed: NDArray, factors: NDArray) -> NDArray:
    """(age, factor): the share that each factor explains of what a constant and the other factors leave."""
    others = [np.delete(factors, j, axis=1) for j in range(factors.shape[1])]
    return np.array([[_gain(y, rest, factors[:, [j]]) for j, rest in enumerate(others)] for y in observed.T])


def _gain(series: NDArray, given: NDArray, added: NDArray) -> float:
    design = np.hstack([np.ones((len(series), 1)), given, added])
    rows = np.isfinite(series + design.sum(axis=1))
    if rows.sum() <= design.shape[1] or not np.ptp(series[rows]):
        return np.nan
    before, after = (
        ((series[rows] - columns @ np.linalg.lstsq(columns, series[rows])[0]) ** 2).sum()
        for columns in (design[rows, :-1], design[rows])
    )
    return float(1 - after / before)
