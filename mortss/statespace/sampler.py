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

    def draw(key: Array) -> Array:
        state_key, evidence_key = jax.random.split(key)
        for_states = jax.random.normal(state_key, covariances.filtered.shape[:2])
        for_evidence = jax.random.normal(evidence_key, evidence.score.shape)
        shocks, score = perturbed(system, evidence.precision, for_states, for_evidence)
        return smooth_means(system, covariances, evidence._replace(score=evidence.score + score), shocks).states

    return jax.vmap(draw)(jax.random.split(key, draws))


def perturbed(system: System, precision: Array, for_states: Array, for_evidence: Array) -> tuple[Array, Array]:
    """The shocks to the states and the change in the score, from standard normal numbers of their shapes."""
    initial_root, innovation_root = jax.vmap(root)(jnp.stack([system.initial_cov, system.innovation_cov]))
    shocks = jnp.concatenate([for_states[:1] @ initial_root.T, system.scaled(for_states[1:] @ innovation_root.T)])
    return shocks, jax.vmap(matvec)(jax.vmap(root)(precision), for_evidence)
