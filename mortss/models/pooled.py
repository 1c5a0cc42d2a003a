"""Populations that share an age pattern, a trend and shocks.

The shared part is fitted to all the members together. Given it they are independent, so each is then fitted on its own,
with variances that are estimated from them all. The cost is linear in the members.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mortss._words import counted, listing
from mortss.blocks.age_scale import knots_for, spline_loadings
from mortss.core.observation import Observation
from mortss.core.problem import Problem
from mortss.curves.ages import age_grid
from mortss.curves.base import Curve
from mortss.curves.relative import RelativeCurve
from mortss.curves.smooth import smooth_log_ratios
from mortss.data.batch import Batch, batches_of
from mortss.data.layout import sexes
from mortss.data.mortality import Mortality
from mortss.data.pooling import pooled_population
from mortss.dynamics.base import Dynamics
from mortss.dynamics.gaps import BETWEEN_MEMBERS, POOLED_SIZES, Gap
from mortss.effects.base import Effect
from mortss.effects.transitory import Transitory
from mortss.errors import DataError, ModelError
from mortss.inference.initial import initial
from mortss.inference.one_step import SearchOptions, one_step
from mortss.inference.solution import Solution, Status
from mortss.models.base import Model
from mortss.models.given import fits_at
from mortss.models.joint import Joint, LiLee
from mortss.models.many import fit_of
from mortss.models.omissions import HALF_LIFE, Omissions, weighted
from mortss.models.options import Options
from mortss.models.outcome import Outcome, without_failures
from mortss.models.problems import problem_of
from mortss.models.relative import Relative
from mortss.models.smooth import with_dispersion_prior
from mortss.models.state_space import StateSpaceModel
from mortss.noise.base import Noise
from mortss.noise.links import LINKS
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.incredible import REMEDY, missing_deaths
from mortss.results.reference import reference_rates
from mortss.results.stack import Stack
from mortss.runtime.resources import Resources, in_threads
from mortss.runtime.trees import take
from mortss.statespace.arrays import Params

_SAMPLED, _ROUNDS = 24, 3  # members and Newton steps for the variances between them
_MOST_REFILLS, _AT_REST = 30, 2e-3  # fits of a pool with suppressed counts; the mean change in its log rates
_SEX_HALF_LIFE = 15.0  # years; the gap between the sexes that forecasts return to is mostly a recent one


class _Shared(NamedTuple):
    pool: Fit
    by_sex: dict[str, NDArray]  # each sex's log rates over the pool's
    typical: tuple[float, ...]
    is_two_sexes: bool  # and no more members than that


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
        return self._members._reference if self._members else None

    @property
    def _is_smooth_trend(self) -> bool:
        return self.model._is_smooth_trend

    def problem(self, data: Mortality, **options: Any) -> Problem:
        """That of the members, given what they share. That is fitted first, with the options of a model's `problem`."""
        members, data, omissions = self._fitted_members(data, **options)
        return problem_of(members, data, omissions)

    def at(self, params: Mapping[str, Any], data: Mortality, **options: Any) -> Fit | Fits:
        """The members at your own parameters, given what they share. The arguments are those of a model's `at`."""
        members, data, omissions = self._fitted_members(data, **options)
        return fits_at(members, params, data, omissions)

    def _fitted_members(
        self,
        data: Mortality,
        exclude_years: Iterable[int] = (),
        shocks: Iterable[int] | str | None = None,
        half_life: float = HALF_LIFE,
        weights: Any = None,
    ) -> tuple["_Member", Mortality, Omissions]:
        omissions = Omissions.of(data, exclude_years, shocks, half_life)
        data = weighted(data, weights)
        with Resources().alone():
            members = self._given(data, Options(omissions=omissions))._members
        assert members is not None
        return members, data, omissions

    def _given(self, data: Mortality, options: Options) -> Self:
        if len(data.populations) < 2:
            raise DataError("Pooled takes two or more populations: join them with ms.concat.")
        data = options.omissions.applied(data)
        pool, totals = self._fitted_pool(data, options)
        pool = _warning_of_missing_deaths(pool, data)
        knots = knots_for(data)
        recent = 0.5 ** ((data.years[-1] - data.years) / _SEX_HALF_LIFE)
        grid = take(age_grid(Batch.of(pool.data)), 0)
        loadings = grid.grouped(spline_loadings(knots, grid.ages))
        by_sex = {}
        for sex, (deaths, exposures) in totals.items():
            expected = recent @ (exposures * pool._record.rates)
            by_sex[sex] = loadings @ smooth_log_ratios((recent @ deaths)[None], expected[None], loadings)[0]
        is_two_sexes = sorted(sexes(data).values()) == ["female", "male"]
        shared = _Shared(pool, by_sex, (1.0,) * len(POOLED_SIZES), is_two_sexes)
        members = _Member(pool, noise=self.model.noise, shared=shared, pooled=replace(self, _members=None))
        chosen = np.random.default_rng(0).permutation(sorted(data.populations))[:_SAMPLED]
        sample = [batch.take(np.isin(batch.names, chosen)) for batch in batches_of(data)]
        for _ in range(_ROUNDS):
            members = members._with_better_sizes(list(filter(len, sample)), options.omissions)
        return replace(self, _members=members)

    def _fitted_pool(self, data: Mortality, options: Options) -> tuple[Fit, dict]:
        """With each sex's totals. Suppressed counts are filled in from the fit, which is repeated until it rests."""
        options = Options("one-step", options.omissions._replace(excluded=()), options.max_evaluations, options.starts)
        rates = None
        for _ in range(_MOST_REFILLS):
            whole, totals = pooled_population(data, rates)
            pool = fit_of(self.model._plain(whole)._fit_batch(Batch.of(whole), options))
            before, rates = rates, pool._record.rates
            if not data._suppressed.any() or (before is not None and np.abs(np.log(rates / before)).mean() < _AT_REST):
                return pool, totals
        caution = f"Its rates still moved after {_MOST_REFILLS} fits, since most of its counts are suppressed."
        record = replace(pool._record, warnings=[*pool.warnings, caution])
        return Fit(pool.model, pool.data, record), totals

    def _known_by(self, past: Mortality) -> Self:
        return self._given(past, Options())

    def _estimate(self, data: Batch, options: Options) -> Outcome:
        assert self._members is not None
        return self._members._estimate_all(data, options._replace(starts=None))

    def _finished(self, stack: Stack, given: Batch, omissions: Omissions) -> Stack:
        assert self._members is not None
        return self._members._finished(stack, given, omissions)

    def _estimates_of(self, fit: Fit) -> Params:
        table = fit.params["estimate"]
        by_age = table.index.str.startswith("a[")
        return {"a": table[by_age].to_numpy(), **table[~by_age].to_dict()}

    def _observations(self, data: Mortality) -> list[Observation]:
        curve = RelativeCurve(LINKS["log"], (), np.zeros(0), np.zeros(0), 0.0)
        return [Observation(curve, self.model._noise(curve, data))]

    def _check_method(self, method: str, shocks: bool = False) -> None:
        self.model._check_method(method, shocks)
        if method != "one-step":
            raise ModelError("A pool's members are pinned by their dynamics, so it needs one step.")

    def sample(self, data: Mortality, **options: Any) -> Any:
        raise ModelError("A pool has no posterior. Use fit, or ms.Relative with a posterior as its reference.")


def _warning_of_missing_deaths(pool: Fit, data: Mortality) -> Fit:
    """Each member warns of its own, but the others must be told too, since they share the trend."""
    names = []
    years: set[int] = set()
    for batch in batches_of(data):
        zeros, low_years = missing_deaths(batch)
        doubtful = zeros.any(axis=2) | low_years
        names += np.array(batch.names)[doubtful.any(axis=1)].tolist()
        years |= set(batch.years[doubtful.any(axis=0)].tolist())
    if not names:
        return pool
    caution = (
        f"Deaths seem to be missing in {listing(sorted(years), 8)}, from {counted(len(names), 'member')}: "
        f"{listing(names, 3)}. That moves the trend which all share. {REMEDY}."
    )
    return Fit(pool.model, pool.data, replace(pool._record, warnings=[*pool.warnings, caution]))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Member(Relative):
    shared: _Shared
    pooled: Pooled  # the model that its fits show

    def _parts(self, data: Mortality | None) -> tuple[Curve, Dynamics, Noise]:
        assert data is not None
        pool, by_sex, typical, _ = self.shared
        knots = knots_for(data)
        # Members that hardly differ in shape have no cohort effects of their own either.
        curve = RelativeCurve(
            LINKS["log"], knots, np.log(reference_rates(pool, data)), by_sex[data.sex], min(typical[1], 1.0)
        )
        return curve, Gap(knots, typical), with_dispersion_prior(self._noise(curve, data))

    def _effects(self, data: Mortality) -> tuple[Effect, ...]:
        return (Transitory(),)

    def _shock_years(self, data: Batch, omissions: Omissions) -> NDArray:
        return super()._shock_years(data, omissions._replace(shocks=self._reference.shocks))

    def _proposes_shocks(self, omissions: Omissions) -> bool:
        return False  # the pool has weighed them

    def _finished(self, stack: Stack, given: Batch, omissions: Omissions) -> Stack:
        pool = self._reference
        records = stack.records
        said = [f"The pool: {text}" for text in pool.warnings]
        records = replace(records, warnings=[[*warnings, *said] for warnings in records.warnings])
        if "rises" in pool._record.extras:
            rises = {"rises": pool._record.extras["rises"]}
            records = replace(records, extras=[extras | rises for extras in records.extras])
        if self.shared.is_two_sexes:
            between = np.mean(list(self.shared.by_sex.values()), axis=0).tolist()
            records = replace(records, extras=[extras | {"between_sexes": between} for extras in records.extras])
        if not pool.converged:
            statuses = [f"The pool's own fit: {pool.status} This member's: {status}" for status in records.status]
            records = replace(records, converged=[False] * len(statuses), status=statuses)
        return super()._finished(Stack(self.pooled, stack.data, records), given, omissions)

    def _with_better_sizes(self, sample: list[Batch], omissions: Omissions) -> "_Member":
        """A Newton step on the likelihood of the typical log sizes, with each member's own integrated out."""

        def solved(data: Batch) -> Solution:
            problem = initial(self._structure_for(data, omissions), data)
            solution = one_step(self._recent_problem(problem, data, omissions), SearchOptions()).solution
            return take(solution, solution.status != Status.NO_LIKELIHOOD)

        groups = [group for batch in sample for group in self._groups(batch, Options(omissions=omissions))]
        found = in_threads(lambda group: without_failures(solved, group)[0], groups)
        size = len(POOLED_SIZES)
        score = -np.log(self.shared.typical)  # this and the information begin with those of a standard normal prior
        information = np.eye(size)
        for solution in chain(*found):
            root = solution.root[:, :size] / BETWEEN_MEMBERS
            score += solution.transforms.process.coords.sum(axis=0) / BETWEEN_MEMBERS**2
            values, vectors = np.linalg.eigh(np.eye(size) - root @ root.mT)
            information += (vectors * np.abs(values)[:, None] @ vectors.mT).sum(axis=0) / BETWEEN_MEMBERS**2
        typical = self.shared.typical * np.exp(np.linalg.solve(information, score).clip(-1, 1))
        return replace(self, shared=self.shared._replace(typical=tuple(typical.tolist())))
