"""Quantiles in compiled code, by bisection. On a CPU, counting takes a fifth of the time of XLA's partial sort."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32, Int32
from numpy.typing import NDArray


def quantiles_of(values: Float32[Array, "*cell draw"], shares: Sequence[float]) -> Float32[Array, "*cell share"]:
    """As NumPy's, along the last axis."""
    places = np.array(shares, ndmin=values.ndim) * (values.shape[-1] - 1)
    ranks = places.astype(np.int32) + 1
    keys = _in_order(lax.bitcast_convert_type(values, jnp.int32))[..., None, :]
    lowest = keys.min(axis=-1)
    highest = keys.max(axis=-1)
    limit = _limit(keys, ranks, lowest, highest)
    is_within = keys <= limit[..., None]
    below = jnp.where(is_within, keys, lowest[..., None]).max(axis=-1)
    above = jnp.where(is_within, highest[..., None], keys).min(axis=-1)
    above = jnp.where(_count_to(limit, keys) > ranks, below, above)  # the two are tied
    found = _value(below) + (places % 1).astype(np.float32) * (_value(above) - _value(below))
    return jnp.where(jnp.isnan(_value(lowest)) | jnp.isnan(_value(highest)), jnp.nan, found)


def _limit(keys: Array, ranks: NDArray, lowest: Array, highest: Array) -> Int32[Array, "*cell share"]:
    """One that `ranks` of the keys are at or below; or where ties allow none, the least that has more."""

    def halved(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        middle = (low & high) + ((low ^ high) >> 1)  # their sum could overflow
        count = _count_to(middle, keys)
        return jnp.where(count <= ranks, middle + (count < ranks), low), jnp.where(count >= ranks, middle, high)

    shape = *lowest.shape[:-1], ranks.size
    ends = jnp.broadcast_to(lowest, shape), jnp.broadcast_to(highest, shape)
    return lax.while_loop(lambda ends: (ends[0] < ends[1]).any(), halved, ends)[0]


def _count_to(limit: Array, keys: Array) -> Array:
    return (keys <= limit[..., None]).sum(axis=-1, dtype=jnp.int32)


def _in_order(bits: Array) -> Array:
    """From a float's bits to a key that sorts as the float does, with NaN at either end; and back."""
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)


def _value(key: Array) -> Array:
    return lax.bitcast_convert_type(_in_order(key), jnp.float32)
