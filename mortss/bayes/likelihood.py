"""The likelihood as a piece of a user's own NumPyro model."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpyro

from mortss._arrays import Array
from mortss._structure import Parts, Structure
from mortss.bayes.sites import Sites
from mortss.errors import ModelError
from mortss.inference.likelihood import Problem
from mortss.statespace.laplace import marginalise


class Likelihood:
    """What `model.likelihood(data)` returns. Call it inside a NumPyro model, with 64-bit arithmetic switched on."""

    def __init__(self, structure: Structure, problem: Problem, start: Array) -> None:
        self._structure, self._problem, self._start = structure, problem, start

    def __call__(self, name: str = "", given: Mapping[str, Any] | None = None) -> Array:
        """Sample the parameters and add the log-likelihood, which is also returned. The factors are integrated out.

        name: goes before the names of its sites, so that a model can hold several.
        given: by reported name, a NumPyro distribution to use as the prior, or a value such as a site of your own.
        """
        sites, prefix = self._sites(name, given, lambda site, prior, start: numpyro.sample(site, prior)), _prefix(name)
        loglik = self._loglik(sites.parameters(self._structure, self._charts))
        numpyro.factor(f"{prefix}likelihood", jnp.where(jnp.isnan(loglik), -jnp.inf, loglik) + sites.log_prior)
        return loglik

    def start(self, name: str = "", given: Mapping[str, Any] | None = None) -> dict[str, Array]:
        """Its sites at the first estimates, for NumPyro's `init_to_value`. NumPyro's random starts are too far off."""
        values: dict[str, Array] = {}
        sites = self._sites(name, given, lambda site, prior, start: values.setdefault(site, start))
        sites.parameters(self._structure, self._charts)
        return values

    @property
    def _charts(self) -> Parts:
        return jax.tree.map(jnp.asarray, self._problem.transforms)

    def _sites(self, name: str, given: Mapping[str, Any] | None, site: Any) -> Sites:
        if jnp.zeros(()).dtype != "float64":
            raise ModelError("The likelihood needs 64-bit arithmetic. Call numpyro.enable_x64() first.")
        return Sites(lambda own, *rest: site(_prefix(name) + own, *rest), given or {})

    def _loglik(self, params: Parts) -> Array:
        observation = self._structure.observation
        expand = partial(observation.expand, self._problem.observed)

        def with_gradient(emission: tuple, system: Any) -> tuple[Array, tuple]:
            marginal = marginalise(expand, emission, system, jnp.asarray(self._start), observation.shape)
            return marginal.loglik, (marginal.params_gradient, marginal.system_gradient)

        integrated = jax.custom_vjp(lambda *arguments: with_gradient(*arguments)[0])
        integrated.defvjp(with_gradient, lambda gradients, weight: jax.tree.map(lambda own: weight * own, gradients))
        rest = observation.normaliser(self._problem.observed, params.noise).sum()
        return rest + integrated(*self._structure.form(params))


def _prefix(name: str) -> str:
    return f"{name}/" if name else ""
