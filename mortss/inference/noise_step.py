"""The noise's parameters by maximum likelihood, with the rates given."""

from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from mortss._arrays import Array, Params, to_numpy
from mortss._blocks import Chart
from mortss.inference.curvature import analyse
from mortss.inference.observation import pad_cells, pad_years
from mortss.noise.base import Cells, Noise

_NUDGE = 1e-5


class NoiseFit(NamedTuple):
    chart: Chart
    params: Params
    root: NDArray  # root @ root.T is the covariance of the chart's coordinates
    loglik: float


def fit_noise(noise: Noise, predictor: NDArray, cells: Cells) -> NoiseFit:
    anchor, coords = noise.chart(noise.start(predictor, cells), predictor)
    data = jax.device_put((pad_years(predictor), pad_cells(cells)))

    @cache
    def at(*coords: float) -> tuple[tuple[NDArray, Params], NDArray]:
        return to_numpy(_cost(noise, anchor, np.array(coords), *data))

    def hessian(coords: NDArray) -> NDArray:
        columns = [at(*coords + nudge)[1] - at(*coords)[1] for nudge in _NUDGE * np.eye(coords.size)]
        return np.reshape(columns, (coords.size, coords.size)) / _NUDGE

    if coords.size:
        coords = minimize(lambda x: at(*x)[0][0], coords, jac=lambda x: at(*x)[1], hess=hessian, method="trust-exact").x
    (cost, params), gradient = at(*coords)
    root = analyse(np.eye(coords.size), -gradient, -hessian(coords)).basis
    return NoiseFit(Chart(anchor, coords), params, root, -float(cost))


@partial(jax.jit, static_argnums=0)
@partial(jax.value_and_grad, argnums=2, has_aux=True)
def _cost(noise: Noise, anchor: Params, coords: Array, predictor: Array, cells: Cells) -> tuple[Array, Params]:
    params = noise.unpack(anchor, coords)
    return -(cells.weight * (noise.kernel(params, predictor, cells) + noise.normaliser(params, cells))).sum(), params
