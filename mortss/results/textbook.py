"""From internal coordinates to the textbook's parameters, with standard errors by the delta method."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._arrays import Array
from mortss._blocks import Parameter
from mortss._structure import Parts, Structure
from mortss.curves.ages import AgeGrid
from mortss.curves.base import LinearCurve
from mortss.forecast.paths import Origin
from mortss.inference.conditional import CHUNK
from mortss.inference.solution import Solution
from mortss.runtime.padding import pad_years
from mortss.runtime.programs import Steps, in_chunks, program
from mortss.statespace.system import System


class StateSpace(NamedTuple):
    """A linear Gaussian fit as matrices, with y[t] the observed log rates (or logits) by age.

        y[t] = intercept + design @ s[t] + Normal(0, diag(noise_variance))
        s[t+1] = drift + transition @ s[t] + Normal(0, innovation_cov)

    In the first year s is Normal(initial_mean, initial_cov). The first states are the fit's factors.
    With cohort effects the intercept is (year, age).
    """

    design: NDArray
    intercept: NDArray
    noise_variance: NDArray
    transition: NDArray
    drift: NDArray
    innovation_cov: NDArray
    initial_mean: NDArray
    initial_cov: NDArray


class Textbook(NamedTuple):
    params: Parts
    scale: NDArray
    shift: NDArray
    system: System
    design: tuple[NDArray, NDArray] | None
    reported: list[Parameter]
    loadings: NDArray  # (age, factor); for a curve that is not linear, its slopes at the mean factors


def textbook(structure: Structure, solution: Solution) -> Steps[tuple[Textbook, list[NDArray], NDArray]]:
    """The fit in the textbook's normalisation, each reported parameter's standard error, and the padded predictor."""
    values, vectors = np.linalg.eigh(solution.mean_cov)
    mean_root = np.hstack([solution.mean_sensitivity, vectors * np.sqrt(np.maximum(values, 0))])
    factors = pad_years(solution.factors)
    return (yield from _with_errors(structure, solution.origin, solution.mean_factors, mean_root, factors))


def reported_draws(structure: Structure, params: Parts, factors: NDArray, years: int, grid: AgeGrid) -> Steps[tuple]:
    """The reported parameters' values and the textbook's factors, for draws of the parameters and padded factors."""
    means = factors[:, :years].mean(axis=1)
    values, scale, shift = yield from in_chunks(partial(_reported, structure, grid), (params, means), CHUNK)
    return values, scale[:, None] * (factors[:, :years] - shift[:, None])


@program
def _reported(structure: Structure, grid: AgeGrid, params: Parts, means: Array) -> tuple:
    def one(params: Parts, mean: Array) -> tuple:
        book = normalised(structure, params, mean, grid)
        return [parameter.value for parameter in book.reported], book.scale, book.shift

    return jax.vmap(one)(params, means)


def normalised(structure: Structure, internal: Parts, mean_factors: Array, grid: AgeGrid) -> Textbook:
    curve, scale, shift = structure.curve.normalise(internal.curve, mean_factors)
    params = Parts(curve, structure.process.rescale(internal.process, scale, shift), internal.noise)
    design = structure.curve.design(curve, grid) if isinstance(structure.curve, LinearCurve) else None
    in_order = (structure.curve, curve), (structure.noise, params.noise), (structure.process, params.process)
    reported = [parameter for block, own in in_order for parameter in block.report(own)]

    def at(factors: Array) -> Array:
        return structure.curve.predictor(curve, factors[None], grid)[0]

    loadings = design[1] if design else jax.jacfwd(at)(scale * (mean_factors - shift))
    return Textbook(params, scale, shift, structure.process.system(params.process), design, reported, loadings)


textbook_at = program(normalised)


@program
def _with_errors(
    structure: Structure, origin: Origin, mean: Array, mean_root: Array, factors: Array
) -> tuple[Textbook, list[Array], Array]:
    def at(normal: Array) -> tuple[list[Array], Textbook]:
        internal = structure.unpack(origin.charts, origin.root @ normal[: len(origin.root)])
        result = normalised(structure, internal, mean + mean_root @ normal, origin.grid)
        return [parameter.value for parameter in result.reported], result

    slopes, book = jax.jacfwd(at, has_aux=True)(jnp.zeros(mean_root.shape[1]))
    predictor = structure.curve.predictor(
        book.params.curve, book.scale[None] * (factors - book.shift[None]), origin.grid
    )
    return book, [jnp.sqrt((slope**2).sum(axis=-1)) for slope in slopes], predictor


def state_space(book: Textbook, years: int) -> StateSpace:
    assert book.design is not None
    intercept, loadings = book.design
    design = np.pad(loadings, [(0, 0), (0, len(book.system.drift) - loadings.shape[1])])
    variance = np.atleast_1d(book.params.noise["sigma2"])  # one for each population
    by_year = intercept[:years] if intercept.ndim == 2 else intercept
    return StateSpace(design, by_year, variance.repeat(len(design) // len(variance)), *book.system)
