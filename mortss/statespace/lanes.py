"""Batches with the members on the last axis, where a processor's vector lanes take several at once.

The filter, the smoother and their algebra index every array from the front, so any further axes ride along.
`jax.vmap` alone would put the members first, and each of the filter's many small operations would be a loop over them.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from mortss.statespace.arrays import Array
from mortss.statespace.linalg import LARGEST_FUSED
from mortss.statespace.system import System

_T = TypeVar("_T")


def in_lanes(function: Callable[..., _T], system: System, *arguments: Any) -> _T:
    """Call `function`, which under `jax.vmap` gets its batch on the last axis."""
    if len(system.drift) > LARGEST_FUSED:  # one member's matrices then fill the lanes
        return function(system, *arguments)
    wrapped = custom_vmap(function)

    @wrapped.def_vmap
    def batched(width: int, mapped: list, *stacks: Any) -> tuple[_T, Any]:
        def to_last(is_mapped: bool, array: Array) -> Array:
            if is_mapped:
                return jnp.moveaxis(array, 0, -1)
            return jnp.broadcast_to(array[..., None], (*array.shape, width))

        result = function(*jax.tree.map(to_last, tuple(mapped), stacks))
        return jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), result), jax.tree.map(lambda _: True, result)

    differentiable = jax.custom_jvp(wrapped)  # JAX's own derivative of a custom batching rule fails under vmap
    differentiable.defjvp(lambda points, changes: jax.jvp(function, points, changes))
    return differentiable(system, *arguments)


@custom_vmap
def any_lane(condition: Array) -> Array:
    """`condition`; under `jax.vmap`, whether it holds for any member.

    A loop or a branch on that is one for the whole batch, so it need not copy each member's state to mask it.
    """
    return condition


@any_lane.def_vmap
def _any_lane(width: int, mapped: list, condition: Array) -> tuple[Array, bool]:
    return condition.any(), False
