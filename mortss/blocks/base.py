"""What a curve, a factor process and a noise have in common: a block of parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from numpy.typing import NDArray

from mortss.blocks.priors import Priors
from mortss.statespace.arrays import Array, Params

# The coordinates that fold back at a bound: a square root of a variance or a covariance, and the angle of an Interval.
ROOT, ANGLE = "root", "angle"
HEAVY_TAILS = 3.0  # the degrees of freedom of a prior that yields to the data


class Transform(NamedTuple):
    """Unconstrained coordinates for a block, laid out around a point and scaled so that 1 is a large step."""

    constants: Params  # the constants that give the coordinates their meaning
    coords: NDArray


def as_coords(pieces: list[NDArray], members: int) -> NDArray:
    """(member, coordinate), from pieces that have one coordinate for each member, or several."""
    return np.column_stack([np.zeros((members, 0)), *pieces])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Parameter:
    """A parameter as it is reported."""

    value: Any
    name: str = field(metadata={"static": True})
    dims: tuple[str, ...] = field(default=(), metadata={"static": True})
    symmetric: bool = field(default=False, metadata={"static": True})


class Block(ABC):
    """Frozen and hashable, so that compiled programs are shared; all arrays travel as arguments.

    By default a block has nothing to estimate. The methods that set a fit up, such as `unconstrain`, are NumPy for a
    batch, with the members on every array's first axis. The others are for one member, and compiled code maps them.
    """

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        """A transform around `params`. `factors` (member, year, factor) are first estimates, for scale."""
        return Transform(params, np.zeros((len(factors), 0)))

    def constrain(self, constants: Params, coords: Array) -> Params:
        """The parameters at `coords`."""
        return constants

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        """Parameters drawn from the prior. `start` are first estimates, and `constants` their transform's."""
        return start

    def log_prior(self, params: Params) -> Array:
        """What a one-step fit adds to the log-likelihood, where that alone would not pin the parameters well."""
        return 0.0

    def report(self, params: Params) -> list[Parameter]:
        """The parameters under the names that `formula` uses."""
        return []

    def from_report(self, params: Params, reported: Params) -> Params:
        """The inverse of `report`: `params` with the values that are `reported` by name."""
        return params | {parameter.name: reported[parameter.name] for parameter in self.report(params)}

    @abstractmethod
    def formula(self, params: Params) -> list[str]:
        """The block's equations, a line each."""

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The range of each parameter that shapes a curve or a noise."""
        return {}

    def folds(self, size: int) -> list[str]:
        """For each of its `size` coordinates ROOT, ANGLE, or "" if it meets no bound."""
        return [""] * size

    def surprises(self, params: Params) -> Params:
        """For a batch. By name, for priors that yield: how far out each parameter is, in its prior's scales."""
        return {}

    def boundaries(self, params: Params) -> dict[str, str]:
        """For each parameter at the edge of its range, a phrase that says so. It has no standard error."""
        return {}


class Sized(Block):
    """A block that estimates only sizes, whose logarithms have priors round 0: normal, or jointly Student's.

    Under Student's, one size that is far out shows that these data are unusual, and so loosens the others' priors too.
    """

    size_priors: ClassVar[tuple[tuple[str, float], ...]] = ()  # names, with the scales of their logarithms
    degrees_of_freedom: ClassVar[float | None] = None

    @property
    def size_names(self) -> list[str]:
        return [name for name, _ in self.size_priors]

    def unit_sizes(self, members: int) -> Params:
        return {name: np.ones(members) for name in self.size_names}

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        constants = {name: value for name, value in params.items() if name not in self.size_names}
        return Transform(constants, as_coords([np.log(params[name]) for name in self.size_names], len(factors)))

    def constrain(self, constants: Params, coords: Array) -> Params:
        return constants | dict(zip(self.size_names, jnp.exp(coords), strict=True))

    def log_prior(self, params: Params) -> Array:
        squares = sum((jnp.log(params[name]) / scale) ** 2 for name, scale in self.size_priors)
        if (freedom := self.degrees_of_freedom) is None:
            return -squares / 2
        return -(freedom + len(self.size_priors)) / 2 * jnp.log1p(squares / freedom)

    def surprises(self, params: Params) -> Params:
        if self.degrees_of_freedom is None:
            return {}
        return {name: np.log(params[name] + 1e-300) / scale for name, scale in self.size_priors}

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        """Student's is drawn one size at a time, given those before it."""
        from numpyro import distributions

        params = dict(start)
        freedom = self.degrees_of_freedom
        squares = jnp.zeros(())
        for drawn, (name, scale) in enumerate(self.size_priors):
            of_log = distributions.Normal(0.0, scale)
            if freedom is not None:
                widening = jnp.sqrt((freedom + squares) / (freedom + drawn))
                of_log = distributions.StudentT(freedom + drawn, 0.0, scale * widening)
            prior = distributions.TransformedDistribution(of_log, distributions.transforms.ExpTransform())
            params[name] = priors.sample(name, start[name], prior)
            squares += (jnp.log(params[name]) / scale) ** 2
        return params

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params[name], name) for name in self.size_names]


@dataclass(frozen=True)
class Interval:
    """A positive parameter between two bounds.

    Its logarithm is a sine of the coordinate, so an optimum on a bound is an ordinary stationary point at a
    finite distance, which a logistic map would put at infinity.
    """

    low: float
    high: float

    def value(self, coord: Array) -> Array:
        return self.low * jnp.exp(np.log(self.high / self.low) * (1 + jnp.sin(coord)) / 2)

    def coord(self, value: NDArray) -> NDArray:
        share = np.log(value / self.low) / np.log(self.high / self.low)
        return np.arcsin(np.clip(2 * share - 1, -1 + 1e-8, 1 - 1e-8))  # on a bound the gradient vanishes

    def prior(self, name: str, start: Array, priors: Priors) -> Array:
        """Log-uniform, by way of a normal number, whose light tails suit NUTS where the data press on a bound."""
        if priors.replaced(name):
            return priors.sample(name, start)
        span = np.log(self.high / self.low)
        first = ndtri(jnp.clip(jnp.log(start / self.low) / span, 0.01, 0.99))
        return self.low * jnp.exp(span * ndtr(priors.auxiliary(name, first)))

    def boundary(self, name: str, value: float) -> dict[str, str]:
        for side, bound in ("lower", self.low), ("upper", self.high):
            if abs(np.log(value / bound)) < 1e-5:
                return {name: f"{name} is at its {side} bound, {bound:g}"}
        return {}
