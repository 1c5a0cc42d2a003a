"""Everything that is known about a fit, as plain tables and arrays: what a Fit shows and a file keeps."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._words import counted
from mortss.data.layout import apart
from mortss.data.mortality import Mortality
from mortss.forecast.paths import Origin
from mortss.inference.estimation import Estimation
from mortss.inference.first_step import predict
from mortss.results.textbook import StateSpace, parameter_table, state_space, textbook

_UNIT_ROOT = 1 + 1e-6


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


class Record(NamedTuple):
    facts: Facts
    params: pd.DataFrame
    factors: pd.DataFrame
    states: pd.DataFrame
    rates: xr.DataArray
    residuals: xr.DataArray
    roots: NDArray
    state_space: StateSpace | None
    origin: Origin


def make_record(estimation: Estimation, data: Mortality, method: str, excluded_years: list[int]) -> Record:
    """`data` are those that were fitted, with the excluded years missing."""
    structure, solution = estimation.structure, estimation.solution
    curve, noise, grid = structure.curve, structure.noise, solution.origin.grid
    book, errors = textbook(structure, solution)
    names = list(curve.factor_names)
    labels = {"age": list(data.ages), "population": data.populations, "factor": names, "other_factor": names}
    params = parameter_table(book.reported, errors, labels)
    pairs = list(zip(structure.blocks, book.params, strict=True))
    boundaries = {name: phrase for block, own in pairs for name, phrase in block.boundaries(own).items()}
    params.loc[[name in boundaries or name.split("[")[0] in boundaries for name in params.index], "se"] = np.nan

    factors = book.scale * (solution.factors - book.shift)
    predictor = predict(curve, book.params.curve, factors, grid)
    rates = data.deaths.copy(data=apart(curve.link.rate(predictor), data)).rename("rate")
    deviance = np.maximum(noise.unit_deviance(book.params.noise, predictor, noise.cells(data)), 0)
    residuals = (np.sign(data.rates - rates) * np.sqrt(apart(deviance, data))).rename("residual")
    roots = structure.process.roots(book.system).astype(complex)
    roots = roots[np.argsort(-np.abs(roots), kind="stable")]

    remarks, warnings = [*filter(None, [estimation.choice]), *boundaries.values()], list(estimation.cautions)
    if solution.flat:
        remarks.append(f"the data leave {counted(solution.flat, 'combination')} of parameters undetermined")
    if abs(roots[0]) > _UNIT_ROOT:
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
        formula="\n".join(line for block, own in pairs for line in block.formula(own)),
        loglik=solution.loglik,
        deviance=float((residuals**2).sum()),
        n_params=solution.n_params,
        n_cells=int(residuals.notnull().sum()),
        excluded_years=excluded_years,
    )
    years = pd.Index(data.years, name="year")
    return Record(
        facts=facts,
        params=params,
        factors=pd.DataFrame(curve.readable(book.params.curve, factors, grid), years).rename_axis(columns="factor"),
        states=pd.DataFrame(factors, years, pd.Index(names, name="state")),
        rates=rates,
        residuals=residuals,
        roots=roots,
        state_space=state_space(book) if noise.quadratic and book.design is not None else None,
        origin=solution.origin,
    )
