"""What every model does: it can be fitted, to one population or to many, and written down."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, Self

from mortss._files import PathLike
from mortss._observation import Observation
from mortss._words import require_choice, require_integer
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Dynamics
from mortss.errors import ModelError
from mortss.forecast.trends import TRENDS
from mortss.inference.estimation import METHODS, MOST_EVALUATIONS, Search
from mortss.models.many import Job, for_each
from mortss.models.omissions import HALF_LIFE, Omissions, weighted
from mortss.results.cautions import general_cautions
from mortss.results.checkpoint import fingerprint
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.record import Record
from mortss.runtime.batches import Members, each
from mortss.runtime.resources import DEFAULT_MEMORY, Resources


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """The base of all models."""

    _always_shown: ClassVar[tuple[str, ...]] = ("dynamics", "noise")

    def fit(
        self,
        data: Mortality,
        method: str = "one-step",
        *,
        exclude_years: Iterable[int] = (),
        shocks: Iterable[int] | str | None = None,
        half_life: float = HALF_LIFE,
        weights: Any = None,
        max_evaluations: int = MOST_EVALUATIONS,
        starts: int | None = None,
        device: str | None = None,
        executor: Any = None,
        memory: float = DEFAULT_MEMORY,
        checkpoint: PathLike | None = None,
        progress: bool = True,
    ) -> Fit | Fits:
        """Estimate the model: a Fit, or Fits if a model of one population is given several.

        method: "one-step" maximises the Kalman-filter likelihood; "two-step" is the classical estimator.
        exclude_years: years to treat as unobserved. They keep their place in the calendar.
        shocks: years with a passing rise in deaths, or "auto" to find them, which is SmoothTrend's default; [] for
            none. Their excess is smooth in age and fades, and the fit reports it in `excess_deaths`.
        half_life: the years in which a shock's excess halves.
        weights: of the cells in the log-likelihood, (year, age) like the data. A weight of 0 leaves a cell out.
        max_evaluations: when the one-step optimiser gives up on a start. Those that measure the Hessian come on top.
        starts: how many points a one-step fit climbs from: the two-step estimates, the optima of nested models, and
            random ones. By default 10 for a VECM, a VAR or a DiffVAR, and otherwise 1. See `fit.maxima`.
        device: "cpu" or "gpu"; by default JAX's choice. Batches are spread over all local devices of that kind.

        For several populations:
        executor: a Dask Client, or a concurrent.futures Executor, to which the batches are sent.
        memory: gigabytes that the batches may take, beside the data and the results.
        checkpoint: a folder in which fits are kept as they finish. The same call then resumes after an interruption.
        progress: whether to show it on standard error.
        """
        require_integer("max_evaluations", max_evaluations, 1, 10**7)
        if starts is not None:
            require_integer("starts", starts, 1, 1000)
            require_choice("With several starts, method", method, METHODS[: 1 + (starts == 1)])
        search = Search(max_evaluations, starts)
        omissions, data = Omissions.of(data, exclude_years, shocks, half_life), weighted(data, weights)
        self._check_method(method, bool(omissions.shocks))
        resources = Resources(device, executor, memory, progress)
        with resources.alone():
            model = self._given(data, omissions, search)
        fit_all = partial(model._fit_all, method=method, omissions=omissions, search=search)
        job = Job("fitting", fit_all, [model._spec(), model._fingerprint(), method, omissions, search])
        return for_each(job, data, self._separately(data), resources, checkpoint)

    def sample(self, data: Mortality, **options: Any) -> Fit | Fits:
        raise ModelError(f"{type(self).__name__} has no likelihood, so it has no posterior. Use fit.")

    def _fit_all(
        self, populations: Members[Mortality], method: str, omissions: Omissions | list[Omissions], search: Search
    ) -> Members[Fit]:
        """The omissions are the same for all, or a list of each one's own."""

        def fit(data: Mortality, used: Mortality, own: Omissions, found: tuple[Model, Record]) -> Fit:
            return Fit(found[0], data, self._noted(found[1], used, own))

        omissions = omissions if isinstance(omissions, list) else [omissions] * len(populations)
        used = each(Omissions.applied, omissions, populations)
        return each(fit, populations, used, omissions, self._estimate(used, method, omissions, search))

    def _noted(self, record: Record, used: Mortality, omissions: Omissions) -> Record:
        extras = record.extras | ({"half_life": omissions.half_life} if record.shock_years else {})
        record = replace(record, reference=self._reference, extras=extras)
        warnings = [*record.warnings, *general_cautions(used, record, self._is_smooth_trend)]
        return replace(
            record, warnings=warnings, excluded_years=[own for own in omissions.excluded if own in used.years]
        )

    @abstractmethod
    def _estimate(
        self, populations: Members[Mortality], method: str, omissions: list[Omissions], search: Search
    ) -> Members[tuple["Model", Record]]:
        """For each, the model with any choice that was left to the data filled in, and its record."""

    def _observations(self, data: Mortality) -> list[Observation]:
        """For each origin of its forecasts, how the states become rates."""
        return [TRENDS]

    def _check_method(self, method: str, shocks: bool = False) -> None:
        require_choice("method", method, METHODS)
        if shocks:
            raise ModelError(
                "Shocks need a one-step fit of a state-space model, which says what those years would have "
                "been. Here, leave them out with exclude_years."
            )

    def _separately(self, data: Mortality) -> bool:
        return bool(data.populations)

    def _drawn_size(self, data: Mortality) -> tuple[int, int]:
        """The most ages that a forecast draws, and the years of a reference that it draws before its own."""
        ages = len(data.ages) if self._separately(data) else data._width
        if (reference := self._reference) is None:
            return ages, 0
        their_ages, earlier_years = reference.model._drawn_size(reference.data)
        return max(ages, their_ages), earlier_years + max(int(data.years[-1] - reference.data.years[-1]), 0)

    def _plain(self, data: Mortality) -> Self:
        """The same model in values that can be saved."""
        return self

    def _given(self, data: Mortality, omissions: Omissions, search: Search) -> Self:
        """The model that each population is fitted with, once all of them are known."""
        return self._plain(data)

    def _known_by(self, past: Mortality) -> Self:
        """The same, for a backtest: nothing after the last year of `past` may reach it."""
        return self._plain(past)

    @property
    def _reference(self) -> Fit | None:
        return None

    @property
    def _is_smooth_trend(self) -> bool:
        """Whether its users need no advice to try SmoothTrend."""
        return False

    def _fingerprint(self) -> str:
        """Of its reference, on which a fit depends too."""
        fit = self._reference
        if fit is None:
            return ""
        return fingerprint(fit.data, [fit.model._spec(), fit.status, fit.loglik, fit.shocks, fit.assumptions])

    def _with(self, **changes: Any) -> Any:
        return replace(self, **changes)

    def _spec(self) -> dict[str, Any]:
        """The model as plain values, laid out like a model file."""
        return {"curve": type(self).__name__, **{name: _written(value) for name, value in _arguments(self).items()}}

    def __repr__(self) -> str:
        defaults = {f.name: f.default_factory() if callable(f.default_factory) else f.default for f in fields(self)}
        shown = {name: value for name, value in _arguments(self).items() if value != defaults[name]}
        shown |= {
            name: shown.pop(name, value) for name, value in _arguments(self).items() if name in self._always_shown
        }
        return f"{type(self).__name__}({', '.join(f'{name}={_shown(value)}' for name, value in shown.items())})"


def _shown(value: Any) -> str:
    return f"<{type(value.model).__name__} of {value.data.name}>" if isinstance(value, Fit) else repr(value)


def _written(value: Any) -> Any:
    if isinstance(value, Model):
        return value._spec()
    if isinstance(value, Fit):
        return value.data.name  # a saved file holds the fit itself beside those that lean on it
    if isinstance(value, Dynamics):
        return {"type": type(value).__name__, **_arguments(value)}
    return [*map(_written, value)] if isinstance(value, tuple) else value


def _arguments(instance: Any) -> dict[str, Any]:
    return {f.name: getattr(instance, f.name) for f in fields(instance) if not f.name.startswith("_")}
