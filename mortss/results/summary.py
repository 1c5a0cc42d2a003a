"""From a batch's solution to its records: the tables, the standard errors, and the sentences of its status."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.core.problem import Problem, estimates_of
from mortss.core.structure import Parts, Structure
from mortss.curves.cohort_steps import SMOOTHED
from mortss.data.batch import Batch
from mortss.data.layout import apart
from mortss.effects.shocks import accounted
from mortss.forecast.origin import Origin
from mortss.inference.rises import Rises, has_proposed_rises, weigh_rises
from mortss.inference.solution import Solution, Status
from mortss.noise.base import Noise, counts
from mortss.results.catalogue import Catalogue
from mortss.results.normalised import Described, NormalisedModel, described_at, origin_of, state_space
from mortss.results.record import UNIT_ROOT, Records
from mortss.results.static_errors import with_static_errors, with_static_estimates
from mortss.runtime.trees import take, unstack
from mortss.statespace.arrays import Params

_MUCH_NARROWER = 0.5  # of the draws' volume
_FAR_OUT = 4.0  # scales of a prior, beyond which a normal one would leave a chance of 1 in 16,000
_BINDS = 1e-6  # a barrier of stability below this has moved nothing


def summarise(problem: Problem, solution: Solution, data: Batch, method: str, verdicts: Sequence[str]) -> Records:
    """Each status begins with its verdict."""
    structure = problem.structure
    members = len(data)
    years = len(data.years)
    grid = problem.observed.grid
    rises = None
    if has_proposed_rises(structure):
        rises, solution = weigh_rises(problem, solution, data)
        effects = solution.transforms.effects
        effects = effects._replace(constants=accounted(effects.constants, rises.accounts))
        solution = solution._replace(transforms=solution.transforms._replace(effects=effects))
    if solution.static is not None:
        solution = solution._replace(transforms=with_static_estimates(solution.transforms, solution.static))
    described = described_at(structure, solution, grid)
    model = described.model
    origin = origin_of(structure, solution.state, described, solution.factors[:, :years], grid)
    origin = origin._replace(slopes=jax.tree.map(partial(_times, solution.narrowing), origin.slopes))
    if solution.static is not None:
        origin, described = with_static_errors(origin, described, solution.static, solution.narrowing)
    states = model.scale[:, None] * (solution.factors[:, :years, : model.scale.shape[1]] - model.shift[:, None])
    tables = state_space_tables(structure, model, origin, states, described.predictor, data)

    catalogue = Catalogue(structure, take(model, 0), data.labels)
    errors = catalogue.elements(_with_bias(problem, solution, described) if method == "one-step" else described.errors)
    held_stable = solution.barrier < -_BINDS
    much_narrower = np.linalg.det(solution.narrowing) < _MUCH_NARROWER
    largest_root = np.abs(tables["roots"][:, 0])
    unusual = beyond_the_priors(structure, model, members)
    statuses = []
    warnings: list[list[str]] = [[] for _ in range(members)]
    for row, params in enumerate(unstack(model.params, members)):
        boundaries = _boundaries(structure, params)
        for name in boundaries:
            errors[row, catalogue.places_of(name)] = np.nan
        remarks = [verdicts[row], *filter(None, boundaries.values())]
        if unusual[row]:
            remarks.append(unusual[row])
        if np.any(params.curve.get("steep_steps")):
            remarks.append(SMOOTHED)
        if solution.flat[row]:
            remarks.append(f"the data leave {counted(solution.flat[row], 'combination')} of parameters undetermined")
        if much_narrower[row]:
            remarks.append("near a bound, the draws are narrowed to what the likelihood and the priors allow")
        if held_stable[row]:
            remarks.append("the bound on the roots binds: with stable=False one would be near or above 1")
        if largest_root[row] > UNIT_ROOT:
            remarks.append("the dynamics are explosive")
            warnings[row].append(
                f"The fitted dynamics are explosive (largest root {largest_root[row]:.4f}), so long forecasts "
                "diverge. Try RandomWalk, DiffVAR or a lower rank."
            )
        statuses.append("; ".join(remarks) + ".")

    n_params = solution.root.shape[2] + solution.static_count
    records = Records(
        method=method,
        converged=(solution.status == Status.CONVERGED).tolist(),
        status=statuses,
        warnings=warnings,
        loglik=solution.loglik.tolist(),
        n_params=np.broadcast_to(n_params, members).tolist(),
        excluded_years=[[] for _ in range(members)],
        extras=[{"starts": 1, "stability_binds": binds} for binds in held_stable.tolist()],
        parameter=catalogue.names,
        params=np.stack([catalogue.elements([parameter.value for parameter in model.reported]), errors], axis=2),
        estimates=estimates_of(model.reported, model.params.process),
        **tables,
    )
    return with_rises(records, rises, data)


def with_rises(records: Records, rises: Rises | None, data: Batch) -> Records:
    """Its shocks are then the proposed years whose rise more likely passes than not.

    Its extras get "rises": a list of the fields of a `RiseYear` for each proposed year.
    """
    if rises is None:
        return records
    extras = []
    for row, proposed in enumerate(data.shocks):
        began = np.maximum.accumulate(np.where(rises.starts[row], data.years, data.years[0]))
        columns = data.years, rises.passes[row], rises.lasts[row], began
        table = list(map(list, zip(*(column[proposed].tolist() for column in columns), strict=True)))
        extras.append(records.extras[row] | {"rises": table})
    return replace(
        records,
        shock_years=[data.years[chances > 0.5].tolist() for chances in rises.passes],
        extras=extras,
        origins=[origin._replace(scenarios=rises.scenarios) for origin in records.origins],
    )


def beyond_the_priors(structure: Structure, model: NormalisedModel, members: int) -> list[str]:
    """For each member a phrase, which is empty unless its data have overruled a prior."""
    values = {parameter.name: parameter.value for parameter in model.reported}
    far: list[list[str]] = [[] for _ in range(members)]
    for block, params in zip(structure.blocks, model.params, strict=True):
        for name, surprise in block.surprises(params).items():
            for row in np.flatnonzero(np.abs(surprise) > _FAR_OUT):
                far[row].append(f"{name} is {values[name][row]:.2g}")
    return [f"the data have left the priors behind: where 1 is usual, {listing(one, 9)}" if one else "" for one in far]


def _times(matrices: NDArray, slopes: NDArray) -> NDArray:
    """Each member's slopes times its matrix."""
    rows = slopes.reshape(len(slopes), math.prod(slopes.shape[1:-1]), slopes.shape[-1])
    return (rows @ matrices).reshape(slopes.shape)


def _boundaries(structure: Structure, params: Parts) -> dict[str, str]:
    found: dict[str, str] = {}
    for block, values in zip(structure.blocks, params, strict=True):
        found |= block.boundaries(values)
    return found


def _with_bias(problem: Problem, solution: Solution, described: Described) -> list[NDArray]:
    """The standard errors. The noise's are root mean square errors, since many parameters by age bias it downwards."""
    model = described.model
    cells = problem.observed.cells
    fitted = solution.transforms.curve.coords.shape[1] if solution.static is None else 0
    share = fitted / (cells.weight > 0).sum(axis=(1, 2))
    bias = problem.structure.noise.absorbed(model.params.noise, described.predictor, cells)
    return [
        np.hypot(error, (share * bias[parameter.name].T).T) if parameter.name in bias else error
        for parameter, error in zip(model.reported, described.errors, strict=True)
    ]


def state_space_tables(
    structure: Structure, model: NormalisedModel, origin: Origin, states: NDArray, predictor: NDArray, data: Batch
) -> dict[str, Any]:
    """The fields that fits and posteriors fill in alike. `data` are those fitted, with excluded years missing."""
    years = len(data.years)
    factors = structure.curve.readable(model.params.curve, states, origin.grid)
    rates, residuals = _fitted(structure.noise, model.params.noise, predictor[:, :years], data)
    roots = structure.process.roots(model.process_system).astype(complex)
    is_linear_gaussian = structure.noise.quadratic and model.design is not None
    return {
        "formula": [_formula(structure, params) for params in unstack(model.params, len(data))],
        "shock_years": [data.years[struck].tolist() for struck in data.shocks],
        "factor": list(factors),
        "state": list(structure.curve.factor_names),
        "factors": np.stack(list(factors.values()), axis=2),
        "states": states,
        "loadings": model.loadings,
        "rates": rates,
        "residuals": residuals,
        "roots": np.take_along_axis(roots, np.argsort(-np.abs(roots), kind="stable"), axis=1),
        "state_space": state_space(model, years) if is_linear_gaussian else None,
        "origins": [origin],
    }


def _formula(structure: Structure, params: Parts) -> str:
    pairs = zip(structure.blocks, params, strict=True)
    return "\n".join([line for block, values in pairs for line in block.formula(values)])


def _fitted(noise: Noise, params: Params, predictor: NDArray, data: Batch) -> tuple[NDArray, NDArray]:
    """The rates and the deviance residuals, shaped like the data."""
    deaths, exposures, weight = counts(data)
    rates = apart(noise.link.rate(predictor), data.labels)
    deviance = np.maximum(noise.unit_deviance(params, predictor, noise.cells(data)), 0)
    residuals = np.sign(deaths / exposures - rates) * np.sqrt(weight * apart(deviance, data.labels))
    return rates, np.where(weight > 0, residuals, np.nan)
