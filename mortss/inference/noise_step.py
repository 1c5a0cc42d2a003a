"""The noise's parameters by maximum likelihood, with the rates given."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from mortss._arrays import Array, Params
from mortss._blocks import Chart
from mortss.inference.curvature import analyse
from mortss.inference.observation import pad_cells
from mortss.noise.base import Cells, Noise
from mortss.runtime.padding import pad_years
from mortss.runtime.programs import Steps, program
from mortss.statespace.mode import select

_MOST_ITERATIONS = 100
_SETTLED = 1e-9  # a step, in chart units


class NoiseFit(NamedTuple):
    chart: Chart
    params: Params
    root: NDArray  # root @ root.T is the covariance of the chart's coordinates
    loglik: float


class _Point(NamedTuple):
    coords: Array
    loglik: Array
    slope: Array
    curvature: Array


def fit_noise(noise: Noise, predictor: NDArray, cells: Cells) -> Steps[NoiseFit]:
    chart = noise.chart(noise.start(predictor, cells), predictor)
    top, params = yield from _climb(noise, chart, pad_years(predictor), pad_cells(cells))
    root = analyse(np.eye(top.coords.size), top.slope, np.diag(top.curvature)).basis
    return NoiseFit(Chart(chart.anchor, top.coords), params, root, float(top.loglik))


@program
def _climb(noise: Noise, chart: Chart, predictor: Array, cells: Cells) -> tuple[_Point, Params]:
    """Newton's method with step halving. Each population has one coordinate at most, so the Hessian is diagonal."""

    def loglik(coords: Array) -> Array:
        params = noise.unpack(chart.anchor, coords)
        return (cells.weight * (noise.kernel(params, predictor, cells) + noise.normaliser(params, cells))).sum()

    def iterate(search: tuple[_Point, Array, Array]) -> tuple[_Point, Array, Array]:
        best, step, count = search
        coords = best.coords + step
        (value, slope), (_, curvature) = jax.jvp(jax.value_and_grad(loglik), (coords,), (jnp.ones_like(coords),))
        rose = (value >= best.loglik - 1e-14 * jnp.abs(value)) | (count == 0)
        newton = jnp.clip(slope / (jnp.abs(curvature) + 1e-12), -1, 1)
        return select(rose, _Point(coords, value, slope, curvature), best), jnp.where(rose, newton, step / 2), count + 1

    def unfinished(search: tuple[_Point, Array, Array]) -> Array:
        return (search[2] == 0) | (jnp.abs(search[1]) > _SETTLED).any() & (search[2] < _MOST_ITERATIONS)

    still = jnp.zeros_like(chart.coords)
    top, _, _ = lax.while_loop(unfinished, iterate, (_Point(chart.coords, jnp.zeros(()), still, still), still, 0))
    return top, noise.unpack(chart.anchor, top.coords)
