"""A model and its data as arrays, and the likelihood at a point of its coordinates."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mortss._words import counted, listing
from mortss.core.fixed import Fixed
from mortss.core.likelihood import marginal_loglik
from mortss.core.structure import Parts, Structure, dimension
from mortss.statespace.arrays import Array


class Evaluation(NamedTuple):
    height: Float[Array, ""]  # the log-likelihood plus log_prior; NaN if the factors have no mode
    log_prior: Float[Array, ""]
    barrier: Float[Array, ""]  # the part of that which keeps the dynamics stable
    gradient: Float[Array, " coordinate"]
    factors: Float[Array, "year factor"]  # smoothed; the best guess for the next evaluation
    watched: Float[Array, " state+factor"]  # the last state, then the mean factors
    state_cov: Float[Array, "state state"]  # of the last state
    total_precision: Float[Array, "factor factor"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """What `model.problem(data)` returns: a JAX pytree, with any populations on the first axis of its arrays.

    Its fields are private. The years are padded to a shared length with cells of no weight.
    """

    structure: Structure = field(metadata={"static": True})
    observation: Any = field(metadata={"static": True})  # an Observation, or a surrogate with its methods
    observed: Any  # the data, as the observation takes them
    years: Any  # how many of the padded years are real
    transforms: Parts  # the coordinates, laid out round the point from which a search starts
    factors: Float[Array, "year factor"]  # the first step's, which also give new coordinates their scale
    fixed: Fixed | None = None

    def at(self, transforms: Parts) -> Self:
        return replace(self, transforms=transforms)

    @property
    def mean_factors(self) -> Array:
        return self._mean_over_years(self.factors)

    def reported(self, move: Array) -> Array:
        """All the parameters of fit.params as one vector, at `move` from the transforms' coordinates."""
        params = self.structure.constrain(self.transforms, move)
        textbook, _, _ = self.structure.normalise(params, self.mean_factors)
        return jnp.concatenate([jnp.ravel(parameter.value) for parameter in self.structure.report(textbook)])

    def allowed(self, move: Array) -> Array:
        """`move`, corrected so that any fixed parameters keep their values."""
        return move if self.fixed is None else self.fixed.corrected(self.reported, move)

    def evaluate(
        self, move: Float[Array, " coordinate"], guess: Float[Array, "year factor"], slack: Array | float = 0.0
    ) -> Evaluation:
        """For one population, at `move` from the transforms' coordinates. The rest is as in `marginal_loglik`."""

        def height(move: Array) -> tuple[Array, tuple]:
            params, log_prior = self.structure.with_log_prior(self.transforms, self.allowed(move))
            form = self.structure.form(params)
            loglik, marginal = marginal_loglik(self.observation, self.observed, form, guess, slack)
            return loglik + log_prior, (params, log_prior, marginal)

        (value, (params, log_prior, marginal)), gradient = jax.value_and_grad(height, has_aux=True)(move)
        factors = marginal.evidence.centre
        last = self.years - 1
        return Evaluation(
            height=value,
            log_prior=log_prior,
            barrier=self.structure.process.barrier(params.process),
            gradient=gradient,
            factors=jnp.where(self._real_years, factors, guess),
            watched=jnp.concatenate([marginal.states[last], self._mean_over_years(factors)]),
            state_cov=marginal.filtered_cov[last],
            total_precision=marginal.evidence.precision.sum(axis=0),
        )

    @property
    def _real_years(self) -> Array:
        return (jnp.arange(len(self.factors)) < self.years)[:, None]

    def _mean_over_years(self, factors: Array) -> Array:
        return jnp.where(self._real_years, factors, 0).sum(axis=0) / self.years

    def __repr__(self) -> str:
        populations = counted(int(np.prod(np.shape(self.years))), "population")
        parameters = counted(dimension(self.transforms), "free parameter")
        return f"Problem({populations}, {parameters}, factors {listing(self.structure.curve.factor_names)})"
