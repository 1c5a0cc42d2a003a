"""A persistent departure from a curve: smooth in age, with a slope that fades."""

from dataclasses import dataclass

from mortss.blocks.age_scale import correlations, spline_loadings
from mortss.curves.ages import AgeGrid
from mortss.data.batch import Batch
from mortss.dynamics.smooth_trend import DEPARTURE_SD, Slope, local_trend, trend_shapes
from mortss.effects.base import Effect
from mortss.statespace.arrays import Params
from mortss.statespace.system import System

_FIRST_SD, _FIRST_LENGTH = 0.15, 0.08
# Rougher in age and slower to fade than SmoothTrend's: it must also undo the curve's own drift where that is wrong.
_SLOPE = Slope((0.0015, 0.003, 0.004, 0.004, 0.003, 0.001, 0.0005), length=0.5, cosines=6, damping=0.96)


@dataclass(frozen=True)
class Discrepancy(Effect):
    """A level and a slope like SmoothTrend's, without its long run, which is left to the curve."""

    knots: tuple[float, ...]
    name = "discrepancy"
    mimics_the_curve = True
    size_priors = (("discrepancy_level", 0.2), ("discrepancy_slope", 0.15))

    def constants(self, data: Batch, grid: AgeGrid) -> Params:
        return {"loadings": grid.grouped(spline_loadings(self.knots, grid.ages))}

    def system(self, params: Params) -> System:
        first_cov = _FIRST_SD**2 * correlations(self.knots, _FIRST_LENGTH)
        shapes = trend_shapes(self.knots, DEPARTURE_SD, [_SLOPE])
        return local_trend(shapes, params["discrepancy_level"], params["discrepancy_slope"], first_cov)

    def formula(self, params: Params) -> list[str]:
        return [
            "added: discrepancy[t,x] = discrepancy[t-1,x] + slope[t-1,x] + discrepancy_level e[t,x]",
            f"slope[t,x] = {_SLOPE.damping} slope[t-1,x] + discrepancy_slope u[t,x],  e and u smooth in age",
        ]
