"""A model from any law of mortality."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss._words import listing
from mortss.curves.law import AbsentLaw, Function, LawCurve, Shape, sample_of, scales
from mortss.data.mortality import Mortality
from mortss.errors import ModelError
from mortss.models.presets import WithDiscrepancy
from mortss.noise.links import LINKS

_MOST_FACTORS = 12
_MOST_PARAMS = 50
_INTO_AN_OPEN_GROUP = 4.0  # years
# Those of the dynamics, the noise and the effects, with which a law's parameters share fit.params.
_TAKEN = (
    "alpha", "beta", "beta_constant", "beta_trend", "gamma", "phi", "constant", "trend", "drift", "mean", "ar", "ma",
    "cov", "slope_share", "dispersion", "sigma2", "discrepancy_level", "discrepancy_slope", "transitory_size",
    "initial_mean", "initial_sd",
)  # fmt: skip


@dataclass(frozen=True, repr=False)
class Law(WithDiscrepancy):
    """log m[t,x] = law(x, factors[t], params), for a function of your own.

    law: takes an array of ages, a dict of one year's factors and a dict of the parameters, and returns a log death
        rate for each age. It must be written with jax.numpy.
    factors: what moves from year to year under the `dynamics`, by name, with rough values to start from.
    params: what is estimated but the same in every year, likewise.
    constraints: for any of the params, its range: one of NumPyro's, such as constraints.positive, or (low, high).
    discrepancy: whether to add a persistent, smooth departure from the law, which forecasts much better.
    """

    law: Callable
    factors: Mapping[str, float] = field(hash=False)
    params: Mapping[str, float] = field(default_factory=dict, hash=False)
    _: KW_ONLY
    constraints: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if not callable(self.law) or not hasattr(self.law, "__hash__") or self.law.__hash__ is None:
            raise ModelError(f"law must be a Python function of (age, factors, params), not {self.law!r}.")
        object.__setattr__(self, "factors", _starting_values("factors", self.factors, 1, _MOST_FACTORS))
        object.__setattr__(self, "params", _starting_values("params", self.params, 0, _MOST_PARAMS))
        if both := self.factors.keys() & self.params.keys():
            raise ModelError(f"{listing(sorted(both))} cannot be both a factor and a parameter.")
        if taken := [name for name in self.params if name in _TAKEN]:
            raise ModelError(f"{listing(taken)} names a parameter of the dynamics or the noise. Call yours otherwise.")
        if not isinstance(self.constraints, Mapping):
            raise ModelError(
                f"constraints must be a dict like {{'c': constraints.positive}}, not {self.constraints!r}."
            )
        ranges = {name: self._range(name, constraint) for name, constraint in self.constraints.items()}
        object.__setattr__(self, "constraints", ranges)
        super().__post_init__()

    def _range(self, name: str, constraint: Any) -> tuple[float, float]:
        if name in self.factors:
            raise ModelError(f"The factor {name} can have no constraint. To keep it positive, use its exp in the law.")
        if name not in self.params:
            raise ModelError(f"constraints names {name!r}, and the params are {listing(self.params, 12) or 'none'}.")
        low, high = _ends(name, constraint)
        if not low < self.params[name] < high:
            raise ModelError(f"{name} must start between {low:g} and {high:g}, not at {self.params[name]:g}.")
        return low, high

    @property
    def _function(self) -> Function:
        return Function(self.law, tuple(self.factors.items()), tuple(self.params.items()))

    @property
    def _laws(self) -> list[Callable]:
        return [self.law]

    def _curve(self, data: Mortality | None) -> LawCurve:
        found = dict.fromkeys([*self.factors, *self.params], 1.0)
        if data is not None and not isinstance(self.law, AbsentLaw):
            found = scales(self._function, _typical_ages(data))
        shapes = [
            Shape(name, start, found[name], *self.constraints.get(name, (-np.inf, np.inf)))
            for name, start in self.params.items()
        ]
        return LawCurve(LINKS["log"], self._function, tuple(found[name] for name in self.factors), tuple(shapes))

    def _spec(self) -> dict[str, Any]:
        return super()._spec() | {"law": {"name": self._function.name, "sample": sample_of(self._function)}}

    def __repr__(self) -> str:
        return super().__repr__().replace(f"law={self.law!r}", self._function.name)


def _typical_ages(data: Mortality) -> NDArray:
    """From the labels alone, so that a population's scales do not depend on its batch."""
    closed = np.isfinite(data.widths)
    single = [start + np.arange(width) for start, width in zip(data.ages[closed], data.widths[closed], strict=True)]
    return np.concatenate([*single, data.ages[~closed] + _INTO_AN_OPEN_GROUP])


def _starting_values(argument: str, given: Any, fewest: int, most: int) -> dict[str, float]:
    named = isinstance(given, Mapping) and all(isinstance(name, str) and name.isidentifier() for name in given)
    if not named or not fewest <= len(given) <= most:
        raise ModelError(
            f"{argument} must be a dict of {fewest} to {most} starting values by name, like {{'level': -2.5}}, "
            f"not {given!r}."
        )
    for name, value in given.items():
        array = np.asarray(value)
        if array.shape or array.dtype.kind not in "fiu" or not np.isfinite(array):
            raise ModelError(f"{argument}[{name!r}] must be one finite number, not {value!r}.")
    return {name: float(value) for name, value in given.items()}


def _ends(name: str, constraint: Any) -> tuple[float, float]:
    if isinstance(constraint, list | tuple) and len(constraint) == 2:
        low, high = (
            default if end is None else end for end, default in zip(constraint, (-np.inf, np.inf), strict=True)
        )
        if isinstance(low, Real) and isinstance(high, Real):
            return float(low), float(high)
    elif type(constraint).__module__.startswith("numpyro") and not constraint.is_discrete and not constraint.event_dim:
        from numpyro.distributions.constraints import real

        low = getattr(constraint, "lower_bound", -np.inf)
        high = getattr(constraint, "upper_bound", np.inf)
        if not np.ndim(low) + np.ndim(high) and (np.isfinite([low, high]).any() or constraint == real):
            return float(low), float(high)
    raise ModelError(
        f"The constraint on {name} must be a range of numbers: NumPyro's positive, greater_than, less_than, interval "
        f"or real, or a pair (low, high); not {constraint!r}."
    )
