"""From internal coordinates to the textbook's parameters, with standard errors by the delta method."""

from functools import partial
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._arrays import Array, to_numpy
from mortss._blocks import Parameter
from mortss._structure import Parts, Structure
from mortss.curves.base import LinearCurve
from mortss.forecast.paths import Origin
from mortss.inference.solution import Solution
from mortss.statespace.system import System


class StateSpace(NamedTuple):
    """A linear Gaussian fit as matrices, with y[t] the observed log rates (or logits) by age.

        y[t] = intercept + design @ s[t] + Normal(0, diag(noise_variance))
        s[t+1] = drift + transition @ s[t] + Normal(0, innovation_cov)

    In the first year s is Normal(initial_mean, initial_cov). The first states are the fit's factors.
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


def textbook(structure: Structure, solution: Solution) -> tuple[Textbook, list[NDArray]]:
    """The fit in the textbook's normalisation, and the standard error of each reported parameter."""
    values, vectors = np.linalg.eigh(solution.mean_cov)
    mean_root = np.hstack([solution.mean_sensitivity, vectors * np.sqrt(np.maximum(values, 0))])
    return to_numpy(_with_errors(structure, solution.origin, solution.mean_factors, mean_root))


def normalised(structure: Structure, origin: Origin, move: Array, mean_factors: Array) -> Textbook:
    curve, process, noise = structure.unpack(origin.charts, move)
    curve, scale, shift = structure.curve.normalise(curve, mean_factors)
    params = Parts(curve, structure.process.rescale(process, scale, shift), noise)
    design = structure.curve.design(curve, origin.grid) if isinstance(structure.curve, LinearCurve) else None
    in_order = (structure.curve, curve), (structure.noise, noise), (structure.process, params.process)
    reported = [parameter for block, own in in_order for parameter in block.report(own)]
    return Textbook(params, scale, shift, structure.process.system(params.process), design, reported)


@partial(jax.jit, static_argnums=0)
def _with_errors(structure: Structure, origin: Origin, mean: Array, mean_root: Array) -> tuple[Textbook, list[Array]]:
    def at(normal: Array) -> tuple[list[Array], Textbook]:
        result = normalised(structure, origin, origin.root @ normal[: len(origin.root)], mean + mean_root @ normal)
        return [parameter.value for parameter in result.reported], result

    slopes, result = jax.jacfwd(at, has_aux=True)(jnp.zeros(mean_root.shape[1]))
    return result, [jnp.sqrt((slope**2).sum(axis=-1)) for slope in slopes]


def parameter_table(reported: list[Parameter], errors: list[NDArray], labels: dict[str, list]) -> pd.DataFrame:
    """A row for each element, named like alpha[level,1]. Axes without labels count from 1."""
    rows = {}
    for parameter, error in zip(reported, errors, strict=True):
        for index in product(*map(range, error.shape)):
            if parameter.symmetric and index[0] > index[1]:
                continue
            where = [
                str(labels[dim][i] if dim in labels else i + 1) for dim, i in zip(parameter.dims, index, strict=True)
            ]
            name = parameter.name + (f"[{','.join(where)}]" if where else "")
            rows[name] = float(parameter.value[index]), float(error[index])
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="parameter"), ["estimate", "se"])


def state_space(book: Textbook) -> StateSpace:
    assert book.design is not None
    intercept, loadings = book.design
    design = np.pad(loadings, [(0, 0), (0, len(book.system.drift) - loadings.shape[1])])
    variance = np.atleast_1d(book.params.noise["sigma2"])  # one for each population
    return StateSpace(design, intercept, variance.repeat(len(intercept) // len(variance)), *book.system)
