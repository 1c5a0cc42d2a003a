"""The blocks' priors as NumPyro distributions, and the ways of visiting them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist

from mortss._words import listing
from mortss.blocks.priors import Priors
from mortss.core.structure import Parts, Structure
from mortss.errors import ModelError
from mortss.statespace.arrays import Array
from mortss.statespace.linalg import inverse

Site = Callable[[str, dist.Distribution, Array], Array]  # from a name, its prior and its start, to a value


class _Unstretched(dist.Distribution):
    """That of z, where `start + root @ z` is standard normal. NumPyro's multivariate normal would call LAPACK."""

    support = dist.constraints.real_vector
    pytree_data_fields = ("start", "root")

    def __init__(self, start: Array, root: Array) -> None:
        self.start, self.root = start, root
        super().__init__(event_shape=start.shape)

    def sample(self, key: Any, sample_shape: tuple = ()) -> Array:
        starts = jnp.broadcast_to(self.start, self.shape(sample_shape))
        return dist.Normal(-starts).sample(key) @ inverse(self.root).T

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        numbers = jnp.broadcast_to(self.start, value.shape) + value @ self.root.T
        return dist.Normal().log_prob(numbers).sum(axis=-1) + jnp.log(jnp.diag(self.root)).sum()


@dataclass(frozen=True)
class Sites(Priors):
    """`priors` are distributions or values by reported name. `name[population]` is for one of a joint model's."""

    site: Site
    priors: Mapping[str, Any]
    population: str = ""
    weights: dict[str, Array] = field(default_factory=dict)
    identifying: dict[str, Array] = field(default_factory=dict)
    asked: dict[str, None] = field(default_factory=dict)  # the names that a user could have given

    def auxiliary(self, name: str, start: Array, prior: Any = None) -> Array:
        prior = dist.Normal(jnp.zeros_like(start), 1.0) if prior is None else prior
        return self.site(f"{self._own(name)}_raw", prior, start)

    def spanned(self, name: str, start: Array, basis: Array, root: Array | None = None) -> Array:
        if not basis.size:
            return jnp.zeros_like(start)
        first = inverse(basis.T @ basis) @ (start.ravel() @ basis)
        if root is None:
            return (basis @ self.auxiliary(name, first)).reshape(start.shape)
        stretched = first + root @ self.auxiliary(name, 0 * first, _Unstretched(first, root))
        return (basis @ stretched).reshape(start.shape)

    def replaced(self, name: str) -> bool:
        self.asked.update(dict.fromkeys([name, self._own(name)]))
        return name in self.priors or self._own(name) in self.priors

    def sample(self, name: str, start: Array, default: Any = None) -> Array:
        prior = self.priors.get(self._own(name), self.priors.get(name)) if self.replaced(name) else default
        shape = jnp.shape(start)
        try:
            if not isinstance(prior, dist.Distribution):
                return jnp.broadcast_to(jnp.asarray(prior, float), shape)
            prior = prior.expand(shape[: len(shape) - prior.event_dim])
        except (ValueError, TypeError):
            prior = None
        if prior is None or prior.shape() != shape or prior.is_discrete:
            raise ModelError(f"The prior of {name} must be a continuous NumPyro distribution that fits shape {shape}.")
        if name == "cov" and shape != (1, 1) and prior.event_dim != 2:
            raise ModelError("The prior of cov must be over covariance matrices, such as a Wishart.")
        return self.site(self._own(name), prior, start)

    def weigh(self, name: str, log_prior: Array, *, identification: bool = False) -> None:
        (self.identifying if identification else self.weights)[name] = log_prior

    def within(self, population: str) -> "Sites":
        return replace(self, population=population)

    def parameters(self, structure: Structure, transforms: Parts) -> Parts:
        """Visit every block's prior. The transforms are laid out round first estimates, which give the scales."""
        start = Parts(
            *(block.constrain(*transform) for block, transform in zip(structure.blocks, transforms, strict=True))
        )
        curve = structure.curve.prior(transforms.curve.constants, start.curve, self)
        units = structure.curve.normalise(curve, jnp.zeros(len(structure.curve.factor_names))).scale
        process = structure.process.prior(transforms.process.constants | {"units": units}, start.process, self)
        noise = structure.noise.prior(transforms.noise.constants, start.noise, self)
        params = Parts(
            curve, process, noise, structure.effects.prior(transforms.effects.constants, start.effects, self)
        )
        if unknown := [name for name in self.priors if name not in self.asked]:
            raise ModelError(f"This model takes no prior for {listing(unknown)}. It has {listing(self.asked, 30)}.")
        return params

    @property
    def log_prior(self) -> Array:
        return sum([*self.weights.values(), *self.identifying.values()], jnp.zeros(()))

    def _own(self, name: str) -> str:
        return f"{name}[{self.population}]" if self.population else name


def checked(priors: Any) -> dict[str, Any]:
    if priors is None:
        return {}
    if not isinstance(priors, Mapping) or not all(isinstance(name, str) for name in priors):
        raise ModelError(f"priors must be a dict like {{'drift': numpyro.distributions.Normal(0, 1)}}, not {priors!r}.")
    for name, prior in priors.items():
        if not isinstance(prior, dist.Distribution):
            raise ModelError(f"The prior of {name} must be a NumPyro distribution, not {prior!r}.")
    return dict(priors)
