"""Small-matrix algebra as plain array operations.

Batched LAPACK calls can deadlock XLA's CPU thread pool, and at these sizes a library call costs more than
the arithmetic. Plain operations also lower to any device.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from mortss._arrays import Array

_LARGEST_FUSED = 12  # beyond this size a real matrix product is the faster one
_NEGLIGIBLE_PIVOT = 1e-13


def matmul(left: Float[Array, "*batch i j"], right: Float[Array, "*batch j k"]) -> Float[Array, "*batch i k"]:
    """Either may lack the other's first axes."""
    if left.shape[-1] > _LARGEST_FUSED:
        return jnp.einsum("...ij,...jk->...ik", left, right)
    left, right = (lax.broadcast_to_rank(own, max(left.ndim, right.ndim)) for own in (left, right))
    return (left[..., :, :, None] * right[..., None, :, :]).sum(axis=-2)


def matvec(matrix: Float[Array, "*batch i j"], vector: Float[Array, "*batch j"]) -> Float[Array, "*batch i"]:
    if matrix.ndim == 2 and vector.ndim == 1 and len(vector) > _LARGEST_FUSED:
        return matrix @ vector
    return (matrix * vector[..., None, :]).sum(axis=-1)


def sandwich(outer: Float[Array, "*batch i j"], inner: Float[Array, "*batch j j"]) -> Float[Array, "*batch i i"]:
    return matmul(matmul(outer, inner), outer.swapaxes(-1, -2))


def rank_one_terms(
    matrix: Float[Array, "*batch n n"],
) -> tuple[Float[Array, "*batch n"], Float[Array, "*batch n n"]]:
    """Write a symmetric matrix as the sum over j of `weights[j] * outer(rows[j], rows[j])`.

    This is the LDL' decomposition. A singular matrix gives weights of zero, an indefinite one negative ones.
    """
    matrix, size = jnp.asarray(matrix), matrix.shape[-1]
    negligible = _NEGLIGIBLE_PIVOT * jnp.abs(jnp.diagonal(matrix, axis1=-2, axis2=-1))

    def eliminate(j: Array, earlier: tuple[Array, Array]) -> tuple[Array, Array]:
        weights, rows = earlier
        rest = matrix[..., j, :] - ((weights * rows[..., j])[..., None] * rows).sum(axis=0)
        absent = jnp.abs(pivot := rest[..., j]) <= negligible[..., j]
        row = rest / jnp.where(absent, jnp.inf, pivot)[..., None]
        return weights.at[j].set(jnp.where(absent, 0.0, pivot)), rows.at[j].set(row)

    blank = jnp.zeros((size, *matrix.shape[:-1]))
    weights, rows = lax.fori_loop(0, size, eliminate, (blank[..., 0], blank))
    return jnp.moveaxis(weights, 0, -1), jnp.moveaxis(rows, 0, -2)


def root(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """R with R R' equal to a positive semi-definite `matrix`."""
    weights, rows = rank_one_terms(matrix)
    return jnp.swapaxes(rows * jnp.sqrt(jnp.maximum(weights, 0.0))[..., None], -1, -2)


def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Gauss-Jordan elimination with partial pivoting."""
    size = matrix.shape[0]
    index = jnp.arange(size)

    def eliminate(j: Array, table: Array) -> Array:
        best = jnp.argmax(jnp.where(index >= j, jnp.abs(table[:, j]), -1.0))
        table = table[jnp.where(index == j, best, jnp.where(index == best, j, index))]
        row = table[j] / table[j, j]
        return jnp.where((index == j)[:, None], row, table - jnp.outer(table[:, j], row))

    return lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]


def from_rank_one_terms(weights: Float[Array, "*batch n"], rows: Float[Array, "*batch n n"]) -> Array:
    return jnp.einsum("...k,...ki,...kj->...ij", weights, rows, rows)
