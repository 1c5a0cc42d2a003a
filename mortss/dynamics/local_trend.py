"""Factors whose slopes drift too."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import ROOT, Parameter, Transform
from mortss.blocks.priors import Priors, variance_prior
from mortss.dynamics import innovations
from mortss.dynamics.base import Dynamics, Process
from mortss.runtime.trees import stack
from mortss.statespace.arrays import Array, Params
from mortss.statespace.system import System

_RATIO_SCALE = 0.2  # a large ratio of the slope's innovations to the level's
_SMALLEST_SHARE = 1e-6


@dataclass(frozen=True)
class LocalTrend(Dynamics):
    """f[t] = f[t-1] + slope[t-1] + e[t] and slope[t] = slope[t-1] + u[t], so recent trends count most.

    u has `slope_share` times the covariance of e. With a share of zero this is the random walk with drift.
    """

    def _process(self, names: tuple[str, ...]) -> Process:
        return _LocalTrend(names)


@dataclass(frozen=True)
class _LocalTrend(Process):
    @property
    def fewest_years(self) -> int:
        return len(self.names) + 6

    def estimate(self, factors: NDArray, prior_sd: NDArray) -> Params:
        return stack([self._searched(series, prior_sd) for series in factors])

    def _searched(self, factors: NDArray, prior_sd: NDArray) -> Params:
        """Maximum likelihood given the first change. All factors have the same gains, so one number is searched."""
        from scipy.optimize import minimize_scalar

        changes = np.diff(factors, axis=0)
        seen = changes[np.isfinite(changes[:, 0])]
        self.require_rows(len(seen), len(self.names) + 3)

        def profile(ratio: float) -> tuple[float, NDArray]:
            slope, spread, errors, logs = seen[0], 1.0, [], []
            for change in changes[np.isfinite(changes[:, 0]).argmax() + 1 :]:
                spread += ratio**2
                if np.isfinite(change[0]):
                    errors.append((change - slope) / np.sqrt(1 + spread))
                    logs.append(np.log1p(spread))
                    spread /= 1 + spread
                    slope = slope + spread * (change - slope)
            cov = np.transpose(errors) @ errors / len(errors)
            return np.linalg.slogdet(cov)[1] + len(cov) * np.mean(logs), cov

        ratio = minimize_scalar(lambda ratio: profile(ratio)[0], bounds=(0, 3)).x
        return {
            "cov": profile(ratio)[1],
            "slope_share": np.float64(ratio**2),
            "initial_mean": np.stack([factors[np.isfinite(factors[:, 0])][0], seen.mean(axis=0)]),
            "initial_sd": np.stack([prior_sd, innovations.DRIFT_SD * seen.std(axis=0)]),
        }

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        cov = innovations.unconstrain(params["cov"], innovations.change_scale(factors))
        ratio = (
            np.sqrt(np.maximum(params["slope_share"], _SMALLEST_SHARE)) / _RATIO_SCALE
        )  # at zero the gradient vanishes
        first_year = {name: params[name] for name in ("initial_mean", "initial_sd")}
        return Transform(cov.constants | first_year, np.column_stack([cov.coords, ratio]))

    def constrain(self, constants: Params, coords: Array) -> Params:
        first_year = {name: constants[name] for name in ("initial_mean", "initial_sd")}
        return (
            innovations.constrain(constants, coords[:-1])
            | first_year
            | {"slope_share": (_RATIO_SCALE * coords[-1]) ** 2}
        )

    def usable_information(self, information: NDArray, transform: Transform) -> NDArray:
        """The share is its coordinate's square, so near zero the information vanishes while the share is well known.

        The coordinate's variance is then taken as the share's standard error, in the same units.
        """
        of_share = information[:, -1, -1]
        usable = information.copy()
        usable[:, -1, -1] = np.maximum(of_share, np.sqrt(of_share) / (2 * transform.coords[:, -1]))
        return usable

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        share = variance_prior(priors, "slope_share", start["slope_share"], _RATIO_SCALE)
        return start | innovations.prior(constants, start, priors) | {"slope_share": share}

    def system(self, params: Params) -> System:
        n = len(self.names)
        return System(
            transition=jnp.eye(2 * n) + jnp.eye(2 * n, k=n),
            drift=jnp.zeros(2 * n),
            innovation_cov=jnp.kron(jnp.diag(jnp.append(1.0, params["slope_share"])), params["cov"]),
            initial_mean=params["initial_mean"].ravel(),
            initial_cov=jnp.diag(params["initial_sd"].ravel() ** 2),
        )

    def rescale(self, params: Params, scale: Array, shift: Array) -> Params:
        return params | innovations.rescale(params, scale, shift)

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params["slope_share"], "slope_share"), innovations.report(params)]

    def folds(self, size: int) -> list[str]:
        return [ROOT] * size

    def boundaries(self, params: Params) -> dict[str, str]:
        still = {"slope_share": "slope_share is zero, so the slopes are constant"}
        return innovations.boundaries(params) | (still if params["slope_share"] < 2 * _SMALLEST_SHARE else {})

    def formula(self, params: Params) -> list[str]:
        return [self.equation("f[t]", ["f[t-1]", "slope[t-1]"]), "slope[t] = slope[t-1] + Normal(0, slope_share cov)"]
