"""The log-density of the data given the factors, collapsed over ages."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mortss._arrays import Array, Params
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Curve, LinearCurve
from mortss.noise.base import Cells, Noise
from mortss.runtime.padding import pad_years
from mortss.statespace.laplace import Shape
from mortss.statespace.mode import Expansion


class Observed(NamedTuple):
    cells: Cells
    grid: AgeGrid


@dataclass(frozen=True)
class Observation:
    curve: Curve
    noise: Noise

    @property
    def shape(self) -> Shape:
        if not isinstance(self.curve, LinearCurve):
            return "curved"
        return "quadratic" if self.noise.quadratic else "linear"

    def expand(
        self, observed: Observed, params: tuple[Params, Params], factors: Float[Array, "year factor"]
    ) -> Expansion:
        """`params` are the curve's and the noise's. The noise's normaliser is left out."""
        (cells, grid), (curve_params, noise_params) = observed, params

        derivatives = partial(self.derivatives, cells, noise_params)
        n = factors.shape[1]
        if isinstance(self.curve, LinearCurve):
            intercept, loadings = self.curve.design(curve_params, grid)
            loglik, slope, weight = derivatives(jnp.atleast_2d(intercept) + factors @ loadings.T)
            products = (loadings[:, :, None] * loadings[:, None, :]).reshape(-1, n * n)
            return Expansion(loglik, slope @ loadings, (weight @ products).reshape(-1, n, n))

        def curve(factors: Array) -> Array:
            return self.curve.predictor(curve_params, factors, grid)

        # Years do not interact, so one tangent for each factor serves all the years at once.
        tangents = jnp.broadcast_to(jnp.eye(n)[:, None, :], (n, *factors.shape))
        predictor, push_forward = jax.linearize(curve, factors)
        loglik, slope, weight = derivatives(predictor)
        jacobian = jax.vmap(push_forward)(tangents)
        _, second = jax.linearize(jax.grad(lambda at: (slope * curve(at)).sum()), factors)
        moments = jnp.einsum("itx,jtx->tij", jacobian, jnp.concatenate([slope[None], jacobian * weight[None]]))
        return Expansion(loglik, moments[:, :, 0], moments[:, :, 1:], -jax.vmap(second, out_axes=1)(tangents))

    def derivatives(self, cells: Cells, noise_params: Params, predictor: Array) -> tuple[Array, Array, Array]:
        """Each year's log-density, then each cell's slope and negative curvature in the predictor."""
        ones = jnp.ones_like(predictor)

        def with_slope(at: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda at: cells.weight * self.noise.kernel(noise_params, at, cells), (at,), (ones,))

        (density, slope), (_, curvature) = jax.jvp(with_slope, (predictor,), (ones,))
        return density.sum(axis=1), slope, -curvature

    def normaliser(self, observed: Observed, noise_params: Params) -> Array:
        """The rest of each year's log-density."""
        return (observed.cells.weight * self.noise.normaliser(noise_params, observed.cells)).sum(axis=1)


def pad_cells(cells: Cells) -> Cells:
    padded = Cells(*map(pad_years, cells))
    padded.weight[len(cells.weight) :] = 0
    return padded


def observe(cells: Cells, grid: AgeGrid) -> Observed:
    return Observed(pad_cells(cells), grid)
