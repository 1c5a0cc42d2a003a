"""The likelihood with the states integrated out, and its gradient.

    log L = log p(y | mode) + log prior kernel(mode) - log det(I + prior covariance @ precision) / 2

This is Laplace's approximation, and exact when the observations are linear and Gaussian. The gradient comes
from the smoother (Fisher's identity), so no loop is differentiated. The mode's own movement matters only
through the determinant; one more smoothing pass accounts for it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mortss.statespace.arrays import Array
from mortss.statespace.filter import filter_covariances
from mortss.statespace.lanes import in_lanes
from mortss.statespace.mode import Expansion, Mode, find_mode, newton_step
from mortss.statespace.smoother import Path, log_prior_kernel, smooth_covariances, smooth_means
from mortss.statespace.system import Evidence, System

# "quadratic": the expansion is exact. "linear": its precision is the Hessian. "curved": it has a bend too.
Shape = Literal["quadratic", "linear", "curved"]


class Marginal(NamedTuple):
    loglik: Float[Array, ""]  # NaN if no mode was found
    params_gradient: Any
    system_gradient: System
    states: Float[Array, "year state"]
    filtered_cov: Float[Array, "year state state"]
    evidence: Evidence


def marginalise(
    expand: Callable[[Any, Array], Expansion],
    params: Any,
    system: System,
    start: Float[Array, "year factor"],
    shape: Shape,
    slack: Array | float = 0.0,
) -> Marginal:
    """`expand(params, factors)` describes the observations; `start` and `slack` are as in `find_mode`."""
    if shape == "quadratic":
        mode = newton_step(system, start, expand(params, start))
    else:
        mode = find_mode(partial(expand, params), system, start, slack)
    factors = start.shape[1]
    centre = mode.evidence.centre
    fitted = mode.path.states[:, :factors]
    # The determinant leaves the bend out: with it, the likelihood has poles wherever two modes merge.
    covariances = mode.covariances
    if shape == "curved":
        covariances = in_lanes(filter_covariances, system, mode.precision)
    spread = in_lanes(smooth_covariances, system, covariances, mode.precision)

    def observed_terms(params: Any, factors: Array) -> tuple[Array, Array, Array]:
        expansion = expand(params, factors)
        return expansion.loglik.sum(), expansion.score, expansion.precision

    (loglik, _, _), pull_back = jax.vjp(observed_terms, params, fitted)
    by_precision = -spread.factor_cov / 2  # the determinant's part of the gradient
    drag = jax.tree.map(jnp.zeros_like, mode.path)
    lag = jnp.zeros(())
    if shape != "quadratic":
        _, slope = pull_back((jnp.zeros(()), jnp.zeros_like(fitted), by_precision))
        drag = _response(system, mode, slope)
        lag = (slope * (fitted - centre)).sum()  # the determinant was taken one short step before the mode
    params_gradient, _ = pull_back((jnp.ones(()), drag.states[:, :factors], by_precision))

    prior_gradient, kernel = in_lanes(_prior_terms, system, mode.path, drag)
    total = loglik + kernel - covariances.log_determinant.sum() / 2 + lag
    return Marginal(
        loglik=jnp.where(mode.found & covariances.definite, total, jnp.nan),
        params_gradient=params_gradient,
        system_gradient=jax.tree.map(lambda a, b: a - b / 2, prior_gradient, spread.log_determinant_gradient),
        states=mode.path.states,
        filtered_cov=covariances.filtered,
        evidence=Evidence(fitted, mode.evidence.slope(fitted), mode.precision),
    )


def _prior_terms(system: System, path: Path, drag: Path) -> tuple[System, Array]:
    """The prior kernel's gradient in the system, with that of its change along `drag`; and the kernel."""

    def dragged(system: System) -> tuple[Array, Array]:
        kernel, change = jax.jvp(lambda at: log_prior_kernel(system, at), (path,), (drag,))
        return (kernel + change).sum(), kernel

    return jax.grad(dragged, has_aux=True)(system)


def _response(system: System, mode: Mode, push: Float[Array, "year factor"]) -> Path:
    """How far the mode moves when `push` is added to the score."""
    still = system._replace(drift=jnp.zeros_like(system.drift), initial_mean=jnp.zeros_like(system.drift))
    pushed = Evidence(jnp.zeros_like(push), push, mode.evidence.precision)
    return in_lanes(smooth_means, still, mode.covariances, pushed)
