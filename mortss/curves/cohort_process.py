"""Continuing cohort effects as an ARIMA process, which is fitted to each draw's own effects by regression."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from mortss.statespace.arrays import Array
from mortss.statespace.linalg import inverse

Order = tuple[int, int, int]
_LARGEST_ROOT = 0.98
_LONG_LAGS = 8  # of the autoregression whose residuals stand for the innovations (Hannan and Rissanen)
_SQUARINGS = 12


def continued(effects: Array, estimated: Array, order: Order, mean_shock: Array, shocks: Array) -> Array:
    """The effects of the cohorts after the last that is `estimated`, one for each of the standard normal `shocks`."""
    (p, d, q), series, known, last = order, effects, estimated, jnp.argmax(jnp.cumsum(estimated))
    levels = []
    for _ in range(d):
        levels.append(series[last])
        series, known = jnp.diff(series, prepend=0.0), known * jnp.append(0.0, known[:-1])
    mean = (d < 2) * (known * series).sum() / known.sum()
    centred = known * (series - mean)
    innovations, has = (
        _regression(centred, known, _lags(centred, _LONG_LAGS), _lags(known, _LONG_LAGS))[1:] if q else (centred, known)
    )
    columns = jnp.hstack([_lags(centred, p), _lags(innovations, q)])
    found, _, rows = _regression(centred, known, columns, jnp.hstack([_lags(known, p), _lags(has, q)]))
    ar, ma = _within_bounds(found[:p]), -_within_bounds(-found[p:])
    sd = jnp.sqrt(rows @ (centred - columns @ jnp.append(ar, ma)) ** 2 / (rows.sum() - 1 - p - q))
    # A drift is as uncertain as a mean of so many terms. Undifferenced, the mean is zero by construction.
    mean += (d == 1) * mean_shock * sd * (1 + ma.sum()) / (1 - ar.sum()) / jnp.sqrt(rows.sum())

    def onward(before: tuple[Array, Array], shock: Array) -> tuple[tuple[Array, Array], Array]:
        step = mean + ar @ (before[0] - mean) + ma @ before[1] + sd * shock
        return (jnp.append(step, before[0])[:p], jnp.append(sd * shock, before[1])[:q]), step

    _, coming = lax.scan(onward, (series[last - np.arange(p)], innovations[last - np.arange(q)]), shocks)
    for level in reversed(levels):
        coming = level + jnp.cumsum(coming)
    return coming


def _lags(series: Array, count: int) -> Array:
    return jnp.append(np.zeros(count), series)[np.arange(len(series))[:, None] + np.arange(count)[None, ::-1]]


def _regression(series: Array, known: Array, columns: Array, present: Array) -> tuple[Array, Array, Array]:
    """The coefficients, the residuals, and which rows have all their columns."""
    rows = known * present.prod(axis=1)
    used = rows[:, None] * columns
    found = inverse(used.T @ used + 1e-300 * np.eye(used.shape[1])) @ (series @ used) if used.size else jnp.zeros(0)
    return found, rows * (series - columns @ found), rows


def _within_bounds(coefficients: Array) -> Array:
    """The same polynomial, with its roots shrunk alike if the largest is near or above 1."""
    if not (count := len(coefficients)):
        return coefficients
    power, log_root = jnp.vstack([coefficients[None], np.eye(count - 1, count)]), 0.0
    for squaring in range(_SQUARINGS):
        size = jnp.abs(power).max() + 1e-300
        power, log_root = (power / size) @ (power / size), log_root + jnp.log(size) / 2**squaring
    return coefficients * jnp.minimum(_LARGEST_ROOT / jnp.exp(log_root), 1) ** np.arange(1, count + 1)
