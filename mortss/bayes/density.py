"""The log-posterior in unconstrained coordinates, in the form that the optimiser takes."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray
from numpyro.distributions import Distribution, biject_to

from mortss.bayes.sites import Sites
from mortss.blocks.base import Transform
from mortss.core.problem import Problem
from mortss.core.structure import Parts, Structure
from mortss.errors import DataError
from mortss.inference.conditional import as_key
from mortss.inference.coordinates import parameters
from mortss.inference.one_step import NO_START, over_all_years
from mortss.inference.optimiser import maximise
from mortss.inference.solution import Solution, Status
from mortss.runtime.programs import Program
from mortss.runtime.trees import as_batch, repeated, take
from mortss.statespace.arrays import Array


@dataclass(frozen=True)
class _WithPriors(Structure):
    """Its first transform has all the coordinates, anchored to the blocks' own transforms and the user's priors."""

    def with_log_prior(self, transforms: Parts, move: Array) -> tuple[Parts, Array]:
        (constants, coords), used, densities = transforms.curve, 0, []

        def site(name: str, prior: Distribution, start: Array) -> Array:
            nonlocal used
            transform = biject_to(prior.support)
            shape = transform.inverse_shape(prior.shape())
            free = (coords + move)[used : (used := used + int(np.prod(shape)))].reshape(shape)
            value = transform(free)
            densities.append(prior.log_prob(value).sum() + transform.log_abs_det_jacobian(free, value).sum())
            return value

        sites = Sites(site, constants["priors"])
        return sites.parameters(self, constants["transforms"]), sum(densities, sites.log_prior)

    def constrain(self, transforms: Parts, move: Array) -> Parts:
        params, _ = self.with_log_prior(transforms, move)
        return params

    def recentred(self, transforms: Parts, params: Parts, factors: NDArray) -> Parts:
        return transforms


class Mode(NamedTuple):
    problem: Problem  # of the posterior, with its coordinates at the mode
    solution: Solution
    params: Parts


def find_mode(problem: Problem, priors: dict[str, Any]) -> Mode:
    """For a batch of one. The coordinates suit NUTS best when laid out round the mode, so it is climbed to twice."""
    guess = problem.factors
    for _ in range(2):
        posterior = _with_priors(problem, priors)
        solution = maximise(posterior, guess)
        if solution.status[0] == Status.NO_LIKELIHOOD:
            raise DataError(f"{NO_START} Or a prior rules those estimates out." if priors else NO_START)
        posterior = posterior.at(solution.transforms)
        params = parameters(posterior)
        problem = problem.at(problem.structure.unconstrain(params, problem.factors[:, : problem.years[0]]))
        guess = solution.factors
    return take(Mode(posterior, solution, params), 0)


def mode_over_all_years(problem: Problem, priors: dict[str, Any], recent: Mode) -> Mode:
    """At the parameters of the mode that the `recent` years give."""
    posterior = _with_priors(problem, priors)
    solution = over_all_years(posterior, as_batch(recent.solution))
    posterior = posterior.at(solution.transforms)
    return take(Mode(posterior, solution, parameters(posterior)), 0)


def _with_priors(problem: Problem, priors: dict[str, Any]) -> Problem:
    coords = _start(problem.structure, take(problem.transforms, 0), priors)
    whole = Transform({"transforms": problem.transforms, "priors": repeated(priors, 1)}, coords[None])
    nothing = Transform({}, np.zeros((1, 0)))
    return replace(problem, structure=_WithPriors(*problem.structure.blocks), transforms=Parts(whole, *[nothing] * 3))


@Program
def _start(structure: Structure, transforms: Parts, priors: dict[str, Any]) -> Array:
    coords = []

    def site(name: str, prior: Distribution, start: Array) -> Array:
        transform = biject_to(prior.support)
        free = jnp.nan_to_num(transform.inv(jnp.asarray(start)), posinf=0, neginf=0)  # it may be outside the support
        coords.append(free.ravel())
        return transform(free)

    Sites(site, priors).parameters(structure, transforms)
    return jnp.concatenate(coords)


@Program
def draw_from_prior(
    structure: Structure, transforms: Parts, priors: dict[str, Any], keys: Array
) -> tuple[Parts, Array]:
    """Proposals, and the logarithm of the chance with which each is to be kept."""

    def one(key: Array) -> tuple[Parts, Array]:
        def site(name: str, prior: Distribution, start: Array) -> Array:
            nonlocal key
            key, own = jax.random.split(key)
            return prior.sample(own)

        sites = Sites(site, priors)
        return sites.parameters(structure, transforms), sum(sites.weights.values(), jnp.zeros(()))

    return lax.map(one, as_key(keys))
