"""The classical estimator: the curve first, then the dynamics on its factors as if they were data."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from mortss._arrays import Array
from mortss._blocks import Transform
from mortss._structure import Parts, moved
from mortss._words import listing
from mortss.dynamics.base import Process
from mortss.inference.curvature import analyse
from mortss.inference.estimate import Estimate, Normal
from mortss.inference.first_step import curve_at
from mortss.inference.narrowing import narrowing
from mortss.inference.noise_step import fit_noise, noise_loglik
from mortss.inference.start import Case
from mortss.runtime.padding import pad_years
from mortss.runtime.programs import Program
from mortss.statespace.filter import filter_covariances, filter_means
from mortss.statespace.system import Evidence

_AS_IF_EXACT = 1e9  # the factors' precision, relative to the variance of their yearly changes


def two_step(case: Case) -> Estimate:
    structure, data, cells, grid, first = case.structure, case.data, case.cells, case.grid, case.first
    curve, process, noise = structure.curve, structure.process, structure.noise
    known = np.isfinite(first.factors[:, 0])
    factors = curve.adjust(first.params, first.factors, data)
    n = factors.shape[1]

    estimates = process.estimate(factors, curve.prior_sd)
    transform = process.unconstrain(estimates, factors)
    process_root, state, state_cov, state_slope = _second_step(process, transform, factors)
    _, predictor = curve_at(curve, first.transform, pad_years(factors), grid)
    # An adjustment, or a loss other than the likelihood, leaves the first step's noise behind.
    used = cells._replace(weight=cells.weight * known[:, None])
    predictor = np.nan_to_num(predictor[: len(factors)])
    noise_fit = fit_noise(noise, predictor, used)

    own = len(first.hessian)
    curve_root = analyse(np.eye(own), np.zeros(own), first.hessian).basis
    factor_slope = first.sensitivity @ curve_root
    root = block_diag(curve_root, process_root, noise_fit.root)
    sensitivity, mean_sensitivity = np.zeros((len(state), len(root))), np.zeros((n, len(root)))
    sensitivity[:, own : own + len(process_root)] = state_slope @ process_root
    mean_sensitivity[:, :own] = factor_slope[known].mean(axis=0)
    last = np.flatnonzero(known)[-1]
    sensitivity[:n, :own] = factor_slope[last]
    state_cov = state_cov + block_diag(first.factor_cov[last], np.zeros((len(state) - n,) * 2))
    transforms = Parts(first.transform, transform, noise_fit.transform, Transform({}, np.zeros(0)))

    def fall(rows: NDArray, moves: NDArray) -> NDArray:
        there = [moved(transforms, move).noise for move in moves]
        return noise_fit.loglik - np.array([noise_loglik(noise, each, predictor, used) for each in there])

    # The second step takes the factors as data, so their variances are well away from zero.
    folds = [*curve.folds(own), *[""] * len(process_root), *noise.folds(len(noise_fit.root))]
    coords = np.concatenate([each.coords for each in transforms])

    failure = ""
    if len(unsettled := data.years[~first.settled & known]):
        failure = f"the first step found no optimum in {listing(unsettled)}"
    elif not first.converged:
        failure = "the first step was still improving when it stopped"
    elif not estimates.get("converged", True):
        failure = "the second step was still improving when it stopped"
    mean = first.factors[known].mean(axis=0)  # as is customary, adjusted factors are not centred again
    mean_cov = first.factor_cov[known].sum(axis=0) / known.sum() ** 2
    return Estimate(
        case=case,
        normal=Normal(transforms, root, state, sensitivity, state_cov, mean, mean_sensitivity, mean_cov),
        factors=factors,
        loglik=noise_fit.loglik,
        n_params=own + len(noise_fit.root) + n * int(known.sum()),
        converged=not failure,
        verdict=f"Did not converge: {failure}; try method='one-step'" if failure else "Converged in two steps",
        narrowing=narrowing(root[None], coords[None], folds, fall)[0],
    )


def _second_step(process: Process, transform: Transform, factors: NDArray) -> tuple[NDArray, ...]:
    """The root of the dynamics' covariance, from Fisher's information; the last state, its covariance and slope."""
    years, n = factors.shape
    known = np.flatnonzero(np.isfinite(factors[:, 0]))
    precision = np.zeros((len(pad_years(factors)), n, n))
    precision[known] = np.diag(_AS_IF_EXACT / (np.diff(factors[known], axis=0).var(axis=0) + 1e-14))
    centre = pad_years(np.nan_to_num(factors))
    values, slopes = _predictions(process, transform, Evidence(centre, 0 * centre, precision), years - 1)
    before = known[1:] - 1
    inverse = np.linalg.pinv(values[1][before], hermitian=True)
    mean_slope, cov_slope = slopes[0][before], np.einsum("tij,tjkp->tikp", inverse, slopes[1][before])
    information = np.einsum("tip,tij,tjq->pq", mean_slope, inverse, mean_slope, optimize=True)
    information += np.einsum("tijp,tjiq->pq", cov_slope, cov_slope, optimize=True) / 2
    information = process.usable_information(information, transform)
    root = analyse(np.eye(len(information)), np.zeros(len(information)), -information).basis
    return root, values[2], values[3], slopes[2]


@Program
def _predictions(process: Process, transform: Transform, evidence: Evidence, last: int) -> tuple[tuple, tuple]:
    """Next year's predicted factors and their covariance, the last state and its covariance; then their slopes."""
    n = evidence.centre.shape[1]

    def predictions(coords: Array) -> tuple[tuple, tuple]:
        system = process.system(process.constrain(transform.constants, coords))
        covariances = filter_covariances(system, evidence.precision)
        means, onward = filter_means(system, covariances, evidence), system.transition[:n]
        cov = jnp.einsum("ij,tjk,lk->til", onward, covariances.filtered, onward) + system.innovation_cov[None, :n, :n]
        values = means @ onward.T + system.drift[None, :n], cov, means[last], covariances.filtered[last]
        return values[:3], values

    slopes, values = jax.jacfwd(predictions, has_aux=True)(transform.coords)
    return values, slopes
