"""A batch is a pytree whose arrays have the members on their first axis.

A member that fails is replaced by its exception, which later stages pass along, so that it stops no other.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np

from mortss.errors import ModelError
from mortss.runtime.resources import in_threads

_T = TypeVar("_T")
Members: TypeAlias = Sequence[_T | Exception]


def stack(trees: Sequence[_T]) -> _T:
    return jax.tree.map(lambda *arrays: np.array(arrays), *trees)


def unstack(batch: _T) -> list[_T]:
    leaves, tree = jax.tree.flatten(batch)
    return [jax.tree.unflatten(tree, row) for row in zip(*leaves, strict=True)]


def take(batch: _T, rows: Any) -> _T:
    return jax.tree.map(lambda array: array[rows], batch)


def put(batch: _T, rows: Any, new: _T) -> None:
    for array, values in zip(jax.tree.leaves(batch), jax.tree.leaves(new), strict=True):
        array[rows] = values


def copied(batch: _T) -> _T:
    return jax.tree.map(np.array, batch)


def each(function: Callable[..., _T], *columns: Members[Any]) -> Members[_T]:
    """`function` of each member's own arguments. A ModelError is no member's fault, and is raised."""
    results: list[_T | Exception] = []
    for row in zip(*columns, strict=True):
        try:
            results.append(next((own for own in row if isinstance(own, Exception)), None) or function(*row))
        except ModelError:
            raise
        except (ValueError, ArithmeticError) as error:  # a DataError, or such as a singular matrix
            results.append(error)
    return results


def in_batches(function: Callable[..., _T], calls: Members[tuple], *shared: Any) -> Members[_T]:
    """Each call is (static, *arrays). Those alike in shape become one `function(static, *batches, *shared)`."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    results: list[Any] = list(calls)
    for number, call in enumerate(calls):
        if not isinstance(call, Exception):
            leaves, tree = jax.tree.flatten(call[1:])
            alike[call[0], tree, tuple(map(np.shape, leaves))].append(number)

    def run(numbers: list[int]) -> list[_T]:
        return unstack(function(results[numbers[0]][0], *stack([results[number][1:] for number in numbers]), *shared))

    for numbers, found in zip(alike.values(), in_threads(run, list(alike.values())), strict=True):
        for number, own in zip(numbers, found, strict=True):
            results[number] = own
    return results


def for_all(function: Callable[[Members[Any]], Members[_T]], groups: Members[list]) -> Members[list[_T]]:
    """Where each member has a list of items, `function` takes them all as one batch. Items that fail are left out."""
    found = iter(function([item for group in groups if isinstance(group, list) for item in group]))

    def gathered(group: list) -> list[_T]:
        results = [next(found) for _ in group]
        kept = [own for own in results if not isinstance(own, Exception)]
        return kept if kept or not results else [only(results[:1])]

    return each(gathered, groups)


def only(members: Members[_T]) -> _T:
    """The result of a batch of one, whose failure is raised."""
    (result,) = members
    if isinstance(result, Exception):
        raise result
    return result
