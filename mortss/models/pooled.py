"""Populations that share an age pattern, a trend and shocks.

The shared part is fitted to all the members together. Given it they are independent, so each is then fitted on its own,
with variances that are estimated from them all. The cost is linear in the members.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mortss._age_scale import knots_for, spline_loadings
from mortss._observation import Observation
from mortss.curves.ages import age_grid
from mortss.curves.base import Curve
from mortss.curves.relative import RelativeCurve
from mortss.curves.smooth import smooth_log_ratios
from mortss.data.layout import sexes
from mortss.data.mortality import Mortality
from mortss.data.pooling import pooled_population
from mortss.dynamics.base import Dynamics
from mortss.dynamics.gaps import BETWEEN_MEMBERS, POOLED_SIZES, Gap
from mortss.effects.base import Effect
from mortss.effects.transitory import Transitory
from mortss.errors import DataError, ModelError
from mortss.inference.estimation import Search, estimate
from mortss.models.base import Model
from mortss.models.joint import Joint, LiLee
from mortss.models.omissions import Omissions
from mortss.models.relative import Relative
from mortss.models.smooth import with_dispersion_prior
from mortss.models.state_space import StateSpaceModel
from mortss.noise.base import Noise
from mortss.noise.links import LINKS
from mortss.results.fit import Fit
from mortss.results.record import Record
from mortss.results.reference import reference_rates
from mortss.runtime.batches import Members, each, only

_SAMPLED, _ROUNDS = 24, 3  # members and Newton steps for the variances between them
_MOST_REFILLS, _AT_REST = 30, 2e-3  # fits of a pool with suppressed counts; the mean change in its log rates
_SEX_HALF_LIFE = 15.0  # years; the gap between the sexes that forecasts return to is mostly a recent one


class _Shared(NamedTuple):
    pool: Fit
    by_sex: dict[str, NDArray]  # each sex's log rates over the pool's
    typical: tuple[float, ...]


@dataclass(frozen=True, repr=False)
class Pooled(Model):
    """Fit several populations that learn from each other, and return Fits.

    model: that of what they share, such as SmoothTrend(). Each member departs from it by a gap that is smooth in age,
        and closes by 1% a year. Their years may differ. With one seed, draw i of every member is one joint future.
    """

    model: StateSpaceModel
    _members: "_Member | None" = field(default=None, kw_only=True, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.model, StateSpaceModel) or isinstance(self.model, Joint | LiLee | Relative):
            raise ModelError(f"Pooled takes a model of one population, such as ms.SmoothTrend(), not {self.model!r}.")

    @property
    def _reference(self) -> Fit | None:
        return self._members.reference if self._members else None

    @property
    def _is_smooth_trend(self) -> bool:
        return self.model._is_smooth_trend

    def _given(self, data: Mortality, omissions: Omissions, search: Search) -> Self:
        if len(data.populations) < 2:
            raise DataError("Pooled takes two or more populations: join them with ms.concat.")
        data = omissions.applied(data)
        pool, totals = self._fitted_pool(data, omissions, search)
        whole = pool.data
        knots, recent = knots_for(data), 0.5 ** ((data.years[-1] - data.years) / _SEX_HALF_LIFE)
        loadings = (grid := age_grid(whole)).mean(spline_loadings(knots, grid.ages).T).T
        by_sex = {
            sex: loadings @ smooth_log_ratios(recent @ deaths, recent @ (exposures * pool._record.rates), loadings)
            for sex, (deaths, exposures) in totals.items()
        }
        members = _Member(pool, noise=self.model.noise, shared=_Shared(pool, by_sex, (1.0,) * len(POOLED_SIZES)))
        names = list(sexes(data))
        chosen = np.random.default_rng(0).permutation(sorted(names))[:_SAMPLED]
        for _ in range(_ROUNDS):
            members = members._with_better_sizes([data[str(name)] for name in chosen], omissions)
        return replace(self, _members=members)

    def _fitted_pool(self, data: Mortality, omissions: Omissions, search: Search) -> tuple[Fit, dict]:
        """With each sex's totals. Suppressed counts are filled in from the fit, which is repeated until it rests."""
        rates = None
        for _ in range(_MOST_REFILLS):
            whole, totals = pooled_population(data, rates)
            pool = only(self.model._plain(whole)._fit_all([whole], "one-step", omissions._replace(excluded=()), search))
            before, rates = rates, pool._record.rates
            if not data._suppressed.any() or (before is not None and np.abs(np.log(rates / before)).mean() < _AT_REST):
                return pool, totals
        caution = f"Its rates still moved after {_MOST_REFILLS} fits, since most of its counts are suppressed."
        record = replace(pool._record, warnings=[*pool.warnings, caution])
        return Fit(pool.model, pool.data, record), totals

    def _known_by(self, past: Mortality) -> Self:
        return self._given(past, Omissions(), Search())

    def _estimate(
        self, populations: Members[Mortality], method: str, omissions: list[Omissions], search: Search
    ) -> Members[tuple[Model, Record]]:
        assert self._members is not None
        pool, plain = self._members.reference, replace(self, _members=None)

        def finished(found: tuple[Model, Record]) -> tuple[Model, Record]:
            record = found[1]
            status = (
                record.status if pool.converged else f"The pool's own fit: {pool.status} This member's: {record.status}"
            )
            warnings = [*record.warnings, *(f"The pool: {text}" for text in pool.warnings)]
            return plain, replace(
                record, converged=record.converged and pool.converged, status=status, warnings=warnings
            )

        shared = [own._replace(shocks=pool.shocks) for own in omissions]
        return each(finished, self._members._estimate(populations, method, shared, Search(search.most_evaluations)))

    def _observations(self, data: Mortality) -> list[Observation]:
        curve = RelativeCurve(LINKS["log"], (), np.zeros(0), np.zeros(0), 0.0)
        return [Observation(curve, self.model._noise(curve, data))]

    def _check_method(self, method: str, shocks: bool = False) -> None:
        self.model._check_method(method, shocks)
        if method != "one-step":
            raise ModelError("A pool's members are pinned by their dynamics, so it needs one step.")

    def sample(self, data: Mortality, **options: Any) -> Any:
        raise ModelError("A pool has no posterior. Use fit, or ms.Relative with a posterior as its reference.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Member(Relative):
    shared: _Shared

    def _parts(self, data: Mortality | None) -> tuple[Curve, Dynamics, Noise]:
        assert data is not None
        (pool, by_sex, typical), knots = self.shared, knots_for(data)
        # Members that hardly differ in shape have no cohort effects of their own either.
        curve = RelativeCurve(
            LINKS["log"], knots, np.log(reference_rates(pool, data)), by_sex[data.sex], min(typical[1], 1.0)
        )
        return curve, Gap(knots, typical), with_dispersion_prior(self._noise(curve, data))

    def _effects(self, data: Mortality) -> tuple[Effect, ...]:
        return (Transitory(),)

    def _with_better_sizes(self, some: list[Mortality], omissions: Omissions) -> "_Member":
        """A Newton step on the likelihood of the typical log sizes, with each member's own integrated out."""
        omissions = omissions._replace(shocks=self.reference.shocks)
        cases, size = each(lambda data: self._case(data, omissions), some), len(POOLED_SIZES)
        score, information = -np.log(self.shared.typical), np.eye(size)  # from a standard normal prior
        for own in estimate(cases, "one-step", Search()):
            if not isinstance(own, Exception):
                root = own.normal.root[:size] / BETWEEN_MEMBERS
                score += own.normal.transforms.process.coords / BETWEEN_MEMBERS**2
                values, vectors = np.linalg.eigh(np.eye(size) - root @ root.T)
                information += vectors * np.abs(values) @ vectors.T / BETWEEN_MEMBERS**2
        typical = self.shared.typical * np.exp(np.linalg.solve(information, score).clip(-1, 1))
        return replace(self, shared=self.shared._replace(typical=tuple(typical.tolist())))
