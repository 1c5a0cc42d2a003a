"""Lee and Carter (1992): a[x] + b[x] k[t], with one or more factors."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.age_scale import spline_loadings
from mortss.blocks.base import Parameter, Transform
from mortss.blocks.priors import Priors
from mortss.cointegration.restrictions import Identification
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve, Normalised, observed_predictor, regress_years, require_deaths
from mortss.curves.sideways import at_right_angles, level_prior, response_prior
from mortss.data.batch import Batch
from mortss.noise.base import counts
from mortss.statespace.arrays import Array, Params

_ADJUSTMENT_STEPS = 2.0 ** np.arange(-8, 3)  # in root mean square log rates
_BISECTIONS = 52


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

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        require_deaths(data, self.count + 2)
        values, weight = observed_predictor(data, self.link)
        level = np.average(values, axis=1, weights=weight)
        params = {"a": level}
        deviations = values - level[:, None]
        weighted = weight * deviations
        if self.knots:
            splines = _orthonormal(grid.grouped(spline_loadings(self.knots, grid.ages)))
            params["splines"] = splines
            weighted = weighted @ splines @ splines.mT
        response = leading_responses(weighted, self.count)
        return Guess(params | {"b": response}, regress_years(deviations, weight, response))

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        return params["a"], params["b"]

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        # Moving a or b along b only shifts or rescales k, so both move at right angles to it.
        across = at_right_angles(params["b"])
        if (splines := params.get("splines")) is not None:  # b keeps to the first columns
            smooth = splines @ at_right_angles(splines.mT @ params["b"])
            across = np.concatenate([smooth, at_right_angles(splines)], axis=2)
        constants = {**params, "across": across, "spread": np.maximum(factors.std(axis=1), 1e-2)}
        return Transform(constants, np.zeros((len(across), across.shape[2] + self._freedom(params) * self.count)))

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
        return int(params["splines"].shape[-1] if "splines" in params else params["b"].shape[-2]) - self.count

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        across, free = constants["across"], constants["across"][:, : self._freedom(constants)]
        responses = [response_prior(priors, f"b{end}", start["b"][:, j], free) for j, end in enumerate(self._suffixes)]
        return start | {"a": level_prior(priors, start["a"], across), "b": jnp.stack(responses, axis=1)}

    def normalise(self, params: Params, mean_factors: Array) -> Normalised:
        total = params["b"].sum(axis=0)
        textbook = {"a": params["a"] + params["b"] @ mean_factors, "b": params["b"] / total[None, :]}
        return Normalised(params | textbook, total, mean_factors)

    def adjust(self, params: Params, factors: NDArray, data: Batch) -> NDArray:
        """Lee and Carter's second stage: move the first factor until each year's fitted deaths are its deaths."""
        if not self.match_deaths:
            return factors
        deaths, exposures, weight = counts(data)
        predictor = params["a"][:, None] + factors @ params["b"].mT

        def surplus(moves: NDArray) -> NDArray:
            moved = predictor + moves[..., None] * params["b"][:, None, :, 0]
            return (weight * exposures * self.link.rate(moved) - deaths).sum(axis=2)

        near = np.zeros(factors.shape[:2])
        far = np.full(near.shape, np.nan)  # the nearest move at which the surplus has the other sign
        sign = np.sign(surplus(near))
        for step in _ADJUSTMENT_STEPS:
            for move in (-step, step):
                far[np.isnan(far) & (sign * surplus(near + move) <= 0)] = move
        unmatched = np.isnan(far) & np.isfinite(factors[..., 0])
        data.refuse(
            unmatched.any(axis=1),
            lambda row: (
                f"no k matches the total deaths of {data.years[unmatched[row]][0]}, as can happen when b changes "
                "sign. Use adjust='none'."
            ),
        )
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            crossed = sign * surplus(middle) <= 0
            near = np.where(crossed, near, middle)
            far = np.where(crossed, middle, far)
        adjusted = factors.copy()
        adjusted[..., 0] += far
        return adjusted

    def report(self, params: Params) -> list[Parameter]:
        responses = [Parameter(params["b"][:, j], f"b{suffix}", ("age",)) for j, suffix in enumerate(self._suffixes)]
        return [Parameter(params["a"], "a", ("age",)), *responses]

    def from_report(self, params: Params, reported: Params) -> Params:
        responses = [reported[f"b{suffix}"] for suffix in self._suffixes]
        return params | {"a": reported["a"], "b": jnp.stack(responses, axis=1)}

    def formula(self, params: Params) -> list[str]:
        terms = " + ".join(f"b{suffix}[x] k{suffix}[t]" for suffix in self._suffixes)
        return [self.link.equation(f"a[x] + {terms}")]


def leading_responses(deviations: NDArray, count: int) -> NDArray:
    """The first singular vectors over age, each with a positive sum and a root mean square of 1."""
    responses = np.linalg.svd(deviations, full_matrices=False)[2][:, :count].mT
    return responses * np.where(responses.sum(axis=1, keepdims=True) < 0, -1, 1) * np.sqrt(responses.shape[1])


def _orthonormal(columns: NDArray) -> NDArray:
    """A basis of each member's columns."""
    return np.linalg.svd(columns, full_matrices=False)[0][..., : np.linalg.matrix_rank(columns).min()]
