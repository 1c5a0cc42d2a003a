"""From a batch's origins to the arrays that their draws need. The square roots are taken here, once for all draws."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortss.core.age_padding import AgePadding
from mortss.forecast.origin import Origin
from mortss.statespace.system import System


class Revision(NamedTuple):
    """How the log rates of the years that happen move with a draw's numbers, and what those rates say of them."""

    response: NDArray  # (number, year, age), in units of the error with which the rates are observed
    gain: NDArray  # (number, year, age)


class Walk(NamedTuple):
    """The shapes are one member's. As in Values, a row is a draw of a posterior."""

    origin: Origin
    key: NDArray
    varies: NDArray  # for each number of the parameters and the static effects: 1 if it is drawn, and otherwise 0
    state_root: NDArray | None  # of the last state's covariance
    root: NDArray  # (row, state, state), of the innovations' covariance
    root_moves: NDArray | None  # (parameter, state, state)
    scales: NDArray  # (row, year, state), of the innovations. The walk is as long as these.
    revision: Revision | None = None


def walk_of(origin: Origin, keys: NDArray, years: int, vary_parameters: bool) -> Walk:
    system = origin.values.form.system
    members = len(keys)
    if origin.slopes is None or origin.slopes.innovation_cov is None:
        root = _root(system.innovation_cov)
        moves = None
    else:
        root, moves = root_and_moves(system.innovation_cov[:, 0], origin.slopes.innovation_cov)
        root = root[:, None]
    if system.innovation_scale is None:
        scales = np.ones((members, 1, years, 1))
    else:
        known = origin.values.factors.shape[2]
        scales = system.scale_into(known, known + years)
    state_root = None if origin.state_cov is None else _root(origin.state_cov)
    varies = np.full((members, origin.parameters), float(vary_parameters))
    if origin.static_slope is not None:  # like the states, they are unknown whatever the parameters are
        varies[:, -origin.static_slope.shape[1] :] = 1
    return Walk(without_the_past(origin), keys, varies, state_root, root, moves, scales)


def without_the_past(origin: Origin) -> Origin:
    """So that fits of other years share a program, and no more goes to the device than is used."""
    values = origin.values
    system = System(values.form.system.transition, values.form.system.drift, None, None, None)
    values = values._replace(form=values.form._replace(system=system), factors=values.factors[:, :1, -1:])
    slopes = None if origin.slopes is None else origin.slopes._replace(innovation_cov=None)
    return origin._replace(values=values, slopes=slopes, state_cov=None)


def with_padded_ages(origin: Origin, padding: AgePadding) -> Origin:
    values: Any = padding.pad(origin.values, axis=2)
    return origin._replace(values=values, grid=padding.pad(origin.grid), slopes=padding.pad(origin.slopes))


def root_and_moves(cov: NDArray, slopes: NDArray) -> tuple[NDArray, NDArray]:
    """A square root of `cov`, and how it moves with each parameter. Moving the root keeps every draw's valid.

    Each parameter moves the root as little as it can, in units that include each standard deviation's own uncertainty.
    Otherwise a state whose variance is nearly zero would pass its vast relative error on to those it correlates with.
    """
    by_parameter = np.moveaxis(slopes, -1, -3)
    variances = np.maximum(np.linalg.diagonal(cov), 1e-300)
    units = np.sqrt(variances + (np.linalg.diagonal(by_parameter) ** 2).sum(axis=-2) / (4 * variances))
    sizes, vectors = _axes(cov, units)
    outward = units[..., :, None] * vectors
    inward = (np.where(units > 1e-100, 1 / units, 0)[..., :, None] * vectors)[..., None, :, :]
    sums = np.maximum(sizes[..., :, None] ** 2 + sizes[..., None, :] ** 2, 1e-12)
    moves = inward.mT @ by_parameter @ inward * (sizes[..., None, :] / sums)[..., None, :, :]
    root = outward * sizes[..., None, :] @ vectors.mT
    return root, outward[..., None, :, :] @ moves @ vectors.mT[..., None, :, :]


def _root(cov: NDArray) -> NDArray:
    """From the correlations' symmetric square root, which is unique even where they are singular."""
    sd = np.sqrt(np.maximum(np.linalg.diagonal(cov), 1e-300))
    sizes, vectors = _axes(cov, sd)
    return sd[..., :, None] * (vectors * sizes[..., None, :]) @ vectors.mT


def _axes(cov: NDArray, units: NDArray) -> tuple[NDArray, NDArray]:
    """The square roots of the eigenvalues of `cov` in these units, with their vectors."""
    values, vectors = np.linalg.eigh(cov / units[..., :, None] / units[..., None, :])
    return np.sqrt(np.maximum(values, 0)), vectors
