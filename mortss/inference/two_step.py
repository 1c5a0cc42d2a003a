"""The classical estimator: the curve first, then the dynamics on its factors as if they were data."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._words import listing
from mortss.blocks.base import Transform
from mortss.core.observation import observe
from mortss.core.problem import Problem
from mortss.core.structure import Parts, Structure, coordinates, moved
from mortss.curves.ages import age_grid
from mortss.data.batch import Batch
from mortss.dynamics.base import Process
from mortss.inference.curvature import covariance_root
from mortss.inference.first_step import CLASSICAL, FirstStep, curve_at
from mortss.inference.initial import fit_curve
from mortss.inference.narrowing import narrowing
from mortss.inference.noise_step import fit_noise, noise_loglik
from mortss.inference.solution import Moments, Solution, Status
from mortss.noise.base import filled, joined_cautions
from mortss.runtime.padding import pad_years
from mortss.runtime.programs import Program
from mortss.runtime.trees import take
from mortss.statespace.arrays import Array
from mortss.statespace.filter import filter_covariances, filter_means
from mortss.statespace.system import Evidence

_AS_IF_EXACT = 1e9  # the factors' precision, relative to the variance of their yearly changes


class TwoSteps(NamedTuple):
    problem: Problem
    solution: Solution
    n_params: int
    verdicts: list[str]
    cautions: list[list[str]]


def two_step(structure: Structure, data: Batch) -> TwoSteps:
    """For a batch whose members have yearly fits in the same years."""
    curve, process, noise, effects = structure.blocks
    members = len(data)
    grid = age_grid(filled(data))
    first = fit_curve(structure, data, grid, CLASSICAL)
    known = np.isfinite(first.factors[0, :, 0])
    factors = curve.adjust(first.params, first.factors, data)
    padded = pad_years(factors, axis=1)
    n = factors.shape[2]

    estimates = process.estimate(factors, curve.prior_sd)
    transform = process.unconstrain(estimates, factors)
    process_root, state = _second_step(process, transform, factors)

    # An adjustment, or a loss other than the likelihood, leaves the first step's noise behind.
    cells = noise.cells(data)
    used = observe(None, cells._replace(weight=cells.weight * known[:, None]), grid).cells
    predictor = np.nan_to_num(curve_at.batch(curve, first.transform, padded, grid)[1])
    noise_fit = fit_noise(noise, predictor, used)

    curve_root = covariance_root(first.hessian)
    root = _block_diagonal([curve_root, process_root, noise_fit.root])
    by_curve = slice(curve_root.shape[2])
    by_process = slice(by_curve.stop, by_curve.stop + process_root.shape[2])
    factor_slope = first.sensitivity @ curve_root[:, None]
    last = np.flatnonzero(known)[-1]
    state_slope = np.zeros((*state.mean.shape, root.shape[2]))
    state_slope[..., by_process] = state.slope @ process_root
    state_slope[:, :n, by_curve] = factor_slope[:, last]
    state.cov[:, :n, :n] += first.factor_cov[:, last]
    mean_slope = np.zeros((members, n, root.shape[2]))
    mean_slope[..., by_curve] = factor_slope[:, known].mean(axis=1)
    mean = first.factors[:, known].mean(axis=1)  # as is customary, adjusted factors are not centred again
    mean_cov = first.factor_cov[:, known].sum(axis=1) / known.sum() ** 2
    transforms = Parts(first.transform, transform, noise_fit.transform, effects.unconstrain({}, factors))

    def fall(rows: NDArray, moves: NDArray) -> NDArray:
        there = moved(take(transforms, rows), moves).noise
        return noise_fit.loglik[rows] - noise_loglik.batch(noise, there, predictor[rows], take(used, rows))

    # The second step takes the factors as data, so their variances are well away from zero.
    folds = [*curve.folds(by_curve.stop), *[""] * process_root.shape[2], *noise.folds(noise_fit.root.shape[2])]
    failures = _failures(first, estimates.get("converged", np.ones(members, bool)), data.years, known)
    solution = Solution(
        transforms=transforms,
        root=root,
        factors=padded,
        state=state._replace(slope=state_slope),
        mean_factors=Moments(mean, mean_slope, mean_cov),
        loglik=noise_fit.loglik,
        barrier=np.zeros(members),
        status=np.array([Status.STOPPED_SHORT if failure else Status.CONVERGED for failure in failures]),
        flat=np.zeros(members, int),
        narrowing=narrowing(root, coordinates(transforms), folds, fall),
    )
    years = np.full(members, len(data.years))
    return TwoSteps(
        problem=Problem(structure, structure.observation, observe(None, cells, grid), years, transforms, padded),
        solution=solution,
        n_params=by_curve.stop + noise_fit.root.shape[2] + n * int(known.sum()),
        verdicts=[
            f"Did not converge: {why}; try method='one-step'" if why else "Converged in two steps" for why in failures
        ],
        cautions=_first_step_cautions(structure, data, first.factors),
    )


def _second_step(process: Process, transform: Transform, factors: NDArray) -> tuple[NDArray, Moments]:
    """The root of the dynamics' covariance, from Fisher's information; and the last state, by their coordinates."""
    members, years, n = factors.shape
    known = np.flatnonzero(np.isfinite(factors[0, :, 0]))
    centre = pad_years(np.nan_to_num(factors), axis=1)
    variances = np.diff(factors[:, known], axis=1).var(axis=1) + 1e-14
    precision = np.zeros((*centre.shape, n))
    precision[:, known] = _AS_IF_EXACT * np.eye(n) / variances[:, None, None]
    evidence = Evidence(centre, 0 * centre, precision)
    values, slopes = _predictions.batch(process, transform, evidence, np.full(members, years - 1))
    _, predicted_cov, state, state_cov = values
    mean_slope, cov_slope, state_slope = slopes

    before = known[1:] - 1
    inverse = np.linalg.pinv(predicted_cov[:, before], hermitian=True)
    mean_slope = mean_slope[:, before]
    cov_slope = np.einsum("mtij,mtjkp->mtikp", inverse, cov_slope[:, before])
    information = (mean_slope.mT @ inverse @ mean_slope).sum(axis=1)
    information += np.einsum("mtijp,mtjiq->mpq", cov_slope, cov_slope, optimize=True) / 2
    root = covariance_root(-process.usable_information(information, transform))
    return root, Moments(state, state_slope, state_cov)


@Program
def _predictions(process: Process, transform: Transform, evidence: Evidence, last: int) -> tuple[tuple, tuple]:
    """Next year's predicted factors and their covariance, the last state and its covariance; then their slopes."""
    n = evidence.centre.shape[1]

    def predictions(coords: Array) -> tuple[tuple, tuple]:
        system = process.system(process.constrain(transform.constants, coords))
        covariances = filter_covariances(system, evidence.precision)
        means = filter_means(system, covariances, evidence)
        onward = system.transition[:n]
        cov = jnp.einsum("ij,tjk,lk->til", onward, covariances.filtered, onward) + system.innovation_cov[None, :n, :n]
        values = means @ onward.T + system.drift[None, :n], cov, means[last], covariances.filtered[last]
        return values[:3], values

    slopes, values = jax.jacfwd(predictions, has_aux=True)(transform.coords)
    return values, slopes


def _block_diagonal(blocks: list[NDArray]) -> NDArray:
    size = sum(block.shape[1] for block in blocks)
    whole = np.zeros((len(blocks[0]), size, size))
    start = 0
    for block in blocks:
        end = start + block.shape[1]
        whole[:, start:end, start:end] = block
        start = end
    return whole


def _failures(first: FirstStep, second_converged: NDArray, years: NDArray, known: NDArray) -> list[str]:
    """For each member, why it did not converge, or nothing."""
    failures = []
    for settled, first_done, second_done in zip(first.settled, first.converged, second_converged, strict=True):
        if len(unsettled := years[~settled & known]):
            failures.append(f"the first step found no optimum in {listing(unsettled)}")
        elif not first_done:
            failures.append("the first step was still improving when it stopped")
        elif not second_done:
            failures.append("the second step was still improving when it stopped")
        else:
            failures.append("")
    return failures


def _first_step_cautions(structure: Structure, data: Batch, factors: NDArray) -> list[list[str]]:
    curve = structure.curve
    cautions: list[list[str]] = [[] for _ in data.names]
    thin = np.isnan(factors[..., 0]) & data.side_by_side(data._seen).any(axis=2)
    for row in np.flatnonzero(thin.any(axis=1)):
        years = listing(data.years[thin[row]])
        cautions[row].append(f"Too few cells or deaths for a yearly fit in {years}: treated as unobserved.")
    low, high = curve.factor_bounds
    held = (factors <= low) | (factors >= high)
    for row, factor in np.argwhere(held.any(axis=1)):
        years = listing(data.years[held[row, :, factor]])
        cautions[row].append(f"{curve.factor_names[factor]} is at a bound in {years}, which distorts its dynamics.")
    if (criterion := curve.criterion(structure.noise)) != structure.noise:
        return joined_cautions(criterion.cautions(data), cautions)
    return cautions
