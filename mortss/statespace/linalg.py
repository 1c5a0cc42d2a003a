"""Small-matrix algebra as plain array operations. Any axes after a matrix's own are a batch; see lanes.py.

Batched LAPACK calls can deadlock XLA's CPU thread pool, and at these sizes a library call costs more than
the arithmetic. Plain operations also lower to any device.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from mortss.statespace.arrays import Array

LARGEST_FUSED = 12  # beyond this size a real matrix product is the faster one
BLOCK = 16
_NEGLIGIBLE_PIVOT = 1e-13


def matmul(left: Float[Array, "i j *batch"], right: Float[Array, "j k *batch"]) -> Float[Array, "i k *batch"]:
    if left.ndim == 2 and len(right) > LARGEST_FUSED:
        return left @ right
    return (left[:, :, None] * right[None]).sum(axis=1)


def matvec(matrix: Float[Array, "i j *batch"], vector: Float[Array, "j *batch"]) -> Float[Array, "i *batch"]:
    if matrix.ndim == 2 and len(vector) > LARGEST_FUSED:
        return matrix @ vector
    return (matrix * vector[None]).sum(axis=1)


def each_year_times(matrix: Float[Array, "i j"], columns: Float[Array, "year j k"]) -> Float[Array, "year i k"]:
    """One product for each year. A single large one would leave its result transposed, which costs more.

    The spare row keeps XLA from writing later sums over the product, in a loop that it then fails to vectorise.
    """
    padded = jnp.pad(matrix, [(0, 1), (0, 0)])
    return (jnp.broadcast_to(padded, (len(columns), *padded.shape)) @ columns)[:, :-1]


def outer(left: Float[Array, "i *batch"], right: Float[Array, "j *batch"]) -> Float[Array, "i j *batch"]:
    return left[:, None] * right[None]


def transposed(matrix: Float[Array, "i j *batch"]) -> Float[Array, "j i *batch"]:
    return matrix.swapaxes(0, 1)


def sandwich(bread: Float[Array, "i j *batch"], filling: Float[Array, "j j *batch"]) -> Float[Array, "i i *batch"]:
    return matmul(matmul(bread, filling), transposed(bread))


def rank_one_terms(matrix: Float[Array, "n n *batch"]) -> tuple[Float[Array, "n *batch"], Float[Array, "n n *batch"]]:
    """Write a symmetric matrix as the sum over j of `weights[j] * outer(rows[j], rows[j])`.

    This is the LDL' decomposition. A singular matrix gives weights of zero, an indefinite one negative ones.
    """
    matrix = jnp.asarray(matrix)

    def eliminate(j: Array, earlier: tuple[Array, Array]) -> tuple[Array, Array]:
        weights, rows = earlier
        rest = matrix[j] - ((weights * rows[:, j])[:, None] * rows).sum(axis=0)
        pivot = rest[j]
        absent = jnp.abs(pivot) <= _NEGLIGIBLE_PIVOT * jnp.abs(matrix[j, j])
        row = rest / jnp.where(absent, jnp.inf, pivot)[None]
        return weights.at[j].set(jnp.where(absent, 0.0, pivot)), rows.at[j].set(row)

    return lax.fori_loop(0, len(matrix), eliminate, (jnp.zeros_like(matrix[0]), jnp.zeros_like(matrix)))


def from_rank_one_terms(weights: Float[Array, "n *batch"], rows: Float[Array, "n n *batch"]) -> Array:
    return matmul(transposed(weights[:, None] * rows), rows)


def root(matrix: Float[Array, "n n *batch"]) -> Float[Array, "n n *batch"]:
    """R with R R' equal to a positive semi-definite `matrix`."""
    weights, rows = rank_one_terms(matrix)
    return transposed(rows * jnp.sqrt(jnp.maximum(weights, 0.0))[:, None])


def definite_inverse(matrix: Float[Array, "n n *batch"]) -> Float[Array, "n n *batch"]:
    """Of a positive definite matrix."""
    return _swept(matrix)[0]


def _swept(matrix: Float[Array, "n n *batch"]) -> tuple[Float[Array, "n n *batch"], Float[Array, "n *batch"]]:
    """Its inverse and the pivots, by Goodnight's sweep. A positive definite matrix needs no search for them."""
    index = jnp.arange(len(matrix)).reshape(-1, *[1] * (matrix.ndim - 2))

    def sweep(table: Array, j: Array) -> tuple[Array, Array]:
        pivot = table[j, j]
        row = jnp.where(index == j, -1.0, table[j]) / pivot[None]
        rest = table - outer(table[j], row)
        return jnp.where((index == j)[:, None], row[None], jnp.where((index == j)[None], row[:, None], rest)), pivot

    table, pivots = lax.scan(sweep, jnp.asarray(matrix), jnp.arange(len(matrix)))
    return -table, pivots


def inverse_in_blocks(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Float[Array, ""]]:
    """The same sweep for a large matrix, whose size is a multiple of BLOCK; with the logarithm of its determinant."""

    def sweep(table: Array, first: Array) -> tuple[Array, Array]:
        old = lax.dynamic_slice_in_dim(table, first, BLOCK)
        corner, pivots = _swept(lax.dynamic_slice_in_dim(old, first, BLOCK, axis=1))
        new = lax.dynamic_update_slice_in_dim(corner @ old, -corner, first, axis=1)
        table = lax.dynamic_update_slice_in_dim(table - old.T @ new, new, first, axis=0)
        return lax.dynamic_update_slice_in_dim(table, new.T, first, axis=1), pivots

    table, pivots = lax.scan(sweep, jnp.asarray(matrix), jnp.arange(0, len(matrix), BLOCK))
    return -table, jnp.log(pivots).sum()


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
