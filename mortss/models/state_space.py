"""A curve, with a choice of dynamics and of noise: it has a likelihood, and so a posterior."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, cast

import jax
import numpy as np

from mortss._arrays import in_64_bits
from mortss._files import PathLike
from mortss._observation import Observation
from mortss._progress import counting
from mortss._structure import Structure
from mortss._words import require_choice, require_integer
from mortss.actuarial.limits import require_draws
from mortss.curves.base import Curve
from mortss.data.mortality import Mortality
from mortss.dynamics.base import Dynamics
from mortss.dynamics.var import RandomWalk
from mortss.effects.base import Effect
from mortss.effects.shocks import shock_effects
from mortss.errors import DataError, ModelError
from mortss.inference.estimate import Estimate
from mortss.inference.estimation import Search, estimate, with_settled_dynamics
from mortss.inference.one_step import starting_point
from mortss.inference.start import Case, prepare
from mortss.models.base import Model
from mortss.models.many import Job, for_each
from mortss.models.omissions import HALF_LIFE, Omissions, require_mortality, weighted
from mortss.noise import NOISES
from mortss.noise.base import Noise
from mortss.results.fits import Fits
from mortss.results.maxima import with_maxima
from mortss.results.posterior import Posterior
from mortss.results.record import Record, records_of
from mortss.runtime.batches import Members, each, for_all, only
from mortss.runtime.resources import DEFAULT_MEMORY, Resources

# NumPyro and ArviZ take seconds to import, so the methods that need them import them.
if TYPE_CHECKING:
    from mortss.bayes.chains import Settings
    from mortss.bayes.likelihood import Likelihood

_NONE = Omissions()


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

        settings, priors = (
            Settings(method, draws, warmup, chains, seed, target_accept, max_tree_depth).check(),
            checked(priors),
        )
        omissions, data = Omissions.of(data, exclude_years, shocks, half_life), weighted(data, weights)
        model, separately = self._plain(data), self._separately(data)
        leaves, tree = jax.tree.flatten(priors)
        request = [
            model._spec(),
            model._fingerprint(),
            settings,
            omissions,
            str(tree),
            [np.asarray(leaf).tolist() for leaf in leaves],
        ]
        with counting("sampling", 1, progress and method == "nuts" and not separately) as advance:
            procedure = partial(
                each, partial(model._sample, settings, priors, omissions, _silent if separately else advance)
            )
            resources = Resources(device, executor, memory, progress)
            return cast(
                Posterior | Fits,
                for_each(Job("sampling", procedure, request, False), data, separately, resources, checkpoint),
            )

    @in_64_bits
    def sample_prior(
        self, data: Mortality, draws: int = 200, *, seed: int = 0, priors: Mapping[str, Any] | None = None
    ) -> Any:
        """ArviZ's type, with groups `prior` and `prior_predictive`. The data give exposures and priors' scales."""
        from mortss.bayes.sites import checked
        from mortss.results.prior_predictive import prior_predictive

        start = starting_point(self._started(self._one_fit(data)))
        require_draws(draws, len(data.years), data._width)
        require_integer("seed", seed, 0, 2**63 - 1)
        return prior_predictive(start.target.structure, start.problem, data, checked(priors), draws, seed)

    @in_64_bits
    def likelihood(self, data: Mortality) -> "Likelihood":
        """The likelihood of these data, with the default priors, to be called inside a NumPyro model of your own."""
        from mortss.bayes.likelihood import Likelihood

        start = starting_point(self._started(self._one_fit(data)))
        return Likelihood(start.target.structure, start.problem, start.factors)

    def _one_fit(self, data: Mortality) -> Mortality:
        require_mortality(data)
        if self._separately(data):
            raise DataError("This takes the data of one population. Pick one, as in data['male'].")
        return data

    def _estimate(
        self, populations: Members[Mortality], method: str, omissions: list[Omissions], search: Search
    ) -> Members[tuple[Model, Record]]:
        estimates = estimate(each(self._case, populations, omissions), method, search)
        records = for_all(partial(records_of, method=method), each(lambda own: [own, *own.others], estimates))

        def finished(own: Estimate, found: list[Record]) -> tuple[Model, Record]:
            return self._decided(own.case), with_maxima(found, own.case.structure.observation, own.case.data)

        return each(finished, estimates, records)

    def _sample(
        self, settings: "Settings", priors: dict[str, Any], omissions: Omissions, tick: Callable, data: Mortality
    ) -> Posterior:
        from mortss.results.sampling import Sampler

        used = omissions.applied(data)
        start = starting_point(case := self._started(used, omissions))
        sampler = Sampler(case.structure, start.problem, start.factors, case, settings, tick)
        record, groups = sampler.record(priors)
        return Posterior(self._decided(case), data, self._noted(record, used, omissions), groups)

    def _case(self, data: Mortality, omissions: Omissions = _NONE) -> Case:
        shocks = omissions.shock_years(data, self._finds_shocks)
        effects = *self._effects(data), *shock_effects(shocks, omissions.half_life)
        return Case(self._prepared(data), *self._parts(data), effects, shocks)

    def _effects(self, data: Mortality) -> tuple[Effect, ...]:
        return ()

    def _started(self, data: Mortality, omissions: Omissions = _NONE) -> Case:
        """One population after the first step, with every choice made."""
        self._check_method("one-step")
        case = self._case(data, omissions)
        if len(case.dynamics._candidates(case.curve.factor_names)) > 1:
            raise ModelError("A posterior needs a given rank. To choose it, compare ranks with ms.leave_future_out.")
        return with_settled_dynamics(only(prepare([case], "one-step")))

    def _decided(self, case: Case) -> Model:
        return self._with(dynamics=case.dynamics) if case.choice else self

    def _check_arguments(self) -> None:
        require_choice("noise", self.noise, NOISES)
        if not isinstance(self.dynamics, Dynamics):
            raise ModelError(f"dynamics must be like ms.RandomWalk() or ms.VECM(rank=1), not {self.dynamics!r}.")

    def _check_method(self, method: str, shocks: bool = False) -> None:
        super()._check_method(method, shocks and method != "one-step")

    @abstractmethod
    def _curve(self, data: Mortality | None) -> Curve:
        """Without data, any curve with the same factors, on which the arguments can be checked."""

    def _prepared(self, data: Mortality) -> Mortality:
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
