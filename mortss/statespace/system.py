"""The state equation, and what the data say about the states."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Float

from mortss.statespace.arrays import Array


class System(NamedTuple):
    """s[t+1] = transition s[t] + drift + N(0, innovation_cov), with s[0] ~ N(initial_mean, initial_cov).

    The factors, which are all that the observations depend on, are the first states. Either covariance may
    be singular. With an `innovation_scale`, each state's innovation into year t is multiplied by its row t.
    Its last row holds for all later years.
    """

    transition: Float[Array, "state state"]
    drift: Float[Array, " state"]
    innovation_cov: Float[Array, "state state"]
    initial_mean: Float[Array, " state"]
    initial_cov: Float[Array, "state state"]
    innovation_scale: Float[Array, "year state"] | None = None

    def scale_into(self, start: int, stop: int) -> Float[Array, "*row year state"]:
        assert self.innovation_scale is not None
        return self.innovation_scale[..., np.minimum(np.arange(start, stop), self.innovation_scale.shape[-2] - 1), :]

    def scales_after_first(self, years: int) -> Float[Array, "year state"] | None:
        """Of the innovations into so many years after the first."""
        if self.innovation_scale is None:
            return None
        return self.innovation_scale[np.minimum(1 + np.arange(years), len(self.innovation_scale) - 1)]

    def scaled(self, rows: Float[Array, "year state"]) -> Float[Array, "year state"]:
        """`rows` for the years after the first, times the scale of the innovations into them."""
        return rows if self.innovation_scale is None else rows * self.scales_after_first(len(rows))


class Evidence(NamedTuple):
    """Each year's observations, collapsed to the log-density score'd - d'precision d / 2, d = f - centre.

    The precision may be singular, and is zero in a year without data.
    """

    centre: Float[Array, "year factor"]
    score: Float[Array, "year factor"]
    precision: Float[Array, "year factor factor"]

    def log_density(self, factors: Float[Array, "year factor"]) -> Float[Array, " year"]:
        return ((factors - self.centre) * (self.score + self.slope(factors)) / 2).sum(axis=1)

    def slope(self, factors: Float[Array, "year factor"]) -> Float[Array, "year factor"]:
        return self.score - (self.precision * (factors - self.centre)[:, None]).sum(axis=2)


def side_by_side(systems: Sequence[System], factors: Sequence[int]) -> System:
    """Independent systems as one. Its states are all their `factors`, and then all the others."""
    if len(systems) == 1:
        return systems[0]
    order = np.argsort(
        np.concatenate([np.arange(own.drift.size) >= n for own, n in zip(systems, factors, strict=True)]), kind="stable"
    )
    joined = [
        block_diag(*parts)[order][:, order] if parts[0].ndim == 2 else jnp.concatenate(parts)[order]
        for parts in zip(*(own[:5] for own in systems), strict=True)
    ]
    if not (years := max(0 if own.innovation_scale is None else len(own.innovation_scale) for own in systems)):
        return System(*joined)
    scales = [
        jnp.ones((years, own.drift.size)) if own.innovation_scale is None else own.scale_into(0, years)
        for own in systems
    ]
    return System(*joined)._replace(innovation_scale=jnp.hstack(scales)[:, order])


def as_states(factors: Array, size: int, axis: int) -> Array:
    """Extend an axis of factors with zeros for the states that are not factors."""
    widths = [(0, 0)] * factors.ndim
    widths[axis] = (0, size - factors.shape[axis])
    return jnp.pad(factors, widths)
