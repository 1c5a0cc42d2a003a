"""Several chains: warming them up together, and running them side by side."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from mortss._words import require_choice, require_integer, require_probability
from mortss.bayes.density import Mode
from mortss.bayes.nuts import STEPS_AT_ONCE, Chain, Depth, Trace, Tuning, advance, at_origin
from mortss.core.information import InParameters
from mortss.core.problem import Problem
from mortss.core.surrogate import Quadratic, expanded_at
from mortss.inference.conditional import random_keys
from mortss.runtime.programs import Program
from mortss.runtime.resources import in_threads
from mortss.runtime.trees import stack
from mortss.statespace.arrays import Array

# Shares of the warm-up. The mass matrix is revised after all but the last, which settles the step size.
_WINDOWS = (0.1, 0.25, 0.45, 0.2)
_FIRST_STEP = 0.3
_SHORTER = 0.6
_TRUST = 10.0  # the draws that the mass matrix so far is worth
_FEWEST_TAKEN = 0.2  # of a surrogate's proposals; below this the chains would stick
_FLATTER = 0.7  # scales a surrogate's information down: chains also stick where it falls faster than the likelihood


surrogate_at = Program(expanded_at)


def surrogate_repays_compiling(problem: Problem) -> bool:
    return bool(problem.observation.shape == "curved")


def _surrogate_for(mode: Mode) -> Quadratic | InParameters | None:
    problem, solution, params = mode
    if (quadratic := solution.quadratic) is not None:
        return quadratic._replace(information=_FLATTER * quadratic.information)
    return surrogate_at(problem, params, solution.factors) if surrogate_repays_compiling(problem) else None


class Settings(NamedTuple):
    method: str
    draws: int | None
    warmup: int
    chains: int
    seed: int
    target_accept: float
    max_tree_depth: int

    def check(self) -> "Settings":
        require_choice("method", self.method, ["nuts", "laplace"])
        require_integer("chains", self.chains, 1, 64)
        if self.draws is not None:
            require_integer("draws", self.draws, 4, 100_000 // self.chains)
        require_integer("warmup", self.warmup, 20, 100_000)
        require_integer("seed", self.seed, 0, 2**63 - 1)
        require_probability("target_accept", self.target_accept)
        require_integer("max_tree_depth", self.max_tree_depth, 1, 14)
        return self


class Chains:
    """They start at the mode, with the mass matrix from the Hessian there."""

    def __init__(self, mode: Mode, settings: Settings, rng: np.random.Generator, tick: Callable) -> None:
        self._mode = mode
        self._depth = Depth(settings.max_tree_depth)
        self._tuning = Tuning(mode.solution.root, settings.target_accept, True)
        self._tick = tick
        self._keys = random_keys(rng, settings.chains)
        self._chains: Sequence[Chain] = []

    def warm_up(self, iterations: int) -> None:
        """If the surrogate proves poor, start again without it."""
        problem, solution, _ = self._mode
        cheap = _surrogate_for(self._mode)
        if cheap is not None and self._warm_up(iterations, cheap, *at_origin(problem, cheap)):
            return
        gradient = np.linalg.solve(solution.root.T, np.linalg.solve(solution.root, solution.step))
        self._warm_up(iterations, None, solution.loglik + solution.log_prior, gradient)

    def run(self, count: int) -> Trace:
        """The arrays are (chain, draw, ...)."""
        self._chains, traces = zip(*in_threads(lambda chain: self._one(chain, count), self._chains), strict=True)
        return stack(list(traces))

    def shorten_steps(self) -> None:
        self._restart_steps(self._chains[0].averaging[0] + np.log(_SHORTER))

    def _warm_up(
        self, iterations: int, cheap: Quadratic | InParameters | None, log_density: Array, gradient: Array
    ) -> bool:
        mode = self._mode.solution
        self._tuning = self._tuning._replace(basis=mode.root, surrogate=cheap)
        first = np.zeros_like(gradient), log_density, gradient, mode.loglik + mode.log_prior - log_density, mode.latent
        self._chains = [Chain(*first, key, ()) for key in self._keys]
        self._restart_steps(np.log(_FIRST_STEP))
        ends = np.round(np.cumsum(_WINDOWS) * iterations).astype(int)
        for end, count in zip(ends, np.diff(ends, prepend=0), strict=True):
            trace = self.run(int(count))
            # The chains start where the surrogate is at its best, so the first window does not judge it.
            if cheap and end > ends[0] and trace.stats["taken"].mean(axis=1).min() < _FEWEST_TAKEN:
                self._tick(-int(end) * len(self._chains))
                return False
            if end < ends[-1]:
                self._tuning = self._tuning._replace(basis=revised_basis(self._tuning.basis, trace))
            self._restart_steps(np.mean([chain.averaging[1] for chain in self._chains]))
        self._tuning = self._tuning._replace(adapting=False)
        return True

    def _one(self, chain: Chain, count: int) -> tuple[Chain, Trace]:
        traces = []
        for done in range(0, count, STEPS_AT_ONCE):
            steps = min(STEPS_AT_ONCE, count - done)
            chain, trace = advance(self._depth, self._mode.problem, self._tuning, chain, steps)
            traces.append(trace)
            self._tick(steps)
        return chain, jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *traces)

    def _restart_steps(self, log_size: float) -> None:
        averaging = log_size, log_size, 0.0, 0, log_size + np.log(2)
        self._chains = [chain._replace(averaging=averaging) for chain in self._chains]


def revised_basis(basis: NDArray, trace: Trace) -> NDArray:
    """The geometric mean of the draws' covariance and the inverse of their gradients'.

    For a normal posterior that is exact with few more draws than dimensions, where the covariance alone needs many.
    """

    def spread(rows: NDArray) -> NDArray:
        centred = rows - rows.mean(axis=0)
        return centred.T @ centred + _TRUST * np.eye(len(basis))

    def power(matrix: NDArray, exponent: float) -> NDArray:
        values, vectors = np.linalg.eigh(matrix)
        return vectors * values**exponent @ vectors.T

    draws = spread(np.linalg.solve(basis, trace.move.reshape(-1, len(basis)).T).T)
    slopes = power(spread(trace.gradient.reshape(-1, len(basis)) @ basis), 0.5)
    return basis @ np.linalg.solve(slopes, power(slopes @ draws @ slopes, 0.25))
