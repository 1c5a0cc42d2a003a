"""The smoother in Durbin and Koopman's form, which never inverts a state covariance."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from mortss.statespace.arrays import Array
from mortss.statespace.filter import Covariances, filter_means
from mortss.statespace.linalg import matmul, matvec, outer, sandwich, transposed
from mortss.statespace.system import Evidence, System, as_states


class Path(NamedTuple):
    """Smoothed states, with the duals r: the innovation that leads to `states[t]` is its covariance @ r[t]."""

    states: Float[Array, "year state"]
    duals: Float[Array, "year state"]
    static: Float[Array, " effect"] | None = None  # the static effects, if there are any


class Spread(NamedTuple):
    factor_cov: Float[Array, "year factor factor"]
    log_determinant_gradient: System  # of the sum over years, with the precisions held fixed


def smooth_means(
    system: System,
    covariances: Covariances,
    evidence: Evidence,
    shocks: Float[Array, "year state"] | None = None,
) -> Path:
    size, factors = covariances.gain.shape[1:3]
    filtered = filter_means(system, covariances, evidence, shocks)
    unexplained = evidence.slope(filtered[:, :factors])
    backward = transposed(system.transition)

    def year(later: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        gain, surprise = inputs
        carried = matvec(backward, later)
        dual = carried + as_states(surprise - matvec(transposed(gain), carried), size, axis=0)
        return dual, dual

    _, duals = lax.scan(year, jnp.zeros_like(system.drift), (covariances.gain, unexplained), reverse=True)
    carried = matmul(next_year(duals), system.transition)
    return Path(filtered + (covariances.filtered * carried[:, None]).sum(axis=2), duals)


def smooth_covariances(
    system: System, covariances: Covariances, precision: Float[Array, "year factor factor"]
) -> Spread:
    years, size, factors = covariances.gain.shape[:3]
    onward = jax.vmap(partial(matmul, system.transition))
    surprises = precision - jax.vmap(matmul)(precision, covariances.gain[:, :factors])
    surprises = as_states(as_states(surprises, size, axis=1), size, axis=2)
    # (I - gain)' transition': what next year's dual adds to this year's.
    backward_maps = (system.transition[None] - as_states(onward(covariances.gain), size, axis=2)).swapaxes(1, 2)

    def year(later: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        backward, surprise = inputs
        dual_cov = surprise + sandwich(backward, later)
        return dual_cov, dual_cov

    _, dual_covs = lax.scan(year, jnp.zeros_like(system.transition), (backward_maps, surprises), reverse=True)
    carried = onward(covariances.filtered)
    weighted = jax.vmap(matmul)(next_year(dual_covs), carried)
    shrinkage = jax.vmap(matmul)(carried[:, :, :factors].swapaxes(1, 2), weighted[:, :, :factors])
    by_innovation = dual_covs[1:]
    if (scales := system.scales_after_first(years - 1)) is not None:
        by_innovation = by_innovation * jax.vmap(outer)(scales, scales)
    gradient = jax.tree.map(jnp.zeros_like, system)._replace(
        transition=2 * weighted.sum(axis=0), innovation_cov=by_innovation.sum(axis=0), initial_cov=dual_covs[0]
    )
    return Spread(covariances.filtered[:, :factors, :factors] - shrinkage, gradient)


def log_prior_kernel(system: System, path: Path) -> Float[Array, ""]:
    """-e'Q⁻¹e / 2 summed over the path's innovations e, written as r'Qr / 2 - r'e.

    That form holds for a singular Q. It is also stationary in r, so rounding errors enter only squared, and
    its partial derivatives in the system are the total ones.
    """
    states, duals, _ = path
    first = matvec(system.initial_cov, duals[0]) / 2 - (states[0] - system.initial_mean)
    innovations = states[1:] - matmul(states[:-1], transposed(system.transition)) - system.drift[None]
    implied = system.scaled(matmul(system.scaled(duals[1:]), system.innovation_cov))
    return (duals[0] * first).sum(axis=0) + (duals[1:] * (implied / 2 - innovations)).sum(axis=(0, 1))


def next_year(values: Array) -> Array:
    return jnp.concatenate([values[1:], jnp.zeros_like(values[:1])])
