"""The wild bootstrap of the trace test, from the estimates under each null rank (Cavaliere, Rahbek and Taylor)."""

import numpy as np
from numpy.typing import NDArray

from mortss.cointegration.reduced_rank import CASES, reduced_rank, regressors


def bootstrap_p_values(
    values: NDArray, lags: int, deterministic: str, trace: NDArray, replicates: int, seed: int
) -> NDArray:
    streams = np.random.default_rng(seed).spawn(len(trace))
    with np.errstate(all="ignore"):
        found = [
            _traces(_simulated(values, lags, deterministic, rank, replicates, rng), lags, deterministic, rank)
            for rank, rng in enumerate(streams)
        ]
    # A replicate that exploded is NaN, and counts against rejection.
    return (1 + (~(np.array(found) < trace[:, None])).sum(axis=1)) / (1 + replicates)


def _simulated(
    values: NDArray, lags: int, deterministic: str, rank: int, count: int, rng: np.random.Generator
) -> NDArray:
    """(replicate, period, series), with the gaps of `values`."""
    data, case, (periods, n) = regressors(values, lags, deterministic), CASES[deterministic], values.shape
    others = np.hstack([data.lagged_changes, data.free_terms])
    fit = reduced_rank(data.changes, data.levels, others, rank, np.eye(data.levels.shape[1]), np.eye(n))
    residuals = fit.residuals[rng.integers(len(others), size=periods)]
    residuals[data.rows] = fit.residuals
    paths, first = np.tile(values, (count, 1, 1)), int(data.rows[0])
    for now in range(first, periods - 1):
        terms = np.tile([1.0, now + 1.0], (count, 1))
        levels = np.hstack([paths[:, now], terms[:, case.free_terms : case.free_terms + case.restricted]])
        lagged = [paths[:, now - lag] - paths[:, now - lag - 1] for lag in range(lags)]
        change = levels @ fit.beta @ fit.alpha.T + np.hstack([*lagged, terms[:, : case.free_terms]]) @ fit.short_run.T
        paths[:, now + 1] = paths[:, now] + change + rng.choice([-1, 1], (count, 1)) * residuals[now]
    return paths + 0 * values[None]


def _traces(paths: NDArray, lags: int, deterministic: str, rank: int) -> NDArray:
    found, usable = np.full(len(paths), np.nan), np.flatnonzero(np.nanmax(np.abs(paths), axis=(1, 2)) < 1e100)
    if not len(usable):
        return found
    changes, levels, lagged, terms, _ = regressors(paths[usable], lags, deterministic)
    others = np.concatenate([lagged, terms], axis=2)
    bases = [
        np.linalg.qr(np.concatenate([others, own], axis=2))[0][:, :, others.shape[2] :] for own in (changes, levels)
    ]
    correlations = np.linalg.svd(bases[0].swapaxes(1, 2) @ bases[1], compute_uv=False)
    found[usable] = -changes.shape[1] * np.log1p(-(correlations[:, rank:] ** 2)).sum(axis=1)
    return found
