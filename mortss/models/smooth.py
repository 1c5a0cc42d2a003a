"""The recommended model."""

from dataclasses import dataclass, field, replace

from mortss.blocks.age_scale import knots_for
from mortss.curves.base import Curve
from mortss.curves.smooth import SmoothCurve
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Dynamics
from mortss.dynamics.local_trend import LocalTrend
from mortss.dynamics.smooth_trend import SmoothLocalTrend
from mortss.effects.base import Effect
from mortss.effects.transitory import Transitory
from mortss.errors import ModelError
from mortss.models.state_space import StateSpaceModel
from mortss.noise.base import Noise
from mortss.noise.links import LINKS
from mortss.noise.poisson import NegativeBinomial

_SCATTER_SD = 0.05  # of the prior of the dispersion's square root, which few deaths leave open


def with_dispersion_prior(noise: Noise) -> Noise:
    return replace(noise, prior_sd=_SCATTER_SD) if isinstance(noise, NegativeBinomial) else noise


@dataclass(frozen=True, kw_only=True, repr=False)
class SmoothTrend(StateSpaceModel):
    """Log rates with a level and a slope that drift over time and are smooth across age, cohort effects, and shocks.

    It suits any range of ages and any size of population. The slope fades to a long-run rate that depends on age. The
    sizes of its innovations are estimated under priors, which docs/models.md gives. By default it finds shock years.
    """

    dynamics: Dynamics = field(default_factory=LocalTrend)
    _finds_shocks = True
    _is_smooth_trend = True
    _always_shown = ("noise",)  # its dynamics are its own, whatever the argument is called

    def _curve(self, data: Mortality | None) -> SmoothCurve:
        return SmoothCurve(LINKS["log"], knots_for(data))

    def _parts(self, data: Mortality | None) -> tuple[Curve, Dynamics, Noise]:
        if not isinstance(self.dynamics, LocalTrend):
            raise ModelError("SmoothTrend has too many factors for any dynamics but its own LocalTrend. Try PFM.")
        curve, _, noise = super()._parts(data)
        return curve, SmoothLocalTrend(knots_for(data)), with_dispersion_prior(noise)

    def _effects(self, data: Mortality) -> tuple[Effect, ...]:
        return (Transitory(),)

    def _check_method(self, method: str, shocks: bool = False) -> None:
        super()._check_method(method, shocks)
        if method != "one-step":
            raise ModelError("SmoothTrend's factors are pinned by their dynamics, so it has no two-step estimator.")
