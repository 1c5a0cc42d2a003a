"""A curve's static effects by age and cohort, which are too many for the optimiser and too costly as states.

They are regression effects with a normal prior, and are estimated by the augmented Kalman filter (Durbin and Koopman,
section 6.2), at the starting values of the other parameters. The optimiser then holds them fixed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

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
    from scipy.sparse import csr_array

    system, columns, n = model.system, regression.columns, model.loadings.shape[1]
    weight, response = model.weight[years], model.weighted_response[years]
    sparse = csr_array(columns.reshape(weight.size, -1))
    information = np.zeros((1 + columns.shape[2],) * 2)
    information[1:, 1:] = (sparse.T @ (sparse * weight.reshape(-1, 1))).toarray()
    information[1:, 0] = sparse.T @ response.ravel()
    weighted = weight[:, None, :] * model.loadings.T
    totals = np.concatenate([(response @ model.loadings)[:, :, None], weighted @ columns], axis=2)
    means, left, right = np.zeros((len(system.drift), len(information))), [], []
    means[:, 0] = system.initial_mean
    for _ in range(years[0]):
        means[:, 0] = system.transition @ means[:, 0] + system.drift
    for total, precision, cov in zip(totals, weighted @ model.loadings, model.filtered_cov[years], strict=True):
        pull = total - precision @ means[:n]
        filtered = means + cov[:, :n] @ pull
        # A year takes total'a + a'total - a'Pa + pull'C pull from X'WX, with a its predicted factors.
        left += [total, pull]
        right += [means[:n], filtered[:n]]
        means = system.transition @ filtered
        means[:, 0] += system.drift
    taken = np.vstack(left).T @ np.vstack(right)
    return information - (taken + taken.T) / 2


@Program
def _approximation(structure: Structure, params: Parts, observed: Observed, factors: Array) -> _Approximation:
    observation, (emission, system) = structure.observation, structure.form(params)
    _, loadings = observation.design(emission, observed.grid, len(factors))
    _, slope, weight = observation.derivatives(
        observed.cells, emission.noise, observation.predictor(emission, factors, observed.grid)
    )
    covariances = filter_covariances(system, (weight[:, None, :] * loadings.T[None]) @ loadings)
    return _Approximation(system, covariances.filtered, loadings, weight, slope + weight * (factors @ loadings.T))
