"""The likelihood as users call it, with the parameters in a dict under the names and on the scales of `fit.params`."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mortss._words import listing
from mortss.core.likelihood import marginal_loglik
from mortss.core.problem import FIRST_YEAR, Problem, for_each_population
from mortss.core.structure import Parts, coordinates, dimension
from mortss.curves.base import LinearCurve
from mortss.errors import ModelError
from mortss.runtime.trees import as_batch, take
from mortss.statespace.arrays import Array, Params
from mortss.statespace.linalg import definite_inverse


def loglik(params: Mapping[str, Any], problem: Problem) -> Array:
    """The log-likelihood, with the factors integrated out. It works under JAX's jit, grad and vmap.

    params: arrays by name, as in `fit.estimates`. Only the constants initial_mean and initial_sd may be left out.
    problem: from `model.problem(data)`. With several populations there is a log-likelihood for each, and a parameter
        has them on its first axis or is the same for all.

    It has no priors, and is NaN where the factors have no most likely path. JAX must be set to 64 bits.
    """
    _require_problem(problem)
    return for_each_population(_loglik, complete(params, problem), problem)


def unconstrain(params: Mapping[str, Any], problem: Problem) -> tuple[Array, Callable[[Array], Params]]:
    """`params` as a vector with no bounds, and the JAX function that turns any such vector back into parameters.

    The vector has a number for each free parameter, scaled by the data so that 1 is a large step. With several
    populations it has a row for each. A parameter on a bound is moved just off it, where it has a gradient.
    """
    _require_problem(problem)
    structure = problem.structure
    parts, factors = jax.device_get(for_each_population(given_parameters, complete(params, problem), problem))
    if np.ndim(problem.years):
        transforms = structure.unconstrain(parts, factors[:, : problem.years.min()])
    else:
        transforms = take(structure.unconstrain(as_batch(parts), factors[None, : problem.years]), 0)
    vector = coordinates(transforms)
    laid_out = problem.at(transforms)

    def constrain(point: Array) -> Params:
        _require_problem(problem)
        if jnp.shape(point) != vector.shape:
            raise ModelError(f"This takes a vector of shape {vector.shape}, not {jnp.shape(point)}.")
        return for_each_population(_estimates_at, jnp.asarray(point) - vector, laid_out)

    return jnp.asarray(vector), constrain


def complete(params: Mapping[str, Any], problem: Problem) -> Params:
    """`params`, checked against the model, each with any axis of populations, and with the problem's own constants."""
    if not isinstance(params, Mapping):
        raise ModelError(f"params must be a dict of arrays by name, like fit.estimates, not {type(params).__name__}.")
    populations = np.shape(problem.years)
    first = problem._first_estimates()
    if unknown := [name for name in params if name not in first]:
        raise ModelError(f"This model has no parameter {listing(unknown)}. It has {listing(first, 30)}.")
    if absent := [name for name in first if name not in params and name not in FIRST_YEAR]:
        raise ModelError(
            f"params lacks {listing(absent, 12)}. To change only some, use fit.estimates | {{name: value}}."
        )
    found = dict(first)
    for name, value in params.items():
        require_unlabelled(name, value)
        try:
            array = jnp.asarray(value, float)
        except (TypeError, ValueError):
            raise ModelError(f"{name} must be a number or an array of numbers, not {value!r}.") from None
        shape = first[name].shape
        if array.shape not in (shape, shape[len(populations) :]):
            raise ModelError(f"{name} must have shape {shape} for this model and these data, not {array.shape}.")
        found[name] = jnp.broadcast_to(array, shape)
    return found


@jax.jit
def given_parameters(params: Params, problem: Problem) -> tuple[Parts, Array]:
    """For one population's `complete` params: the blocks' own, and a guess at the factors that go with them."""
    structure = problem.structure
    first = structure.constrain(problem.transforms, np.zeros(dimension(problem.transforms)))
    template, scale, shift = structure.normalise(first, problem.mean_factors)
    reported = {parameter.name: parameter.value for parameter in structure.report(template)} | params
    if "cov" in params:  # so that a gradient step keeps it symmetric
        reported["cov"] = (params["cov"] + params["cov"].T) / 2
    parts = Parts(
        *(block.from_report(values, reported) for block, values in zip(structure.blocks, template, strict=True))
    )
    parts = parts._replace(process=parts.process | {name: params[name] for name in FIRST_YEAR if name in params})

    curve = structure.curve
    factors, effects = jnp.split(problem.factors, [len(scale)], axis=1)
    factors = scale[None] * (factors - shift[None])
    if isinstance(curve, LinearCurve):
        # The given loadings may have any scale, so these are the factors that best keep the first step's rates.
        grid = problem.observed.grid
        misses = curve.predictor(template.curve, factors, grid) - curve.predictor(parts.curve, factors, grid)
        _, loadings = curve.design(parts.curve, grid, len(factors))
        moments = loadings.T @ loadings
        factors += misses @ loadings @ definite_inverse(moments + jnp.diag(1e-6 * jnp.diag(moments) + 1e-20))
    return parts, jnp.hstack([factors, effects])


@jax.jit
def _loglik(params: Params, problem: Problem) -> Array:
    parts, guess = given_parameters(params, problem)
    form = problem.structure.form(parts)
    value, _ = marginal_loglik(problem.observation, problem.observed, form, problem.guess_from(guess))
    return value


@jax.jit
def _estimates_at(move: Array, problem: Problem) -> Params:
    """For transforms that are laid out round the textbook's parameters, whose factors are centred already."""
    return problem._estimates(move, 0 * problem.mean_factors)


def require_unlabelled(name: str, value: Any) -> None:
    """Values are taken by position, so pandas' or xarray's labels would be ignored."""
    if hasattr(value, "to_numpy") and np.ndim(value):
        raise ModelError(
            f"{name} has labels, and arrays are taken by position. Give a plain array in the order of fit.estimates, "
            "with any populations in the order of the data."
        )


def require_64_bits() -> None:
    if jnp.zeros(()).dtype != "float64":
        raise ModelError(
            "The likelihood needs 64-bit arithmetic. Call jax.config.update('jax_enable_x64', True) or "
            "numpyro.enable_x64() first."
        )


def _require_problem(problem: Any) -> None:
    require_64_bits()
    if not isinstance(problem, Problem):
        raise ModelError(f"The second argument must come from model.problem(data), not be a {type(problem).__name__}.")
