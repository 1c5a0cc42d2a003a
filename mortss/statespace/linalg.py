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


def matmul(left: Float[Array, "i j"], right: Float[Array, "j k"]) -> Float[Array, "i k"]:
    if left.shape[-1] > _LARGEST_FUSED:
        return left @ right
    return (left[:, :, None] * right[None, :, :]).sum(axis=1)


def matvec(matrix: Float[Array, "*batch i j"], vector: Float[Array, "*batch j"]) -> Float[Array, "*batch i"]:
    if matrix.ndim == 2 and vector.ndim == 1 and len(vector) > _LARGEST_FUSED:
        return matrix @ vector
    return (matrix * vector[..., None, :]).sum(axis=-1)


def sandwich(outer: Float[Array, "i j"], inner: Float[Array, "j j"]) -> Float[Array, "i i"]:
    return matmul(matmul(outer, inner), outer.T)


def rank_one_terms(
    matrix: Float[Array, "*batch n n"],
) -> tuple[Float[Array, "*batch n"], Float[Array, "*batch n n"]]:
    """Write a symmetric matrix as the sum over j of `weights[j] * outer(rows[j], rows[j])`.

    This is the LDL' decomposition. A singular matrix gives weights of zero, an indefinite one negative ones.
    """
    size = matrix.shape[-1]
    negligible = _NEGLIGIBLE_PIVOT * jnp.abs(jnp.diagonal(matrix, axis1=-2, axis2=-1))

    def eliminate(rest: Array, j: Array) -> tuple[Array, tuple[Array, Array]]:
        pivot = rest[..., j, j]
        absent = jnp.abs(pivot) <= negligible[..., j]
        weight = jnp.where(absent, 0.0, pivot)
        row = rest[..., j, :] / jnp.where(absent, jnp.inf, pivot)[..., None]
        return rest - weight[..., None, None] * row[..., :, None] * row[..., None, :], (weight, row)

    _, (weights, rows) = lax.scan(eliminate, matrix, jnp.arange(size))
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
