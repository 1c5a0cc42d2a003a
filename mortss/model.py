"""What every model does: a curve, with a choice of dynamics and of noise, can be fitted."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import MISSING, dataclass, field, fields, replace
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
from mortss.inference.estimation import METHODS, estimate, without_years
from mortss.noise import NOISES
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
        require_choice("noise", self.noise, NOISES)
        if not isinstance(self.dynamics, Dynamics):
            raise ModelError(f"dynamics must be like ms.RandomWalk() or ms.VECM(rank=1), not {self.dynamics!r}.")
        self._structure()

    @in_64_bits
    def fit(
        self,
        data: Mortality,
        method: str = "one-step",
        *,
        exclude_years: Iterable[int] = (),
        max_evaluations: int = 3000,
    ) -> Any:
        """Estimate the model: a Fit, or for data with several populations, Fits.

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
        years = (
            exclude_years
            if isinstance(exclude_years, Iterable) and not isinstance(exclude_years, str)
            else [exclude_years]
        )
        excluded = sorted({parse_year(year) for year in years})
        masked = without_years(data, excluded)
        if not data.populations:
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
        structure = self._structure()
        estimation = estimate(structure.curve, self.dynamics, structure.noise, masked, method, budget)
        record = make_record(estimation, masked, method, [year for year in excluded if year in data.years])
        fit = Fit(replace(self, dynamics=estimation.dynamics), data, record)
        for message in [*fit.warnings, *([] if fit.converged else [fit.status])]:
            warnings.warn(f"{data.name}: {message}", MortssWarning, stacklevel=4)
        return fit

    def _check_method(self, method: str) -> None:
        require_choice("method", method, METHODS)

    @abstractmethod
    def _curve(self) -> Curve: ...

    def _structure(self) -> Structure:
        curve = self._curve()
        return Structure(curve, self.dynamics._process(curve.factor_names), NOISES[self.noise](curve.link))

    def _spec(self) -> dict[str, Any]:
        """The model as plain values, laid out like a model file."""
        dynamics = {"type": type(self.dynamics).__name__, **_arguments(self.dynamics)}
        return {"curve": type(self).__name__, **_arguments(self), "dynamics": dynamics}

    def __repr__(self) -> str:
        defaults = {f.name: f.default if f.default_factory is MISSING else f.default_factory() for f in fields(self)}
        own = {name: value for name, value in _arguments(self).items() if value != defaults[name]}
        shown = own | {"dynamics": self.dynamics, "noise": self.noise}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


def _arguments(instance: Any) -> dict[str, Any]:
    return {f.name: getattr(instance, f.name) for f in fields(instance)}
