"""Lee and Carter (1992): a[x] + b[x] k[t], with one or more factors."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orth

from mortss._age_scale import spline_loadings
from mortss._arrays import Array, Params
from mortss._blocks import Parameter, Transform
from mortss._priors import Priors
from mortss.cointegration.restrictions import Identification
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve, Normalised, observed_predictor, regress_years, require_deaths
from mortss.curves.sideways import at_right_angles, level_prior, response_prior
from mortss.data.mortality import Mortality
from mortss.errors import DataError
from mortss.noise.base import counts

_ADJUSTMENT_STEPS = 2.0 ** np.arange(-8, 3)  # in root mean square log rates


@dataclass(frozen=True)
class LeeCarterCurve(LinearCurve):
    """Inside, b has a root mean square of 1. A sum of 1 would not do: where b changes sign it can be 0.

    With `knots`, b is a spline, and the parameters have an orthonormal basis of those as "splines".
    """

    count: int
    match_deaths: bool
    knots: tuple[float, ...] = ()

    @property
    def factor_names(self) -> tuple[str, ...]:
        return tuple(f"k{suffix}" for suffix in self._suffixes)

    @property
    def identification(self) -> Identification:
        return Identification(tuple(np.eye(self.count**2).reshape(-1, self.count, self.count)), shifts=True)

    @property
    def _suffixes(self) -> list[str]:
        return [""] if self.count == 1 else [str(number + 1) for number in range(self.count)]

    def guess(self, data: Mortality, grid: AgeGrid) -> Guess:
        require_deaths(data, self.count + 2)
        values, weight = observed_predictor(data, self.link)
        level = np.average(values, axis=0, weights=weight)
        deviations, params = weight * (values - level), {"a": level}
        if self.knots:
            params["splines"] = splines = orth(grid.mean(spline_loadings(self.knots, grid.ages).T).T)
            deviations = deviations @ splines @ splines.T
        response = leading_responses(deviations, self.count)
        return Guess(params | {"b": response}, regress_years(values - level, weight, response))

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        return params["a"], params["b"]

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        # Moving a or b along b only shifts or rescales k, so both move at right angles to it.
        across = at_right_angles(params["b"])
        if (splines := params.get("splines")) is not None:  # b keeps to the first columns
            across = np.hstack([splines @ at_right_angles(splines.T @ params["b"]), at_right_angles(splines)])
        constants = {**params, "across": across, "spread": np.maximum(factors.std(axis=0), 1e-2)}
        return Transform(constants, np.zeros(across.shape[1] + self._freedom(params) * self.count))

    def constrain(self, constants: Params, coords: Array) -> Params:
        across, free = constants["across"], self._freedom(constants)
        both, rest = jnp.split(coords, [free * (1 + self.count)])
        moves = across[:, :free] @ both.reshape(free, 1 + self.count)
        return {name: own for name, own in constants.items() if name == "splines"} | {
            "a": constants["a"] + moves[:, 0] + across[:, free:] @ rest,
            "b": constants["b"] + moves[:, 1:] / constants["spread"][None, :],
        }

    def _freedom(self, params: Params) -> int:
        """The directions in which each b can move."""
        return int(params["splines"].shape[1] if "splines" in params else len(params["b"])) - self.count

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        across, free = constants["across"], constants["across"][:, : self._freedom(constants)]
        responses = [response_prior(priors, f"b{end}", start["b"][:, j], free) for j, end in enumerate(self._suffixes)]
        return start | {"a": level_prior(priors, start["a"], across), "b": jnp.stack(responses, axis=1)}

    def normalise(self, params: Params, mean_factors: Array) -> Normalised:
        total = params["b"].sum(axis=0)
        textbook = {"a": params["a"] + params["b"] @ mean_factors, "b": params["b"] / total[None, :]}
        return Normalised(textbook, total, mean_factors)

    def adjust(self, params: Params, factors: NDArray, data: Mortality) -> NDArray:
        """Lee and Carter's second stage: move the first factor until each year's fitted deaths are its deaths."""
        if not self.match_deaths:
            return factors
        from scipy.optimize import brentq

        deaths, exposures, weight = counts(data)

        def surplus(move: float, year: int) -> float:
            predictor = params["a"] + params["b"] @ factors[year] + move * params["b"][:, 0]
            return (weight[year] * exposures[year]) @ self.link.rate(predictor) - deaths[year].sum()

        adjusted = factors.copy()
        for year in np.flatnonzero(np.isfinite(factors[:, 0])).tolist():
            ends = (side * step for step in _ADJUSTMENT_STEPS for side in (-1, 1))
            end = next((end for end in ends if surplus(end, year) * surplus(0, year) <= 0), None)
            if end is None:
                raise DataError(
                    f"{data.name}: no k matches the total deaths of {data.years[year]}, as can happen when b "
                    "changes sign. Use adjust='none'."
                )
            adjusted[year, 0] += brentq(surplus, 0, end, args=(year,), xtol=1e-14)
        return adjusted

    def report(self, params: Params) -> list[Parameter]:
        responses = [Parameter(params["b"][:, j], f"b{suffix}", ("age",)) for j, suffix in enumerate(self._suffixes)]
        return [Parameter(params["a"], "a", ("age",)), *responses]

    def formula(self, params: Params) -> list[str]:
        terms = " + ".join(f"b{suffix}[x] k{suffix}[t]" for suffix in self._suffixes)
        return [self.link.equation(f"a[x] + {terms}")]


def leading_responses(deviations: NDArray, count: int) -> NDArray:
    """The first singular vectors over age, each with a positive sum and a root mean square of 1."""
    responses = np.linalg.svd(deviations, full_matrices=False)[2][:count].T
    return responses * np.where(responses.sum(axis=0) < 0, -1, 1) * np.sqrt(len(responses))
