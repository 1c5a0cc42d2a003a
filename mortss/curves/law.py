"""A user's own function of age, factors and parameters, as a curve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss._words import listing
from mortss.blocks.base import ANGLE, ROOT, Parameter, Transform, as_coords
from mortss.blocks.priors import Priors
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Curve, Guess
from mortss.data.batch import Batch
from mortss.errors import ModelError
from mortss.runtime.cache import USERS_CODE
from mortss.runtime.programs import Program
from mortss.runtime.trees import repeated
from mortss.statespace.arrays import Array, Params

Values = tuple[tuple[str, float], ...]  # by name

_PRIOR_SD = 3.0  # in a parameter's `scale`
_OFF_THE_BOUND = 1e-4  # in its coordinate, since on a bound the gradient vanishes
_NEVER_ZERO = 1e-30  # so that a law may take the logarithm of a parameter on its bound
_SAMPLE_AGES = (1.0, 20.0, 45.0, 70.0, 95.0)


@dataclass(frozen=True)
class Function:
    """The law with its starting values. Programs are compiled for each function, as by `jax.jit`."""

    law: Callable
    factors: Values
    params: Values

    @property
    def name(self) -> str:
        if isinstance(self.law, AbsentLaw):
            return self.law.name
        return str(getattr(self.law, "__name__", "law")).strip("<>")

    def log_rates(self, ages: Array, factors: Array, params: Params) -> Array:
        """Of one year."""
        by_name = {name: factors[place] for place, (name, _) in enumerate(self.factors)}
        return self.law(ages, by_name, {name: params[name] for name, _ in self.params})

    def __repr__(self) -> str:
        return USERS_CODE


class Shape(NamedTuple):
    """A parameter of the law, which is the same in every year."""

    name: str
    start: float
    scale: float  # a change that moves some log rate by about 1
    low: float
    high: float

    @property
    def fold(self) -> str:
        """As with the other blocks, a bound is an ordinary point at a finite distance."""
        return ("", ROOT, ANGLE)[int(np.isfinite([self.low, self.high]).sum())]

    @property
    def _nearest_bound(self) -> float:
        return self.low if np.isfinite(self.low) else self.high

    def value(self, coord: Array) -> Array:
        if self.fold == ANGLE:
            share = jnp.sin(coord / 2 + np.pi / 4) ** 2  # (1 + sin(coord)) / 2, with all its digits near zero
            return self.low + (self.high - self.low) * (_NEVER_ZERO + share)
        if self.fold == ROOT:
            return self._nearest_bound + (self.start - self._nearest_bound) * (_NEVER_ZERO + coord**2)
        return self.scale * coord

    def coord(self, value: NDArray) -> NDArray:
        if self.fold == ANGLE:
            sine = np.clip(2 * (value - self.low) / (self.high - self.low) - 1, -1, 1)
            return np.arcsin(sine).clip(_OFF_THE_BOUND - np.pi / 2, np.pi / 2 - _OFF_THE_BOUND)
        if self.fold == ROOT:
            share = (value - self._nearest_bound) / (self.start - self._nearest_bound)
            return np.sqrt(np.maximum(share, _OFF_THE_BOUND**2))
        return value / self.scale

    def prior(self, value: Array, priors: Priors) -> Array:
        """Normal round the starting value, within the bounds."""
        from numpyro.distributions import TruncatedNormal

        low, high = (float(end) if np.isfinite(end) else None for end in (self.low, self.high))
        margin = 1e-3 * min(self.start - self.low, self.high - self.start, self.scale)
        first = jnp.clip(value, self.low + margin, self.high - margin)
        return priors.sample(self.name, first, TruncatedNormal(self.start, _PRIOR_SD * self.scale, low=low, high=high))


@dataclass(frozen=True)
class LawCurve(Curve):
    function: Function
    factor_scales: tuple[float, ...]
    shapes: tuple[Shape, ...]

    @property
    def factor_names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.function.factors)

    @property
    def prior_sd(self) -> NDArray:
        return np.array(self.factor_scales)

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        factors = np.tile([value for _, value in self.function.factors], (len(data), len(data.years), 1))
        return Guess(repeated(dict(self.function.params), len(data)), factors)

    def predictor(self, params: Params, factors: Array, grid: AgeGrid) -> Array:
        log_rates = jax.vmap(lambda of_year: self.function.log_rates(grid.ages, of_year, params))(factors)
        return log_rates if grid.weights is None else jnp.log(grid.mean(jnp.exp(log_rates)))

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        return Transform({}, as_coords([shape.coord(params[shape.name]) for shape in self.shapes], len(factors)))

    def constrain(self, constants: Params, coords: Array) -> Params:
        return {shape.name: shape.value(coords[place]) for place, shape in enumerate(self.shapes)}

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        return {shape.name: shape.prior(start[shape.name], priors) for shape in self.shapes}

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params[shape.name], shape.name) for shape in self.shapes]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {shape.name: (shape.low, shape.high) for shape in self.shapes}

    def folds(self, size: int) -> list[str]:
        return [shape.fold for shape in self.shapes]

    def boundaries(self, params: Params) -> dict[str, str]:
        found = {}
        for shape in self.shapes:
            for side, bound in ("lower", shape.low), ("upper", shape.high):
                if abs(params[shape.name] - bound) < 1e-6 * abs(shape.start - bound):
                    found[shape.name] = f"{shape.name} is at its {side} bound, {bound:g}"
        return found

    def formula(self, params: Params) -> list[str]:
        arguments = ["x", *(f"{name}[t]" for name in self.factor_names), *(shape.name for shape in self.shapes)]
        return [self.link.equation(f"{self.function.name}({', '.join(arguments)})")]


@dataclass(frozen=True)
class AbsentLaw:
    """Stands for the function of a fit that was loaded without it."""

    name: str
    sample: tuple[float | None, ...] = field(repr=False)

    def __call__(self, *arguments: Any) -> Any:
        raise ModelError(
            f"A saved file holds no code, so this needs the function {self.name}. In Python, open the file with "
            f"ms.load(path, law={self.name})."
        )


def scales(function: Function, ages: NDArray) -> dict[str, float]:
    """For each factor and parameter, the change that moves some log rate by about 1. The law is checked on the way."""
    log_rates, slopes = _with_slopes(function, ages)
    where = f"At its starting values, {function.name}"
    if not (finite := np.isfinite(log_rates)).all():
        raise ModelError(
            f"{where} gives {log_rates[~finite][0]} at age {listing(f'{age:g}' for age in ages[~finite])}. It must "
            "give a finite log death rate at every age: change the starting values, or narrow the ages."
        )
    if ((log_rates > 0).all() and log_rates.max() > 5) or log_rates.max() > 10:
        raise ModelError(f"{where} gives a log death rate of {log_rates.max():.3g}. Start nearer to the data.")
    if (log_rates > 0).all():
        raise ModelError(f"{where} gives death rates above 1 at every age. It must return their logarithms.")
    found = {}
    for (name, _), slope in zip((*function.factors, *function.params), slopes.T, strict=True):
        if not (finite := np.isfinite(slope)).all():
            raise ModelError(
                f"{where} has no finite derivative in {name} at age {listing(f'{age:g}' for age in ages[~finite])}. "
                "Keep a power or a logarithm away from zero, even in a branch of jnp.where that is not taken."
            )
        if np.abs(slope).max() < 1e-12:
            raise ModelError(f"{where} does not change with {name}. Use it, leave it out, or start elsewhere.")
        found[name] = float(f"{1 / np.abs(slope).max():.1g}")  # rounded, so that similar ages share a program
    return found


@lru_cache(maxsize=64)
def sample_of(function: Function) -> tuple[float | None, ...]:
    """Its log rates at a few ages near its starting values, by which a saved fit knows its law."""
    if isinstance(function.law, AbsentLaw):
        return function.law.sample
    factors, params = (
        tuple((name, 1.01 * value or 0.001) for name, value in values) for values in (function.factors, function.params)
    )
    log_rates, _ = _with_slopes(Function(function.law, factors, params), np.array(_SAMPLE_AGES))
    return tuple(float(value) if np.isfinite(value) else None for value in log_rates)


def saved_law(spec: Mapping[str, Any], candidates: Sequence[Callable]) -> Callable:
    """The one of `candidates` that gives the rates of the law in a saved model, or a stand-in."""
    saved = spec["law"]
    for law in candidates:
        try:
            sample = sample_of(Function(law, tuple(spec["factors"].items()), tuple(spec["params"].items())))
        except ModelError:  # it takes other factors
            continue
        if np.allclose(np.array(sample, float), np.array(saved["sample"], float), rtol=1e-9, equal_nan=True):
            return law
    return AbsentLaw(saved["name"], tuple(saved["sample"]))


@Program
def _with_slopes(function: Function, ages: Array) -> tuple[Array, Array]:
    """The log rates at the starting values, and their slopes (age, factor and then parameter)."""
    count = len(function.factors)

    def log_rates(values: Array) -> Array:
        params = {name: values[count + place] for place, (name, _) in enumerate(function.params)}
        try:
            found = function.log_rates(ages, values[:count], params)
        except ModelError:
            raise
        except Exception as error:
            raise ModelError(_why_it_failed(function, error)) from error
        if not hasattr(found, "shape") or found.shape != ages.shape:
            gave = f"shape {found.shape}" if hasattr(found, "shape") else f"a {type(found).__name__}"
            raise ModelError(
                f"{function.name} must return a log rate for each age, in shape {ages.shape}, and gave {gave}."
            )
        return found

    start = jnp.array([value for _, value in (*function.factors, *function.params)])
    return log_rates(start), jax.jacrev(log_rates)(start)


def _why_it_failed(function: Function, error: Exception) -> str:
    if isinstance(error, KeyError):
        factors, params = (listing(dict(values), 12) or "none" for values in (function.factors, function.params))
        return f"{function.name} asks for {error}, and has only the factors {factors}, and the params {params}."
    if isinstance(error, jax.errors.JAXTypeError) or "truth value of an array" in str(error):
        return (
            f"JAX cannot trace {function.name}. Use jax.numpy in place of numpy and math, and jnp.where in place of if."
        )
    return f"{function.name}(age, factors, params) failed at its starting values with {type(error).__name__}: {error}"
