"""The migration from saved format 1, which held internal coordinates where format 2 holds a model's own arrays.

It relies on each block's `constrain` meaning what it did in mortss 0.1, which the files in tests/results/format_1
check. A block whose coordinates or constants change leaves its earlier self here, as SmoothTrend's dynamics have.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from mortss.blocks.age_scale import stretched
from mortss.blocks.base import Transform
from mortss.core.structure import Form, Parts, Structure
from mortss.curves.ages import AgeGrid
from mortss.curves.smooth import SmoothCurve
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Process
from mortss.forecast.origin import Origin, Values, compacted, for_every_row
from mortss.forecast.trends import trend_origin
from mortss.inference.solution import Moments
from mortss.results.normalised import describe, origin_of, reported_draws
from mortss.runtime.padding import pad_years
from mortss.runtime.programs import Program
from mortss.runtime.trees import as_batch, take
from mortss.statespace.arrays import Array, Params
from mortss.statespace.system import System

_BLOCKS = ("curve", "process", "noise")
_SIZES = ("level_size", "slope_size", "transitory_size")


def origins(model: Any, data: Mortality, kind: str, saved: dict[str, Any], states: NDArray | None) -> list[Origin]:
    if kind == "Trends":
        return [trend_origin(**saved)]
    if kind == "Pool":
        members = zip(model.models, saved["members"], saved["weights"], strict=True)
        found = [
            (origins(own, data, kind, arrays, None), share)
            for own, member, share in members
            for kind, arrays in member.items()
        ]
        return [origin._replace(share=share * origin.share) for own, share in found for origin in own]
    structure, grid = _structure(model, data), AgeGrid(**saved["grid"])
    return [
        _of_a_fit(structure, saved, grid, states, len(data.years))
        if kind == "Origin"
        else _of_draws(structure, saved, grid)
    ]


def _of_a_fit(structure: Structure, saved: dict[str, Any], grid: AgeGrid, states: NDArray | None, years: int) -> Origin:
    given = [Transform(own.get("anchor", {}), own["coords"]) for own in map(saved["charts"].get, _BLOCKS)]
    transforms, n = Parts(*[*given, Transform({}, np.zeros(0))]), len(structure.process.names)
    last = saved["state"][:n]
    factors = np.tile(last, (years, 1))
    state = Moments(saved["state"], saved["state_sensitivity"], saved["state_cov"])
    mean = Moments(last, 0 * state.slope[:n], np.zeros((n, n)))
    described = describe(structure, transforms, saved["root"], mean, pad_years(factors), grid)
    if states is not None:  # the file has them only as scale * (factors - shift)
        known = states[np.isfinite(states[:, 0])] / described.model.scale
        described = described._replace(model=described.model._replace(shift=last - known[-1]))
        factors = states / described.model.scale + described.model.shift
    return take(origin_of(structure, *as_batch((state, described, factors, grid))), 0)


def _of_draws(structure: Structure, saved: dict[str, Any], grid: AgeGrid) -> Origin:
    factors = saved["factors"]
    params = for_every_row(Parts(*(saved.get("params", {}).get(name, {}) for name in Parts._fields)), len(factors))
    _, scale, shift = reported_draws(structure, params, factors, grid)
    form = compacted(_forms(structure, params))
    return Origin(Values(form, factors, saved["state"], saved["smoothed_state"], scale, shift), grid)


@Program
def _forms(structure: Structure, params: Parts) -> Form:
    return jax.vmap(structure.form)(params)


def _structure(model: Any, data: Mortality) -> Structure:
    curve, dynamics, noise = model._parts(data)
    if not isinstance(curve, SmoothCurve):
        return Structure.of(curve, dynamics, noise)
    oldest = max(data.ages[-1] + min(data.widths[-1] - 1, 8), data.ages[0] + 2)
    ends, ages = stretched([data.ages[0], oldest]), np.linspace(data.ages[0], oldest, 2000)
    places = np.linspace(ends[0], ends[1], max(int(np.ceil((ends[1] - ends[0]) / 0.07)), 2) + 1)
    curve = _SmoothCurve(curve.link, tuple(np.interp(places, stretched(ages), ages).round(1).tolist()))
    return Structure(curve, _SmoothTrend(curve.factor_names, curve.knots), noise)


@dataclass(frozen=True)
class _SmoothCurve(SmoothCurve):
    size_priors = ()


@dataclass(frozen=True)
class _SmoothTrend(Process):
    """Its states are the factors, then cosine coefficients of a transitory effect, the slope and the long-run slope."""

    knots: tuple[float, ...]
    fewest_years = 5

    def constrain(self, constants: Params, coords: Array) -> Params:
        return dict(zip(_SIZES, jnp.exp(coords), strict=True))

    def system(self, params: Params) -> System:
        n, places = len(self.knots), stretched(self.knots)

        def by_age(*sd: float) -> NDArray:
            return np.exp(np.interp(self.knots, (0, 10, 25, 50, 75, 95), np.log(sd)))

        def cosines(sd: NDArray, length: float, count: int) -> NDArray:
            order = np.arange(count)
            weights = np.where(order, 1, np.sqrt(0.5)) / (1 + (order * length) ** 2)
            return sd[:, None] * np.cos(np.pi * np.outer(places, order)) * weights / np.sqrt((weights**2).sum() / 2)

        passing = cosines(by_age(0.015, 0.015, 0.014, 0.011, 0.017, 0.025), 0.4, 3)
        slope = cosines(by_age(0.002, 0.0035, 0.003, 0.0028, 0.0028, 0.0012), 0.5, 6)
        transition = np.diag(np.repeat([1, 0, 0.95, 1], [n, 3, 6, 3]))
        transition[:n, n:] = np.hstack([-passing, slope, cosines(np.full(n, 0.01), 1.5, 3)])
        is_factor, is_passing, is_slope, is_long_run = np.repeat(np.eye(4), [n, 3, 6, 3], axis=1)
        enters = np.diag(is_passing)
        enters[:n, n : n + 3] = passing
        level, distance = (
            by_age(0.02, 0.026, 0.045, 0.02, 0.01, 0.014),
            np.sqrt(3) * np.abs(places[:, None] - places) / 0.05,
        )
        level_cov = block_diag(
            np.outer(level, level) * (0.4 + 0.6 * (1 + distance) * np.exp(-distance)), np.zeros((12, 12))
        )
        shared, slope_cov = (
            params["transitory_size"] ** 2 * (enters @ enters.T),
            params["slope_size"] ** 2 * np.diag(is_slope),
        )
        return System(
            transition=jnp.asarray(transition),
            drift=jnp.asarray(-0.015 * is_factor),
            innovation_cov=params["level_size"] ** 2 * level_cov + shared + slope_cov,
            initial_mean=jnp.zeros(n + 12),
            initial_cov=np.diag(is_factor + is_long_run) + shared + slope_cov / (1 - 0.95**2),
        )

    def rescale(self, params: Params, scale: Array, shift: Array) -> Params:
        return params

    def estimate(self, factors: NDArray, prior_sd: NDArray) -> Params:
        raise TypeError("These dynamics only open old files.")

    def formula(self, params: Params) -> list[str]:
        return []
