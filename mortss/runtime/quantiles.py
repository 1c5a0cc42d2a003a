"""Quantiles in compiled code, by bisection. On a CPU, counting takes a fifth of the time of XLA's partial sort.

The comparisons take no memory as long as XLA merges them with their sums; see `compile_options`.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32, Int32
from numpy.typing import NDArray


def quantiles_of(values: Float32[Array, "*cell draw"], shares: Sequence[float]) -> Float32[Array, "*cell share"]:
    """Each is on the line between the two nearest values, as NumPy's are. One NaN makes all of its cell's NaN."""
    assert values.dtype == np.float32
    places = np.array(shares, ndmin=values.ndim) * (values.shape[-1] - 1)  # with an axis for each of the cells'
    ranks = places.astype(np.int32) + 1  # from 1, of the value at or below each place
    keys = _flip_negatives(lax.bitcast_convert_type(values, jnp.int32))[..., None, :]
    lowest = keys.min(axis=-1)
    highest = keys.max(axis=-1)
    threshold = _threshold(keys, ranks, lowest, highest)
    is_within = keys <= threshold[..., None]
    below = jnp.where(is_within, keys, lowest[..., None]).max(axis=-1)
    above = jnp.where(is_within, highest[..., None], keys).min(axis=-1)
    is_tied = _count_at_most(threshold, keys) > ranks
    fractions = (places % 1).astype(np.float32)
    between = _value(below) + fractions * (_value(above) - _value(below))
    found = jnp.where(is_tied | (fractions == 0), _value(below), between)
    return jnp.where(jnp.isnan(_value(lowest)) | jnp.isnan(_value(highest)), jnp.nan, found)


def _threshold(keys: Array, ranks: NDArray, lowest: Array, highest: Array) -> Int32[Array, "*cell share"]:
    """With exactly `ranks` keys at or below it. If ties prevent that, the smallest with more."""

    def halved(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low & high) + ((low ^ high) >> 1)  # their sum could overflow
        count = _count_at_most(middle, keys)
        low = jnp.where(count < ranks, middle + 1, low)
        high = jnp.where(count >= ranks, middle, high)
        return jnp.where(count == ranks, middle, low), high  # an exact count closes the bracket

    shape = *lowest.shape[:-1], ranks.size
    first = jnp.broadcast_to(lowest, shape), jnp.broadcast_to(highest, shape)
    # A key has 32 bits, so there are at most 32 passes.
    return lax.while_loop(lambda bracket: (bracket[0] < bracket[1]).any(), halved, first)[0]


def _count_at_most(threshold: Array, keys: Array) -> Array:
    return (keys <= threshold[..., None]).sum(axis=-1, dtype=jnp.int32)


def _flip_negatives(bits: Array) -> Array:
    """From a float's bits to a key that sorts as the float does, with NaN at either end; and back."""
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)


def _value(key: Array) -> Array:
    return lax.bitcast_convert_type(_flip_negatives(key), jnp.float32)
