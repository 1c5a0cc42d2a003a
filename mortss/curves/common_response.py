"""Lee-Carter for several populations that have an age response in common."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from mortss.blocks.base import Parameter, Transform
from mortss.blocks.priors import Priors
from mortss.cointegration.restrictions import Identification
from mortss.curves.ages import AgeGrid
from mortss.curves.base import Guess, LinearCurve, Normalised, observed_predictor, regress_years
from mortss.curves.joint import joint_names
from mortss.curves.lee_carter import LeeCarterCurve, leading_responses
from mortss.curves.sideways import at_right_angles, level_prior, response_prior
from mortss.data.batch import Batch
from mortss.runtime.trees import repeated_rows
from mortss.statespace.arrays import Array, Params


@dataclass(frozen=True)
class _CommonResponse(LinearCurve):
    """a is (population, age), and b has a column for each distinct response."""

    member: LeeCarterCurve
    populations: tuple[str, ...]

    @property
    @abstractmethod
    def uses(self) -> NDArray:
        """(response, population, factor): 1 where that factor acts on that population through that response."""

    @abstractmethod
    def across(self, responses: NDArray) -> NDArray:
        """(member, response, age, direction): the moves of each response that no change of the factors can mimic."""

    @abstractmethod
    def response_names(self, priors: Priors) -> list[tuple[Priors, str]]: ...

    @property
    def fewest_ages(self) -> int:
        return int(self.uses[:, 0].sum()) + 1

    def design(self, params: Params, grid: AgeGrid, years: int) -> tuple[Array, Array]:
        return params["a"].ravel(), jnp.einsum("xr,rpf->pxf", params["b"], self.uses).reshape(params["a"].size, -1)

    def unconstrain(self, params: Params, factors: NDArray) -> Transform:
        members = len(factors)
        loadings = np.einsum("mxr,rpf->mpxf", params["b"], self.uses).reshape(members, -1, factors.shape[2])
        spread = np.maximum((self.uses * factors.std(axis=1)[:, None, None]).max(axis=(2, 3)), 1e-2)
        a_moves = at_right_angles(loadings)
        b_moves = self.across(params["b"]) / spread[..., None, None]
        size = a_moves.shape[2] + b_moves[0, :, 0].size
        return Transform({**params, "a_moves": a_moves, "b_moves": b_moves}, np.zeros((members, size)))

    def constrain(self, constants: Params, coords: Array) -> Params:
        level, response = jnp.split(coords, [constants["a_moves"].shape[1]])
        return {
            "a": constants["a"] + (constants["a_moves"] @ level).reshape(constants["a"].shape),
            "b": constants["b"] + jnp.einsum("rxd,rd->xr", constants["b_moves"], response.reshape(len(self.uses), -1)),
        }

    def prior(self, constants: Params, start: Params, priors: Priors) -> Params:
        responses = [
            response_prior(own, name, b, moves / jnp.linalg.norm(moves[:, 0]))
            for (own, name), b, moves in zip(
                self.response_names(priors), start["b"].T, constants["b_moves"], strict=True
            )
        ]
        return {"a": level_prior(priors, start["a"], constants["a_moves"]), "b": jnp.stack(responses, axis=1)}

    def normalise(self, params: Params, mean_factors: Array) -> Normalised:
        total = params["b"].sum(axis=0)
        level = params["a"] + jnp.einsum("xr,rpf,f->px", params["b"], self.uses, mean_factors)
        return Normalised({"a": level, "b": params["b"] / total[None, :]}, total @ self.uses.max(axis=1), mean_factors)

    def _deviations(self, data: Batch, grid: AgeGrid) -> tuple[NDArray, NDArray, NDArray]:
        """Each population's mean by age, its deviations from that, and their weights."""
        level = self.member.guess(data.by_population(), repeated_rows(grid, len(self.populations))).params["a"]
        level = level.reshape(len(data), len(self.populations), -1)
        values, weight = observed_predictor(data, self.link)
        return level, values - level[:, :, None], weight


@dataclass(frozen=True)
class SharedLeeCarter(_CommonResponse):
    """a[p,x] + b[x] k_p[t]. All the k then have one scale, so their relative sizes mean something."""

    @property
    def factor_names(self) -> tuple[str, ...]:
        return joint_names(self.member.factor_names, self.populations)

    @property
    def uses(self) -> NDArray:
        return np.eye(len(self.factor_names)).reshape(self.member.count, len(self.populations), -1)

    @property
    def identification(self) -> Identification:
        return Identification(
            tuple(np.kron(m, np.eye(len(self.populations))) for m in self.member.identification.mixings), True
        )

    def across(self, responses: NDArray) -> NDArray:
        return np.stack([at_right_angles(responses)] * responses.shape[2], axis=1)

    def response_names(self, priors: Priors) -> list[tuple[Priors, str]]:
        return [(priors, "b" + name[1:]) for name in self.member.factor_names]

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        level, values, weight = self._deviations(data, grid)
        response = leading_responses((weight * values).reshape(len(data), -1, len(data.ages)), self.member.count)
        factors = [regress_years(values[:, place], weight[:, place], response) for place in range(values.shape[1])]
        return Guess({"a": level, "b": response}, np.stack(factors, axis=-1).reshape(len(data), len(data.years), -1))

    def report(self, params: Params) -> list[Parameter]:
        return [Parameter(params["a"], "a", ("population", "age")), *self.member.report(params)[1:]]

    def from_report(self, params: Params, reported: Params) -> Params:
        return self.member.from_report(params, reported)

    def formula(self, params: Params) -> list[str]:
        return [f"for each population, with b in common: {self.member.formula(params)[0]}"]


@dataclass(frozen=True)
class LiLeeCurve(_CommonResponse):
    """Li and Lee (2005): a[p,x] + B[x] K[t] + b[p,x] k_p[t]."""

    # Fitting all the terms at once, with free factors, lets the k take over trends that belong to K.
    guess_is_first_step = True

    @property
    def factor_names(self) -> tuple[str, ...]:
        return ("K", *joint_names(("k",), self.populations))

    @property
    def uses(self) -> NDArray:
        count = len(self.populations)
        return np.einsum("rp,rf->rpf", np.vstack([np.ones(count), np.eye(count)]), np.eye(count + 1))

    @property
    def identification(self) -> Identification:
        return Identification(tuple(map(np.diag, np.eye(len(self.factor_names)))), True)

    def across(self, responses: NDArray) -> NDArray:
        return at_right_angles(responses.mT[..., None])

    def response_names(self, priors: Priors) -> list[tuple[Priors, str]]:
        return [(priors, "B"), *((priors.within(population), "b") for population in self.populations)]

    def guess(self, data: Batch, grid: AgeGrid) -> Guess:
        """Their estimator: Lee-Carter on all populations together, then the SVD of what each has left."""
        level, values, weight = self._deviations(data, grid)
        complete = data._seen.all(axis=1)
        deaths, exposures = (np.where(complete, cells.sum(axis=1), np.nan) for cells in (data.deaths, data.exposures))
        whole = replace(data, labels=data.by_population().labels, deaths=deaths, exposures=exposures, _weights=None)
        common = self.member.guess(whole, grid)
        responses = [common.params["b"]]
        factors = [common.factors]
        for place in range(len(self.populations)):
            left = values[:, place] - common.factors @ common.params["b"].mT
            responses.append(leading_responses(weight[:, place] * left, 1))
            factors.append(regress_years(left, weight[:, place], responses[-1]))
        return Guess({"a": level, "b": np.concatenate(responses, axis=2)}, np.concatenate(factors, axis=2))

    def report(self, params: Params) -> list[Parameter]:
        return [
            Parameter(params["a"], "a", ("population", "age")),
            Parameter(params["b"][:, 0], "B", ("age",)),
            Parameter(params["b"][:, 1:].T, "b", ("population", "age")),
        ]

    def from_report(self, params: Params, reported: Params) -> Params:
        return {"a": reported["a"], "b": jnp.column_stack([reported["B"], reported["b"].T])}

    def formula(self, params: Params) -> list[str]:
        return [f"for each population, with B and K in common: {self.link.equation('a[x] + B[x] K[t] + b[x] k[t]')}"]
