"""Newton's method for many small problems at once, a row for each: such as the factors of each year on its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from mortss.statespace.arrays import Array
from mortss.statespace.linalg import definite_inverse, from_rank_one_terms, matvec, rank_one_terms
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
    metric = jnp.diag(scale**-2)

    def iterate(search: _Search) -> _Search:
        trial, old = expand(search.candidate), search.expansion
        rose = (trial.loglik >= old.loglik - 1e-14 * jnp.abs(old.loglik)) & jnp.isfinite(trial.precision).all((1, 2))
        better = rose | (search.iteration == 0)
        point, current = choose(better, (search.candidate, trial), (search.rows.point, old))
        damping = jnp.where(better, search.damping / 5, jnp.maximum(search.damping * 8, 1e-2))
        free = ~((point <= low) & (current.score < 0) | (point >= high) & (current.score > 0))
        plain, damped = _inverses(current, free, metric, damping)
        settled = (current.score * jax.vmap(matvec)(plain, current.score)).sum(axis=1) < 2 * tolerance
        step = jax.vmap(matvec)(damped, current.score)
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


def _inverses(expansion: Expansion, free: Array, metric: Array, damping: Array) -> tuple[Array, Array]:
    """Of minus the Hessian of the `free` factors, plain and damped. Gauss-Newton's stands in where it has no minimum.

    The algebra has the rows on its last axis.
    """
    mask = free.T[:, None] & free.T[None]
    metric = metric[..., None]
    matrix = jnp.where(mask, jnp.moveaxis(expansion.precision, 0, -1), metric)
    weights, rows = rank_one_terms(matrix)
    gauss_newton = from_rank_one_terms(jnp.abs(weights), rows)
    if expansion.bend is not None:
        matrix = matrix + mask * jnp.moveaxis(expansion.bend, 0, -1)
        weights, _ = rank_one_terms(matrix)
    matrix = jnp.where((weights > 0).all(axis=0)[None, None], matrix, gauss_newton)
    both = jnp.stack([matrix + 1e-10 * metric, matrix + damping[None, None] * metric])
    plain, damped = jnp.moveaxis(jax.vmap(definite_inverse)(both) * mask[None], -1, 1)
    return plain, damped
