"""An ARIMA process for each factor.

With w[t] the factor's d-th difference less its mean, w[t+1] = z[t][0] + e[t+1], where z holds what the past
contributes to the coming years. The states are the factors, a slope for each with d = 2, and each one's z.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import product
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from mortss._words import factor_index, require_choice, require_integer
from mortss.blocks.base import ROOT, Parameter, Transform
from mortss.blocks.priors import Priors, variance_prior
from mortss.cointegration.series import MOST_LAGS
from mortss.dynamics import arma, innovations
from mortss.dynamics.base import Dynamics, Process
from mortss.errors import ModelError
from mortss.runtime.trees import stack
from mortss.statespace.arrays import Array, Params
from mortss.statespace.system import System

Order = tuple[int, int, int]
_DOUBLINGS = 20  # sums a million terms of the stationary covariance


@dataclass(frozen=True)
class ARIMA(Dynamics):
    """Each factor follows its own ARIMA(p, d, q), with a mean if d = 0, a drift if d = 1, and neither if d = 2.

    order: (p, d, q) for all factors, or a dict of them by factor. The others' orders are chosen on the
        first-step factors by `criterion` ("aic" or "bic"), with d = 1 and p and q up to `max_order`.
    correlated: whether the factors' innovations are. Factors usually offset each other, and independent
        innovations then give intervals that are far too wide.
    """

    order: Sequence[int] | Mapping[str, Sequence[int]] | None = None
    _: KW_ONLY
    criterion: str = "aic"
    max_order: int = 2
    correlated: bool = True

    def __post_init__(self) -> None:
        require_choice("criterion", self.criterion, ["aic", "bic"])
        require_integer("max_order", self.max_order, 0, MOST_LAGS)
        require_choice("correlated", self.correlated, [True, False])
        if isinstance(self.order, Mapping):
            object.__setattr__(self, "order", {name: checked_order(order) for name, order in self.order.items()})
        elif self.order is not None:
            object.__setattr__(self, "order", checked_order(self.order))

    def __hash__(self) -> int:
        return hash((self.criterion, self.max_order, self.correlated))

    def _given(self, names: tuple[str, ...]) -> list[Any]:
        if not isinstance(self.order, Mapping):
            return [self.order] * len(names)
        by_place = {factor_index(names, name): order for name, order in self.order.items()}
        return [by_place.get(place) for place in range(len(names))]

    def _process(self, names: tuple[str, ...]) -> Process:
        largest = self.max_order, 1, self.max_order
        return Integrated(names, tuple(order or largest for order in self._given(names)), self.correlated)

    def _is_open(self, names: tuple[str, ...]) -> bool:
        return not all(self._given(names))

    def _chosen(self, names: tuple[str, ...], factors: NDArray) -> tuple[Dynamics, str]:
        def best(series: NDArray) -> Order:
            fits = {
                (p, 1, q): arma.fit_arma(np.diff(series), p, q, True)
                for p, q in product(range(self.max_order + 1), repeat=2)
            }
            return min(fits, key=lambda order: (not fits[order].admissible, getattr(fits[order], self.criterion)))

        given = self._given(names)
        orders = {name: given[j] or best(factors[:, j]) for j, name in enumerate(names)}
        return replace(self, order=orders), f"ARIMA orders chosen by {self.criterion.upper()} on the first-step factors"


def checked_order(order: Any) -> Order:
    if not isinstance(order, list | tuple) or len(order) != 3:
        raise ModelError(f"An ARIMA order is (p, d, q), such as (1, 1, 0), not {order!r}.")
    for name, value, highest in zip("pdq", order, (MOST_LAGS, 2, MOST_LAGS), strict=True):
        require_integer(name, value, 0, highest)
    return int(order[0]), int(order[1]), int(order[2])


@dataclass(frozen=True)
class Integrated(Process):
    orders: tuple[Order, ...]
    correlated: bool

    @property
    def fewest_years(self) -> int:
        return max(sum(order) for order in self.orders) + len(self.names) + 4

    def estimate(self, factors: NDArray, prior_sd: NDArray) -> Params:
        return stack([self._by_statsmodels(series, prior_sd) for series in factors])

    def _by_statsmodels(self, factors: NDArray, prior_sd: NDArray) -> Params:
        pairs = list(zip(factors.T, self.orders, strict=True))
        fits = [arma.fit_arma(np.diff(series, d), p, q, d < 2) for series, (p, d, q) in pairs]
        common = min(len(fit.residuals) for fit in fits)
        residuals = np.stack([fit.residuals[-common:] for fit in fits], axis=1)
        residuals = residuals[np.isfinite(residuals).all(axis=1)]
        self.require_rows(len(residuals), len(self.names) + 2)
        cov, changes = residuals.T @ residuals / len(residuals), np.diff(factors, axis=0)
        return {
            "mean": np.array([fit.mean for fit in fits]),
            "ar": [fit.ar for fit in fits],
            "ma": [fit.ma for fit in fits],
            "cov": cov if self.correlated else np.diag(np.diag(cov)),
            "initial_mean": np.stack([factors[np.isfinite(factors[:, 0])][0], np.nanmean(changes, axis=0)]),
            "initial_sd": np.stack([prior_sd, 10 * np.nanstd(changes, axis=0)]),
            "converged": all(fit.converged for fit in fits),
        }

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        scale = innovations.change_scale(factors)
        spread = np.linalg.norm(scale, axis=2)
        unit = np.eye(len(self.names))
        cov = innovations.unconstrain(params["cov"], scale if self.correlated else unit * spread[:, None])
        differences = np.array([d for _, d, _ in self.orders])
        mean_scale = np.where(differences == 0, np.nanstd(factors, axis=1), spread)
        mean_basis = (unit * mean_scale[:, None])[..., differences < 2]
        constants = cov.constants | {name: params[name] for name in ("mean", "initial_mean", "initial_sd")}
        coords = [cov.coords[:, self._free_cov], np.zeros_like(mean_basis[:, 0])]
        for ar, ma in zip(params["ar"], params["ma"], strict=True):
            coords += [arma.coords(ar.T).T, arma.coords(-ma.T).T]
        return Transform(constants | {"mean_basis": mean_basis}, np.hstack(coords))

    @property
    def _free_cov(self) -> NDArray:
        rows, columns = np.tril_indices(len(self.names))
        return np.flatnonzero((rows == columns) | self.correlated)

    def constrain(self, constants: Params, coords: Array) -> Params:
        sizes = [
            len(self._free_cov),
            constants["mean_basis"].shape[1],
            *(n for p, _, q in self.orders for n in (p, q)),
        ]
        cov, mean, *polynomials = jnp.split(coords, np.cumsum(sizes)[:-1])
        return innovations.constrain(
            constants, jnp.zeros(innovations.size(len(self.names))).at[self._free_cov].set(cov)
        ) | {
            "mean": constants["mean"] + constants["mean_basis"] @ mean,
            "ar": [arma.coefficients(side) for side in polynomials[::2]],
            "ma": [-arma.coefficients(side) for side in polynomials[1::2]],
            "initial_mean": constants["initial_mean"],
            "initial_sd": constants["initial_sd"],
        }

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        from numpyro.distributions import Normal

        units, basis = constants["units"], constants["mean_basis"]
        params: Params = start | {"ar": [], "ma": []}
        for j, (name, (_, d, _)) in enumerate(zip(self.names, self.orders, strict=True)):
            if d < 2:
                mean, sd = units[j] * start["mean"][j], innovations.DRIFT_SD * jnp.abs(units[j] * basis[j].sum())
                drawn = priors.sample(f"{('mean', 'drift')[d]}[{name}]", mean, Normal(mean * (d == 0), sd))
                params["mean"] = jnp.asarray(params["mean"]).at[j].set(drawn / units[j])
            for side, sign in ("ar", 1), ("ma", -1):
                params[side].append(arma.prior(priors, f"{side}[{name}]", start[side][j], sign))
        if self.correlated:
            return params | innovations.prior(constants, start, priors)
        scales = jnp.abs(units) * jnp.diag(start["cov_scale"]) * np.sqrt(innovations.PRIOR_MEAN)
        variances = [
            variance_prior(priors, f"cov[{name},{name}]", units[j] ** 2 * start["cov"][j, j], scales[j])
            for j, name in enumerate(self.names)
        ]
        return params | {"cov": jnp.diag(jnp.stack(variances) / units**2)}

    def system(self, params: Params) -> System:
        n = len(self.names)
        size = n + sum((d == 2) + max(p, q) for p, d, q in self.orders)
        unit = np.eye(size)
        fixed, feedback, entries = np.zeros((size, size)), jnp.zeros((size, size)), []
        from_prior, from_mean = np.zeros((size, 2, n)), np.zeros((size, n))
        free = n
        for j, (p, d, q) in enumerate(self.orders):
            integrators = [j, free][: max(d, 1)]  # the states to which w is added
            memory = free + (d == 2) + np.arange(max(p, q))
            free += (d == 2) + len(memory)
            for depth, state in enumerate(integrators[:d]):
                fixed[integrators[: depth + 1], state] = from_prior[state, depth, j] = 1
            from_mean[j, j] = d == 0
            fixed[memory[:-1], memory[1:]] = 1
            carried = unit[integrators].sum(axis=0) + params["ar"][j] @ unit[memory[:p]]
            feedback += jnp.outer(carried, unit[memory[:1]].sum(axis=0))
            entries.append(carried + params["ma"][j] @ unit[memory[:q]])
        transition, enters = fixed + feedback, jnp.stack(entries, axis=1)
        innovation_cov = enters @ params["cov"] @ enters.T
        prior = from_prior.reshape(size, -1)
        settled = prior.sum(axis=1) == 0
        stationary = np.outer(settled, settled)
        return System(
            transition=transition,
            drift=unit[:, :n] @ params["mean"],
            innovation_cov=innovation_cov,
            initial_mean=prior @ params["initial_mean"].ravel() + from_mean @ params["mean"],
            initial_cov=jnp.diag(prior @ params["initial_sd"].ravel() ** 2)
            + _stationary_cov(stationary * transition, stationary * innovation_cov),
        )

    def rescale(self, params: Params, scale: Array, shift: Array) -> Params:
        levels = np.array([d == 0 for _, d, _ in self.orders])
        return params | innovations.rescale(params, scale, shift) | {"mean": scale * (params["mean"] - levels * shift)}

    def report(self, params: Params) -> list[Parameter]:
        reported = []
        for j, (name, (_, d, _)) in enumerate(zip(self.names, self.orders, strict=True)):
            reported += [Parameter(params["mean"][j], f"{('mean', 'drift')[d]}[{name}]")] if d < 2 else []
            reported += [
                Parameter(c, f"{side}[{lag},{name}]")
                for side in ("ar", "ma")
                for lag, c in enumerate(params[side][j], 1)
            ]
        if self.correlated:
            return [*reported, innovations.report(params)]
        return reported + [Parameter(params["cov"][j, j], f"cov[{name},{name}]") for j, name in enumerate(self.names)]

    def from_report(self, params: Params, reported: Params) -> Params:
        found: Params = {"ar": [], "ma": []}
        means = []
        for name, (p, d, q) in zip(self.names, self.orders, strict=True):
            means.append(reported[f"{('mean', 'drift')[d]}[{name}]"] if d < 2 else 0.0)
            for side, lags in ("ar", p), ("ma", q):
                found[side].append(jnp.array([reported[f"{side}[{lag + 1},{name}]"] for lag in range(lags)]))
        if self.correlated:
            found["cov"] = reported["cov"]
        else:
            found["cov"] = jnp.diag(jnp.array([reported[f"cov[{name},{name}]"] for name in self.names]))
        return params | found | {"mean": jnp.array(means)}

    def folds(self, size: int) -> list[str]:
        return [ROOT] * len(self._free_cov) + [""] * (size - len(self._free_cov))

    def boundaries(self, params: Params) -> dict[str, str]:
        found = innovations.boundaries(params)
        for side, sign in ("ar", 1), ("ma", -1):
            for name, polynomial in zip(self.names, params[side], strict=True):
                if (np.abs(arma.partials(sign * polynomial)) > arma.LARGEST_PARTIAL - 1e-4).any():
                    found[f"{side} {name}"] = f"the {side.upper()} part of {name} has a root on the unit circle"
        return found

    def formula(self, params: Params) -> list[str]:
        lines = [f"{name} ~ ARIMA{order}" for name, order in zip(self.names, self.orders, strict=True)]
        return [
            ",  ".join(lines),
            "w[t] = sum ar[i] w[t-i] + e[t] + sum ma[i] e[t-i],  e[t] ~ Normal(0, cov),  "
            "w = the d-th difference less its mean or drift",
        ]


def _stationary_cov(transition: Array, innovation_cov: Array) -> Array:
    def double(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        power, cov = carry
        return (power @ power, cov + power @ cov @ power.T), None

    return lax.scan(double, (transition, innovation_cov), length=_DOUBLINGS)[0][1]
