"""optax's L-BFGS with a Wolfe line search, as a machine that asks for one evaluation at a time.

optax's own line searches call the objective from several places, and each call is compiled separately.
Here the caller evaluates `trial(search)` and hands the result to `advance`.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int
from numpy.typing import NDArray

from mortss.statespace.arrays import Array

_SUFFICIENT_RISE = 1e-4
_FLATTENED = 0.9
_ROUNDING = 2e-8  # in a log-likelihood summed over thousands of cells
_NOTHING_LEFT = 1e-7  # the rise that the next full step promises
_MOST_TRIALS = 15
_SHORTEST_MEMORY = 21  # steps, and one more for each parameter
_LONGEST_MEMORY = 60
_FAR_CLIMB = 80  # evaluations; a Hessian midway saves fewer than it costs


class Search(NamedTuple):
    """A climb from the origin. A step between `short` and `long` times the direction is still sought."""

    point: Float[Array, " parameter"]
    value: Float[Array, ""]
    direction: Float[Array, " parameter"]
    slope: Float[Array, ""]
    step: Float[Array, ""]
    short: Float[Array, ""]
    long: Float[Array, ""]
    trials: Int[Array, ""]
    memory: Any  # optax's state
    stopped: Bool[Array, ""]


def longest_search(size: int) -> int:
    """In evaluations. After so many, a new Hessian, which costs `size` of them, repays its cost."""
    return max(20 + size, min(5 * size, _FAR_CLIMB))


def begin(value: NDArray, gradient: NDArray) -> Search:
    """For a batch, as NumPy's arrays, from the evaluation at the origin. The first direction is the gradient."""
    members, size = gradient.shape
    known = np.isfinite(value)
    slope = (gradient**2).sum(axis=1)
    length = min(_SHORTEST_MEMORY + size, _LONGEST_MEMORY)
    # optax's state. optax is not imported for it, since a program read from disk has no need of it.
    memory = (
        known.astype(np.int32),  # count: 1 where the origin is recorded already
        np.zeros((members, size)),  # params
        -gradient,  # updates
        np.zeros((members, length, size)),  # diff_params_memory
        np.zeros((members, length, size)),  # diff_updates_memory
        np.zeros((members, length)),  # weights_memory
    )
    return Search(
        point=np.zeros((members, size)),
        value=value.copy(),
        direction=gradient.copy(),
        slope=slope,
        step=np.ones(members),
        short=np.zeros(members),
        long=np.full(members, np.inf),
        trials=np.zeros(members, int),
        memory=memory,
        stopped=known & (slope <= 2 * _NOTHING_LEFT),
    )


def unbegun(members: int, size: int) -> Search:
    """A search whose first trial is the origin, since the height there is not known."""
    return begin(np.full(members, -np.inf), np.zeros((members, size)))


def _next_direction(search: Search, point: Array, gradient: Array) -> tuple[Array, tuple]:
    import optax

    memory = optax.ScaleByLBFGSState(*search.memory)
    rule = optax.scale_by_lbfgs(len(memory.weights_memory), scale_init_precond=False)  # the caller has whitened
    descent, updated = rule.update(-gradient, memory, point)
    return -descent, tuple(updated)


def trial(search: Search) -> Array:
    return search.point + search.step * search.direction


def advance(search: Search, value: Array, gradient: Array) -> tuple[Search, Bool[Array, ""]]:
    """Take in the evaluation at the trial point, and say whether the search moved there."""
    slope = (gradient * search.direction).sum()
    finite = jnp.isfinite(value + slope)
    rose = finite & (value >= search.value + _SUFFICIENT_RISE * search.step * search.slope - _ROUNDING)
    accepted = rose & (slope <= _FLATTENED * search.slope)

    def move() -> Search:
        point = trial(search)
        direction, memory = _next_direction(search, point, gradient)
        promise = (gradient * direction).sum()
        return Search(
            point=point,
            value=value,
            direction=direction,
            slope=promise,
            step=jnp.ones(()),
            short=jnp.zeros(()),
            long=jnp.full((), jnp.inf, float),
            trials=jnp.zeros_like(search.trials),
            memory=memory,
            stopped=~(promise > 2 * _NOTHING_LEFT),
        )

    def try_again() -> Search:
        short = jnp.where(rose, search.step, search.short)
        long = jnp.where(rose, search.long, search.step)
        shortfall = search.value + search.step * search.slope - value
        parabola = jnp.where(finite, search.slope * search.step / (2 * shortfall), 0.0)
        share = jnp.where(short > 0, 0.5, jnp.clip(parabola, 0.1, 0.5))
        step = jnp.where(jnp.isinf(long), 3 * search.step, short + share * (long - short))
        stopped = (search.trials >= _MOST_TRIALS) | jnp.isinf(search.value)
        return search._replace(step=step, short=short, long=long, trials=search.trials + 1, stopped=stopped)

    return lax.cond(accepted, move, try_again), accepted
