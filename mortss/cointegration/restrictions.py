"""Linear restrictions, alpha = A psi and beta = H phi, and whether they survive a change of normalisation."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._words import factor_index
from mortss.cointegration.reduced_rank import CASES, TERMS
from mortss.errors import ModelError


class Identification(NamedTuple):
    """The changes of the factors that leave the rates as they are. Identified factors have none."""

    mixings: tuple[NDArray, ...] = ()  # f -> f + small * mixing @ f
    shifts: bool = False  # f -> f + any constant


class Spans(NamedTuple):
    alpha: NDArray  # (factor, free)
    beta: NDArray  # (factor and restricted term, free)


def plain(name: str, restriction: Any) -> tuple | None:
    """A restriction in values that compare equal and can be saved."""
    if restriction is None:
        return None
    try:
        items = [restriction] if isinstance(restriction, str | Mapping) else list(restriction)
        if all(isinstance(item, str | Mapping) for item in items):
            return tuple(item if isinstance(item, str) else {k: float(v) for k, v in item.items()} for item in items)
        return tuple(map(tuple, np.array(items, dtype=float).reshape(len(items), -1).tolist()))
    except (TypeError, ValueError):
        raise ModelError(
            f"{name} must be a matrix with a row for each series, or a list of its columns as names or "
            f"{{name: weight}}, not {restriction!r}."
        ) from None


def spans(names: tuple[str, ...], deterministic: str, rank: int, alpha: Any, beta: Any) -> Spans:
    """A restricted constant or trend is free in beta unless a matrix has a row for it, or a column names it."""
    case = CASES[deterministic]
    term = TERMS[case.free_terms : case.free_terms + case.restricted]
    found = Spans(_matrix("alpha", alpha, names, ()), _matrix("beta", beta, names, term))
    for name, span in found._asdict().items():
        if not np.isfinite(span).all() or np.linalg.matrix_rank(span) < span.shape[1]:
            raise ModelError(f"The columns of the restriction on {name} must be finite and independent.")
        if (room := np.linalg.matrix_rank(span[: len(names)])) < rank:
            raise ModelError(f"The restriction on {name} leaves room for rank {room}, not {rank}.")
    return found


def check_invariance(found: Spans, identification: Identification, deterministic: str) -> None:
    """Refuse a hypothesis that holds under one normalisation of Lee-Carter and fails under another.

    See Jarner and Jallbjørn (2020), section 4.2. A restriction is kept only if its space is mapped to itself.
    """
    n = len(found.alpha)
    for mixing in identification.mixings:
        moved = Spans(mixing @ found.alpha, np.pad(mixing.T @ found.beta[:n], [(0, len(found.beta) - n), (0, 0)]))
        for name, span, image in zip(Spans._fields, found, moved, strict=True):
            if not _contains(span, image):
                raise ModelError(
                    f"This restriction on {name} cannot be tested or imposed. Lee-Carter's k has no scale of its own: "
                    "b and k can trade any factor, so a claim about the relative size of coefficients holds or fails "
                    "with the normalisation. Give the populations one age response, ms.Joint(ms.LeeCarter(), "
                    "shared=True), or use an identified curve such as CBD."
                )
    case = CASES[deterministic]
    if (
        identification.shifts
        and not case.free_terms
        and not (case.restricted and _contains(found.beta, np.eye(n + 1)[:, n:]))
    ):
        raise ModelError(
            "Lee-Carter's k has no natural zero: a constant moves freely between k and a. Relations without a free "
            "constant would depend on that choice, so use deterministic='restricted_constant' and leave it free."
        )


def _contains(span: NDArray, vectors: NDArray) -> bool:
    return bool(np.linalg.matrix_rank(np.hstack([span, vectors]), rtol=1e-9) == span.shape[1])


def _matrix(name: str, restriction: Any, names: tuple[str, ...], term: tuple[str, ...]) -> NDArray:
    rows, given = (*names, *term), plain(name, restriction)
    if given is None:
        return np.eye(len(rows))
    if all(isinstance(column, str | Mapping) for column in given):
        matrix = np.zeros((len(rows), len(given)))
        for place, column in enumerate(given):
            for key, weight in ({column: 1.0} if isinstance(column, str) else column).items():
                matrix[factor_index(rows, key), place] = weight
        mentioned = any(key in term for column in given for key in ([column] if isinstance(column, str) else column))
        matrix = matrix if mentioned else matrix[: len(names)]
    else:
        matrix = np.array(given)
    if len(matrix) == len(names):
        return np.hstack([np.pad(matrix, [(0, len(term)), (0, 0)]), np.eye(len(rows))[:, len(names) :]])
    if len(matrix) != len(rows):
        raise ModelError(
            f"The restriction on {name} has {len(matrix)} rows. It needs one for each of {', '.join(rows)}."
        )
    return matrix


def unit_rows(beta_span: NDArray, rank: int) -> list[int]:
    """The rows of beta that are normalised to the identity: the first that are free to be."""
    rows: list[int] = []
    for row in range(len(beta_span)):
        if len(rows) < rank and np.linalg.matrix_rank(beta_span[[*rows, row]]) > len(rows):
            rows.append(row)
    return rows
