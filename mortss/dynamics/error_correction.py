"""The error-correction form, of which random walks and VARs in levels or differences are special cases.

    Δf[t] = alpha beta'(f[t-1], restricted term) + Σ gamma[i] Δf[t-i] + constant + trend s + e[t]

The states are f[t], its last `lags` changes and, if there is a trend, the time index s.
"""

from abc import abstractmethod
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from mortss.blocks.base import ROOT, Transform
from mortss.blocks.priors import Priors
from mortss.cointegration.reduced_rank import (
    CASES,
    TERMS,
    Case,
    least_squares,
    partial_out,
    reduced_rank,
    regressors,
)
from mortss.dynamics import coefficient_priors, innovations, stability
from mortss.dynamics.base import Process
from mortss.runtime.trees import repeated
from mortss.statespace.arrays import Array, Params
from mortss.statespace.linalg import inverse
from mortss.statespace.system import System

_DEFAULT_STARTS = 10


@dataclass(frozen=True)
class ErrorCorrection(Process):
    """Subclasses say how it is reported.

    Each stationary factor is a relation of its own, in the columns of alpha and beta after the first `rank`.
    """

    rank: int = 0
    lags: int = 0
    deterministic: str = "constant"
    stationary: tuple[int, ...] = ()
    unbiased: bool = False  # whether the two-step covariance allows for the coefficients, as least squares does
    restrictions: tuple = ()  # the spans of alpha and beta, as rows of numbers
    bounded: bool = False  # whether the user asked for stable dynamics

    @property
    def case(self) -> Case:
        return CASES[self.deterministic]

    @property
    def relations(self) -> int:
        return self.rank + len(self.stationary)

    @property
    def trending(self) -> bool:
        return self.case.free_terms + self.case.restricted == 2

    @property
    def beta_span(self) -> NDArray:
        """The space in which the first `rank` columns of beta lie."""
        return np.array(self.restrictions[1]) if self.restrictions else np.eye(len(self.names))

    @property
    def alpha_span(self) -> NDArray:
        return np.array(self.restrictions[0]) if self.restrictions else np.eye(len(self.names))

    @property
    def fewest_years(self) -> int:
        n = len(self.names)
        coefficients = n * self.lags + self.case.free_terms + (n + self.case.restricted) * (self.relations > 0)
        return coefficients + n + self.lags + 2

    @property
    def stable(self) -> bool:
        return self.bounded and self.relations + self.lags > 0

    def barrier(self, params: Params) -> Array:
        return stability.barrier(params, self.lags) if self.stable else np.zeros(())

    @property
    def default_starts(self) -> int:
        return _DEFAULT_STARTS if self.relations + self.lags else 1

    def scattered(self, transform: Transform, factors: NDArray, rng: np.random.Generator) -> Transform:
        """Random relations, the regression on them, and less than all of its residuals' covariance."""
        n = len(self.names)
        axes = transform.constants["beta_axes"]
        span = self.beta_span
        if 0 < self.rank < axes.shape[2]:
            span = axes @ rng.standard_normal((axes.shape[2], self.rank))
        params = self._regressed(factors, transform.constants["initial_sd"][0, 0], span)
        root = np.linalg.cholesky(params["cov"]) @ np.linalg.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.1, 1, n)
        constants, coords = self.unconstrain(params | {"cov": root @ root.mT}, factors)
        noise: NDArray = 0.15 * rng.standard_normal(coords.shape[1:])
        noise[: innovations.size(n)] = 0
        return Transform(constants, coords + noise)

    @property
    def nested(self) -> list[NDArray]:
        places = [self.rank - 1] * (self.rank > 0) + [self.relations + self.lags - 1] * (self.lags > 0)
        return [1.0 * (np.arange(self.relations + self.lags) != place) for place in places]

    def keeping(self, transform: Transform, kept: NDArray | None = None) -> Transform:
        """`kept` has a 1 or a 0 for each relation, then for each lag."""
        mask = np.ones_like(transform.constants["kept"])
        if kept is not None:
            mask *= kept
        return Transform(transform.constants | {"kept": mask}, transform.coords)

    def estimate(self, factors: NDArray, prior_sd: NDArray) -> Params:
        return self._regressed(factors, prior_sd, self.beta_span)

    def _regressed(self, factors: NDArray, prior_sd: NDArray, beta_span: NDArray) -> Params:
        n = len(self.names)
        data = regressors(factors, self.lags, self.deterministic)
        self.require_rows(len(data.rows), self.fewest_years - self.lags - 1)
        # Each stationary factor, less its own deterministic term.
        reverting = repeated(np.eye(data.levels.shape[2])[:, list(self.stationary)], len(factors))
        reverting[:, n:] = -least_squares(partial_out(data.levels[..., n:], data.free_terms), data.levels @ reverting)
        others = np.concatenate([data.levels @ reverting, data.lagged_changes, data.free_terms], axis=2)
        fit = reduced_rank(data.changes, data.levels, others, self.rank, beta_span, self.alpha_span)
        first_lag = len(self.stationary)
        first_term = first_lag + n * self.lags
        reversion, gamma, terms = np.split(fit.short_run, [first_lag, first_term], axis=2)
        divisor = len(data.rows)
        if self.unbiased:
            divisor -= others.shape[2] + self.rank
        return {
            "alpha": np.concatenate([fit.alpha, reversion], axis=2),
            "beta": np.concatenate([fit.beta, reverting], axis=2),
            "gamma": gamma,
            "terms": terms,
            "cov": fit.residuals.mT @ fit.residuals / divisor,
            "initial_mean": np.stack([self.first_known(factors), *[data.changes.mean(axis=1)] * self.lags], axis=1),
            "initial_sd": np.stack([repeated(prior_sd, len(factors)), *[data.changes.std(axis=1)] * self.lags], axis=1),
        }

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        """Coefficients move linearly, in units of the data.

        The relations are centred, so that moving alpha or beta does not drag the constant along. beta moves at right
        angles to itself, which needs no normalisation.
        """
        n = len(self.names)
        data = regressors(factors, 0, self.deterministic)
        scale = innovations.change_scale(factors)
        centring = least_squares(data.free_terms, data.levels)
        metric = _second_moments(data.levels - data.free_terms @ centring)

        to_unit = self._to_unit_relations(params["beta"], metric)
        alpha = params["alpha"] @ np.linalg.inv(to_unit).mT
        beta = params["beta"] @ to_unit
        axes = self.beta_span @ _whitener(self.beta_span.T @ metric @ self.beta_span)
        sideways = axes
        if self.rank:
            sideways = axes @ np.linalg.svd(beta[..., : self.rank].mT @ metric @ axes)[2][:, self.rank :].mT
        restricted = np.eye(metric.shape[1])[:, n:] / np.sqrt(np.linalg.diagonal(metric))[:, None, n:]
        adjusting = self.alpha_span @ _whitener(self.alpha_span.T @ np.linalg.solve(scale @ scale.mT, self.alpha_span))
        cointegrating, stationary = np.split(np.eye(self.relations), [self.rank], axis=1)
        origins = {
            "alpha": alpha,
            "beta": beta,
            "gamma": params["gamma"],
            "terms": params["terms"] + alpha @ (centring @ beta).mT,
        }
        bases = {
            "alpha_basis": np.concatenate([_kron(adjusting, cointegrating), _kron(scale, stationary)], axis=2),
            "beta_basis": np.concatenate([_kron(sideways, cointegrating), _kron(restricted, stationary)], axis=2),
            "gamma_basis": _kron(scale, _kron(np.eye(self.lags), np.linalg.inv(scale).mT)),
            "terms_basis": _kron(scale, _whitener(_second_moments(data.free_terms))),
        }
        cov = innovations.unconstrain(params["cov"], scale)
        constants = {
            "initial_mean": params["initial_mean"],
            "initial_sd": params["initial_sd"],
            "kept": params.get("kept", np.ones((len(factors), self.relations + self.lags))),
            "centring": centring,
            "metric": metric,
            "beta_axes": axes,
        }
        coefficients = np.zeros((len(factors), sum(basis.shape[2] for basis in bases.values())))
        return Transform(cov.constants | constants | origins | bases, np.hstack([cov.coords, coefficients]))

    def _to_unit_relations(self, beta: NDArray, metric: NDArray) -> NDArray:
        """What makes the cointegrating relations orthonormal, and gives each stationary factor's a variance of 1."""
        moments = beta.mT @ metric @ beta
        to_unit = np.eye(self.relations) / np.sqrt(np.linalg.diagonal(moments))[:, None]
        to_unit[:, : self.rank, : self.rank] = _whitener(moments[:, : self.rank, : self.rank])
        return to_unit

    def constrain(self, constants: Params, coords: Array) -> Params:
        used = innovations.size(len(self.names))
        params = innovations.constrain(constants, coords[:used])
        for name in ("alpha", "beta", "gamma", "terms"):
            basis = constants[f"{name}_basis"]
            params[name] = constants[name] + (basis @ coords[used : used + basis.shape[1]]).reshape(
                constants[name].shape
            )
            used += basis.shape[1]
        if self.rank:
            # Cayley's transform turns beta by up to 180 degrees. A straight line would need an infinite step for 90.
            start, move = constants["beta"][:, : self.rank], (params["beta"] - constants["beta"])[:, : self.rank]
            shrink = inverse(np.eye(self.rank) + move.T @ constants["metric"] @ move / 4)
            params["beta"] = params["beta"].at[:, : self.rank].set((2 * start + move) @ shrink - start)
        if (kept := constants.get("kept")) is not None:  # saved format 1 has none
            params["alpha"] *= kept[None, : self.relations]
            params["gamma"] *= kept[None, self.relations :].repeat(len(self.names), axis=1)
            params["kept"] = kept
        params["terms"] -= params["alpha"] @ (constants["centring"] @ params["beta"]).T
        return params | {name: constants[name] for name in ("initial_mean", "initial_sd")}

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        units, level = constants["units"], 0 * constants["units"]
        wanted = [name for name in self.coefficient_names if priors.replaced(name)]
        params = start | innovations.prior(constants, start, priors)
        params |= coefficient_priors.default(self.rank, constants, start, priors, with_beta="beta" not in wanted)
        textbook = self.rescale(start, units, level)
        if wanted:
            chosen = self.with_users_coefficients(self.rescale(params, units, level), textbook, priors)
            params = self.rescale(chosen, 1 / units, level)
        elif self.relations or self.lags:
            coefficient_priors.discourage_explosions(self.system(params), start["cov_scale"], self.lags, priors)
        walking = not self.relations and not any(map(priors.replaced, self.term_names))
        params["terms"] = coefficient_priors.centred_terms(constants, start, params, priors, walking=walking)
        for j, name in enumerate(self.term_names):
            if priors.replaced(name):
                params["terms"] = params["terms"].at[:, j].set(priors.sample(name, textbook["terms"][:, j]) / units)
        return params

    @property
    def term_names(self) -> tuple[str, ...]:
        return TERMS[: self.case.free_terms]

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        return ("phi",) * (self.relations + self.lags > 0)

    @abstractmethod
    def with_users_coefficients(self, params: Params, start: Params, priors: Priors) -> Params:
        """`params` with those of `coefficient_names` that have a user's prior drawn from it."""

    def system(self, params: Params) -> System:
        n = len(self.names)
        size, clock = n * (1 + self.lags), int(self.trending)
        feedback = params["alpha"] @ params["beta"].T
        terms = jnp.hstack([params["terms"], feedback[:, n:], jnp.zeros((n, 1))])  # constant, then trend
        change = jnp.hstack([feedback[:, :n], params["gamma"], terms[:, 1 : 1 + clock]])
        # This year's change adds to the level and becomes the first lagged change; the older ones move down.
        enters = np.eye(size + clock, n) + np.eye(size + clock, n, -n) * (self.lags > 0)
        carried = block_diag(np.eye(n), np.eye(size - n, k=-n), np.eye(clock))
        tick = np.append(np.zeros(size), np.ones(clock))
        return System(
            transition=carried + enters @ change,
            drift=tick + enters @ terms[:, 0],
            innovation_cov=enters @ params["cov"] @ enters.T,
            initial_mean=jnp.append(params["initial_mean"], np.ones(clock)),
            initial_cov=jnp.diag(jnp.append(params["initial_sd"] ** 2, np.zeros(clock))),
        )

    def rescale(self, params: Params, scale: Array, shift: Array) -> Params:
        n = len(self.names)
        terms, weights, restricted = params["terms"], params["beta"][:n], params["beta"][n:]
        if self.case.free_terms:
            terms = terms.at[:, 0].add(params["alpha"] @ (shift @ weights))
        else:
            restricted = restricted + (shift @ weights)[None, :]
        return innovations.rescale(params, scale, shift) | {
            "alpha": scale[:, None] * params["alpha"],
            "beta": jnp.vstack([weights / scale[:, None], restricted]),
            "gamma": scale[:, None] * params["gamma"] / jnp.tile(scale, self.lags)[None, :],
            "terms": scale[:, None] * terms,
        }

    def roots(self, system: System) -> NDArray:
        size = len(self.names) * (1 + self.lags)
        return np.linalg.eigvals(np.asarray(system.transition)[..., :size, :size])

    def folds(self, size: int) -> list[str]:
        roots = innovations.size(len(self.names))
        return [ROOT] * roots + [""] * (size - roots)

    def boundaries(self, params: Params) -> dict[str, str]:
        return innovations.boundaries(params)

    def lag_matrices(self, params: Params) -> Array:
        """gamma as (lag, factor, factor)."""
        n = len(self.names)
        return params["gamma"].reshape(n, self.lags, n).swapaxes(0, 1)


def side_by_side(lag_matrices: Array) -> Array:
    """The inverse of `ErrorCorrection.lag_matrices`."""
    return lag_matrices.swapaxes(0, 1).reshape(lag_matrices.shape[1], -1)


def _second_moments(values: NDArray) -> NDArray:
    moments = values.mT @ values / values.shape[1]
    return moments + np.eye(moments.shape[1]) * (1e-10 * moments + 1e-20)


def _whitener(moments: NDArray) -> NDArray:
    """W with W' moments W = I."""
    return np.linalg.inv(np.linalg.cholesky(moments)).mT


def _kron(left: NDArray, right: NDArray) -> NDArray:
    """Kronecker's product for each member."""
    product = left[..., :, None, :, None] * right[..., None, :, None, :]
    return product.reshape(len(product), left.shape[-2] * right.shape[-2], left.shape[-1] * right.shape[-1])
