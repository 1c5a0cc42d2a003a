"""A curve, with a choice of dynamics and of noise: it has a likelihood, and so a posterior."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, cast

import jax
import numpy as np

from mortss._files import PathLike
from mortss._words import require_choice, require_integer
from mortss.actuarial.limits import require_draws
from mortss.core.observation import Observation
from mortss.core.problem import Problem
from mortss.core.structure import Structure
from mortss.curves.ages import age_grid
from mortss.curves.base import Curve
from mortss.data.batch import Batch, alike
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Dynamics
from mortss.dynamics.var import RandomWalk
from mortss.effects.base import Effect
from mortss.effects.shocks import shock_effects
from mortss.errors import DataError, ModelError
from mortss.inference.initial import as_starts_see, first_remembered, initial, pinned_years, remembered
from mortss.inference.one_step import SearchOptions, one_step, over_all_years
from mortss.inference.two_step import two_step
from mortss.models.base import Model
from mortss.models.choices import fit_choosing, leaves_a_choice, with_choices_made
from mortss.models.fitted import one_step_fits, two_step_fits
from mortss.models.given import estimates_from_table, fits_at, wanted
from mortss.models.many import checkpoint_in, fit_populations, warned_fit
from mortss.models.omissions import HALF_LIFE, Omissions, require_mortality, weighted
from mortss.models.options import Options
from mortss.models.outcome import Outcome, without_failures
from mortss.models.problems import problem_of, recent_problem
from mortss.noise import NOISES
from mortss.noise.base import Noise, filled
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.posterior import Posterior
from mortss.results.stack import Stack
from mortss.runtime.progress import counting
from mortss.runtime.resources import DEFAULT_MEMORY, Resources
from mortss.runtime.trees import take
from mortss.statespace.arrays import Params, in_64_bits

# NumPyro and ArviZ take seconds to import, so the methods that need them import them.
if TYPE_CHECKING:
    from mortss.bayes.chains import Settings
    from mortss.bayes.likelihood import Likelihood


@dataclass(frozen=True, kw_only=True, repr=False)
class StateSpaceModel(Model):
    """dynamics: how the factors move; a random walk with drift by default.
    noise: "negbin", "poisson", "binomial" or "gaussian".
    """

    dynamics: Dynamics = field(default_factory=RandomWalk)
    noise: str = "negbin"
    _finds_shocks: ClassVar[bool] = False  # unless it is told otherwise

    def __post_init__(self) -> None:
        self._check_arguments()
        self._structure()

    def sample(  # type: ignore[override]
        self,
        data: Mortality,
        method: str = "nuts",
        *,
        seed: int = 0,
        priors: Mapping[str, Any] | None = None,
        draws: int | None = None,
        warmup: int = 400,
        chains: int = 4,
        target_accept: float = 0.9,
        max_tree_depth: int = 9,
        exclude_years: Iterable[int] = (),
        shocks: Iterable[int] | str | None = None,
        half_life: float = HALF_LIFE,
        weights: Any = None,
        device: str | None = None,
        executor: Any = None,
        memory: float = DEFAULT_MEMORY,
        checkpoint: PathLike | None = None,
        progress: bool = True,
    ) -> Posterior | Fits:
        """The Posterior, or Fits that holds one for each population. The same seed gives the same draws.

        method: "nuts", or "laplace" for a quick normal approximation round the mode.
        priors: NumPyro distributions by reported name, in place of the defaults.
        draws: of each chain. By default 500, and then more, up to 4,000, until the diagnostics pass.
        The arguments from exclude_years on are those of `fit`.
        """
        from mortss.bayes.chains import Settings
        from mortss.bayes.sites import checked

        settings = Settings(method, draws, warmup, chains, seed, target_accept, max_tree_depth).check()
        priors = checked(priors)
        omissions = Omissions.of(data, exclude_years, shocks, half_life)
        resources = Resources(device, executor, memory, progress)
        data = weighted(data, weights)
        model = self._given(data, Options(omissions=omissions))
        sample_batch = partial(model._sample_batch, settings=settings, priors=priors, omissions=omissions)
        if not self._separately(data):
            with resources.alone(), counting("sampling", 1, progress and method == "nuts") as advance:
                return cast(Posterior, warned_fit(sample_batch(Batch.of(data), tick=advance)))
        leaves, tree = jax.tree.flatten(priors)
        request = [settings, omissions, str(tree), [np.asarray(leaf).tolist() for leaf in leaves]]
        return fit_populations(
            "sampling", sample_batch, data, resources, checkpoint_in(checkpoint, model, request), in_lanes=False
        )

    @in_64_bits
    def sample_prior(
        self, data: Mortality, draws: int = 200, *, seed: int = 0, priors: Mapping[str, Any] | None = None
    ) -> Any:
        """ArviZ's type, with groups `prior` and `prior_predictive`. The data give exposures and priors' scales."""
        from mortss.bayes.sites import checked
        from mortss.results.prior_predictive import prior_predictive

        problem = problem_of(self, self._one_fit(data), Omissions())
        require_draws(draws, len(data.years), data._width)
        require_integer("seed", seed, 0, 2**63 - 1)
        return prior_predictive(problem, data, checked(priors), draws, seed)

    @in_64_bits
    def likelihood(self, data: Mortality) -> "Likelihood":
        """The likelihood of these data, with the default priors, to be called inside a NumPyro model of your own."""
        from mortss.bayes.likelihood import Likelihood

        return Likelihood(recent_problem(self, self._one_fit(data)))

    def problem(  # type: ignore[override]
        self,
        data: Mortality,
        *,
        exclude_years: Iterable[int] = (),
        shocks: Iterable[int] | str | None = None,
        half_life: float = HALF_LIFE,
        weights: Any = None,
    ) -> Problem:
        """This model and these data as a JAX pytree, for `ms.loglik` and `ms.unconstrain`.

        Several populations are the first axis of its arrays, unless the model is a joint one. The other arguments are
        those of `fit`, and must be the same for the likelihood to be that fit's.
        """
        omissions = Omissions.of(data, exclude_years, shocks, half_life)
        data = weighted(data, weights)
        return problem_of(self._given(data, Options(omissions=omissions)), data, omissions)

    def at(  # type: ignore[override]
        self,
        params: Mapping[str, Any],
        data: Mortality,
        *,
        exclude_years: Iterable[int] = (),
        shocks: Iterable[int] | str | None = None,
        half_life: float = HALF_LIFE,
        weights: Any = None,
    ) -> Fit | Fits:
        """The Fit at your own `params`, which are like `fit.estimates`; or Fits. Nothing is estimated.

        The factors are smoothed from the data. The parameters are taken as known, so they have no standard errors
        and add nothing to a forecast's spread. The other arguments are those of `fit`.
        """
        omissions = Omissions.of(data, exclude_years, shocks, half_life)
        data = weighted(data, weights)
        return fits_at(self._given(data, Options(omissions=omissions)), params, data, omissions)

    def _estimate(self, data: Batch, options: Options, choice: str = "") -> Outcome:
        """`choice` says how anything that was left to the data was decided."""
        structure = self._structure_for(data, options.omissions)
        if leaves_a_choice(self, structure):
            return fit_choosing(self, data, options)
        if options.method == "two-step":
            return two_step_fits(self, data, two_step(structure, data), choice)
        problem = initial(structure, data)
        recent = self._recent_problem(problem, data, options.omissions)
        start = wanted("start", options, recent, data)
        fixed = wanted("fixed", options, recent, data)
        maxima = one_step(recent, SearchOptions(options.max_evaluations, options.starts, start, fixed))
        if recent is not problem:
            maxima = maxima._replace(solution=over_all_years(take(problem, maxima.member), maxima.solution))
        return one_step_fits(self, data, problem, maxima, [choice] * len(data), fixed)

    def _recent_problem(self, problem: Problem, data: Batch, omissions: Omissions) -> Problem:
        """That of the years from which the parameters are estimated, which is `problem` itself if those are all."""
        if not (first := remembered(problem)[0]):
            return problem
        recent = data.within((int(data.years[first]), int(data.years[-1])))
        return initial(self._structure_for(recent, omissions), recent)

    def _groups(self, data: Batch, options: Options) -> list[Batch]:
        """The members whose arrays will have the same shapes, with their shocks marked and the model's own weights."""
        data = self._prepared(replace(data, shocks=self._shock_years(data, options.omissions)))
        structure = self._structure(data.first)
        ordinary = as_starts_see(data, structure.noise)
        keys = [data.shocks.any(axis=1), structure.curve.shape_keys(ordinary, age_grid(filled(data)))]
        if memory := structure.process.memory:
            keys.append(first_remembered(structure.noise.cells(data).weight, memory))
        if options.method == "two-step":
            keys.append(pinned_years(ordinary, structure.curve))
        return [data.take(rows) for rows in alike(np.column_stack(keys))]

    def _shock_years(self, data: Batch, omissions: Omissions) -> Any:
        return omissions.shock_years(data, self._finds_shocks)

    def _proposes_shocks(self, omissions: Omissions) -> bool:
        return omissions.leaves_shocks_open(self._finds_shocks)

    def _structure_for(self, data: Batch, omissions: Omissions, with_shocks: bool = False) -> Structure:
        effects = self._effects(data.first)
        if with_shocks or data.shocks.any():
            effects += shock_effects(omissions.half_life, self._proposes_shocks(omissions))
        return Structure.of(*self._parts(data.first), effects)

    def _sample_batch(
        self, data: Batch, settings: "Settings", priors: Params, omissions: Omissions, tick: Callable | None = None
    ) -> Outcome:
        """One member at a time. `tick` is told of NUTS's progress."""
        from mortss.results.sampling import Sampler

        def sampled(member: Batch) -> Stack:
            ((model, used),) = with_choices_made(self, member, omissions)
            problem = initial(model._structure_for(used, omissions), used)
            recent = model._recent_problem(problem, used, omissions)
            records, groups = Sampler(problem, recent, used, settings, tick or _silent).records(priors)
            return self._finished(Stack(model, used, records, [groups]), member, omissions)

        return Outcome.joined(Outcome(*without_failures(sampled, data.take([row]))) for row in range(len(data)))

    def _estimates_of(self, fit: Fit) -> Params:
        return estimates_from_table(fit)

    def _one_fit(self, data: Mortality) -> Mortality:
        require_mortality(data)
        if self._separately(data):
            raise DataError("This takes the data of one population. Pick one, as in data['male'].")
        return data

    def _effects(self, data: Mortality) -> tuple[Effect, ...]:
        return ()

    def _check_arguments(self) -> None:
        require_choice("noise", self.noise, NOISES)
        if not isinstance(self.dynamics, Dynamics):
            raise ModelError(f"dynamics must be like ms.RandomWalk() or ms.VECM(rank=1), not {self.dynamics!r}.")

    def _check_method(self, method: str, shocks: bool = False) -> None:
        super()._check_method(method, shocks and method != "one-step")

    @abstractmethod
    def _curve(self, data: Mortality | None) -> Curve:
        """Without data, any curve with the same factors, on which the arguments can be checked."""

    def _prepared(self, data: Batch) -> Batch:
        """The data with any weights that the model itself gives."""
        return data

    def _parts(self, data: Mortality | None) -> tuple[Curve, Dynamics, Noise]:
        curve = self._curve(data)
        return curve, self.dynamics, self._noise(curve, data)

    def _noise(self, curve: Curve, data: Mortality | None) -> Noise:
        noise = NOISES[self.noise](curve.link)
        if data is None or noise.quadratic:
            return noise
        return replace(noise, suppressed_from=data._suppressed_counts.start, suppressed_below=data.suppressed_below)

    def _structure(self, data: Mortality | None = None) -> Structure:
        return Structure.of(*self._parts(data))

    def _observations(self, data: Mortality) -> list[Observation]:
        curve, _, noise = self._parts(data)
        return [Observation(curve, noise)]


def _silent(*progress: int) -> None:
    """Among many populations it is they that are counted."""
