"""Everything that is known about a fit, as plain arrays: what a Fit shows and a file keeps."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._structure import Parts, Structure
from mortss._words import counted
from mortss.data.layout import apart
from mortss.data.mortality import Mortality
from mortss.inference.estimation import Estimation
from mortss.noise.base import counts
from mortss.results.textbook import StateSpace, element_names, elements, state_space, textbook
from mortss.runtime.programs import Steps
from mortss.statespace.system import System

UNIT_ROOT = 1 + 1e-6


class Facts(NamedTuple):
    method: str
    converged: bool
    status: str
    warnings: list[str]
    formula: str
    loglik: float
    deviance: float
    n_params: int
    n_cells: int
    excluded_years: list[int]
    extras: dict[str, Any]  # plain values that only some kinds of fit have


class Labels(NamedTuple):
    parameter: list[str]
    quantity: list[str]
    factor: list[str]
    state: list[str]


class Record(NamedTuple):
    facts: Facts
    labels: Labels
    params: NDArray  # (parameter, quantity)
    factors: NDArray
    states: NDArray
    rates: NDArray
    residuals: NDArray
    roots: NDArray
    state_space: StateSpace | None
    origin: Any  # with `simulate`, like an Origin


def make_record(estimation: Estimation, data: Mortality, method: str, excluded_years: list[int]) -> Steps[Record]:
    """`data` are those that were fitted, with the excluded years missing."""
    structure, solution = estimation.structure, estimation.solution
    book, errors, predictor = yield from textbook(structure, solution)
    names = element_names(book.reported, axis_labels(structure, data))
    params = np.stack([elements(book.reported, own) for own in ([p.value for p in book.reported], errors)], axis=1)
    pairs = zip(structure.blocks, book.params, strict=True)
    boundaries = {name: phrase for block, own in pairs for name, phrase in block.boundaries(own).items()}
    params[[name in boundaries or name.split("[")[0] in boundaries for name in names], 1] = np.nan

    states = book.scale * (solution.factors - book.shift)
    factors = structure.curve.readable(book.params.curve, states, solution.origin.grid)
    rates, residuals = fitted(structure, book.params, predictor[: len(states)], data)
    roots = sorted_roots(structure, book.system)
    remarks, warnings = [*filter(None, [estimation.choice]), *boundaries.values()], list(estimation.cautions)
    if solution.flat:
        remarks.append(f"the data leave {counted(solution.flat, 'combination')} of parameters undetermined")
    if abs(roots[0]) > UNIT_ROOT:
        warnings.append(
            f"The fitted dynamics are explosive (largest root {abs(roots[0]):.4f}), so long forecasts diverge. "
            "Try RandomWalk, DiffVAR or a lower rank."
        )
        remarks.append("the dynamics are explosive")
    facts = Facts(
        method=method,
        converged=bool(solution.converged),
        status="; ".join([solution.verdict, *remarks]) + ".",
        warnings=warnings,
        formula=formula(structure, book.params),
        loglik=solution.loglik,
        deviance=float(np.nansum(residuals**2)),
        n_params=solution.n_params,
        n_cells=int((~np.isnan(residuals)).sum()),
        excluded_years=excluded_years,
        extras={},
    )
    return Record(
        facts=facts,
        labels=Labels(names, ["estimate", "se"], list(factors), list(structure.curve.factor_names)),
        params=params,
        factors=np.stack(list(factors.values()), axis=1),
        states=states,
        rates=rates,
        residuals=residuals,
        roots=roots,
        state_space=state_space(book) if structure.noise.quadratic and book.design is not None else None,
        origin=solution.origin,
    )


def axis_labels(structure: Structure, data: Mortality) -> dict[str, list]:
    names = list(structure.curve.factor_names)
    return {"age": data.ages.tolist(), "population": data.populations, "factor": names, "other_factor": names}


def fitted(structure: Structure, params: Parts, predictor: NDArray, data: Mortality) -> tuple[NDArray, NDArray]:
    """The rates and the deviance residuals, shaped like the data."""
    rates, (deaths, exposures, weight) = apart(structure.curve.link.rate(predictor), data), counts(data)
    deviance = np.maximum(structure.noise.unit_deviance(params.noise, predictor, structure.noise.cells(data)), 0)
    residuals = np.sign(deaths / exposures - rates) * np.sqrt(weight * apart(deviance, data))
    return rates, np.where(weight > 0, residuals, np.nan)


def sorted_roots(structure: Structure, system: System) -> NDArray:
    roots = structure.process.roots(system).astype(complex)
    return roots[np.argsort(-np.abs(roots), kind="stable")]


def formula(structure: Structure, params: Parts) -> str:
    return "\n".join(line for block, own in zip(structure.blocks, params, strict=True) for line in block.formula(own))
