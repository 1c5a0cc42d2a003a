"""The log-posterior in unconstrained coordinates, in the form that the optimiser takes."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray
from numpyro.distributions import Distribution, biject_to

from mortss._arrays import Array
from mortss._blocks import Transform
from mortss._structure import Parts, Structure
from mortss.bayes.sites import Sites
from mortss.errors import DataError
from mortss.inference.conditional import as_key
from mortss.inference.estimation import MOST_EVALUATIONS
from mortss.inference.likelihood import Problem, Target, target_of
from mortss.inference.one_step import NO_START
from mortss.inference.optimiser import Optimum, maximise
from mortss.runtime.batches import take
from mortss.runtime.programs import Program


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

    def recentred(self, transforms: Parts, params: Parts, factors: NDArray) -> Parts:
        return transforms


def posterior_target(structure: Structure) -> Target:
    return target_of(_WithPriors(*structure.blocks))


def find_mode(structure: Structure, problem: Problem, factors: NDArray, priors: dict[str, Any]) -> Optimum:
    """The coordinates suit NUTS best when they are laid out round the mode, so it is climbed to twice."""
    transforms, start, nothing = problem.transforms, factors, Transform({}, np.zeros(0))
    for _ in range(2):
        whole = Transform({"transforms": transforms, "priors": priors}, (_start(structure, transforms, priors)))
        laid_out = problem._replace(transforms=Parts(whole, nothing, nothing, nothing))
        one = take(jax.tree.map(np.asarray, (laid_out, factors, start)), None)
        optimum = take(maximise(posterior_target(structure), one[0], one[1], one[2], MOST_EVALUATIONS), 0)
        if np.isnan(optimum.best.loglik):
            raise DataError(NO_START + " Or a prior rules those estimates out." * bool(priors))
        transforms, start = structure.unconstrain(optimum.best.params, factors[: problem.years]), optimum.best.factors
    return optimum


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
