"""The factors of each year on its own, with the curve's other parameters given. All years move at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from mortss._arrays import Array
from mortss.curves.base import Curve
from mortss.statespace.linalg import from_rank_one_terms, inverse, matvec, rank_one_terms
from mortss.statespace.mode import Expansion

_MOST_ITERATIONS = 300


class Years(NamedTuple):
    factors: Float[Array, "year factor"]
    loglik: Float[Array, " year"]
    inverse: Float[Array, "year factor factor"]  # of minus the Hessian; zero for a factor held by a bound
    settled: Bool[Array, " year"]


class _Search(NamedTuple):
    years: Years
    expansion: Expansion
    candidate: Array
    damping: Array
    iteration: Array


def fit_years(expand: Callable[[Array], Expansion], curve: Curve, start: Array, tolerance: Array) -> Years:
    """Levenberg-Marquardt within the curve's bounds, each year with its own damping."""
    low, high, vagueness = (row[None, :] for row in (*curve.factor_bounds, curve.vagueness))
    metric = jnp.diag(curve.vagueness**-2)[None]

    def iterate(search: _Search) -> _Search:
        trial, old = expand(search.candidate), search.expansion
        rose = (trial.loglik >= old.loglik - 1e-14 * jnp.abs(old.loglik)) & jnp.isfinite(trial.precision).all((1, 2))
        better = rose | (search.iteration == 0)
        factors, current = choose(better, (search.candidate, trial), (search.years.factors, old))
        damping = jnp.where(better, search.damping / 5, jnp.maximum(search.damping * 8, 1e-2))
        free = ~((factors <= low) & (current.score < 0) | (factors >= high) & (current.score > 0))
        mask = free[:, :, None] & free[:, None, :]
        ridges = jnp.stack([jnp.full_like(damping, 1e-10), damping])[:, :, None, None] * metric[None]
        plain, damped = jax.vmap(jax.vmap(inverse))(_definite(current, mask, metric)[None] + ridges) * mask[None]
        settled = (current.score * matvec(plain, current.score)).sum(axis=1) < 2 * tolerance
        step = matvec(damped, current.score)
        step /= jnp.maximum(jnp.abs(step / vagueness).max(axis=1, keepdims=True), 1)
        years = Years(factors, current.loglik, plain, settled)
        return _Search(years, current, jnp.clip(factors + step, low, high), damping, search.iteration + 1)

    def unfinished(search: _Search) -> Array:
        stuck = (search.damping > 1e12) | jnp.isnan(search.years.loglik)
        return ~(search.years.settled | stuck).all() & (search.iteration < _MOST_ITERATIONS)

    expand = jax.jit(expand)  # so that it is traced once, for its shapes too
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), expand.eval_shape(start))
    nothing = Years(start, blank.loglik, blank.precision, blank.loglik > 0)
    first = _Search(nothing, blank, jnp.clip(start, low, high), blank.loglik + 5e-8, jnp.zeros((), int))
    return lax.while_loop(unfinished, iterate, first).years


def choose(years: Array, if_true: tuple, if_false: tuple) -> tuple:
    """For NumPy's arrays on the host, or JAX's in compiled code."""
    where = years.__array_namespace__().where
    return jax.tree.map(lambda yes, no: where(years.reshape(-1, *[1] * (yes.ndim - 1)), yes, no), if_true, if_false)


def _definite(expansion: Expansion, mask: Array, metric: Array) -> Array:
    """Minus the Hessian of the free factors, or Gauss-Newton's stand-in for it where it has no minimum."""
    precision = jnp.where(mask, expansion.precision, metric)
    whole = precision if expansion.bend is None else precision + mask * expansion.bend
    weights, rows = rank_one_terms(jnp.stack([precision, whole]))
    stand_in = from_rank_one_terms(jnp.abs(weights[0]), rows[0])
    return jnp.where((weights[1] > 0).all(axis=1)[:, None, None], whole, stand_in)
