"""The likelihood with the states integrated out, and its gradient.

    log L = log p(y | mode) + log prior kernel(mode) - log det(I + prior covariance @ precision) / 2

This is Laplace's approximation, and exact when the observations are linear and Gaussian. The gradient comes
from the smoother (Fisher's identity), so no loop is differentiated. The mode's own movement matters only
through the determinant; one more smoothing pass accounts for it. Static effects are integrated out in the same way, and
add a determinant of their own.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mortss.statespace.arrays import Array
from mortss.statespace.filter import Covariances, filter_covariances
from mortss.statespace.lanes import in_lanes
from mortss.statespace.mode import Expansion, Latent, Mode, find_mode, latent_of, newton_step
from mortss.statespace.smoother import Path, log_prior_kernel, smooth_covariances, smooth_means
from mortss.statespace.static import determinant_gradient, pushed_by
from mortss.statespace.system import Evidence, System, as_states

# "quadratic": the expansion is exact. "linear": its precision is the Hessian. "curved": it has a bend too.
Shape = Literal["quadratic", "linear", "curved"]


class Marginal(NamedTuple):
    loglik: Float[Array, ""]  # NaN if no mode was found
    params_gradient: Any
    system_gradient: System
    mode: Mode
    filtered_cov: Float[Array, "year state state"]
    evidence: Evidence  # at the mode


def marginalise(
    expand: Callable[[Any, Latent], Expansion],
    params: Any,
    system: System,
    start: Latent,
    shape: Shape,
    slack: Array | float = 0.0,
) -> Marginal:
    """`expand(params, latent)` describes the observations; `start` and `slack` are as in `find_mode`."""
    if shape == "quadratic":
        mode = newton_step(system, start, expand(params, start))
    else:
        mode = find_mode(partial(expand, params), system, start, slack)
    factors = start.factors.shape[1]
    fitted = latent_of(mode.path, factors)
    # The determinant leaves the bend out: with it, the likelihood has poles wherever two modes merge.
    covariances = mode.covariances
    if shape == "curved":
        covariances = in_lanes(filter_covariances, system, mode.precision)
    determinant_term, by_precisions, by_system = _determinant_term(system, mode, covariances)

    def observed_terms(params: Any, latent: Latent) -> tuple[Array, Latent, tuple]:
        """The log-density, its slopes, and what the determinant takes from it."""
        expansion = expand(params, latent)
        terms = expansion.static
        if terms is None:
            return expansion.height, Latent(expansion.score), (expansion.precision,)
        precisions = expansion.precision, terms.precision, terms.cross
        return expansion.height, Latent(expansion.score, terms.score), precisions

    (loglik, _, _), pull_back = jax.vjp(observed_terms, params, fitted)
    drag = jax.tree.map(jnp.zeros_like, mode.path)
    lag = jnp.zeros(())
    if shape != "quadratic":
        _, slope = pull_back((jnp.zeros(()), latent_of(drag, factors), by_precisions))
        drag = response(system, mode, slope)
        # The determinant was taken one short step before the mode.
        lag = sum(jax.tree.leaves(jax.tree.map(jnp.vdot, slope, mode.step)), lag)
    params_gradient, _ = pull_back((jnp.ones(()), latent_of(drag, factors), by_precisions))

    prior_gradient, kernel = in_lanes(_prior_terms, system, mode.path, drag)
    total = loglik + kernel + determinant_term + lag
    evidence = mode.evidence if mode.cross is None else pushed_by(mode.step.static, mode.cross, mode.evidence)
    return Marginal(
        loglik=jnp.where(mode.found & covariances.definite, total, jnp.nan),
        params_gradient=params_gradient,
        system_gradient=jax.tree.map(jnp.add, prior_gradient, by_system),
        mode=mode,
        filtered_cov=covariances.filtered,
        evidence=Evidence(fitted.factors, evidence.slope(fitted.factors), mode.precision),
    )


def _determinant_term(system: System, mode: Mode, covariances: Covariances) -> tuple[Array, tuple, System]:
    """Minus half its logarithm, with the gradients of that in the observations' precisions and in the system."""
    spread = in_lanes(smooth_covariances, system, covariances, mode.precision)
    term = -covariances.log_determinant.sum() / 2
    by_precision, by_system = jax.tree.map(lambda slope: -slope / 2, tuple(spread))
    if mode.responses is None:
        return term, (by_precision,), by_system
    more_by_precision, by_terms, more_by_system = determinant_gradient(system, mode.responses, by_precision.shape[1])
    return (
        term - mode.responses.log_determinant / 2,
        (by_precision + more_by_precision, *by_terms),
        jax.tree.map(jnp.add, by_system, more_by_system),
    )


def _prior_terms(system: System, path: Path, drag: Path) -> tuple[System, Array]:
    """The prior kernel's gradient in the system, with that of its change along `drag`; and the kernel."""

    def dragged(system: System) -> tuple[Array, Array]:
        kernel, change = jax.jvp(lambda at: log_prior_kernel(system, at), (path,), (drag,))
        return (kernel + change).sum(), kernel

    return jax.grad(dragged, has_aux=True)(system)


def response(system: System, mode: Mode, push: Latent) -> Path:
    """How far the mode moves when `push` is added to the scores."""
    still = system._replace(drift=jnp.zeros_like(system.drift), initial_mean=jnp.zeros_like(system.drift))
    pushed = Evidence(jnp.zeros_like(push.factors), push.factors, mode.evidence.precision)
    move = None
    if mode.responses is not None:
        assert push.static is not None
        on_states = as_states(push.factors, len(system.drift), axis=1)
        move = mode.responses.cov @ (push.static + jnp.tensordot(on_states, mode.responses.states, 2))
        pushed = pushed_by(move, mode.cross, pushed)
    return in_lanes(smooth_means, still, mode.covariances, pushed)._replace(static=move)
