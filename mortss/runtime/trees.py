"""Pytrees whose arrays have the members of a batch on their first axis."""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np

_T = TypeVar("_T")


def stack(trees: Sequence[_T]) -> _T:
    return jax.tree.map(lambda *arrays: np.array(arrays), *trees)


def unstack(stacked: _T, count: int) -> list[_T]:
    leaves, tree = jax.tree.flatten(stacked)
    return [jax.tree.unflatten(tree, row[1:]) for row in zip(range(count), *leaves, strict=True)]


def concatenate(stacks: Sequence[_T]) -> _T:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *stacks)


def as_batch(tree: _T) -> _T:
    """Of one member."""
    return take(tree, None)


def repeated(tree: _T, count: int) -> _T:
    """The same for every member."""
    return jax.tree.map(lambda array: np.repeat(np.asarray(array)[None], count, axis=0), tree)


def repeated_rows(stacked: _T, times: int) -> _T:
    """Each member so many times in a row."""
    return jax.tree.map(lambda array: np.repeat(array, times, axis=0), stacked)


def take(stacked: _T, rows: Any) -> _T:
    leaves, tree = jax.tree.flatten(stacked)
    return jax.tree.unflatten(tree, [leaf[rows] for leaf in leaves])


def put(stacked: _T, rows: Any, new: _T) -> None:
    for array, values in zip(jax.tree.leaves(stacked), jax.tree.leaves(new), strict=True):
        array[rows] = values


def copied(stacked: _T) -> _T:
    return jax.tree.map(np.array, stacked)
