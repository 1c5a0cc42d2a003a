"""Everything that is known about a fit, as plain values and arrays: what a Fit shows and a file keeps."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Params
from mortss._structure import Structure
from mortss._words import counted
from mortss.data.layout import apart
from mortss.data.mortality import Mortality
from mortss.forecast.origin import Origin
from mortss.inference.estimate import Estimate
from mortss.noise.base import Noise, counts
from mortss.results.catalogue import Catalogue
from mortss.results.normalised import Described, NormalisedModel, StateSpace, describe, origin_of, state_space
from mortss.runtime.batches import Members, each, in_batches
from mortss.runtime.padding import pad_years

UNIT_ROOT = 1 + 1e-6
_MUCH_NARROWER = 0.5  # of the draws' volume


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
    state_space: StateSpace | None = None
    origins: Sequence[Origin]  # an ensemble has several
    reference: Any = None  # the Fit whose rates these multiply


def records_of(estimates: Members[Estimate], method: str) -> Members[Record]:
    calls = each(lambda own: (own.case.structure, own.normal, pad_years(own.factors), own.case.grid), estimates)
    return each(lambda own, described: _record(own, described, method), estimates, in_batches(describe.batch, calls))


def _record(estimate: Estimate, described: Described, method: str) -> Record:
    case, model = estimate.case, described.model
    structure, pairs = case.structure, zip(case.structure.blocks, model.params, strict=True)
    catalogue = Catalogue(structure, model, case.data)
    boundaries = {name: phrase for block, own in pairs for name, phrase in block.boundaries(own).items()}
    names, errors = (
        catalogue.names,
        catalogue.elements(_with_bias(estimate, described) if method == "one-step" else described.errors),
    )
    errors[[name in boundaries or name.split("[")[0] in boundaries for name in names]] = np.nan
    origin = origin_of(structure, estimate.normal, described, estimate.factors, case.grid)
    origin = origin._replace(slopes=jax.tree.map(lambda slope: slope @ estimate.narrowing, origin.slopes))
    tables = state_space_tables(
        structure, model, origin, origin.values.states(origin.values.factors)[0], described.predictor, case.data
    )

    remarks, warnings = [*filter(None, [case.choice, *boundaries.values()])], list(case.cautions)
    if estimate.flat:
        remarks.append(f"the data leave {counted(estimate.flat, 'combination')} of parameters undetermined")
    if np.linalg.det(estimate.narrowing) < _MUCH_NARROWER:
        remarks.append("near a bound, the draws are narrowed to what the likelihood and the priors allow")
    if estimate.held_stable:
        remarks.append("the bound on the roots binds: with stable=False one would be near or above 1")
    if (largest := abs(tables["roots"][0])) > UNIT_ROOT:
        warnings.append(
            f"The fitted dynamics are explosive (largest root {largest:.4f}), so long forecasts diverge. "
            "Try RandomWalk, DiffVAR or a lower rank."
        )
        remarks.append("the dynamics are explosive")
    return Record(
        method=method,
        converged=bool(estimate.converged),
        status="; ".join([estimate.verdict, *remarks]) + ".",
        warnings=warnings,
        loglik=estimate.loglik,
        n_params=estimate.n_params,
        shock_years=case.shocks,
        extras={"starts": estimate.starts, "stability_binds": estimate.held_stable},
        parameter=names,
        params=np.stack([catalogue.elements([own.value for own in model.reported]), errors], axis=1),
        **tables,
    )


def _with_bias(estimate: Estimate, described: Described) -> list[NDArray]:
    """The standard errors. The noise's are root mean square errors, since many parameters by age bias it downwards."""
    case, model = estimate.case, described.model
    fitted = estimate.normal.transforms.curve.coords.size + case.curve.preset_count(model.params.curve)
    bias = case.noise.absorbed(model.params.noise, described.predictor[: len(estimate.factors)], case.cells)
    share, pairs = fitted / (case.cells.weight > 0).sum(), zip(model.reported, described.errors, strict=True)
    return [np.hypot(error, share * bias.get(own.name, 0)) for own, error in pairs]


def state_space_tables(
    structure: Structure, model: NormalisedModel, origin: Origin, states: NDArray, predictor: NDArray, data: Mortality
) -> dict[str, Any]:
    """The fields that a fit and a posterior fill in alike. `data` are those fitted, with excluded years missing."""
    pairs = zip(structure.blocks, model.params, strict=True)
    factors = structure.curve.readable(model.params.curve, states, origin.grid)
    rates, residuals = _fitted(structure.noise, model.params.noise, predictor[: len(states)], data)
    roots = structure.process.roots(model.process_system).astype(complex)
    return {
        "formula": "\n".join(line for block, own in pairs for line in block.formula(own)),
        "factor": list(factors),
        "state": list(structure.curve.factor_names),
        "factors": np.transpose(list(factors.values())),
        "states": states,
        "loadings": model.loadings,
        "rates": rates,
        "residuals": residuals,
        "roots": roots[np.argsort(-np.abs(roots), kind="stable")],
        "state_space": state_space(model, len(states))
        if structure.noise.quadratic and model.design is not None
        else None,
        "origins": [origin],
    }


def _fitted(noise: Noise, params: Params, predictor: NDArray, data: Mortality) -> tuple[NDArray, NDArray]:
    """The rates and the deviance residuals, shaped like the data."""
    rates, (deaths, exposures, weight) = apart(noise.link.rate(predictor), data), counts(data)
    deviance = np.maximum(noise.unit_deviance(params, predictor, noise.cells(data)), 0)
    residuals = np.sign(deaths / exposures - rates) * np.sqrt(weight * apart(deviance, data))
    return rates, np.where(weight > 0, residuals, np.nan)
