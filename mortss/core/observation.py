"""The log-density of the data given the factors, collapsed over ages."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mortss.curves.ages import AgeGrid
from mortss.curves.base import Curve, LinearCurve
from mortss.curves.static_effects import StaticPrior
from mortss.noise.base import Cells, Noise
from mortss.runtime.padding import pad_years
from mortss.statespace.arrays import Array, Params
from mortss.statespace.laplace import Shape
from mortss.statespace.mode import Expansion, Latent
from mortss.statespace.static import StaticTerms


class Observed(NamedTuple):
    cells: Cells
    grid: AgeGrid
    condensed: Cells | None = None  # as `Noise.condensed` gives them; the first step needs none
    static_prior: StaticPrior | None = None  # without it, any static effects are taken as known


class Emission(NamedTuple):
    """The parameters of the observation equation. The factors are the curve's, then the effects' in order of name."""

    curve: Params
    noise: Params
    effects: dict[str, Array] = {}  # noqa: RUF012  (never changed) Each one's loadings, (age, factor).

    @property
    def loadings(self) -> list[Array]:
        return [self.effects[name] for name in sorted(self.effects)]

    @property
    def effect_factors(self) -> int:
        return sum(own.shape[-1] for own in self.effects.values())

    def with_static(self, static: Array | None) -> "Emission":
        return self if static is None else self._replace(curve=self.curve | {"static": static})

    def added(self, factors: Array) -> dict[str, Array]:
        """What each effect adds to the curve, (..., year, age)."""
        found, start = {}, factors.shape[-1] - self.effect_factors
        for name, loadings in sorted(self.effects.items()):
            found[name] = factors[..., start : (start := start + loadings.shape[-1])] @ loadings.swapaxes(-1, -2)
        return found


@dataclass(frozen=True)
class Observation:
    curve: Curve
    noise: Noise

    @property
    def shape(self) -> Shape:
        if not isinstance(self.curve, LinearCurve):
            return "curved"
        return "quadratic" if self.noise.quadratic else "linear"

    def design(self, emission: Emission, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        """A linear curve's intercept, and its loadings with the effects' beside them."""
        assert isinstance(self.curve, LinearCurve)
        intercept, loadings = self.curve.design(emission.curve, grid, years)
        return intercept, jnp.hstack([loadings, *emission.loadings])

    def predictor(self, emission: Emission, factors: Array, grid: AgeGrid) -> Float[Array, "year age"]:
        own = factors[:, : factors.shape[1] - emission.effect_factors]
        return sum(emission.added(factors).values(), self.curve.predictor(emission.curve, own, grid))

    def expand(self, observed: Observed, emission: Emission, factors: Float[Array, "year factor"]) -> Expansion:
        """The noise's normaliser is left out."""
        derivatives, n = partial(self.derivatives, observed.cells, emission.noise), factors.shape[1]
        if isinstance(self.curve, LinearCurve):
            loadings, by_cell = self.linear_derivatives(observed, emission, factors)
            return _collapsed(loadings, *by_cell)

        def curve(factors: Array) -> Array:
            return self.curve.predictor(emission.curve, factors, observed.grid)

        # Years do not interact, so one tangent for each factor serves all the years at once.
        own = factors[:, : (count := n - emission.effect_factors)]
        tangents = jnp.broadcast_to(jnp.eye(count)[:, None, :], (count, *own.shape))
        predictor, push_forward = jax.linearize(curve, own)
        loglik, slope, weight = derivatives(sum(emission.added(factors).values(), predictor))
        linear = [
            jnp.broadcast_to(columns.T[:, None], (columns.shape[1], *slope.shape)) for columns in emission.loadings
        ]
        jacobian = jnp.concatenate([jax.vmap(push_forward)(tangents), *linear])
        _, second = jax.linearize(jax.grad(lambda at: (slope * curve(at)).sum()), own)
        bend = jnp.pad(-jax.vmap(second, out_axes=1)(tangents), [(0, 0), (0, n - count), (0, n - count)])
        moments = jnp.einsum("itx,jtx->tij", jacobian, jnp.concatenate([slope[None], jacobian * weight[None]]))
        return Expansion(loglik, moments[:, :, 0], moments[:, :, 1:], bend)

    def expand_with_static(self, observed: Observed, emission: Emission, latent: Latent) -> Expansion:
        """In the curve's static effects too, with their prior."""
        curve: Any = self.curve
        prior = observed.static_prior
        assert prior is not None and latent.static is not None
        emission = emission.with_static(latent.static)
        loadings, (loglik, slope, weight) = self.linear_derivatives(observed, emission, latent.factors)
        regressors = curve.regressors(emission.curve, len(slope))
        count = len(latent.static)
        sizes = curve.static_sizes(emission.curve, prior)
        prior_precision = prior.precision(sizes)
        pull = prior_precision @ latent.static
        terms = StaticTerms(
            log_prior=-latent.static @ pull / 2 - prior.log_determinant - jnp.log(sizes).sum(),
            score=regressors.sums(slope, count) - pull,
            precision=regressors.products(weight, count) + prior_precision,
            cross=regressors.products_with(loadings, weight, count),
        )
        return _collapsed(loadings, loglik, slope, weight)._replace(static=terms)

    def linear_derivatives(self, observed: Observed, emission: Emission, factors: Array) -> tuple[Array, tuple]:
        """A linear curve's loadings, and the `derivatives` at these factors."""
        intercept, loadings = self.design(emission, observed.grid, len(factors))
        predictor = jnp.atleast_2d(intercept) + factors @ loadings.T
        return loadings, self.derivatives(observed.cells, emission.noise, predictor)

    def derivatives(self, cells: Cells, noise_params: Params, predictor: Array) -> tuple[Array, Array, Array]:
        """Each year's log-density, then each cell's slope and negative curvature in the predictor."""
        ones = jnp.ones_like(predictor)

        def with_slope(at: Array) -> tuple[Array, Array]:
            return jax.jvp(
                lambda at: cells.weight * self.noise.censored_kernel(noise_params, at, cells), (at,), (ones,)
            )

        (density, slope), (_, curvature) = jax.jvp(with_slope, (predictor,), (ones,))
        # As a product, or XLA would merge it with the sum over years into one long sum, which rounds worse.
        return density @ jnp.ones(density.shape[1]), slope, -curvature

    def normaliser(self, observed: Observed, noise_params: Params) -> Array:
        """The rest of each year's log-density."""
        return (observed.cells.weight * self.noise.normaliser(noise_params, observed.cells)).sum(axis=1)

    def total_normaliser(self, observed: Observed, noise_params: Params) -> Array:
        """The sum of those, from far fewer terms."""
        if observed.condensed is None:
            return self.normaliser(observed, noise_params).sum()
        return (observed.condensed.weight * self.noise.normaliser(noise_params, observed.condensed)).sum()


def _collapsed(loadings: Array, loglik: Array, slope: Array, weight: Array) -> Expansion:
    n = loadings.shape[1]
    products = (loadings[:, :, None] * loadings[:, None, :]).reshape(-1, n * n)
    return Expansion(loglik, slope @ loadings, (weight @ products).reshape(-1, n, n))


def observe(noise: Noise | None, cells: Cells, grid: AgeGrid) -> Observed:
    """With the years padded. Given the `noise`, a batch's cells are also condensed for its likelihood."""
    years = cells.weight.shape[-2]
    padded = Cells(*(pad_years(table, axis=-2) for table in cells))
    padded.weight[..., years:, :] = 0
    return Observed(padded, grid, None if noise is None else noise.condensed(cells))
