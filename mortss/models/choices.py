"""Fits whose dynamics leave a choice to the data: a VECM's rank, or ARIMA's orders. Each member makes its own."""

from typing import Any

import numpy as np

from mortss._words import listing
from mortss.core.structure import Structure
from mortss.curves.ages import age_grid
from mortss.data.batch import Batch, alike
from mortss.errors import ModelError
from mortss.inference.first_step import AS_A_START, CLASSICAL
from mortss.inference.initial import fit_curve
from mortss.inference.one_step import SearchOptions
from mortss.inference.ranks import criteria, fit_ranks
from mortss.inference.solution import Status
from mortss.models.fitted import one_step_fits
from mortss.models.omissions import Omissions
from mortss.models.options import Options
from mortss.models.outcome import Outcome
from mortss.noise.base import filled
from mortss.runtime.trees import take


def leaves_a_choice(model: Any, structure: Structure) -> bool:
    return model.dynamics is not None and bool(model.dynamics._is_open(structure.curve.factor_names))


def with_choices_made(model: Any, data: Batch, omissions: Omissions) -> list[tuple[Any, Batch]]:
    """The members in groups, each with the model that has their choices made, short of fitting it."""
    model._check_method("one-step")
    options = Options(omissions=omissions)
    found = []
    for group in model._groups(omissions.applied(data), options):
        structure = model._structure_for(group, omissions)
        if not leaves_a_choice(model, structure):
            found.append((model, group))
        elif len(model.dynamics._candidates(structure.curve.factor_names)) > 1:
            raise ModelError(
                "This needs a given rank. A fit with rank='auto' has the one that it chose in fit.model. For a "
                "posterior, compare ranks with ms.leave_future_out."
            )
        else:
            found += [(chosen, group.take(rows)) for rows, chosen, _ in _by_first_step(model, group, options)]
    return found


def fit_choosing(model: Any, data: Batch, options: Options) -> Outcome:
    structure = model._structure_for(data, options.omissions)
    candidates = model.dynamics._candidates(structure.curve.factor_names)
    if options.method == "one-step" and len(candidates) > 1:
        return _by_bic([model._with(dynamics=dynamics) for dynamics in candidates], data, options)
    outcomes = []
    for rows, chosen, choice in _by_first_step(model, data, options):
        outcomes.append(chosen._estimate(data.take(rows), options, choice))
    return Outcome.joined(outcomes)


def _by_first_step(model: Any, data: Batch, options: Options) -> list[tuple[Any, Any, str]]:
    """From the first step's factors: the rows that made each choice, the model with it, and a phrase that says how."""
    structure = model._structure_for(data, options.omissions)
    effort = AS_A_START if options.method == "one-step" else CLASSICAL
    first = fit_curve(structure, data, age_grid(filled(data)), effort)
    choices = [model.dynamics._chosen(structure.curve.factor_names, factors) for factors in first.factors]
    found = []
    for rows in alike(choices):
        dynamics, phrase = choices[rows[0]]
        found.append((rows, model._with(dynamics=dynamics), phrase))
    return found


def _by_bic(by_rank: list, data: Batch, options: Options) -> Outcome:
    if options.start or options.fixed:
        raise ModelError("fixed= and start= need a given rank, since each rank has parameters of its own.")
    structures = [model._structure_for(data, options.omissions) for model in by_rank]
    found = fit_ranks(structures, data, SearchOptions(options.max_evaluations, options.starts))
    # A member with no likelihood at some rank gets that one, and so is not fitted.
    chosen = np.argmin([criteria(problem, maxima)[2] for problem, maxima in found], axis=0)
    short = np.transpose([maxima.solution.status[maxima.best] != Status.CONVERGED for _, maxima in found])
    remarks = []
    for rank, unconverged in zip(chosen, short, strict=True):
        remarks.append(f"rank {rank} chosen by BIC among one-step fits of ranks 0 to {len(by_rank) - 1}")
        if unconverged.any():
            remarks[-1] += f" (rank {listing(np.flatnonzero(unconverged))} did not converge)"
    outcomes = []
    for rank in np.unique(chosen):
        problem, maxima = found[rank]
        maxima = take(maxima, chosen[maxima.member] == rank)
        outcomes.append(one_step_fits(by_rank[rank], data, problem, maxima, remarks))
    return Outcome.joined(outcomes)
