"""Default priors for the coefficients of the error-correction form, in the units of its transform."""

import jax.numpy as jnp
import numpy as np

from mortss.blocks.priors import Priors
from mortss.dynamics.innovations import DRIFT_SD
from mortss.statespace.arrays import Array, Params
from mortss.statespace.linalg import inverse, root, sandwich
from mortss.statespace.system import System

_ALPHA_SD = 0.5  # standard deviations of the changes, for one of the relation
_GAMMA_SD = 0.3
_RADIUS_SD = 0.1
_NOISE_FLOOR = 0.01  # about what the factors' errors add to a drift's variance, as a share of what their changes do
_SQUARINGS = 6  # to 64 years
_LARGE_RESPONSE = 10.0


def default(rank: int, constants: Params, start: Params, priors: Priors, *, with_beta: bool) -> Params:
    beta, metric, axes = start["beta"], constants["metric"], constants["beta_axes"]
    if with_beta and 0 < rank < axes.shape[1]:
        beta = beta.at[:, :rank].set(axes @ _uniform_space(axes.T @ metric @ beta[:, :rank], priors))
    if own := constants["beta_basis"][:, rank * (axes.shape[1] - rank) :].shape[1]:  # the stationary factors' own terms
        beta += priors.spanned("beta_terms", 0 * beta, DRIFT_SD * constants["beta_basis"][:, -own:])
    return {
        "alpha": priors.spanned("alpha", start["alpha"], _ALPHA_SD * constants["alpha_basis"]),
        "beta": beta,
        "gamma": priors.spanned("gamma", start["gamma"], _GAMMA_SD * constants["gamma_basis"]),
    }


def centred_terms(constants: Params, start: Params, params: Params, priors: Priors, *, walking: bool) -> Array:
    """The prior is on the mean changes when the relations are at their means. `walking`: they are a walk's drifts."""

    def offset(own: Params) -> Array:
        return own["alpha"] @ (constants["centring"] @ own["beta"]).T

    basis, spread, (n, count) = DRIFT_SD * constants["terms_basis"], None, start["terms"].shape
    if walking:
        # A walk's drift is known as well as its innovations are small, which would be a funnel.
        relative = sandwich(inverse(start["cov_scale"]), params["cov"]) + _NOISE_FLOOR * np.eye(n)
        spread = jnp.kron(root(relative), np.eye(count))
    return priors.spanned("terms", start["terms"] + offset(start), basis, spread) - offset(params)


def _uniform_space(start: Array, priors: Priors) -> Array:
    """An orthonormal basis of a space that is uniform among those of its dimension.

    The span of normal columns is. It is independent of their lengths and angles, so holding those near a start's
    changes no prior, and spares NUTS a cone.
    """
    columns = priors.auxiliary("beta", start)
    excess = columns.T @ columns - np.eye(start.shape[1])
    priors.weigh("beta_lengths", -(excess**2).sum() / (8 * _RADIUS_SD**2), identification=True)
    basis: list[Array] = []
    for column in columns.T:
        for earlier in basis:
            column = column - earlier * (earlier @ column)
        basis.append(column / jnp.linalg.norm(column))
    return jnp.stack(basis, axis=1)


def discourage_explosions(system: System, scale: Array, lags: int, priors: Priors) -> None:
    """A shock is seldom ten times its size after 64 years, which a root of 1.04 would make it."""
    n, power = len(scale), system.transition
    for _ in range(_SQUARINGS):
        power = power @ power
    response = inverse(scale) @ (power[:n, :n] + (power[:n, n : 2 * n] if lags else 0)) @ scale
    priors.weigh("stability", -jnp.log1p(((response**2).sum() / n / _LARGE_RESPONSE**2) ** 2))
