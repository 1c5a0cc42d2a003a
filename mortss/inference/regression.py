"""A curve's static effects by age and cohort, which are too many for the optimiser and too costly as states.

They are regression effects with a normal prior, and are estimated by the augmented Kalman filter (Durbin and Koopman,
section 6.2), at the starting values of the other parameters. The optimiser then holds them fixed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dgemm

from mortss._arrays import Array, Params
from mortss._observation import Observed
from mortss._structure import Parts, Structure
from mortss.curves.base import Regression
from mortss.runtime.programs import Program
from mortss.statespace.filter import filter_covariances
from mortss.statespace.system import System


class _Approximation(NamedTuple):
    """The Gaussian model that has the true one's slope and curvature at the starting factors."""

    system: System
    filtered_cov: Array
    loadings: Array
    weight: Array  # (year, age)
    weighted_response: Array


def with_regression_effects(
    structure: Structure, params: Parts, observed: Observed, factors: NDArray, years: range
) -> Params:
    """The curve's parameters. `observed` has no weight before `years`."""
    regression = structure.curve.regression(params.curve, observed.grid, years)
    if regression is None:
        return params.curve
    information = _information(regression, _approximation(structure, params, observed, factors), years)
    prior = np.linalg.inv(regression.prior_cov)
    factor = cho_factor(precision := prior + information[1:, 1:])
    count = len(prior) - np.trace(cho_solve(factor, prior))
    # The spread is that of each given the others. What they share with the factors is in the factors' own.
    return structure.curve.with_regression(
        params.curve, observed.grid, years, cho_solve(factor, information[1:, 0]), np.diag(precision) ** -0.5, count
    )


def _information(regression: Regression, model: _Approximation, years: range) -> NDArray:
    """[y, X]' V⁻¹ [y, X], where V is the covariance of the response y with the states integrated out."""
    system, n = model.system, model.loadings.shape[1]
    information = np.zeros((1 + len(regression.prior_cov),) * 2, order="F")
    means = np.pad(system.initial_mean[:, None], [(0, 0), (0, len(regression.prior_cov))])
    for _ in range(years[0]):
        means[:, 0] = system.transition @ means[:, 0] + system.drift
    design, moves = regression.first_year, np.arange(regression.first_year.shape[1]) >= regression.fixed
    ages, effects = np.nonzero(design)
    first, second = np.nonzero(ages[:, None] == ages)  # the pairs of effects that meet in a cell
    products = design[ages, effects][first] * design[ages, effects][second]
    for count, year in enumerate(years):
        weight, response = model.weight[year], model.weighted_response[year]
        places, weighted = 1 + np.arange(len(moves)) + count * moves, weight * model.loadings.T
        np.add.at(information, (places[effects[first]], places[effects[second]]), weight[ages[first]] * products)
        information[places, 0] += 2 * response @ design
        total = np.zeros((n, len(information)))
        total[:, 0], total[:, places] = response @ model.loadings, weighted @ design
        pull = total - weighted @ model.loadings @ means[:n]
        filtered = means + model.filtered_cov[year][:, :n] @ pull
        # A year takes total'a + a'total - a'Pa + pull'C pull from X'WX, with a its predicted factors.
        information = dgemm(
            -1, np.vstack([total, pull]).T, np.vstack([means[:n], filtered[:n]]), 1, information, overwrite_c=True
        )
        means = system.transition @ filtered
        means[:, 0] += system.drift
    return (information + information.T) / 2


@Program
def _approximation(structure: Structure, params: Parts, observed: Observed, factors: Array) -> _Approximation:
    observation, (emission, system) = structure.observation, structure.form(params)
    _, loadings = observation.design(emission, observed.grid, len(factors))
    _, slope, weight = observation.derivatives(
        observed.cells, emission.noise, observation.predictor(emission, factors, observed.grid)
    )
    covariances = filter_covariances(system, (weight[:, None, :] * loadings.T[None]) @ loadings)
    return _Approximation(system, covariances.filtered, loadings, weight, slope + weight * (factors @ loadings.T))
