"""A population that leans on a fitted reference."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mortss._words import listing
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
from mortss.models.base import fingerprint_of
from mortss.models.omissions import Omissions
from mortss.models.options import Options
from mortss.models.scheme import SharedBand, as_a_band, fingerprint, shared_bands, with_the_schemes_cells
from mortss.models.smooth import with_dispersion_prior
from mortss.models.state_space import StateSpaceModel
from mortss.noise.base import Noise
from mortss.noise.links import LINKS
from mortss.results.experience import amounts_of
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.record import Records
from mortss.results.reference import reference_rates, shocks_beyond
from mortss.results.stack import Stack

_KNOT_SPACING = 0.12


@dataclass(frozen=True, repr=False)
class Relative(StateSpaceModel):
    """A fitted reference's log rates, plus a difference that is smooth in age, shrunk towards a constant, and drifts.

    reference: any fit or posterior of one population; or Fits with one for each sex. The data may have fewer ages,
        wider groups, a single year, and years after the reference's last. With one seed, draw i of a forecast goes with
        draw i of the reference's.

    The sexes and bands of pension that `ms.read_records` makes learn from each other, and their draws are joint.
    """

    reference: Fit | Fits
    _: KW_ONLY
    dynamics: Dynamics = field(default_factory=RandomWalk)
    _shared: dict[str, SharedBand] = field(default_factory=dict, compare=False)
    _always_shown = ("noise",)

    def __post_init__(self) -> None:
        self._check_arguments()
        fits = self._references
        are_single = all(isinstance(fit, Fit) and not fit.data.populations for fit in fits)
        if not fits or not are_single or len({fit.data.sex for fit in fits}) < len(fits):
            raise ModelError(
                "Relative takes the fit or posterior of one population, such as fits['male']; or Fits with one for "
                "each sex, such as those of ms.Pooled."
            )
        if self.dynamics != RandomWalk():
            raise ModelError("Relative's difference has dynamics of its own, and takes no others.")

    @property
    def _references(self) -> list[Fit]:
        return list(self.reference.values()) if isinstance(self.reference, Fits) else [self.reference]

    @property
    def _reference(self) -> Fit:
        return self._references[0]

    def _reference_for(self, data: Mortality) -> Fit:
        if isinstance(self.reference, Fit):
            return self.reference
        by_sex = {fit.data.sex: fit for fit in self._references}
        if data.sex not in by_sex:
            raise DataError(
                f"{data.name}: the references are for {listing(by_sex)}, and these data's sex is {data.sex}. Give "
                "their sex with sex= when you read them, or fit a reference for it."
            )
        return by_sex[data.sex]

    @property
    def _is_smooth_trend(self) -> bool:
        return self._reference.model._is_smooth_trend

    def _given(self, data: Mortality, options: Options) -> Self:
        return self._with(_shared=shared_bands(options.omissions.applied(data), self._reference_for))

    def _groups(self, data: Batch, options: Options) -> list[Batch]:
        if not self._shared:
            return super()._groups(data, options)
        groups = []
        for row, name in enumerate(data.names):
            groups += super()._groups(with_the_schemes_cells(data.take([row]), self._shared[name]), options)
        return groups

    def _finished(self, stack: Stack, given: Batch, omissions: Omissions) -> Stack:
        stack = super()._finished(stack, given, omissions)
        reference = self._reference_for(given.labels)
        used = omissions.applied(stack.data)
        records = stack.records
        if self._shared:
            records = as_a_band(records, self._shared[used.names[0]])
        if used.labels._amounts is not None:
            amounts = [amounts_of(used.member(row), reference) for row in range(len(used))]
            extras = [extras | {"amounts": totals} for extras, totals in zip(records.extras, amounts, strict=True)]
            records = replace(records, extras=extras)
        model = stack.model
        if isinstance(model, Relative):  # a pool's members show the pool
            model = model._with(reference=reference, _shared={})
        return replace(stack, model=model, records=records)

    def _cautions(self, data: Batch, records: Records) -> list[list[str]]:
        if self._shared:  # one band's few deaths would often seem to have a shock, or to lack some
            data = with_the_schemes_cells(data, self._shared[data.names[0]])
        return super()._cautions(data, records)

    def _fingerprint(self) -> str:
        return " ".join([*map(fingerprint_of, self._references), fingerprint(self._shared)])

    def _curve(self, data: Mortality | None) -> RelativeCurve:
        assert data is not None
        offset = np.log(reference_rates(self._reference_for(data), data))
        pattern = self._shared[data.name].effect if self._shared else np.zeros(len(data.ages))
        return RelativeCurve(LINKS["log"], knots_for(data, _KNOT_SPACING), offset, pattern, 0.0)

    def _parts(self, data: Mortality | None) -> tuple[Curve, Dynamics, Noise]:
        curve = self._curve(data)
        return curve, Gap(curve.knots), with_dispersion_prior(self._noise(curve, data))

    def _shock_years(self, data: Batch, omissions: Omissions) -> NDArray:
        found = super()._shock_years(data, omissions)
        if omissions.shocks == "auto":  # which needs no long series, since the reference gives the trend
            found |= shocks_beyond(self._reference_for(data.labels), data)
        return found

    def _observations(self, data: Mortality) -> list[Observation]:
        curve = RelativeCurve(LINKS["log"], (), np.zeros(0), np.zeros(0), 0.0)  # the rest is in the fit's arrays
        return [Observation(curve, self._noise(curve, data))]

    def _check_method(self, method: str, shocks: bool = False) -> None:
        super()._check_method(method, shocks)
        if method != "one-step":
            raise ModelError("A difference from a reference is pinned by its dynamics, so it needs one step.")

    def _known_by(self, past: Mortality) -> Self:
        last = int(past.years[-1])
        if isinstance(self.reference, Fits):
            model = self._with(reference=Fits({name: _fitted_to(last, fit) for name, fit in self.reference.items()}))
        else:
            model = self._with(reference=_fitted_to(last, self.reference))
        return model._given(past, Options())


def _fitted_to(last: int, old: Fit) -> Fit:
    """The reference, from its data up to that year."""
    if old.data.years[-1] <= last:
        return old
    if old.data.years[0] > last:
        raise DataError(f"The reference has no data by {last}. Start the backtest later.")
    if not isinstance(old.model, StateSpaceModel) and old.reference is not None:
        raise ModelError(
            "A backtest cannot fit a pool's member again without the others. Use a reference fitted alone."
        )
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
        return old.model._known_by(data).fit(data, "two-step" if old.method == "two-step" else "one-step", **options)
