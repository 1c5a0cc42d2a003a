"""The recommended model."""

from dataclasses import dataclass, field

from mortss.curves.base import Curve
from mortss.curves.smooth import SmoothCurve, knots_between, stretched
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Dynamics
from mortss.dynamics.local_trend import LocalTrend
from mortss.dynamics.smooth_trend import SmoothLocalTrend
from mortss.errors import ModelError
from mortss.models.state_space import StateSpaceModel
from mortss.noise.base import Noise
from mortss.noise.links import LINKS

_OPEN_GROUP = 8  # years, at most, above its first age lies the age that stands for an open group


@dataclass(frozen=True, kw_only=True, repr=False)
class SmoothTrend(StateSpaceModel):
    """Log rates with a level and a slope that drift over time and are smooth across age, and a passing year effect.

    It suits any range of ages and any size of population. The sizes of its three kinds of shock are estimated under
    priors, which docs/models.md gives.
    """

    dynamics: Dynamics = field(default_factory=LocalTrend)

    def _curve(self, data: Mortality | None) -> SmoothCurve:
        if data is None:
            return SmoothCurve(LINKS["log"], knots_between(0, 95))
        last = data.ages[-1] + min(data.widths[-1] - 1, _OPEN_GROUP)
        return SmoothCurve(LINKS["log"], knots_between(data.ages[0], max(last, data.ages[0] + 2)))

    def _parts(self, data: Mortality | None) -> tuple[Curve, Dynamics, Noise]:
        if not isinstance(self.dynamics, LocalTrend):
            raise ModelError("SmoothTrend has too many factors for any dynamics but its own LocalTrend. Try PFM.")
        curve, _, noise = super()._parts(data)
        knots = self._curve(data).knots
        return curve, SmoothLocalTrend(knots, tuple(stretched(knots).tolist())), noise

    def _check_method(self, method: str, shocks: bool = False) -> None:
        super()._check_method(method, shocks)
        if method != "one-step":
            raise ModelError("SmoothTrend's factors are pinned by their dynamics, so it has no two-step estimator.")
