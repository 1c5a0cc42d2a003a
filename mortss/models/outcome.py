"""The fits of a batch, in which a population that fails stops no other."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from mortss.data.batch import Batch
from mortss.errors import DataError, ModelError
from mortss.results.stack import Row, Stack, rows_of

_T = TypeVar("_T")


class Outcome(NamedTuple):
    stacks: list[Stack]
    failures: dict[str, Exception]  # by population

    @classmethod
    def joined(cls, parts: Iterable["Outcome"]) -> "Outcome":
        whole = cls([], {})
        for part in parts:
            whole.stacks.extend(part.stacks)
            whole.failures.update(part.failures)
        return whole

    def by_population(self) -> dict[str, Row | str]:
        """Each one's fit, or why there is none."""
        return {**rows_of(self.stacks), **{name: why_not_fitted(name, error) for name, error in self.failures.items()}}


def why_not_fitted(name: str, error: Exception) -> str:
    if isinstance(error, DataError):
        return f"Not fitted: {error}"
    return f"Not fitted: {name}: the arithmetic broke down ({error}). Check this population's data."


def without_failures(work: Callable[[Batch], _T], data: Batch) -> tuple[list[_T], dict[str, Exception]]:
    """The results of `work` on all the members for which it succeeds, and the errors of the others.

    A check names the members that it refuses, and the work begins again without them. Any other error, such as a
    singular matrix, is traced to its member by halving the batch. A ModelError is no member's fault, and is raised.
    """
    results = []
    failures: dict[str, Exception] = {}
    waiting = [data]
    while waiting:
        batch = waiting.pop()
        try:
            results.append(work(batch))
        except ModelError:
            raise
        except (ValueError, ArithmeticError) as error:
            if len(batch) == 1:
                failures[batch.names[0]] = error
            elif isinstance(error, DataError) and error._by_member and error._by_member.keys() <= set(batch.names):
                failures |= {name: DataError(reason) for name, reason in error._by_member.items()}
                if rest := [name for name in batch.names if name not in failures]:
                    waiting.append(batch.named(rest))
            else:
                waiting += [batch.take(half) for half in np.array_split(np.arange(len(batch)), 2)]
    return results, failures
