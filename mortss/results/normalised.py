"""From internal coordinates to the textbook's parameters and a forecast's arrays, with errors by the delta method."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import Parameter
from mortss.core.age_padding import AgePadding
from mortss.core.structure import Form, Parts, Structure
from mortss.curves.ages import AgeGrid
from mortss.curves.base import LinearCurve
from mortss.forecast.origin import Origin, Slopes, Values
from mortss.inference.conditional import CHUNK
from mortss.inference.solution import Moments, Solution
from mortss.runtime.programs import Program, in_chunks
from mortss.runtime.trees import repeated, take
from mortss.statespace.arrays import Array
from mortss.statespace.linalg import root
from mortss.statespace.system import System


class StateSpace(NamedTuple):
    """A linear Gaussian fit as matrices, with y[t] the observed log rates (or logits) by age.

        y[t] = intercept + design @ s[t] + Normal(0, diag(noise_variance))
        s[t+1] = drift + transition @ s[t] + Normal(0, innovation_cov)

    In the first year s is Normal(initial_mean, initial_cov). The first states are the fit's factors.
    With cohort effects the intercept is (year, age). With shocks `innovation_cov` is (year, state, state), and its
    row t leads from year t to the next.
    """

    design: NDArray
    intercept: NDArray
    noise_variance: NDArray
    transition: NDArray
    drift: NDArray
    innovation_cov: NDArray
    initial_mean: NDArray
    initial_cov: NDArray


class NormalisedModel(NamedTuple):
    """With the textbook's constraints, such as a b that sums to 1."""

    params: Parts
    scale: NDArray
    shift: NDArray
    system: System
    process_system: System  # without the effects
    design: tuple[NDArray, NDArray] | None
    reported: list[Parameter]
    loadings: NDArray  # (age, factor); for a curve that is not linear, its slopes at the mean factors


class Described(NamedTuple):
    model: NormalisedModel
    errors: list[Array]  # of each reported parameter
    predictor: NDArray  # for the padded years
    form: Form  # on the internal scale
    slopes: tuple  # the fields of Slopes after the state's


def normalised(
    structure: Structure, internal: Parts, mean_factors: Array, grid: AgeGrid, years: int = 1
) -> NormalisedModel:
    params, scale, shift = structure.normalise(internal, mean_factors)
    form = structure.form(params)

    def curve_at(factors: Array) -> Array:
        return structure.curve.predictor(params.curve, factors[None], grid)[0]

    if isinstance(structure.curve, LinearCurve):
        design = structure.observation.design(form.emission, grid, years)
        loadings = design[1][:, : len(scale)]
    else:
        design = None
        loadings = jax.jacfwd(curve_at)(scale * (mean_factors[: len(scale)] - shift))
    process_system = structure.process.system(params.process)
    return NormalisedModel(
        params, scale, shift, form.system, process_system, design, structure.report(params), loadings
    )


@Program
def normalised_at(
    structure: Structure, params: Parts, mean_factors: Array, grid: AgeGrid, factors: Array
) -> NormalisedModel:
    """The `factors` only say how many years there are."""
    return normalised(structure, params, mean_factors, grid, len(factors))


def described_at(structure: Structure, solution: Solution, grid: AgeGrid) -> Described:
    """For a batch."""
    padding = AgePadding.of(structure.curve, grid)
    transforms, grid = padding.pad((solution.transforms, grid))
    found = describe.batch(structure, transforms, solution.root, solution.mean_factors, solution.factors, grid)
    model, errors, predictor, form, slopes = padding.trim(found)
    reported = list(model.reported)
    for place, parameter in enumerate(reported):
        if parameter.dims == ("age",):
            reported[place] = replace(parameter, value=padding.trim_array(parameter.value))
            errors[place] = padding.trim_array(errors[place])
    model = model._replace(reported=reported, loadings=padding.trim_array(model.loadings, axis=1))
    if model.design is not None:
        intercept, loadings = model.design
        model = model._replace(design=(padding.trim_array(intercept), padding.trim_array(loadings, axis=1)))
    return Described(model, errors, padding.trim_array(predictor), form, slopes)


@Program
def describe(
    structure: Structure, transforms: Parts, root_of_cov: Array, mean: Moments, factors: Array, grid: AgeGrid
) -> Described:
    """The arguments are a Solution's. `mean` is that of its factors."""
    size = root_of_cov.shape[1]
    mean_root = jnp.hstack([mean.slope, root(mean.cov)])

    def at(numbers: Array) -> tuple[tuple, tuple]:
        internal = structure.constrain(transforms, root_of_cov @ numbers[:size])
        model = normalised(structure, internal, mean.mean + mean_root @ numbers, grid, len(factors))
        form = structure.form(internal)
        moving = form.emission.curve, form.emission.noise, *form.system[:3]
        return ([parameter.value for parameter in model.reported], moving), (model, form)

    (reported, moving), (model, form) = jax.jacfwd(at, has_aux=True)(jnp.zeros(mean_root.shape[1]))
    errors = [jnp.sqrt((slope**2).sum(axis=-1)) for slope in reported]
    slopes = jax.tree.map(lambda slope: slope[..., :size], moving)
    return Described(model, errors, structure.observation.predictor(form.emission, factors, grid), form, slopes)


def origin_of(structure: Structure, state: Moments, described: Described, factors: NDArray, grid: AgeGrid) -> Origin:
    """For a batch. Each member's has one row."""
    members = len(factors)
    values = Values(described.form, factors, state.mean, state.mean, described.model.scale, described.model.shift)
    bounds = {name: np.array(ends) for name, ends in structure.bounds.items()}
    slopes = Slopes(state.slope, *map(_unless_zero, described.slopes))
    return Origin(
        take(values, (slice(None), None)), grid, state.cov, slopes, repeated(bounds, members), np.ones(members)
    )


def _unless_zero(slopes: Any) -> Any:
    if not isinstance(slopes, dict):
        return slopes if slopes.any() else None
    return {name: own for name, slope in slopes.items() if (own := _unless_zero(slope)) is not None} or None


def reported_draws(structure: Structure, params: Parts, factors: NDArray, grid: AgeGrid) -> tuple:
    """The reported parameters' values, and the factors' scale and shift, for draws of the parameters and factors."""
    return in_chunks(partial(_reported, structure, grid), (params, factors.mean(axis=1)), CHUNK)


@Program
def _reported(structure: Structure, grid: AgeGrid, params: Parts, means: Array) -> tuple:
    def one(params: Parts, mean: Array) -> tuple:
        model = normalised(structure, params, mean, grid)
        return [parameter.value for parameter in model.reported], model.scale, model.shift

    return jax.vmap(one)(params, means)


def state_space(model: NormalisedModel, years: int) -> StateSpace:
    """For a batch."""
    assert model.design is not None
    intercept, loadings = model.design
    system = model.system
    members, ages, factors = loadings.shape
    variance = model.params.noise["sigma2"].reshape(members, -1)  # one for each population of a joint model
    cov = system.innovation_cov
    if system.innovation_scale is not None and ((onward := system.scale_into(1, years + 1)) != 1).any():
        cov = onward[..., None] * cov[:, None] * onward[:, :, None]
    return StateSpace(
        design=np.pad(loadings, [(0, 0), (0, 0), (0, system.drift.shape[1] - factors)]),
        intercept=intercept[:, :years] if intercept.ndim == 3 else intercept,
        noise_variance=variance.repeat(ages // variance.shape[1], axis=1),
        transition=system.transition,
        drift=system.drift,
        innovation_cov=cov,
        initial_mean=system.initial_mean,
        initial_cov=system.initial_cov,
    )
