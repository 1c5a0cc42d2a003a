"""Draws of the whole state path given the evidence."""

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mortss.statespace.arrays import Array
from mortss.statespace.filter import filter_covariances
from mortss.statespace.linalg import matvec, root
from mortss.statespace.smoother import smooth_means
from mortss.statespace.system import Evidence, System


def sample_states(key: Array, system: System, evidence: Evidence, draws: int) -> Float[Array, "draw year state"]:
    """Smooth a problem whose prior and evidence are each perturbed by their own noise: an exact draw."""
    covariances = filter_covariances(system, evidence.precision)
    initial_root, innovation_root = jax.vmap(root)(jnp.stack([system.initial_cov, system.innovation_cov]))
    evidence_root = jax.vmap(root)(evidence.precision)

    def draw(key: Array) -> Array:
        state_key, evidence_key = jax.random.split(key)
        normal = jax.random.normal(state_key, covariances.filtered.shape[:2])
        shocks = jnp.concatenate([normal[:1] @ initial_root.T, system.scaled(normal[1:] @ innovation_root.T)])
        score = evidence.score + jax.vmap(matvec)(evidence_root, jax.random.normal(evidence_key, evidence.score.shape))
        return smooth_means(system, covariances, evidence._replace(score=score), shocks).states

    return jax.vmap(draw)(jax.random.split(key, draws))
