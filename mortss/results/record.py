"""Everything that is known about a fit, as plain values and arrays: what a Fit shows and a file keeps."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss.forecast.origin import Origin
from mortss.results.normalised import StateSpace
from mortss.runtime.trees import concatenate, repeated, take
from mortss.statespace.arrays import Params

UNIT_ROOT = 1 + 1e-6
LABELS = ("parameter", "quantity", "factor", "state")
FACTS = ("converged", "status", "warnings", "formula", "loglik", "n_params", "excluded_years", "shock_years", "extras")
ARRAYS = (
    "params",
    "roots",
    "factors",
    "states",
    "loadings",
    "rates",
    "residuals",
    "estimates",
    "state_space",
    "origins",
)


class RiseYear(NamedTuple):
    """A row of the extra "rises": a year that was proposed as a shock, with the chances of its rise."""

    year: int
    passes: float
    lasts: float
    first: int  # the year in which the rise began


def rise_years(extras: dict[str, Any]) -> list[RiseYear]:
    return [RiseYear(*row) for row in extras.get("rises", ())]


def _empty(*shape: int, dtype: type = float) -> Any:
    return field(default_factory=lambda: np.zeros(shape, dtype))


@dataclass(frozen=True, kw_only=True)
class Record:
    """The fields are those of Fit, or the labels of their axes."""

    method: str
    converged: bool
    status: str
    warnings: Sequence[str]
    formula: str
    loglik: float = np.nan
    n_params: int = 0
    excluded_years: Sequence[int] = ()
    shock_years: Sequence[int] = ()
    extras: dict[str, Any] = field(default_factory=dict)  # plain values that only some kinds of fit have

    parameter: Sequence[str] = ()
    quantity: Sequence[str] = ("estimate", "se")
    factor: Sequence[str] = ()
    state: Sequence[str] = ()

    params: NDArray = _empty(0, 2)  # noqa: RUF009  (parameter, quantity)
    roots: NDArray = _empty(0, dtype=complex)  # noqa: RUF009
    factors: NDArray
    states: NDArray
    loadings: NDArray  # (age, state), with any populations side by side
    rates: NDArray
    residuals: NDArray
    estimates: Params | None = None
    state_space: StateSpace | None = None
    origins: Sequence[Origin]  # an ensemble has several
    reference: Any = None  # the Fit whose rates these multiply


@dataclass(frozen=True, kw_only=True)
class Records:
    """Those of a stack of fits. The FACTS are lists with an entry for each fit, and the ARRAYS have a row for each."""

    method: str
    parameter: Sequence[str] = ()
    quantity: Sequence[str] = ("estimate", "se")
    factor: Sequence[str]
    state: Sequence[str]
    reference: Any = None

    converged: list[bool]
    status: list[str]
    warnings: list[list[str]]
    formula: list[str]
    loglik: list[float]
    n_params: list[int]
    excluded_years: list[list[int]]
    shock_years: list[list[int]]
    extras: list[dict[str, Any]]

    params: NDArray
    roots: NDArray
    factors: NDArray
    states: NDArray
    loadings: NDArray
    rates: NDArray
    residuals: NDArray
    estimates: Params | None = None
    state_space: StateSpace | None = None
    origins: Sequence[Origin]

    @classmethod
    def of(cls, record: Record) -> "Records":
        """With one row."""
        values = _as_dict(record)
        values |= {name: [values[name]] for name in FACTS}
        return cls(**values | {name: repeated(values[name], 1) for name in ARRAYS})

    def row(self, index: int) -> Record:
        values = _as_dict(self)
        values |= {name: values[name][index] for name in FACTS}
        return Record(**values | {name: take(values[name], index) for name in ARRAYS})

    def take(self, rows: Any) -> "Records":
        changes: dict[str, Any] = {name: [getattr(self, name)[row] for row in rows] for name in FACTS}
        return replace(self, **changes | {name: take(getattr(self, name), rows) for name in ARRAYS})


def joined_records(parts: Sequence[Records]) -> Records:
    changes: dict[str, Any] = {name: [fact for part in parts for fact in getattr(part, name)] for name in FACTS}
    return replace(
        parts[0], **changes | {name: concatenate([getattr(part, name) for part in parts]) for name in ARRAYS}
    )


def _as_dict(record: Record | Records) -> dict[str, Any]:
    return {column.name: getattr(record, column.name) for column in fields(record)}
