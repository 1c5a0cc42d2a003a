"""The log-likelihood with the factors and any static effects integrated out.

The optimiser, NUTS and `ms.loglik` all call this one.
"""

from functools import partial
from typing import Any

import jax
from jaxtyping import Float

from mortss.core.observation import Emission, Observation, Observed
from mortss.core.structure import Form
from mortss.errors import ModelError
from mortss.statespace.arrays import Array
from mortss.statespace.laplace import Marginal, marginalise
from mortss.statespace.mode import Expansion, Latent


def marginal_loglik(
    observation: Observation,
    observed: Observed,
    form: Form,
    guess: Latent,
    slack: Array | float = 0.0,
) -> tuple[Float[Array, ""], Marginal]:
    """With what the data say about the states, which has no derivative.

    The search for their mode begins at `guess`. Some `slack` ends it sooner, as in `find_mode`.
    """
    loglik, marginal = _integrated(observation, observed, form, jax.lax.stop_gradient(guess), slack)
    return loglik + observation.total_normaliser(observed, form.emission.noise), marginal


def _expansion(observation: Observation, observed: Observed, emission: Emission, latent: Latent) -> Expansion:
    if latent.static is None:
        return observation.expand(observed, emission, latent.factors)
    return observation.expand_with_static(observed, emission, latent)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _integrated(
    observation: Observation, observed: Observed, form: Form, guess: Latent, slack: Array
) -> tuple[Array, Marginal]:
    expand = partial(_expansion, observation, observed)
    marginal = marginalise(expand, form.emission, form.system, guess, observation.shape, slack)
    return marginal.loglik, marginal


def _with_gradient(observation: Observation, *arguments: Any) -> tuple[tuple[Array, Marginal], Form]:
    """The smoother gives the gradient, so no loop is differentiated."""
    if any(leaf.perturbed for leaf in jax.tree.leaves(arguments[0])):
        raise ModelError("The likelihood has a gradient in the parameters, and none in the problem's data.")
    observed, form, guess, slack = jax.tree.map(lambda leaf: leaf.value, arguments)
    expand = partial(_expansion, observation, observed)
    marginal = marginalise(expand, form.emission, form.system, guess, observation.shape, slack)
    return (marginal.loglik, marginal), Form(marginal.params_gradient, marginal.system_gradient)


def _pulled_back(observation: Observation, gradient: Form, cotangents: tuple) -> tuple[None, Form, None, None]:
    return None, jax.tree.map(lambda slope: cotangents[0] * slope, gradient), None, None


_integrated.defvjp(_with_gradient, _pulled_back, symbolic_zeros=True)
