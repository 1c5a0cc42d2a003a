"""Shocks: an excess that is smooth in age and fades, and a part of it that may last.

Their states get innovations only in and just after the shock years. The scale of those comes from a rough measure of
each year's excess, so that a war and a bad winter are each allowed their own size. A rise that was only proposed may
also last as a whole, or be no shock at all: inference/rises.py weighs those accounts.
"""

from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.age_scale import correlations, knots_for, spline_loadings
from mortss.curves.ages import AgeGrid
from mortss.data.batch import Batch
from mortss.data.shocks import excess_by_year
from mortss.effects.base import Effect
from mortss.noise.base import counts, filled
from mortss.runtime.padding import padded_length
from mortss.statespace.arrays import Params
from mortss.statespace.system import System

_KNOT_SPACING, _LENGTH, _COMMON_SHARE = 0.19, 0.25, 0.4
_SMALLEST_SCALE = 0.06  # in log rates
_YOUNG_AGES, _YOUNG_SHAPE = (14, 19, 26, 35, 50), (0, 1.4, 1.4, 0.8, 0)  # of the deaths that a war adds
_FADING_SD = 0.35  # of the share of an excess that is left a year later, where half of it is expected
_LASTING_SD = 0.15  # of the share of a year's excess that stays for good
_OPEN_SD = 0.5  # of that share, while it is open whether the rise passes
_YEARS_AFTER = 4  # for which the pace of the fading is uncertain
_AT_REST = 0.15  # a rise that changes by less than this share of itself in a year is coming to rest
_LARGEST_STEP = 0.3  # in log rates: no larger is the scale of what stays, unless the whole rise does

PASSES, LASTS, ORDINARY = ACCOUNTS = range(3)  # of a rise
OPEN = 3  # none of them yet: the rise may fade or stay, as it does while the parameters are estimated


def shock_effects(half_life: float, proposed: bool) -> tuple[Effect, ...]:
    return Shock(half_life), Lasting(proposed)


def accounted(effects: Params, accounts: NDArray) -> Params:
    """A batch's effects, with the given account of each year's rise. The last of `accounts` holds for later years."""
    shock = effects["shock"]
    lasting = effects["lasting"]
    later = shock["scale"].shape[1] - accounts.shape[1]
    accounts = np.pad(accounts, [(0, 0), (0, later)], "edge")[..., None]
    fading = shock["scale"] * np.isin(accounts, (PASSES, OPEN))
    staying = np.select(
        [accounts == PASSES, accounts == LASTS, accounts == OPEN],
        [lasting["if_passing"], lasting["if_lasting"], lasting["scale"]],
    )
    return effects | {"shock": shock | {"scale": fading}, "lasting": lasting | {"scale": staying}}


@dataclass(frozen=True)
class _InShockYears(Effect):
    """The years reach compiled code as arrays. A member without any has states that stay at zero."""

    def system(self, params: Params) -> System:
        scale = params["scale"]
        unit = jnp.eye(params["loadings"].shape[1])
        zeros = jnp.zeros(len(unit))
        return System(params["decay"] * unit, zeros, unit, zeros, jnp.diag(scale[0] ** 2), scale)


def _loadings(data: Batch, grid: AgeGrid) -> NDArray:
    """(member, age, state). If the data have young adults, the last state is theirs."""
    knots = knots_for(data.labels, _KNOT_SPACING)
    root = np.linalg.cholesky(correlations(knots, _LENGTH, _COMMON_SHARE))
    columns = [grid.grouped(spline_loadings(knots, grid.ages) @ root)]
    if _has_young_adults(data):
        columns.append(grid.grouped(np.interp(grid.ages, _YOUNG_AGES, _YOUNG_SHAPE)[..., None]))
    if count := len(data.populations):
        # A joint model's populations share the age pattern, and each has a level of its own.
        levels = np.kron(np.eye(count), np.ones((len(data), len(data.ages), 1)))
        columns = [levels, *(np.tile(shapes, (1, count, 1)) for shapes in columns)]
    return np.concatenate(columns, axis=2)


def _has_young_adults(data: Batch) -> bool:
    return bool(((data.ages > _YOUNG_AGES[0]) & (data.ages <= _YOUNG_AGES[-2])).any())


def _excess(data: Batch, states: int) -> NDArray:
    """(member, year, state), in the padded years and a few more: the rough size of what each state must carry."""
    excess = np.abs(excess_by_year(data))
    by_state = np.repeat(excess[:, 0, :, None], states, axis=2)
    if _has_young_adults(data):
        by_state[..., -1] = excess[:, 1]
    return _padded(data.shocks[..., None] * by_state)


def _floor(data: Batch) -> NDArray:
    """(member, year, 1): the smallest scale, which is zero outside the shock years."""
    return _padded(_SMALLEST_SCALE * data.shocks[..., None])


def _padded(by_year: NDArray) -> NDArray:
    years = by_year.shape[1]
    return np.pad(by_year, [(0, 0), (0, padded_length(years) + _YEARS_AFTER + 1 - years), (0, 0)])


@dataclass(frozen=True)
class Shock(_InShockYears):
    half_life: float = field(compare=False, repr=False)  # it too reaches compiled code as an array
    name = "shock"

    def constants(self, data: Batch, grid: AgeGrid) -> Params:
        decay = 0.5 ** (1 / self.half_life)
        loadings = _loadings(data, grid)
        scale = self._scale(_excess(data, loadings.shape[2]), _floor(data), decay)
        return {"loadings": loadings, "decay": np.full(len(data), decay), "scale": scale}

    def _scale(self, excess: NDArray, floor: NDArray, decay: float) -> NDArray:
        """Of the innovations: a shock year's own excess, and then the doubt about how fast that fades."""
        fading_sd = 2 * _FADING_SD * np.sqrt(decay * (1 - decay))
        scale = np.maximum(excess, floor)
        latest = np.zeros_like(scale[:, 0])
        years_since = np.full((len(scale), 1), np.inf)
        for year in range(scale.shape[1]):
            struck = floor[:, year] > 0
            latest = np.where(struck, scale[:, year], latest)
            years_since = np.where(struck, 0, years_since + 1)
            fading = fading_sd * latest * decay ** (years_since - 1) * (years_since <= _YEARS_AFTER)
            scale[:, year] = np.where(struck, latest, fading)
        return scale

    def guess(self, params: Params, data: Batch) -> NDArray:
        """From each shock year's deaths over those at the rates of the nearest ordinary year."""
        deaths, exposures, weight = map(data.side_by_side, counts(filled(data)))
        ordinary = ~data.shocks & weight.any(axis=2)
        member, year = np.nonzero(data.shocks & ordinary.any(axis=1, keepdims=True))
        distance = np.where(ordinary[member], np.abs(np.arange(len(data.years)) - year[:, None]), np.inf)
        struck = member, year
        near = member, distance.argmin(axis=1)

        trust = weight[struck] * weight[near] * np.minimum(deaths[struck], deaths[near]).clip(max=100)
        ratio = (deaths[struck] + 0.5) / (deaths[near] + 0.5) * exposures[near] / exposures[struck]
        loadings = params["loadings"][member]
        weighted = loadings.mT * trust[:, None]
        moments = weighted @ loadings + np.eye(loadings.shape[2]) / params["scale"][struck][:, None] ** 2
        factors = super().guess(params, data)
        factors[struck] = np.linalg.solve(moments, weighted @ np.log(ratio)[..., None])[..., 0]
        return factors

    def formula(self, params: Params) -> list[str]:
        return [f"added: shock[t,x] = {params['decay']:.3g} shock[t-1,x] + in shock years a new excess, smooth in age"]


@dataclass(frozen=True)
class Lasting(_InShockYears):
    proposed: bool = field(compare=False, repr=False)  # whether a rule chose the years, and not the user
    name = "lasting"

    def constants(self, data: Batch, grid: AgeGrid) -> Params:
        loadings = _loadings(data, grid)
        excess = _excess(data, loadings.shape[2])
        floor = _floor(data)
        if_passing = _LASTING_SD * np.minimum(excess, _LARGEST_STEP)
        # A rise that has come to rest needs no further steps to last, though it needs new ones each year to pass.
        # Otherwise both take one scale: most states stay near zero, so the smaller would win whatever the rise did.
        change = np.abs(np.diff(excess, axis=1, prepend=0)) / np.maximum(excess, _SMALLEST_SCALE)
        unrest = np.minimum(change.max(axis=2, keepdims=True) / _AT_REST, 1)
        if_lasting = np.maximum(unrest * excess, floor)
        scale = if_passing
        if self.proposed:
            scale = np.maximum(_OPEN_SD * excess, floor).clip(max=_LARGEST_STEP)
        scales = {"scale": scale, "if_passing": if_passing, "if_lasting": if_lasting}
        return {"loadings": loadings, "decay": np.ones(len(data))} | scales

    def formula(self, params: Params) -> list[str]:
        return ["added: lasting[t,x] = lasting[t-1,x] + in shock years the part of the excess that stays"]
