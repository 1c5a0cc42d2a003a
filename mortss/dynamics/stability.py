"""Keeping the roots of the error-correction form at or below 1."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from mortss.statespace.arrays import Array, Params
from mortss.statespace.linalg import inverse, matmul, sandwich

_DOUBLINGS = 9  # to 512 years
_FREE = -5.0  # the logarithm of the squared response up to which there is no penalty: a root of about 0.996


def barrier(params: Params, lags: int) -> Array:
    """Zero for stable dynamics, and steeply negative as a root nears 1.

    It is a function of the mean squared response to a shock 512 to 1,024 years later. That is at least 1 if a root is,
    and unlike the largest root it is smooth where two roots meet.
    """
    step = _stationary_part(params, lags)

    def double(carry: tuple, _: None) -> tuple[tuple, None]:
        """A power and the sum of the squares of those below it, each as a matrix of size 1 and a logarithm."""
        power, log_power, total, log_total = carry
        top = lax.stop_gradient(jnp.maximum(2 * log_power, 0.0))
        total = jnp.exp(-top) * total + jnp.exp(2 * log_power - top) * sandwich(power, total)
        power = matmul(power, power)
        sizes = [lax.stop_gradient(jnp.abs(own).max()) + 1e-100 for own in (power, total)]
        return (
            power / sizes[0],
            2 * log_power + jnp.log(sizes[0]),
            total / sizes[1],
            log_total + top + jnp.log(sizes[1]),
        ), None

    zero = jnp.zeros(())
    power, log_power, total, log_total = lax.scan(double, (step, zero, jnp.eye(len(step)), zero), length=_DOUBLINGS)[0]
    response = jnp.log(jnp.trace(sandwich(power, total)) + 1e-100) + 2 * log_power + log_total - _DOUBLINGS * np.log(2)
    excess = jnp.maximum(response - _FREE, 0.0)
    return -(excess**3) / (5 + excess**2 / 20)  # linear far out, so that an explosive start is not thrown about


def _stationary_part(params: Params, lags: int) -> Array:
    """The transition of the relations and the lagged changes, which has all the roots but the common trends'."""
    n, relations = params["alpha"].shape
    scale = params["cov_scale"]
    change = jnp.hstack([params["alpha"], params["gamma"] @ jnp.kron(np.eye(lags), scale)])
    kept = params.get("kept", jnp.ones(relations))[:relations]
    rows = [kept[:, None] * (np.eye(relations, change.shape[1]) + params["beta"][:n].T @ change)]
    if lags:
        rows += [inverse(scale) @ change, np.eye(n * (lags - 1), change.shape[1], relations)]
    return jnp.vstack(rows)
