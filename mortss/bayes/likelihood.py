"""The likelihood as a piece of a user's own NumPyro model."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
from numpyro.distributions import Distribution

from mortss.bayes.sites import Sites
from mortss.core.estimates import loglik, require_64_bits
from mortss.core.likelihood import marginal_loglik
from mortss.core.problem import FIRST_YEAR, Problem
from mortss.core.structure import Parts
from mortss.errors import ModelError
from mortss.statespace.arrays import Array


class Likelihood:
    """What `model.likelihood(data)` returns. Call it inside a NumPyro model, with 64-bit arithmetic switched on."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def __call__(self, name: str = "", given: Mapping[str, Any] | None = None) -> Array:
        """Sample the parameters and add the log-likelihood, which is also returned. The factors are integrated out.

        name: goes before the names of its sites, so that a model can hold several.
        given: by reported name, a NumPyro distribution to use as the prior, or a value such as a site of your own.
            With a value for every parameter nothing is sampled, and this is `ms.loglik`.
        """
        require_64_bits()
        problem = self._problem
        if (values := self._every_value(given)) is not None:
            height = loglik(values, problem)
            log_prior = jnp.zeros(())
        else:
            sites = self._sites(name, given, _sampled)
            form = problem.structure.form(sites.parameters(problem.structure, self._transforms))
            height, _ = marginal_loglik(
                problem.observation, problem.observed, form, problem.guess_from(problem.factors)
            )
            log_prior = sites.log_prior
        numpyro.factor(f"{_prefix(name)}likelihood", jnp.where(jnp.isnan(height), -jnp.inf, height) + log_prior)
        return height

    def start(self, name: str = "", given: Mapping[str, Any] | None = None) -> dict[str, Array]:
        """Its sites at the first estimates, for NumPyro's `init_to_value`. NumPyro's random starts are too far off."""
        require_64_bits()
        values: dict[str, Array] = {}
        if self._every_value(given) is None:
            sites = self._sites(name, given, lambda site, prior, start: values.setdefault(site, start))
            sites.parameters(self._problem.structure, self._transforms)
        return values

    def _every_value(self, given: Mapping[str, Any] | None) -> dict[str, Any] | None:
        """`given` in the parameters' own shapes, if it leaves nothing to sample."""
        if not given or any(isinstance(value, Distribution) for value in given.values()):
            return None
        first = self._problem._first_estimates()
        if not first.keys() - set(FIRST_YEAR) <= given.keys():
            return None
        return {
            name: jnp.broadcast_to(jnp.asarray(value), first[name].shape) if name in first else value
            for name, value in given.items()
        }

    @property
    def _transforms(self) -> Parts:
        return jax.tree.map(jnp.asarray, self._problem.transforms)

    def _sites(self, name: str, given: Mapping[str, Any] | None, site: Any) -> Sites:
        return Sites(lambda parameter, *rest: site(_prefix(name) + parameter, *rest), given or {})


def _sampled(site: str, prior: Distribution, start: Array) -> Array:
    try:
        return numpyro.sample(site, prior)
    except AssertionError:  # NumPyro's way of saying that it has no random key
        raise ModelError(
            f"{site} has to be sampled, so call this inside a NumPyro model. For the likelihood at given values, use "
            "ms.loglik(params, model.problem(data))."
        ) from None


def _prefix(name: str) -> str:
    return f"{name}/" if name else ""
