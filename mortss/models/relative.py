"""A population that leans on a fitted reference."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mortss.blocks.age_scale import knots_for
from mortss.core.observation import Observation
from mortss.curves.base import Curve
from mortss.curves.relative import RelativeCurve
from mortss.data.batch import Batch
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Dynamics
from mortss.dynamics.gaps import Gap
from mortss.dynamics.var import RandomWalk
from mortss.errors import DataError, ModelError, quietly
from mortss.models.omissions import Omissions
from mortss.models.smooth import with_dispersion_prior
from mortss.models.state_space import StateSpaceModel
from mortss.noise.base import Noise
from mortss.noise.links import LINKS
from mortss.results.fit import Fit
from mortss.results.reference import reference_rates, shocks_beyond

_KNOT_SPACING = 0.12


@dataclass(frozen=True, repr=False)
class Relative(StateSpaceModel):
    """A fitted reference's log rates, plus a difference that is smooth in age, shrunk towards a constant, and drifts.

    reference: any fit or posterior of one population. The data may have fewer ages, wider groups, a single year, and
        years after the reference's last. With one seed, draw i of a forecast goes with draw i of the reference's.
    """

    reference: Fit
    _: KW_ONLY
    dynamics: Dynamics = field(default_factory=RandomWalk)
    _always_shown = ("noise",)

    def __post_init__(self) -> None:
        self._check_arguments()
        if not isinstance(self.reference, Fit) or self.reference.data.populations:
            raise ModelError("Relative takes the fit or posterior of one population, such as fits['male'].")
        if self.dynamics != RandomWalk():
            raise ModelError("Relative's difference has dynamics of its own, and takes no others.")

    @property
    def _reference(self) -> Fit | None:
        return self.reference

    @property
    def _is_smooth_trend(self) -> bool:
        return self.reference.model._is_smooth_trend

    def _curve(self, data: Mortality | None) -> RelativeCurve:
        assert data is not None
        offset = np.log(reference_rates(self.reference, data))
        return RelativeCurve(LINKS["log"], knots_for(data, _KNOT_SPACING), offset, 0 * offset[0], 0.0)

    def _parts(self, data: Mortality | None) -> tuple[Curve, Dynamics, Noise]:
        curve = self._curve(data)
        return curve, Gap(curve.knots), with_dispersion_prior(self._noise(curve, data))

    def _shock_years(self, data: Batch, omissions: Omissions) -> NDArray:
        found = super()._shock_years(data, omissions)
        if omissions.shocks == "auto":  # which needs no long series, since the reference gives the trend
            found |= shocks_beyond(self.reference, data)
        return found

    def _observations(self, data: Mortality) -> list[Observation]:
        curve = RelativeCurve(LINKS["log"], (), np.zeros(0), np.zeros(0), 0.0)  # the rest is in the fit's arrays
        return [Observation(curve, self._noise(curve, data))]

    def _check_method(self, method: str, shocks: bool = False) -> None:
        super()._check_method(method, shocks)
        if method != "one-step":
            raise ModelError("A difference from a reference is pinned by its dynamics, so it needs one step.")

    def _known_by(self, past: Mortality) -> Self:
        old, last = self.reference, int(past.years[-1])
        if old.data.years[-1] <= last:
            return self
        if old.data.years[0] > last:
            raise DataError(f"The reference has no data by {last}. Start the backtest later.")
        options: dict[str, Any] = {
            "exclude_years": [year for year in old.excluded_years if year <= last],
            "progress": False,
        }
        if not getattr(old.model, "_finds_shocks", True):
            options["shocks"] = [year for year in old.shocks if year <= last]
        if fixed := old._record.extras.get("fixed"):
            options["fixed"] = fixed
        data = old.data.select(years=(None, last))
        with quietly():  # a forecast from a fit that did not converge says so
            refit = old.model._known_by(data).fit(
                data, "two-step" if old.method == "two-step" else "one-step", **options
            )
        return self._with(reference=refit)
