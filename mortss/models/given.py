"""A user's own values of the parameters: to fix, to start from, or to make a fit of."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from mortss._words import listing
from mortss.blocks.base import Transform
from mortss.core.estimates import complete, given_parameters
from mortss.core.problem import FIRST_YEAR, Problem
from mortss.core.structure import AtParameters, Parts, dimension
from mortss.data.batch import Batch
from mortss.data.mortality import Mortality
from mortss.errors import ModelError
from mortss.inference.coordinates import Wanted, parameters
from mortss.inference.initial import data_cautions, initial
from mortss.inference.optimiser import maximise
from mortss.inference.solution import Status
from mortss.models.choices import with_choices_made
from mortss.models.many import fit_populations, warned_fit
from mortss.models.omissions import Omissions
from mortss.models.options import Options, plain_values
from mortss.models.outcome import Outcome, without_failures
from mortss.models.problems import problem_of
from mortss.noise.base import joined_cautions
from mortss.results.catalogue import Catalogue
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.normalised import normalised_at
from mortss.results.record import Records
from mortss.results.stack import Stack
from mortss.results.summary import summarise
from mortss.runtime.programs import Program
from mortss.runtime.resources import Resources
from mortss.runtime.trees import as_batch, take
from mortss.statespace.arrays import Params

_given_parameters = Program(given_parameters.__wrapped__)  # type: ignore[attr-defined]


def wanted(argument: str, options: Options, problem: Problem, data: Batch) -> Wanted | None:
    """The option `argument`, "fixed" or "start", for a batch. Its names are whole parameters or their elements."""
    if (given := getattr(options, argument)) is None:
        return None
    catalogue = catalogue_of(problem, data)
    columns: dict[int, NDArray] = {}
    for name, value in given.items():
        if argument == "fixed" and name in FIRST_YEAR:
            raise ModelError(f"{name} is a constant that is never estimated. Leave it out, or to fix all use model.at.")
        if name in FIRST_YEAR:  # the first year's prior stays that of these data
            continue
        places = catalogue.locate(name, argument)
        values = _for_members(name, value, places.shape, options, data)
        shown = places >= 0
        columns |= dict(zip(places[shown].tolist(), values[:, shown].T, strict=True))
    if not columns:
        return None
    places = np.array(list(columns))
    names = [catalogue.names[place] for place in places]
    return Wanted(names, catalogue.places_in_reported[places], np.transpose(list(columns.values())))


def catalogue_of(problem: Problem, data: Batch) -> Catalogue:
    first = take(problem, [0])
    arguments = parameters(first), first.factors[:, 0], first.observed.grid, first.factors
    return Catalogue(problem.structure, normalised_at(problem.structure, *take(arguments, 0)), data.labels)


def _for_members(name: str, value: Any, shape: tuple[int, ...], options: Options, data: Batch) -> Any:
    """(member, *shape), from one number, one array for all, or one for each population of the user's data."""
    array = np.asarray(value, float)
    populations = options.populations or []
    if array.shape in ((), shape):
        return np.broadcast_to(array, (len(data), *shape))
    if populations and array.shape == (len(populations), *shape):
        places = {population: place for place, population in enumerate(populations)}
        return array[[places[population] for population in data.names]]
    or_stacked = f", or {(len(populations), *shape)} with the populations first" if populations else ""
    raise ModelError(f"{name} must have shape {shape}{or_stacked}, not {array.shape}.")


def fits_at(model: Any, params: Any, data: Mortality, omissions: Omissions) -> Fit | Fits:
    options = Options(omissions=omissions, populations=data.populations if model._separately(data) else None)
    at_batch = partial(_at_batch, model, plain_values("params", params) or {}, options)
    if model._separately(data):
        return fit_populations("smoothing", at_batch, data, Resources(progress=False), None)
    with Resources().alone():
        return warned_fit(at_batch(Batch.of(data)))


def _at_batch(model: Any, params: Params, options: Options, data: Batch) -> Outcome:
    def stacks_of(members: Batch) -> list[Stack]:
        stacks = []
        for chosen, group in with_choices_made(model, members, options.omissions):
            problem = initial(chosen._structure_for(group, options.omissions), group)
            stack = Stack(chosen, group, _records_at(params, options, problem, group))
            stacks.append(model._finished(stack, data, options.omissions))
        return stacks

    done, failures = without_failures(stacks_of, data)
    return Outcome([stack for stacks in done for stack in stacks], failures)


def _records_at(params: Params, options: Options, problem: Problem, data: Batch) -> Records:
    """For a batch at the user's parameters, which are taken as known."""
    shapes = {name: value.shape[1:] for name, value in problem.start.items()}
    stacked = {
        name: _for_members(name, value, shapes.get(name, np.shape(value)), options, data)
        for name, value in params.items()
    }
    unknown = np.any([np.isnan(value).reshape(len(data), -1).any(axis=1) for value in stacked.values()], axis=0)
    data.refuse(unknown, lambda _: "its parameters are NaN.")
    parts, guess = _given_parameters.batch(jax.device_get(complete(stacked, problem)), problem)
    _require_valid(problem, parts, stacked)

    transforms = Parts(*(Transform(values, np.zeros((len(data), 0))) for values in parts))
    given = replace(problem, structure=AtParameters(*problem.structure.blocks), transforms=transforms)
    solution = maximise(given, guess)
    data.refuse(
        solution.status == Status.NO_LIKELIHOOD, lambda _: "the likelihood cannot be evaluated at these parameters."
    )
    solution = solution._replace(narrowing=np.zeros((len(data), 0, 0)), barrier=np.zeros(len(data)))
    verdict = "At the given parameters, which are taken as known"
    records = summarise(given, solution, data, "given", [verdict] * len(data))
    records.params[..., 1] = np.nan
    return replace(
        records,
        n_params=[count + dimension(problem.transforms) for count in records.n_params],
        warnings=joined_cautions(data_cautions(problem.structure.noise, data), records.warnings),
    )


def estimates_from_table(fit: Fit) -> Params:
    """For a fit whose file has only `fit.params`. The constants are those of its problem."""
    problem = problem_of(fit.model, fit.data, Omissions.of_fit(fit))
    with Resources().alone():
        catalogue = catalogue_of(as_batch(problem), Batch.of(fit.data))
    if catalogue.names != list(fit.params.index):
        raise ModelError(
            "This fit was saved with other parameters than its model now has. See fit.params, or refit it."
        )
    return problem.start | catalogue.from_elements(fit.params["estimate"].to_numpy())


def _require_valid(problem: Problem, parts: Parts, params: Params) -> None:
    structure = problem.structure
    for name, (low, high) in structure.bounds.items():
        slack = 1e-9 * np.abs(params[name])
        if ((params[name] + slack < low) | (params[name] - slack > high)).any():
            raise ModelError(f"{name} must lie from {low:g} to {high:g}.")
    if "cov" in parts.process:
        cov = parts.process["cov"]
        sd = np.sqrt(np.abs(np.linalg.diagonal(cov))) + 1e-150
        lopsided = "cov" in params and not np.allclose(params["cov"], cov, rtol=1e-6, atol=0)
        if lopsided or np.linalg.eigvalsh(cov / sd[:, None] / sd[..., None]).min() < -1e-8:
            raise ModelError("cov must be a covariance matrix: symmetric, with no negative variance in any direction.")
    sizes = [
        name
        for block in (structure.curve, structure.process, *structure.effects.members)
        for name in getattr(block, "size_names", ())
    ]
    if negative := [name for name in (*sizes, "slope_share") if name in params and (params[name] < 0).any()]:
        raise ModelError(f"{listing(negative)} cannot be negative.")
