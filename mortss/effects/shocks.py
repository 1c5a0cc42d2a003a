"""Shocks: an excess that is smooth in age and fades, and a part of it that may last.

Their states get innovations only in and just after the shock years. The scale of those comes from a rough measure of
each year's excess, so that a war and a bad winter are each allowed their own size.
"""

from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._age_scale import correlations, knots_for, spline_loadings
from mortss._arrays import Params
from mortss.curves.ages import AgeGrid
from mortss.data.layout import side_by_side
from mortss.data.mortality import Mortality
from mortss.data.shocks import excess_by_year
from mortss.effects.base import Effect
from mortss.noise.base import counts, filled
from mortss.runtime.padding import padded_length
from mortss.statespace.system import System

_KNOT_SPACING, _LENGTH, _COMMON_SHARE = 0.19, 0.25, 0.4
_SMALLEST_SCALE = 0.1  # in log rates
_FADING_SD = 0.3  # of the share of an excess that is left a year later, where half of it is expected
_LASTING_SD = 0.15  # of the share of a year's excess that stays for good
_YEARS_AFTER = 4  # for which the pace of the fading is uncertain


def shock_effects(years: tuple[int, ...], half_life: float) -> tuple[Effect, ...]:
    return (Shock(years, half_life), Lasting(years, half_life)) if years else ()


@dataclass(frozen=True)
class _InShockYears(Effect):
    """The years and the half-life reach compiled code as constants."""

    years: tuple[int, ...] = field(compare=False, repr=False)
    half_life: float = field(compare=False, repr=False)

    def system(self, params: Params) -> System:
        count, scale = params["loadings"].shape[1], params["scale"]
        unit, zeros = jnp.eye(count), jnp.zeros(count)
        return System(params["decay"] * unit, zeros, unit, zeros, scale[0] ** 2 * unit, jnp.outer(scale, 1 + zeros))

    def _excess(self, data: Mortality) -> tuple[NDArray, NDArray]:
        """In the padded years and a few more: at all ages together, and at the ages that were hit hardest."""
        excess = np.zeros((2, padded_length(len(data.years)) + _YEARS_AFTER + 1))
        struck = np.flatnonzero(np.isin(data.years, self.years))
        found = np.abs(excess_by_year(data, self.years)[:, struck])
        excess[:, struck] = found[0], np.maximum(found.max(axis=0), _SMALLEST_SCALE)
        return excess[0], excess[1]


@dataclass(frozen=True)
class Shock(_InShockYears):
    name = "shock"

    def constants(self, data: Mortality, grid: AgeGrid) -> Params:
        knots, decay, (overall, scale) = knots_for(data, _KNOT_SPACING), 0.5 ** (1 / self.half_life), self._excess(data)
        shapes = spline_loadings(knots, grid.ages) @ np.linalg.cholesky(correlations(knots, _LENGTH, _COMMON_SHARE))
        loadings = grid.mean(shapes.T).T
        if count := len(data.populations):  # they share the age pattern, and each has a level of its own
            loadings = np.hstack([np.tile(loadings, (count, 1)), np.kron(np.eye(count), np.ones((len(loadings), 1)))])
        left, since, fading_sd = 0.0, np.inf, 2 * _FADING_SD * np.sqrt(decay * (1 - decay))
        for year, own in enumerate(scale.copy()):
            left, since = (max(own / 2, overall[year]), 0) if own else (left, since + 1)
            scale[year] = own or fading_sd * left * decay ** (since - 1) * (since <= _YEARS_AFTER)
        return {"loadings": loadings, "decay": np.float64(decay), "scale": scale}

    def guess(self, params: Params, data: Mortality) -> NDArray:
        """From each shock year's deaths over those at the rates of the nearest ordinary year."""
        deaths, exposures, weight = map(side_by_side, counts(filled(data)))
        struck, loadings = np.isin(data.years, self.years), params["loadings"]
        factors, ordinary = np.zeros((len(deaths), loadings.shape[1])), np.flatnonzero(~struck & weight.any(axis=1))
        for year in np.flatnonzero(struck) if len(ordinary) else ():
            near = ordinary[np.abs(ordinary - year).argmin()]
            trust = weight[year] * weight[near] * np.minimum(deaths[[year, near]].min(axis=0), 100)
            ratio = (deaths[year] + 0.5) / (deaths[near] + 0.5) * exposures[near] / exposures[year]
            moments = loadings.T * trust @ loadings + np.eye(loadings.shape[1]) / params["scale"][year] ** 2
            factors[year] = np.linalg.solve(moments, loadings.T @ (trust * np.log(ratio)))
        return factors

    def formula(self, params: Params) -> list[str]:
        return [f"added: shock[t,x] = {params['decay']:.3g} shock[t-1,x] + in shock years a new excess, smooth in age"]


@dataclass(frozen=True)
class Lasting(_InShockYears):
    name = "lasting"

    def constants(self, data: Mortality, grid: AgeGrid) -> Params:
        loadings = np.ones((data.deaths.size // len(data.years), 1))
        return {"loadings": loadings, "decay": np.float64(1), "scale": _LASTING_SD * self._excess(data)[0]}

    def formula(self, params: Params) -> list[str]:
        return [f"added: lasting[t] = lasting[t-1] + in shock years Normal(0, ({_LASTING_SD} of the excess)^2)"]
