"""Everything that is known about a fit, as plain arrays: what a Fit shows and a file keeps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Params
from mortss._structure import Structure
from mortss._words import counted
from mortss.data.layout import apart
from mortss.data.mortality import Mortality
from mortss.inference.estimation import Estimation
from mortss.noise.base import Noise, counts
from mortss.results.catalogue import Catalogue
from mortss.results.textbook import StateSpace, Textbook, state_space, textbook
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
    extras: dict[str, Any]  # plain values that only some kinds of fit have
    excluded_years: Sequence[int] = ()
    shock_years: Sequence[int] = ()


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
    loadings: NDArray  # (age, state), with any populations side by side
    roots: NDArray
    state_space: StateSpace | None
    origin: Any  # with `simulate`, like an Origin


class Outcome(NamedTuple):
    """What an estimator says of its own work."""

    method: str
    converged: bool
    status: str
    warnings: list[str]
    loglik: float = np.nan
    n_params: int = 0


def record_of(
    outcome: Outcome,
    formula: str,
    params: dict[str, NDArray],
    names: list[str],
    factors: dict[str, NDArray],
    rates: NDArray,
    residuals: NDArray,
    origin: Any,
) -> Record:
    """`params` has a column for each quantity, and a row for each of `names`."""
    facts = Facts(
        **outcome._asdict(),
        formula=formula,
        deviance=float(np.nansum(residuals**2)),
        n_cells=int((~np.isnan(residuals)).sum()),
        extras={},
    )
    by_year = np.reshape([*factors.values()], (len(factors), rates.shape[-2])).T
    labels, table = Labels(names, [*params], [*factors], [*factors]), np.stack([*params.values()], axis=1)
    loadings, roots = np.zeros((rates.size // len(by_year), len(factors))), np.zeros(0, complex)
    return Record(facts, labels, table, by_year, by_year, rates, residuals, loadings, roots, None, origin)


def state_space_record(
    outcome: Outcome,
    structure: Structure,
    book: Textbook,
    params: dict[str, NDArray],
    states: NDArray,
    predictor: NDArray,
    origin: Any,
    data: Mortality,
) -> Record:
    pairs = zip(structure.blocks, book.params, strict=True)
    formula = "\n".join(line for block, own in pairs for line in block.formula(own))
    factors = structure.curve.readable(book.params.curve, states, origin.grid)
    tables = fitted(structure.noise, book.params.noise, predictor[: len(states)], data)
    record = record_of(outcome, formula, params, Catalogue(structure, book, data).names, factors, *tables, origin)
    return record._replace(
        labels=record.labels._replace(state=list(structure.curve.factor_names)),
        states=states,
        loadings=book.loadings,
        roots=sorted_roots(structure, book.system),
        state_space=state_space(book, len(states)) if structure.noise.quadratic and book.design is not None else None,
    )


def make_record(estimation: Estimation, data: Mortality, method: str) -> Steps[Record]:
    """`data` are those that were fitted, with the excluded years missing."""
    structure, solution = estimation.structure, estimation.solution
    book, errors, predictor = yield from textbook(structure, solution)
    catalogue, pairs = Catalogue(structure, book, data), zip(structure.blocks, book.params, strict=True)
    boundaries = {name: phrase for block, own in pairs for name, phrase in block.boundaries(own).items()}
    params = {"estimate": catalogue.elements([own.value for own in book.reported]), "se": catalogue.elements(errors)}
    params["se"][[name in boundaries or name.split("[")[0] in boundaries for name in catalogue.names]] = np.nan

    remarks, warnings = [*filter(None, [estimation.choice]), *boundaries.values()], list(estimation.cautions)
    if solution.flat:
        remarks.append(f"the data leave {counted(solution.flat, 'combination')} of parameters undetermined")
    if (largest := abs(sorted_roots(structure, book.system)[0])) > UNIT_ROOT:
        warnings.append(
            f"The fitted dynamics are explosive (largest root {largest:.4f}), so long forecasts diverge. "
            "Try RandomWalk, DiffVAR or a lower rank."
        )
        remarks.append("the dynamics are explosive")
    status = "; ".join([solution.verdict, *remarks]) + "."
    outcome = Outcome(method, bool(solution.converged), status, warnings, solution.loglik, solution.n_params)
    states = book.scale * (solution.factors - book.shift)
    return state_space_record(outcome, structure, book, params, states, predictor, solution.origin, data)


def fitted(noise: Noise, params: Params, predictor: NDArray, data: Mortality) -> tuple[NDArray, NDArray]:
    """The rates and the deviance residuals, shaped like the data."""
    rates, (deaths, exposures, weight) = apart(noise.link.rate(predictor), data), counts(data)
    deviance = np.maximum(noise.unit_deviance(params, predictor, noise.cells(data)), 0)
    residuals = np.sign(deaths / exposures - rates) * np.sqrt(weight * apart(deviance, data))
    return rates, np.where(weight > 0, residuals, np.nan)


def sorted_roots(structure: Structure, system: System) -> NDArray:
    roots = structure.process.roots(system).astype(complex)
    return roots[np.argsort(-np.abs(roots), kind="stable")]
