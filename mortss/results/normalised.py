"""From internal coordinates to the textbook's parameters and a forecast's arrays, with errors by the delta method."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array
from mortss._blocks import Parameter
from mortss._structure import Form, Parts, Structure
from mortss.curves.ages import AgeGrid
from mortss.curves.base import LinearCurve
from mortss.forecast.origin import Origin, Slopes, Values
from mortss.inference.conditional import CHUNK
from mortss.inference.estimate import Normal
from mortss.runtime.batches import take
from mortss.runtime.programs import Program, in_chunks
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
    slopes: Slopes


def normalised(
    structure: Structure, internal: Parts, mean_factors: Array, grid: AgeGrid, years: int = 1
) -> NormalisedModel:
    mean_factors = mean_factors[: len(structure.process.names)]
    curve, scale, shift = structure.curve.normalise(internal.curve, mean_factors)
    params = internal._replace(curve=curve, process=structure.process.rescale(internal.process, scale, shift))
    design = (
        structure.observation.design(structure.form(params).emission, grid, years)
        if isinstance(structure.curve, LinearCurve)
        else None
    )
    pairs = list(zip(structure.blocks, params, strict=True))
    reported = [parameter for block, own in (pairs[place] for place in (0, 2, 1, 3)) for parameter in block.report(own)]

    def at(factors: Array) -> Array:
        return structure.curve.predictor(curve, factors[None], grid)[0]

    loadings = design[1][:, : len(scale)] if design else jax.jacfwd(at)(scale * (mean_factors - shift))
    systems = structure.form(params).system, structure.process.system(params.process)
    return NormalisedModel(params, scale, shift, *systems, design, reported, loadings)


@Program
def normalised_at(
    structure: Structure, params: Parts, mean_factors: Array, grid: AgeGrid, factors: Array
) -> NormalisedModel:
    """The `factors` only say how many years there are."""
    return normalised(structure, params, mean_factors, grid, len(factors))


@Program
def describe(structure: Structure, normal: Normal, factors: Array, grid: AgeGrid) -> Described:
    """`factors` are padded."""
    size, mean_root = len(normal.root), jnp.hstack([normal.mean_slope, root(normal.mean_cov)])

    def at(numbers: Array) -> tuple[tuple, tuple]:
        internal = structure.constrain(normal.transforms, normal.root @ numbers[:size])
        model, form = (
            normalised(structure, internal, normal.mean + mean_root @ numbers, grid, len(factors)),
            structure.form(internal),
        )
        moving = form.emission.curve, form.emission.noise, *form.system[:3]
        return ([parameter.value for parameter in model.reported], moving), (model, form)

    (reported, moving), (model, form) = jax.jacfwd(at, has_aux=True)(jnp.zeros(mean_root.shape[1]))
    errors = [jnp.sqrt((slope**2).sum(axis=-1)) for slope in reported]
    slopes = Slopes(normal.state_slope, *jax.tree.map(lambda slope: slope[..., :size], moving))
    return Described(model, errors, structure.observation.predictor(form.emission, factors, grid), form, slopes)


def origin_of(structure: Structure, normal: Normal, described: Described, factors: NDArray, grid: AgeGrid) -> Origin:
    values = Values(described.form, factors, normal.state, normal.state, described.model.scale, described.model.shift)
    bounds = {
        name: np.array(ends) for block in (structure.curve, structure.noise) for name, ends in block.bounds.items()
    }
    state, *rest = described.slopes
    return Origin(take(values, None), grid, normal.state_cov, Slopes(state, *map(_unless_zero, rest)), bounds)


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
    assert model.design is not None
    (intercept, loadings), (transition, drift, cov, *initial, scale) = model.design, model.system
    design = np.pad(loadings, [(0, 0), (0, len(drift) - loadings.shape[1])])
    variance = np.atleast_1d(model.params.noise["sigma2"])  # one for each population
    if scale is not None and ((onward := model.system.scale_into(1, years + 1)) != 1).any():
        cov = onward[:, :, None] * cov * onward[:, None, :]
    by_year = intercept[:years] if intercept.ndim == 2 else intercept
    return StateSpace(design, by_year, variance.repeat(len(design) // len(variance)), transition, drift, cov, *initial)
