"""Newton's method for many small problems at once, a row for each: such as the factors of each year on its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from mortss._arrays import Array
from mortss.statespace.linalg import from_rank_one_terms, inverse, matvec, rank_one_terms
from mortss.statespace.mode import Expansion

_MOST_ITERATIONS = 300


class Rows(NamedTuple):
    point: Float[Array, "row factor"]
    loglik: Float[Array, " row"]
    inverse: Float[Array, "row factor factor"]  # of minus the Hessian; zero for a factor held by a bound
    settled: Bool[Array, " row"]


class _Search(NamedTuple):
    rows: Rows
    expansion: Expansion
    candidate: Array
    damping: Array
    iteration: Array


def maximise_rows(
    expand: Callable[[Array], Expansion], start: Array, bounds: tuple[Array, Array], scale: Array, tolerance: Array
) -> Rows:
    """Levenberg-Marquardt within `bounds`, each row with its own damping. No step is longer than `scale`."""
    low, high, longest = (row[None, :] for row in (*bounds, scale))
    metric = jnp.diag(scale**-2)[None]

    def iterate(search: _Search) -> _Search:
        trial, old = expand(search.candidate), search.expansion
        rose = (trial.loglik >= old.loglik - 1e-14 * jnp.abs(old.loglik)) & jnp.isfinite(trial.precision).all((1, 2))
        better = rose | (search.iteration == 0)
        point, current = choose(better, (search.candidate, trial), (search.rows.point, old))
        damping = jnp.where(better, search.damping / 5, jnp.maximum(search.damping * 8, 1e-2))
        free = ~((point <= low) & (current.score < 0) | (point >= high) & (current.score > 0))
        mask = free[:, :, None] & free[:, None, :]
        ridges = jnp.stack([jnp.full_like(damping, 1e-10), damping])[:, :, None, None] * metric[None]
        plain, damped = jax.vmap(jax.vmap(inverse))(_definite(current, mask, metric)[None] + ridges) * mask[None]
        settled = (current.score * matvec(plain, current.score)).sum(axis=1) < 2 * tolerance
        step = matvec(damped, current.score)
        step /= jnp.maximum(jnp.abs(step / longest).max(axis=1, keepdims=True), 1)
        rows = Rows(point, current.loglik, plain, settled)
        return _Search(rows, current, jnp.clip(point + step, low, high), damping, search.iteration + 1)

    def unfinished(search: _Search) -> Array:
        stuck = (search.damping > 1e12) | jnp.isnan(search.rows.loglik)
        return ~(search.rows.settled | stuck).all() & (search.iteration < _MOST_ITERATIONS)

    expand = jax.jit(expand)  # so that it is traced once, for its shapes too
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), expand.eval_shape(start))
    nothing = Rows(start, blank.loglik, blank.precision, blank.loglik > 0)
    first = _Search(nothing, blank, jnp.clip(start, low, high), blank.loglik + 5e-8, jnp.zeros((), int))
    return lax.while_loop(unfinished, iterate, first).rows


def choose(rows: Array, if_true: Any, if_false: Any) -> Any:
    """For NumPy's arrays on the host, or JAX's in compiled code."""

    def pick(yes: Array, no: Array) -> Array:
        return rows.__array_namespace__().where(rows.reshape(*rows.shape, *[1] * (yes.ndim - rows.ndim)), yes, no)

    return jax.tree.map(pick, if_true, if_false)


def _definite(expansion: Expansion, mask: Array, metric: Array) -> Array:
    """Minus the Hessian of the free factors, or Gauss-Newton's stand-in for it where it has no minimum."""
    precision = jnp.where(mask, expansion.precision, metric)
    whole = precision if expansion.bend is None else precision + mask * expansion.bend
    weights, rows = rank_one_terms(jnp.stack([precision, whole]))
    gauss_newton = from_rank_one_terms(jnp.abs(weights[0]), rows[0])
    return jnp.where((weights[1] > 0).all(axis=1)[:, None, None], whole, gauss_newton)
