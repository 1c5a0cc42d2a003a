"""The smoother in Durbin and Koopman's form, which never inverts a state covariance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from mortss._arrays import Array
from mortss.statespace.filter import Covariances, filter_means
from mortss.statespace.linalg import matmul, matvec, sandwich
from mortss.statespace.system import Evidence, System, as_states


class Path(NamedTuple):
    """Smoothed states, with the duals r: the innovation that leads to `states[t]` is its covariance @ r[t]."""

    states: Float[Array, "year state"]
    duals: Float[Array, "year state"]


class Spread(NamedTuple):
    factor_cov: Float[Array, "year factor factor"]
    log_determinant_gradient: System  # of the sum over years, with the precisions held fixed


def smooth_means(
    system: System,
    covariances: Covariances,
    evidence: Evidence,
    shocks: Float[Array, "year state"] | None = None,
) -> Path:
    size, factors = covariances.gain.shape[1:]
    filtered = filter_means(system, covariances, evidence, shocks)
    unexplained = evidence.slope(filtered[:, :factors])

    def year(later: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        gain, own = inputs
        carried = matvec(system.transition.T, later)
        dual = carried + as_states(own - matvec(gain.T, carried), size)
        return dual, dual

    _, duals = lax.scan(year, jnp.zeros(size), (covariances.gain, unexplained), reverse=True)
    return Path(filtered + matvec(covariances.filtered, matmul(_next_year(duals), system.transition)), duals)


def smooth_covariances(
    system: System, covariances: Covariances, precision: Float[Array, "year factor factor"]
) -> Spread:
    size, factors = covariances.gain.shape[1:]
    surprise = precision - matmul(precision, covariances.gain[:, :factors])
    surprise = jnp.pad(surprise, [(0, 0), (0, size - factors), (0, size - factors)])

    def year(later: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        backward, own = inputs
        dual_cov = own + sandwich(backward, later)
        return dual_cov, dual_cov

    inputs = (_backward_maps(system, covariances), surprise)
    _, dual_covs = lax.scan(year, jnp.zeros((size, size)), inputs, reverse=True)
    carried = matmul(system.transition, covariances.filtered)
    shrinkage = sandwich(carried[:, :, :factors].swapaxes(1, 2), _next_year(dual_covs))
    scale = system.scaled(jnp.ones((len(dual_covs) - 1, size)))
    gradient = System(
        transition=2 * jnp.einsum("tji,tjk->ik", dual_covs[1:], carried[:-1]),
        drift=jnp.zeros(size),
        innovation_cov=(scale[:, :, None] * dual_covs[1:] * scale[:, None, :]).sum(axis=0),
        initial_mean=jnp.zeros(size),
        initial_cov=dual_covs[0],
        innovation_scale=jax.tree.map(jnp.zeros_like, system.innovation_scale),  # it is given, not estimated
    )
    return Spread(covariances.filtered[:, :factors, :factors] - shrinkage, gradient)


def log_prior_kernel(system: System, path: Path) -> Float[Array, ""]:
    """-e'Q⁻¹e / 2 summed over the path's innovations e, written as r'Qr / 2 - r'e.

    That form holds for a singular Q. It is also stationary in r, so rounding errors enter only squared, and
    its partial derivatives in the system are the total ones.
    """
    states, duals = path
    first = matvec(system.initial_cov, duals[0]) / 2 - (states[0] - system.initial_mean)
    innovations = states[1:] - matmul(states[:-1], system.transition.T) - system.drift[None, :]
    implied = system.scaled(matmul(system.scaled(duals[1:]), system.innovation_cov))
    return (duals[0] * first).sum() + (duals[1:] * (implied / 2 - innovations)).sum()


def _backward_maps(system: System, covariances: Covariances) -> Float[Array, "year state state"]:
    """(I - gain)' transition': what next year's dual adds to this year's."""
    absorbed = matmul(system.transition, covariances.gain)
    return jnp.swapaxes(system.transition[None] - as_states(absorbed, system.drift.size), 1, 2)


def _next_year(values: Array) -> Array:
    return jnp.concatenate([values[1:], jnp.zeros_like(values[:1])])
