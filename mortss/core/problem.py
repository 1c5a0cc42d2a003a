"""A model and its data as arrays, and the likelihood at a point of its coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.blocks.base import Parameter
from mortss.core.fixed import Fixed
from mortss.core.likelihood import marginal_loglik
from mortss.core.structure import Parts, Structure, dimension
from mortss.statespace.arrays import Array, Params, in_64_bits
from mortss.statespace.mode import Latent, Mode
from mortss.statespace.smoother import Path
from mortss.statespace.static import Responses

FIRST_YEAR = ("initial_mean", "initial_sd")  # constants of the dynamics, which go with the scale of the factors


class StaticSpread(NamedTuple):
    """What the data leave open of the static effects, given the parameters."""

    cov: Float[Array, "effect effect"]
    state_response: Float[Array, "state effect"]  # how the last state's mean moves with them
    count: Float[Array, ""]  # their effective number


class Evaluation(NamedTuple):
    height: Float[Array, ""]  # the log-likelihood plus log_prior; NaN if the factors have no mode
    log_prior: Float[Array, ""]
    barrier: Float[Array, ""]  # the part of that which keeps the dynamics stable
    gradient: Float[Array, " coordinate"]
    latent: Latent  # smoothed; the best guess for the next evaluation
    watched: Float[Array, " watched"]  # the last state, the mean factors, and any static effects
    state_cov: Float[Array, "state state"]  # of the last state, given those effects
    total_precision: Float[Array, "factor factor"]
    static_spread: StaticSpread | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """What `model.problem(data)` returns: a JAX pytree, with any populations on the first axis of its arrays.

    Only `start` is public. The years are padded to a shared length with cells of no weight.
    """

    structure: Structure = field(metadata={"static": True})
    observation: Any = field(metadata={"static": True})  # an Observation, or a surrogate with its methods
    observed: Any  # the data, as the observation takes them
    years: Any  # how many of the padded years are real
    transforms: Parts  # the coordinates, laid out round the point from which a search starts
    factors: Float[Array, "year factor"]  # the first step's, which also give new coordinates their scale
    fixed: Fixed | None = None

    @property
    @in_64_bits
    def start(self) -> dict[str, NDArray]:
        """The classical estimates, from which a fit's search starts. They are like `fit.estimates`."""
        return {name: np.array(value) for name, value in self._first_estimates().items()}

    def _first_estimates(self) -> Params:
        still = np.zeros((*np.shape(self.years), dimension(self.transforms)))
        return for_each_population(_first_estimates, still, self)

    def _estimates(self, move: Array, mean_factors: Array) -> Params:
        textbook, _, _ = self.structure.normalise(self.structure.constrain(self.transforms, move), mean_factors)
        return estimates_of(self.structure.report(textbook), textbook.process)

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

    @property
    def static_prior(self) -> Any:
        return getattr(self.observed, "static_prior", None)  # a surrogate's data have none

    def guess_from(self, factors: Any) -> Latent:
        """For one population or a batch, with any static effects at zero."""
        prior = self.static_prior
        return Latent(factors, None if prior is None else np.zeros(prior.smooth_share.shape))

    def evaluate(self, move: Float[Array, " coordinate"], guess: Latent, slack: Array | float = 0.0) -> Evaluation:
        """For one population, at `move` from the transforms' coordinates. The rest is as in `marginal_loglik`."""
        return self.evaluate_with_mode(move, guess, slack)[0]

    def evaluate_with_mode(self, move: Array, guess: Latent, slack: Array | float) -> tuple[Evaluation, Mode]:
        def height(move: Array) -> tuple[Array, tuple]:
            params, log_prior = self.structure.with_log_prior(self.transforms, self.allowed(move))
            form = self.structure.form(params)
            loglik, marginal = marginal_loglik(self.observation, self.observed, form, guess, slack)
            return loglik + log_prior, (params, log_prior, marginal)

        (value, (params, log_prior, marginal)), gradient = jax.value_and_grad(height, has_aux=True)(move)
        path = marginal.mode.path
        evaluation = Evaluation(
            height=value,
            log_prior=log_prior,
            barrier=self.structure.process.barrier(params.process),
            gradient=gradient,
            latent=Latent(jnp.where(self._real_years, marginal.evidence.centre, guess.factors), path.static),
            watched=self.watched(path),
            state_cov=marginal.filtered_cov[self.years - 1],
            total_precision=marginal.evidence.precision.sum(axis=0),
            static_spread=self._static_spread(params, marginal.mode.responses),
        )
        return evaluation, marginal.mode

    def watched(self, path: Path) -> Array:
        parts = [path.states[self.years - 1], self._mean_over_years(path.states[:, : self.factors.shape[1]])]
        return jnp.concatenate(parts if path.static is None else [*parts, path.static])

    def _static_spread(self, params: Parts, responses: Responses | None) -> StaticSpread | None:
        if responses is None:
            return None
        sizes = self.structure.curve.static_sizes(params.curve, self.static_prior)  # type: ignore[attr-defined]
        left_open = jnp.vdot(responses.cov, self.static_prior.precision(sizes))
        return StaticSpread(responses.cov, responses.states[self.years - 1], len(sizes) - left_open)

    @property
    def _real_years(self) -> Array:
        return (jnp.arange(len(self.factors)) < self.years)[:, None]

    def _mean_over_years(self, factors: Array) -> Array:
        return jnp.where(self._real_years, factors, 0).sum(axis=0) / self.years

    def __repr__(self) -> str:
        populations = counted(int(np.prod(np.shape(self.years))), "population")
        parameters = counted(dimension(self.transforms), "free parameter")
        return f"Problem({populations}, {parameters}, factors {listing(self.structure.curve.factor_names)})"


def estimates_of(reported: list[Parameter], process: Params) -> Params:
    """What `fit.estimates` holds, from the textbook's parameters."""
    values = {parameter.name: parameter.value for parameter in reported if np.size(parameter.value)}
    return values | {name: process[name] for name in FIRST_YEAR if name in process}


def for_each_population(function: Callable, argument: Any, problem: Problem) -> Any:
    """`function` of a problem's one population, or of each."""
    if np.ndim(problem.years):
        function = jax.vmap(function)
    return function(argument, problem)


@jax.jit
def _first_estimates(still: Array, problem: Problem) -> Params:
    return problem._estimates(still, problem.mean_factors)
