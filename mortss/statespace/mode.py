"""The most probable state path, by the iterated smoother: Newton's method with step halving."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float, Int

from mortss.statespace.arrays import Array
from mortss.statespace.filter import Covariances, filter_covariances
from mortss.statespace.lanes import any_lane, in_lanes
from mortss.statespace.smoother import Path, log_prior_kernel, smooth_means
from mortss.statespace.static import Responses, StaticTerms, pushed_by, responses_of
from mortss.statespace.system import Evidence, System, as_states

_MOST_ITERATIONS = 60
_SETTLED = 1e-11  # squared length of the last step, in standard errors
_SHARE = 1e-6  # or this share of the first step's, since a long move needs less precision
_TINY = 1e-6  # no longer step is ever the last, without some slack
_SAFE = 1e-4  # a step this short is taken without a check, which rounding would decide

_Tree = TypeVar("_Tree")


class Latent(NamedTuple):
    """All that is integrated out and that the observations depend on."""

    factors: Float[Array, "year factor"]
    static: Float[Array, " effect"] | None = None  # effects, as in static.py


class Expansion(NamedTuple):
    """The observations' log-density to second order in the factors, and in any static effects."""

    loglik: Float[Array, " year"]
    score: Float[Array, "year factor"]
    precision: Float[Array, "year factor factor"]
    # Minus the Hessian is precision + bend. None where the precision is all of it.
    bend: Float[Array, "year factor factor"] | None = None
    static: StaticTerms | None = None

    @property
    def height(self) -> Array:
        return self.loglik.sum() + (0.0 if self.static is None else self.static.log_prior)

    def squared_length(self, step: Latent) -> Array:
        """In standard errors."""
        total = (step.factors[:, :, None] * self.precision * step.factors[:, None]).sum()
        if self.static is not None:
            across = 2 * jnp.tensordot(step.factors, self.static.cross, 2)
            total += (across + self.static.precision @ step.static) @ step.static
        return jnp.abs(total)


class Mode(NamedTuple):
    path: Path
    evidence: Evidence  # the last expansion, with the whole Hessian
    precision: Float[Array, "year factor factor"]  # the same without the bend
    covariances: Covariances  # from `evidence`
    found: Bool[Array, ""]
    step: Latent  # from where it was expanded to the path
    responses: Responses | None = None
    cross: Float[Array, "year factor effect"] | None = None


class _Search(NamedTuple):
    best: Path
    height: Float[Array, ""]
    trial: Path
    step_length: Float[Array, ""]
    use_bend: Bool[Array, ""]
    iteration: Int[Array, ""]
    enough: Float[Array, ""]


def newton_step(system: System, centre: Latent, expansion: Expansion, use_bend: Array | bool = True) -> Mode:
    """The mode of the prior times the expansion: the true mode if the log-density is quadratic."""
    precision = expansion.precision
    if expansion.bend is not None:
        precision = precision + jnp.where(use_bend, expansion.bend, 0.0)
    evidence = Evidence(centre.factors, expansion.score, precision)
    covariances = in_lanes(filter_covariances, system, precision)
    path = in_lanes(smooth_means, system, covariances, evidence)
    found = covariances.definite
    responses = None
    cross = None
    if (terms := expansion.static) is not None:
        cross = terms.cross
        responses = responses_of(system, covariances, precision, terms)
        pull = terms.score - jnp.tensordot(path.states[:, : cross.shape[1]] - centre.factors, cross, 2)
        move = responses.cov @ pull
        path = in_lanes(smooth_means, system, covariances, pushed_by(move, cross, evidence))
        path = path._replace(static=centre.static + move)
        found &= jnp.isfinite(responses.log_determinant)
    step = jax.tree.map(jnp.subtract, latent_of(path, precision.shape[1]), centre)
    return Mode(path, evidence, expansion.precision, covariances, found, step, responses, cross)


def latent_of(path: Path, factors: int) -> Latent:
    return Latent(path.states[:, :factors], path.static)


def find_mode(expand: Callable[[Latent], Expansion], system: System, start: Latent, slack: Array | float = 0.0) -> Mode:
    """Climb from `start`, which need not be a path that the system allows.

    Where the whole Hessian has no maximum, one step is taken without the bend (Gauss-Newton). With some `slack`, a
    step of that squared length in standard errors is the last.
    """
    years, factors = start.factors.shape
    size = system.drift.size

    def iterate(state: tuple[_Search, Mode]) -> tuple[_Search, Mode]:
        search, _ = state
        centre = latent_of(search.trial, factors)
        expansion = expand(centre)
        mode = newton_step(system, centre, expansion, search.use_bend)
        length = expansion.squared_length(mode.step)
        log_density = expansion.height + in_lanes(log_prior_kernel, system, search.trial)
        # The start has no prior density, so the first step that leaves it is taken in full.
        at_start = jnp.isinf(search.step_length)
        height = jnp.where(at_start, -jnp.inf, log_density)
        climbed = at_start | (height >= search.height) | (search.step_length < _SAFE)
        usable = mode.found & jnp.isfinite(length)
        halfway = jax.tree.map(lambda best, trial: (best + trial) / 2, search.best, search.trial)
        hopeless = jnp.where(climbed, ~usable & ~search.use_bend, jnp.isinf(search.height))
        enough = jnp.where(at_start, jnp.clip(_SHARE * length, _SETTLED, _TINY), search.enough)
        given_up = search.iteration >= _MOST_ITERATIONS
        only_rounding = (length < _TINY) & (length >= search.step_length)  # as with vast counts
        found = climbed & usable & search.use_bend & ((length < enough + slack) | only_rounding) & ~given_up
        onward = _Search(
            enough=enough,
            best=select(climbed, search.trial, search.best),
            height=jnp.where(climbed, height, search.height),
            trial=select(climbed, select(usable, mode.path, search.trial), halfway),
            step_length=jnp.where(climbed, jnp.where(usable, length, search.step_length), search.step_length / 4),
            use_bend=jnp.where(climbed, usable, search.use_bend),
            iteration=jnp.where(hopeless, _MOST_ITERATIONS, search.iteration + 1),
        )
        # While others of its batch go on, a member that has finished repeats its last step.
        return select(found | given_up, search, onward), mode._replace(found=found)

    def unfinished(state: tuple[_Search, Mode]) -> Array:
        search, mode = state
        return any_lane(~mode.found & (search.iteration < _MOST_ITERATIONS))

    origin = Path(as_states(start.factors, size, axis=1), jnp.zeros((years, size)), start.static)
    square = jnp.zeros((years, factors, factors))
    no = jnp.array(False)
    covariances = Covariances(jnp.zeros((years, size, size)), jnp.zeros((years, size, factors)), jnp.zeros(years), no)
    blank = Mode(origin, Evidence(start.factors, start.factors, square), square, covariances, no, start)
    if start.static is not None:
        count = len(start.static)
        columns = jnp.zeros((years, size, count))
        responses = Responses(columns, columns, jnp.zeros((count, count)), jnp.zeros(()))
        blank = blank._replace(responses=responses, cross=columns[:, :factors])
    first = _Search(
        best=origin,
        height=jnp.array(-jnp.inf),
        trial=origin,
        step_length=jnp.array(jnp.inf),
        use_bend=jnp.array(True),
        iteration=jnp.array(0),
        enough=jnp.zeros(()),
    )
    _, mode = lax.while_loop(unfinished, iterate, (first, blank))
    return mode


def select(condition: Array, if_true: _Tree, if_false: _Tree) -> _Tree:
    return jax.tree.map(lambda yes, no: jnp.where(condition, yes, no), if_true, if_false)
