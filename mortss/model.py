"""What every model does: a curve, with a choice of dynamics and of noise, can be fitted."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

from mortss._arrays import in_64_bits
from mortss._structure import Structure
from mortss._words import require_choice, require_integer
from mortss.curves.base import Curve
from mortss.data.labels import parse_year
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Dynamics
from mortss.dynamics.var import RandomWalk
from mortss.errors import DataError, ModelError, MortssWarning
from mortss.inference.estimation import METHODS, MOST_EVALUATIONS, estimate, without_years
from mortss.noise import NOISES
from mortss.noise.base import Noise
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.record import make_record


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
    ) -> Any:
        """Estimate the model: a Fit, or Fits if a model of one population is given several.

        method: "one-step" maximises the Kalman-filter likelihood; "two-step" is the classical estimator.
        exclude_years: years to treat as unobserved. They keep their place in the calendar.
        max_evaluations: when the one-step optimiser gives up.
        """
        self._check_method(method)
        require_integer("max_evaluations", max_evaluations, 1, 10**7)
        if not isinstance(data, Mortality):
            raise DataError(
                f"fit takes Mortality data, from ms.read or ms.Mortality.from_frame, not {type(data).__name__}."
            )
        years = exclude_years if isinstance(exclude_years, Iterable) else [exclude_years]
        excluded = sorted({parse_year(year) for year in years})
        masked = without_years(data, excluded)
        if not self._separately(data.populations):
            return self._fit_one(data, masked, method, excluded, max_evaluations)
        outcomes: dict[str, Fit | str] = {}
        for name in data.populations:
            try:
                outcomes[name] = self._fit_one(data[name], masked[name], method, excluded, max_evaluations)
            except DataError as error:
                outcomes[name] = f"Not fitted: {error}"
                warnings.warn(f"Not fitted: {error}", MortssWarning, stacklevel=3)
        return Fits(outcomes)

    def _fit_one(self, data: Mortality, masked: Mortality, method: str, excluded: list[int], budget: int) -> Fit:
        estimation = estimate(*self._parts(tuple(data.populations)), masked, method, budget)
        record = make_record(estimation, masked, method, [year for year in excluded if year in data.years])
        fit = Fit(self._with(dynamics=estimation.dynamics), data, record)
        for message in [*fit.warnings, *([] if fit.converged else [fit.status])]:
            warnings.warn(f"{data.name}: {message}", MortssWarning, stacklevel=4)
        return fit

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


def _arguments(instance: Any) -> dict[str, Any]:
    return {f.name: getattr(instance, f.name) for f in fields(instance)}
