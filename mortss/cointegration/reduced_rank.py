"""Johansen's reduced-rank regression: the maximum-likelihood error-correction model of observed series.

    Δy[t] = alpha beta'(y[t-1], restricted term) + Σ gamma[i] Δy[t-i] + constant + trend s + error

The time index s is 1 when the lagged level is the first observation.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from mortss.errors import DataError


class Case(NamedTuple):
    free_terms: int  # how many of (constant, trend) are unrestricted
    restricted: bool  # whether the next one is inside the relations


TERMS = ("constant", "trend")
CASES = {
    "none": Case(0, False),
    "restricted_constant": Case(0, True),
    "constant": Case(1, False),
    "restricted_trend": Case(1, True),
    "trend": Case(2, False),
}


class Regressors(NamedTuple):
    """A row for each period that has all its lags."""

    changes: NDArray
    levels: NDArray  # lagged, then the restricted term if there is one
    lagged_changes: NDArray
    free_terms: NDArray
    rows: NDArray  # the positions of the lagged levels


class Estimates(NamedTuple):
    eigenvalues: NDArray  # squared canonical correlations, largest first
    alpha: NDArray
    beta: NDArray
    short_run: NDArray  # coefficients of the other regressors, a row for each equation
    residuals: NDArray


def regressors(series: NDArray, lags: int, deterministic: str) -> Regressors:
    case = CASES[deterministic]
    changes = np.diff(series, axis=0)
    rows = np.arange(lags, len(changes))
    terms = np.stack([np.ones(len(rows)), rows + 1.0], axis=1)
    lagged = [changes[rows - lag] for lag in range(1, lags + 1)]
    blocks = (
        changes[rows],
        np.hstack([series[rows], terms[:, case.free_terms : case.free_terms + case.restricted]]),
        np.hstack([np.empty((len(rows), 0)), *lagged]),
        terms[:, : case.free_terms],
    )
    complete = np.isfinite(np.hstack(blocks)).all(axis=1)
    return Regressors(*(block[complete] for block in (*blocks, rows)))


def partial_out(values: NDArray, others: NDArray) -> NDArray:
    return values - others @ least_squares(others, values)


def least_squares(design: NDArray, values: NDArray) -> NDArray:
    scale = np.linalg.norm(design, axis=0)
    scale[scale == 0] = 1
    return np.linalg.lstsq(design / scale, values, rcond=None)[0] / scale[:, None]


def reduced_rank(
    changes: NDArray, levels: NDArray, others: NDArray, rank: int, beta_span: NDArray, alpha_span: NDArray
) -> Estimates:
    """Regress `changes` on `levels` at reduced rank, with beta = beta_span @ phi and alpha = alpha_span @ psi."""
    outcome, candidates = partial_out(changes, others), partial_out(levels @ beta_span, others)
    # Combinations that do not adjust are weakly exogenous, so the rest is conditioned on them.
    exogenous = outcome @ null_space(alpha_span.T)
    adjusting = partial_out(outcome @ np.linalg.pinv(alpha_span).T, exogenous)
    candidates = partial_out(candidates, exogenous)
    basis, triangle = np.linalg.qr(candidates)
    if rank and (np.abs(np.diag(triangle)) <= 1e-11 * np.linalg.norm(levels @ beta_span, axis=0)).any():
        raise DataError("A series is constant, or an exact combination of the others, so no relation can be found.")
    directions, correlations, _ = np.linalg.svd(basis.T @ np.linalg.qr(adjusting)[0], full_matrices=False)
    phi = least_squares(triangle, directions[:, :rank]) * np.sqrt(len(changes))
    alpha, beta = alpha_span @ least_squares(candidates @ phi, adjusting).T, beta_span @ phi
    remainder = changes - levels @ beta @ alpha.T
    short_run = least_squares(others, remainder)
    return Estimates(correlations**2, alpha, beta, short_run.T, remainder - others @ short_run)
