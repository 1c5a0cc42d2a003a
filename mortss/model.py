"""What every model does: a curve, with a choice of dynamics and of noise, can be fitted."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

from mortss._arrays import in_64_bits
from mortss._files import PathLike
from mortss._structure import Structure
from mortss._words import listing, require_choice, require_integer
from mortss.curves.base import Curve
from mortss.data.labels import parse_year
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Dynamics
from mortss.dynamics.var import RandomWalk
from mortss.errors import DataError, ModelError
from mortss.inference.estimation import METHODS, MOST_EVALUATIONS, estimate, without_years
from mortss.many import Procedure, fit_each, gathered, warn_about
from mortss.noise import NOISES
from mortss.noise.base import Noise
from mortss.results.fit import Fit
from mortss.results.record import make_record
from mortss.runtime.programs import Steps, run
from mortss.runtime.resources import DEFAULT_MEMORY, Resources


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """The base of LeeCarter, CBD and the other curves.

    dynamics: how the factors move; a random walk with drift by default.
    noise: "negbin", "poisson", "binomial" or "gaussian".
    """

    dynamics: Dynamics = field(default_factory=RandomWalk)
    noise: str = "negbin"

    def __post_init__(self) -> None:
        self._check_arguments()
        self._structure()

    @in_64_bits
    def fit(
        self,
        data: Mortality,
        method: str = "one-step",
        *,
        exclude_years: Iterable[int] = (),
        max_evaluations: int = MOST_EVALUATIONS,
        device: str | None = None,
        executor: Any = None,
        memory: float = DEFAULT_MEMORY,
        checkpoint: PathLike | None = None,
        progress: bool = True,
    ) -> Any:
        """Estimate the model: a Fit, or Fits if a model of one population is given several.

        method: "one-step" maximises the Kalman-filter likelihood; "two-step" is the classical estimator.
        exclude_years: years to treat as unobserved. They keep their place in the calendar.
        max_evaluations: when the one-step optimiser gives up.
        device: "cpu" or "gpu"; by default JAX's choice. Batches are spread over all local devices of that kind.

        For several populations:
        executor: a Dask Client, or a concurrent.futures Executor, to which the batches are sent.
        memory: gigabytes that the batches may take, beside the data and the results.
        checkpoint: a folder in which fits are kept as they finish. The same call then resumes after an interruption.
        progress: whether to show it on standard error.
        """
        self._check_method(method)
        require_integer("max_evaluations", max_evaluations, 1, 10**7)
        excluded = _excluded_years(exclude_years, data)
        procedure = partial(self._fitting, method=method, excluded=excluded, budget=max_evaluations)
        request = [self._spec(), method, excluded, max_evaluations]
        return self._for_each(procedure, data, Resources(device, executor, memory, progress), checkpoint, request)

    def _for_each(
        self, procedure: Procedure, data: Mortality, resources: Resources, checkpoint: PathLike | None, request: Any
    ) -> Any:
        if not self._separately(data.populations):
            warn_about([fit := run(procedure(data), resources.devices()[0])])
            return fit
        from mortss.loading import restore  # it knows every model, so it stands above this module

        members = [data[name] for name in data.populations]
        return gathered(members, fit_each(procedure, members, resources, checkpoint, request, restore), resources)

    def _fitting(self, data: Mortality, method: str, excluded: list[int], budget: int) -> Steps[Fit]:
        excluded = [year for year in excluded if year in data.years]
        masked = without_years(data, excluded)
        estimation = yield from estimate(*self._parts(tuple(data.populations)), masked, method, budget)
        record = yield from make_record(estimation, masked, method, excluded)
        return Fit(
            self if estimation.dynamics == self.dynamics else self._with(dynamics=estimation.dynamics), data, record
        )

    def _check_arguments(self) -> None:
        require_choice("noise", self.noise, NOISES)
        if not isinstance(self.dynamics, Dynamics):
            raise ModelError(f"dynamics must be like ms.RandomWalk() or ms.VECM(rank=1), not {self.dynamics!r}.")

    def _check_method(self, method: str) -> None:
        require_choice("method", method, METHODS)

    @abstractmethod
    def _curve(self) -> Curve: ...

    def _separately(self, populations: list[str]) -> bool:
        return bool(populations)

    def _parts(self, populations: tuple[str, ...]) -> tuple[Curve, Dynamics, Noise]:
        curve = self._curve()
        return curve, self.dynamics, NOISES[self.noise](curve.link)

    def _structure(self, populations: tuple[str, ...] = ()) -> Structure:
        return Structure.of(*self._parts(populations))

    def _with(self, **changes: Any) -> "Model":
        return replace(self, **changes)

    def _spec(self) -> dict[str, Any]:
        """The model as plain values, laid out like a model file."""
        spec = {name: value._spec() if isinstance(value, Model) else value for name, value in _arguments(self).items()}
        if self.dynamics is not None:
            spec["dynamics"] = {"type": type(self.dynamics).__name__, **_arguments(self.dynamics)}
        return {"curve": type(self).__name__, **spec}

    def __repr__(self) -> str:
        defaults = {f.name: f.default_factory() if callable(f.default_factory) else f.default for f in fields(self)}
        own = {name: value for name, value in _arguments(self).items() if value != defaults[name]}
        shown = own | {"dynamics": self.dynamics, "noise": self.noise}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


def _excluded_years(given: Any, data: Any) -> list[int]:
    if not isinstance(data, Mortality):
        raise DataError(
            f"A model takes Mortality data, from ms.read or ms.Mortality.from_frame, not {type(data).__name__}."
        )
    years = sorted({parse_year(year) for year in (given if isinstance(given, Iterable) else [given])})
    if outside := [year for year in years if year not in data.years]:
        raise DataError(f"exclude_years has {listing(outside)}, outside the data's {data.years[0]}-{data.years[-1]}.")
    return years


def _arguments(instance: Any) -> dict[str, Any]:
    return {f.name: getattr(instance, f.name) for f in fields(instance)}
