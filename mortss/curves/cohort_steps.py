"""Steps between cohorts that are so steep that a forecast's rates would fall with age. Forecasts leave them out."""

import numpy as np
from numpy.typing import NDArray

from mortss.statespace.arrays import Params

_STEEPEST = 0.05  # in log rates, from one cohort to the next
SMOOTHED = "forecasts smooth the steepest steps between cohorts"


def steep_steps(params: Params) -> NDArray:
    """(member, node): what to take from `static`, so that at no coming age is a cohort far above the one before.

    The members have the same years, nodes and places of cohorts.
    """
    static = params["static"]
    node_of_cohort = params["cohort_node"][0, int(params["years"][0]) :]  # from the oldest in the first forecast year
    cohorts = np.arange(len(node_of_cohort))
    nodes = np.arange(np.ceil(node_of_cohort[0]), node_of_cohort[-1]).astype(int)

    places = params["cohort_place"][0, ::-1]
    between_ages = np.array([np.interp(cohorts, places, unit) for unit in np.eye(len(places))])
    heaviest_to_come = np.maximum.accumulate(params["cohort_weight"][:, ::-1] @ between_ages, axis=1)
    allowance = np.cumsum(_STEEPEST / heaviest_to_come, axis=1)
    should_fall = static[:, nodes] - allowance[:, np.searchsorted(node_of_cohort, nodes)]

    steps = np.zeros_like(static)
    for row in np.flatnonzero((np.diff(should_fall) > 0).any(axis=1)):
        from scipy.optimize import isotonic_regression

        steps[row, nodes] = should_fall[row] - isotonic_regression(should_fall[row], increasing=False).x
    return steps
