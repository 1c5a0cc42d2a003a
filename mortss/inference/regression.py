"""A smooth curve's static effects by age and cohort, which are too many for the optimiser and too costly as states.

They are regression effects with a normal prior, and are estimated by the augmented Kalman filter (Durbin and Koopman,
section 6.2), at the starting values of the other parameters. The optimiser then holds them fixed.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy.linalg import lapack

from mortss.core.age_padding import AgePadding
from mortss.core.observation import Observed
from mortss.core.problem import Problem
from mortss.core.structure import Parts, Structure
from mortss.runtime.padding import padded_length
from mortss.runtime.programs import Program
from mortss.statespace.arrays import Array, Params
from mortss.statespace.filter import filter_covariances


def with_regression_effects(problem: Problem, params: Parts, years: range) -> Params:
    """The parameters of a batch's SmoothCurve. The problem has no weight before `years`."""
    curve: Any = problem.structure.curve
    grid = problem.observed.grid
    regression = curve.regression(params.curve, grid, years)
    if regression is None:
        return params.curve
    members, ages, cohorts = regression.by_cohort.shape
    padding = AgePadding.of(curve, grid)
    extra_ages = padding.padded - padding.ages
    by_cohort = np.pad(regression.by_cohort, [(0, 0), (0, extra_ages), (0, padded_length(cohorts) - cohorts)])
    first = np.full(members, years[0])
    information = _information.batch(
        problem.structure, *padding.pad((params, problem.observed)), problem.factors, by_cohort, first, large=True
    )
    if extra_ages:
        real = np.delete(np.arange(information.shape[1]), 1 + ages + np.arange(extra_ages))
        information = information[:, real[:, None], real]

    size = ages + len(regression.cohort_cov)
    short = 1 + size - information.shape[1]  # the cohorts of any empty years at the end
    if short > 0:
        information = np.pad(information, [(0, 0), (0, short), (0, short)])
    pull = information[:, 1 : 1 + size, :1]
    precision = information[:, 1 : 1 + size, 1 : 1 + size]
    cohort_prior = np.linalg.inv(regression.cohort_cov)
    precision[:, ages:, ages:] += cohort_prior
    precision[:, np.arange(ages), np.arange(ages)] += 1 / regression.age_variance
    # The spread is that of each given the others. What they share with the factors is in the factors' own.
    sd = np.linalg.diagonal(precision) ** -0.5
    estimates = np.empty((members, size))
    count = np.empty(members)  # the effective number of effects
    for row in range(members):
        factor, solution, failed = lapack.dposv(precision[row], pull[row])
        if failed:
            raise np.linalg.LinAlgError("the age pattern and cohort effects have no estimate")
        estimates[row] = solution[:, 0]
        upper_cov = np.triu(lapack.dpotri(factor)[0])
        variances = upper_cov.diagonal()
        by_cohorts = 2 * np.vdot(upper_cov[ages:, ages:], cohort_prior) - variances[ages:] @ cohort_prior.diagonal()
        count[row] = size - variances[:ages] @ (1 / regression.age_variance[row]) - by_cohorts
    return curve.with_regression(params.curve, grid, years, estimates, sd, count)


@Program
def _information(
    structure: Structure, params: Parts, observed: Observed, factors: Array, by_cohort: Array, first: int
) -> Array:
    """[y, X]' V⁻¹ [y, X], with X the effects of the ages and then of the cohorts alive from the year `first` on.

    y and its covariance V, with the states integrated out, are those of the Gaussian model that has the true one's
    slope and curvature at `factors`.
    """
    observation = structure.observation
    emission, system = structure.form(params)
    _, loadings = observation.design(emission, observed.grid, len(factors))
    predictor = observation.predictor(emission, factors, observed.grid)
    _, slope, weight = observation.derivatives(observed.cells, emission.noise, predictor)
    weighted_response = slope + weight * (factors @ loadings.T)
    filtered_cov = filter_covariances(system, (weight[:, None, :] * loadings.T[None]) @ loadings).filtered

    ages, n = loadings.shape
    span = min(len(factors), structure.process.memory or len(factors))
    cohorts = span + by_cohort.shape[1] - 1
    # A year's cells meet the cohorts from its own place on.
    first_year = jnp.pad(by_cohort, [(0, 0), (span - 1, span - 1)])

    def year(means: Array, place: Array) -> tuple[Array, tuple[Array, ...]]:
        """`means` are the predicted states, with a column for y and for each effect."""
        weights = weight[first + place]
        response = weighted_response[first + place]
        design = lax.dynamic_slice_in_dim(first_year, span - 1 - place, cohorts, axis=1)
        weighted = loadings.T * weights[None]
        total = jnp.hstack([(response @ loadings)[:, None], weighted, weighted @ design])
        pull = total - (weighted @ loadings) @ means[:n]
        filtered = means + filtered_cov[first + place][:, :n] @ pull
        onward = (system.transition @ filtered).at[:, 0].add(system.drift)
        return onward, (jnp.vstack([total, pull]), jnp.vstack([means[:n], filtered[:n]]))

    mean = lax.fori_loop(0, first, lambda _, mean: system.transition @ mean + system.drift, system.initial_mean)
    _, (left, right) = lax.scan(year, jnp.pad(mean[:, None], [(0, 0), (0, ages + cohorts)]), jnp.arange(span))
    # A year takes total'a + a'total - a'Pa + pull'C pull from X'WX, with a its predicted factors.
    taken = jnp.tensordot(left, right, axes=([0, 1], [0, 1]))
    weight, weighted_response = (lax.dynamic_slice_in_dim(cells, first, span) for cells in (weight, weighted_response))
    return _plain_information(weight, weighted_response, by_cohort) - (taken + taken.T) / 2


def _plain_information(weight: Array, weighted_response: Array, by_cohort: Array) -> Array:
    """[y, X]' W [y, X] without y'Wy, which is not needed."""
    years, ages = weight.shape
    alive = by_cohort.shape[1]

    def add_year(place: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        across, among = sums  # y and the ages against the cohorts; the cohorts against each other
        weighted = weight[place][:, None] * by_cohort
        new = jnp.vstack([weighted_response[place] @ by_cohort, weighted])
        across = _added(across, new, (0, place))
        return across, _added(among, by_cohort.T @ weighted, (place, place))

    cohorts = years + alive - 1
    across, among = lax.fori_loop(0, years, add_year, (jnp.zeros((1 + ages, cohorts)), jnp.zeros((cohorts, cohorts))))
    by_age = jnp.append(0.0, weighted_response.sum(axis=0))
    corner = jnp.diag(jnp.append(0.0, weight.sum(axis=0))).at[0].set(by_age).at[:, 0].set(by_age)
    return jnp.block([[corner, across], [across.T, among]])


def _added(matrix: Array, block: Array, corner: tuple) -> Array:
    return lax.dynamic_update_slice(matrix, lax.dynamic_slice(matrix, corner, block.shape) + block, corner)
