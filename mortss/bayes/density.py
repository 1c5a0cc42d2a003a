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
from mortss._blocks import Chart
from mortss._structure import Parts, Structure
from mortss.bayes.sites import Sites
from mortss.errors import DataError
from mortss.inference.estimation import MOST_EVALUATIONS
from mortss.inference.likelihood import Problem, Target, target_of
from mortss.inference.one_step import NO_START
from mortss.inference.optimiser import Optimum, maximise
from mortss.runtime.padding import pad_years
from mortss.runtime.programs import Steps, program


@dataclass(frozen=True)
class _WithPriors(Structure):
    """Its first chart has all the coordinates, anchored to the blocks' own charts and the user's priors."""

    def weighed(self, charts: Parts, move: Array) -> tuple[Parts, Array]:
        (anchor, coords), used, densities = charts.curve, 0, []

        def site(name: str, prior: Distribution, start: Array) -> Array:
            nonlocal used
            transform = biject_to(prior.support)
            shape = transform.inverse_shape(prior.shape())
            free = (coords + move)[used : (used := used + int(np.prod(shape)))].reshape(shape)
            value = transform(free)
            densities.append(prior.log_prob(value).sum() + transform.log_abs_det_jacobian(free, value).sum())
            return value

        sites = Sites(site, anchor["priors"])
        return sites.parameters(self, anchor["charts"]), sum(densities, sites.log_weight)

    def recentred(self, charts: Parts, params: Parts, factors: NDArray) -> Parts:
        return charts


def posterior_target(structure: Structure) -> Target:
    return target_of(_WithPriors(structure.curve, structure.process, structure.noise))


def find_mode(structure: Structure, problem: Problem, factors: NDArray, priors: dict[str, Any]) -> Steps[Optimum]:
    """The coordinates suit NUTS best when they are laid out round the mode, so it is climbed to twice."""
    charts, start, nothing = problem.charts, pad_years(factors), Chart({}, np.zeros(0))
    for _ in range(2):
        whole = Chart({"charts": charts, "priors": priors}, (yield from _start(structure, charts, priors)))
        laid_out = problem._replace(charts=Parts(whole, nothing, nothing))
        optimum = yield from maximise(posterior_target(structure), laid_out, factors, start, MOST_EVALUATIONS)
        if optimum is None:
            raise DataError(NO_START + " Or a prior rules those estimates out." * bool(priors))
        charts, start = structure.charts(optimum.best.params, factors), optimum.best.factors
    assert optimum is not None
    return optimum


@program
def _start(structure: Structure, charts: Parts, priors: dict[str, Any]) -> Array:
    coords = []

    def site(name: str, prior: Distribution, start: Array) -> Array:
        transform = biject_to(prior.support)
        free = jnp.nan_to_num(transform.inv(jnp.asarray(start)), posinf=0, neginf=0)  # it may be outside the support
        coords.append(free.ravel())
        return transform(free)

    Sites(site, priors).parameters(structure, charts)
    return jnp.concatenate(coords)


@program
def draw_from_prior(structure: Structure, charts: Parts, priors: dict[str, Any], keys: Array) -> tuple[Parts, Array]:
    """Proposals, and the logarithm of the chance with which each is to be kept."""

    def one(key: Array) -> tuple[Parts, Array]:
        def site(name: str, prior: Distribution, start: Array) -> Array:
            nonlocal key
            key, own = jax.random.split(key)
            return prior.sample(own)

        sites = Sites(site, priors)
        return sites.parameters(structure, charts), sum(sites.weights.values(), jnp.zeros(()))

    return lax.map(one, keys)
