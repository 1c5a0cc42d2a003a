"""Johansen's reduced-rank regression: the maximum-likelihood error-correction model of observed series.

    Δy[t] = alpha beta'(y[t-1], restricted term) + Σ gamma[i] Δy[t-i] + constant + trend s + error

The time index s is 1 when the lagged level is the first observation. Series are (..., period, variable), where
any first axes are a batch.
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
    """A row for each period that has all its lags, in every series of a batch."""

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
    changes = np.diff(series, axis=-2)
    rows = np.arange(lags, changes.shape[-2])
    terms = np.stack([np.ones(len(rows)), rows + 1.0], axis=1)
    terms = np.broadcast_to(terms, (*series.shape[:-2], *terms.shape))
    restricted = terms[..., case.free_terms : case.free_terms + case.restricted]
    lagged = [changes[..., rows - lag, :] for lag in range(1, lags + 1)]
    blocks = (
        changes[..., rows, :],
        np.concatenate([series[..., rows, :], restricted], axis=-1),
        np.concatenate([terms[..., :0], *lagged], axis=-1),
        terms[..., : case.free_terms],
    )
    finite = np.isfinite(np.concatenate(blocks, axis=-1)).all(axis=-1)
    complete = finite.all(axis=tuple(range(finite.ndim - 1)))
    changes, levels, lagged_changes, free_terms = (block[..., complete, :] for block in blocks)
    return Regressors(changes, levels, lagged_changes, free_terms, rows[complete])


def partial_out(values: NDArray, others: NDArray) -> NDArray:
    return values - others @ least_squares(others, values)


def least_squares(design: NDArray, values: NDArray) -> NDArray:
    scale = np.linalg.norm(design, axis=-2, keepdims=True)
    scale[scale == 0] = 1
    rounding = np.finfo(float).eps * max(design.shape[-2:])
    return np.linalg.pinv(design / scale, rounding) @ values / scale.mT


def reduced_rank(
    changes: NDArray, levels: NDArray, others: NDArray, rank: int, beta_span: NDArray, alpha_span: NDArray
) -> Estimates:
    """Regress `changes` on `levels` at reduced rank, with beta = beta_span @ phi and alpha = alpha_span @ psi."""
    outcome = partial_out(changes, others)
    # Combinations that do not adjust are weakly exogenous, so the rest is conditioned on them.
    exogenous = outcome @ null_space(alpha_span.T)
    adjusting = partial_out(outcome @ np.linalg.pinv(alpha_span).T, exogenous)
    candidates = partial_out(partial_out(levels @ beta_span, others), exogenous)
    basis, triangle = np.linalg.qr(candidates)
    novelty = np.abs(np.linalg.diagonal(triangle))
    if rank and (novelty <= 1e-11 * np.linalg.norm(levels @ beta_span, axis=-2)).any():
        raise DataError("A series is constant, or an exact combination of the others, so no relation can be found.")
    directions, correlations, _ = np.linalg.svd(basis.mT @ np.linalg.qr(adjusting)[0], full_matrices=False)
    phi = least_squares(triangle, directions[..., :rank]) * np.sqrt(changes.shape[-2])
    alpha = alpha_span @ least_squares(candidates @ phi, adjusting).mT
    beta = beta_span @ phi
    remainder = changes - levels @ beta @ alpha.mT
    short_run = least_squares(others, remainder)
    return Estimates(correlations**2, alpha, beta, short_run.mT, remainder - others @ short_run)
