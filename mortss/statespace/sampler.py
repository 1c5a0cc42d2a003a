"""Draws of the whole state path given the evidence."""

from collections.abc import Callable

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
    perturbed = perturbation(system, evidence.precision)

    def draw(key: Array) -> Array:
        state_key, evidence_key = jax.random.split(key)
        for_states = jax.random.normal(state_key, covariances.filtered.shape[:2])
        for_evidence = jax.random.normal(evidence_key, evidence.score.shape)
        shocks, score = perturbed(for_states, for_evidence)
        return smooth_means(system, covariances, evidence._replace(score=evidence.score + score), shocks).states

    return jax.vmap(draw)(jax.random.split(key, draws))


def perturbation(system: System, precision: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
    """From standard normal numbers of their shapes, to the shocks to the states and the change in the score."""
    initial_root, innovation_root = jax.vmap(root)(jnp.stack([system.initial_cov, system.innovation_cov]))
    precision_roots = jax.vmap(root)(precision)

    def perturbed(for_states: Array, for_evidence: Array) -> tuple[Array, Array]:
        shocks = jnp.concatenate([for_states[:1] @ initial_root.T, system.scaled(for_states[1:] @ innovation_root.T)])
        return shocks, jax.vmap(matvec)(precision_roots, for_evidence)

    return perturbed
