"""What every model does: it can be fitted, to one population or to many, and written down."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import chain
from typing import Any, ClassVar, Self

from mortss._files import PathLike
from mortss._words import require_choice
from mortss.core.observation import Observation
from mortss.core.problem import Problem
from mortss.data.batch import Batch
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Dynamics
from mortss.errors import ModelError
from mortss.forecast.trends import TRENDS
from mortss.inference.optimiser import MOST_STEPS
from mortss.models.many import checkpoint_in, fit_populations, warned_fit
from mortss.models.omissions import HALF_LIFE, Omissions, weighted
from mortss.models.options import METHODS, Options, plain_values
from mortss.models.outcome import Outcome, without_failures
from mortss.noise.base import joined_cautions
from mortss.results.cautions import general_cautions, judged_years
from mortss.results.checkpoint import fingerprints
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.record import Records
from mortss.results.stack import Stack
from mortss.runtime.progress import telling_of_compiling
from mortss.runtime.resources import DEFAULT_MEMORY, Resources, current_plan


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """The base of all models."""

    _always_shown: ClassVar[tuple[str, ...]] = ("dynamics", "noise")

    def fit(
        self,
        data: Mortality,
        method: str = "one-step",
        *,
        fixed: Mapping[str, Any] | None = None,
        start: Mapping[str, Any] | None = None,
        exclude_years: Iterable[int] = (),
        shocks: Iterable[int] | str | None = None,
        half_life: float = HALF_LIFE,
        weights: Any = None,
        max_evaluations: int = MOST_STEPS,
        starts: int | None = None,
        device: str | None = None,
        executor: Any = None,
        memory: float = DEFAULT_MEMORY,
        checkpoint: PathLike | None = None,
        progress: bool = True,
    ) -> Fit | Fits:
        """Estimate the model: a Fit, or Fits if a model of one population is given several.

        method: "one-step" maximises the Kalman-filter likelihood; "two-step" is the classical estimator.
        fixed: values at which to hold parameters, under the names of `fit.params` or `fit.estimates`, such as
            {"drift[k2]": 0.0}. With several populations a value may have them on a first axis.
        start: the same, for values from which the search starts, such as another fit's estimates. Unless `starts` is
            given too, it is the only start.
        exclude_years: years to treat as unobserved. They keep their place in the calendar.
        shocks: years with a passing rise in deaths, or "auto" to find them, which is SmoothTrend's default; [] for
            none. Their excess is smooth in age and fades, and the fit reports it in `excess_deaths`.
        half_life: the years in which a shock's excess halves.
        weights: of the cells in the log-likelihood, (year, age) like the data. A weight of 0 leaves a cell out.
        max_evaluations: when the one-step optimiser gives up on a start. Those that measure the Hessian come on top.
        starts: how many points a one-step fit climbs from: the two-step estimates, the optima of nested models, and
            random ones. By default 10 for a VECM, a VAR or a DiffVAR, and otherwise 1. See `fit.maxima`.
        device: "cpu" or "gpu"; by default JAX's choice. Batches are spread over all local devices of that kind.

        progress: whether to show it on standard error. One population's fit only says when it has to compile.

        For several populations:
        executor: a Dask Client, or a concurrent.futures Executor, to which the batches are sent.
        memory: gigabytes that the batches may take, beside the data and the results.
        checkpoint: a folder in which fits are kept as they finish. The same call then resumes after an interruption.
        """
        omissions = Omissions.of(data, exclude_years, shocks, half_life)
        self._check_method(method, bool(omissions.shocks))
        options = Options(
            method, omissions, max_evaluations, starts, plain_values("start", start), plain_values("fixed", fixed)
        )
        options = self._checked_options(options, data)
        resources = Resources(device, executor, memory, progress)
        data = weighted(data, weights)
        with resources.alone(), telling_of_compiling(progress):
            model = self._given(data, options)
            if not self._separately(data):
                return warned_fit(model._fit_batch(Batch.of(data), options))
        fit_batch = partial(model._fit_batch, options=options)
        return fit_populations("fitting", fit_batch, data, resources, checkpoint_in(checkpoint, model, [options]))

    def sample(self, data: Mortality, **options: Any) -> Fit | Fits:
        raise ModelError(f"{type(self).__name__} has no likelihood, so it has no posterior. Use fit.")

    def problem(self, data: Mortality, **options: Any) -> Problem:
        raise ModelError(f"{type(self).__name__} is not a state-space model, so it has no likelihood.")

    def at(self, params: Mapping[str, Any], data: Mortality, **options: Any) -> Fit | Fits:
        raise ModelError(f"{type(self).__name__} is not a state-space model, so it takes no parameters. Use fit.")

    def _fit_batch(self, data: Batch, options: Options) -> Outcome:
        outcome = self._estimate_all(options.omissions.applied(data), options)
        return outcome._replace(stacks=[self._finished(stack, data, options.omissions) for stack in outcome.stacks])

    def _estimate_all(self, data: Batch, options: Options) -> Outcome:
        """`data` are without the excluded years."""
        grouped, refused = without_failures(partial(self._groups, options=options), data)
        outcomes = [Outcome([], refused)]
        for group in sorted(chain(*grouped), key=len, reverse=current_plan().backwards):
            done, failures = without_failures(partial(self._estimate, options=options), group)
            outcomes += [*done, Outcome([], failures)]
        return Outcome.joined(outcomes)

    def _groups(self, data: Batch, options: Options) -> list[Batch]:
        """The members whose arrays will have the same shapes."""
        return [data]

    @abstractmethod
    def _estimate(self, data: Batch, options: Options) -> Outcome:
        """Each stack's model has any choice that was left to the data filled in."""

    def _finished(self, stack: Stack, given: Batch, omissions: Omissions) -> Stack:
        """With the data as they were `given`, and what any fit warns of."""
        data = given.named(stack.data.names)
        used = omissions.applied(data)
        records = replace(stack.records, reference=self._reference_for(data.labels))
        excluded = [year for year in omissions.excluded if year in data.years]
        shocked = zip(records.extras, map(judged_years, records.shock_years, records.extras), strict=True)
        records = replace(
            records,
            warnings=joined_cautions(records.warnings, self._cautions(used, records)),
            excluded_years=[excluded] * len(data),
            extras=[extras | {"half_life": omissions.half_life} if has else extras for extras, has in shocked],
        )
        return replace(stack, data=data, records=records)

    def _cautions(self, data: Batch, records: Records) -> list[list[str]]:
        return general_cautions(data, records, self._is_smooth_trend)

    def _checked_options(self, options: Options, data: Mortality) -> Options:
        if (options.start or options.fixed) and type(self).at is Model.at:
            raise ModelError(f"{type(self).__name__} is not a state-space model, so it takes no fixed= or start=.")
        if (options.start or options.fixed) and self._separately(data):
            options = options._replace(populations=data.populations)
        return options.check()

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

    def _given(self, data: Mortality, options: Options) -> Self:
        """The model that each population is fitted with, once all of them are known."""
        return self._plain(data)

    def _known_by(self, past: Mortality) -> Self:
        """The same, for a backtest: nothing after the last year of `past` may reach it."""
        return self._plain(past)

    @property
    def _reference(self) -> Fit | None:
        return None

    def _reference_for(self, data: Mortality) -> Fit | None:
        return self._reference

    @property
    def _laws(self) -> list[Callable]:
        """The user's own functions in it, which a saved file lacks."""
        parts = [part for value in _arguments(self).values() for part in _parts(value)]
        models = [part.model if isinstance(part, Fit) else part for part in parts]
        return [law for model in models if isinstance(model, Model) for law in model._laws]

    @property
    def _is_smooth_trend(self) -> bool:
        """Whether its users need no advice to try SmoothTrend."""
        return False

    def _fingerprint(self) -> str:
        """Of its reference, on which a fit depends too."""
        return "" if self._reference is None else fingerprint_of(self._reference)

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


def fingerprint_of(fit: Fit) -> str:
    about = [fit.model._spec(), fit.status, fit.loglik, fit.shocks, fit.assumptions]
    return fingerprints(Batch.of(fit.data), about)[0]


def _parts(value: Any) -> Iterable:
    if isinstance(value, Fits):
        return value.values()
    return value if isinstance(value, tuple) else [value]


def _shown(value: Any) -> str:
    if isinstance(value, Fits):
        return f"[{', '.join(map(_shown, value.values()))}]"
    return f"<{type(value.model).__name__} of {value.data.name}>" if isinstance(value, Fit) else repr(value)


def _written(value: Any) -> Any:
    if isinstance(value, Model):
        return value._spec()
    if isinstance(value, Fit):
        return value.data.name  # a saved file holds the fit itself beside those that lean on it
    if isinstance(value, Fits):
        return list(value)
    if isinstance(value, Dynamics):
        return {"type": type(value).__name__, **_arguments(value)}
    return [*map(_written, value)] if isinstance(value, tuple) else value


def _arguments(instance: Any) -> dict[str, Any]:
    return {f.name: getattr(instance, f.name) for f in fields(instance) if not f.name.startswith("_")}
