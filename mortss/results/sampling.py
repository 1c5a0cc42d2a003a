"""From a posterior's mode to its draws, their diagnostics and their record."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortss.bayes import laplace_check, verdict
from mortss.bayes.arviz_link import diagnostics
from mortss.bayes.chains import Chains, Settings
from mortss.bayes.density import Mode, find_mode, mode_over_all_years
from mortss.bayes.nuts import Trace
from mortss.core.problem import Problem, estimates_of
from mortss.core.structure import Form, Parts, Structure, dimension
from mortss.curves.cohort_steps import SMOOTHED, steep_steps
from mortss.data.batch import Batch
from mortss.dynamics.base import Process
from mortss.effects.shocks import accounted
from mortss.errors import DataError
from mortss.forecast.origin import Origin, Values, compacted
from mortss.inference.conditional import CHUNK, Conditional, condition, draw_static, parameters_at, random_keys
from mortss.inference.initial import data_cautions
from mortss.inference.one_step import how_estimated
from mortss.inference.rises import Rises, has_proposed_rises, weigh_rises
from mortss.inference.solution import Status
from mortss.results.catalogue import Catalogue
from mortss.results.history import past_predictors
from mortss.results.normalised import normalised_at, reported_draws
from mortss.results.record import UNIT_ROOT, Records
from mortss.results.summary import beyond_the_priors, state_space_tables, with_rises
from mortss.runtime.programs import Program, in_chunks
from mortss.runtime.trees import as_batch, repeated, take
from mortss.statespace.arrays import Params
from mortss.statespace.mode import Latent
from mortss.statespace.system import System

_FIRST_DRAWS, _MOST_DRAWS = 500, 4000  # of each chain, where the user leaves the number open
_RETRIES = 2
_FOR_RATES = 256
_MOST_TRIES = 20  # for each stable draw


class _Sample(NamedTuple):
    """Every array is (chain, draw, ...)."""

    form: Form
    log_density: NDArray  # of the posterior, up to a constant
    given: Conditional
    reported: list[NDArray]
    scale: NDArray
    shift: NDArray
    stats: dict[str, NDArray]

    def flat(self, part: Any) -> Any:
        return jax.tree.map(lambda array: array.reshape(array.shape[0] * array.shape[1], *array.shape[2:]), part)


class Sampler:
    """For a batch of one, whose parameters are drawn given the `recent` years.

    `tick(count, total)` is told of NUTS's progress.
    """

    def __init__(self, problem: Problem, recent: Problem, data: Batch, settings: Settings, tick: Callable) -> None:
        self._problem = problem
        self._structure = problem.structure
        self._observed = take(problem.observed, 0)  # with the distant years too
        self._known_static = self._observed._replace(static_prior=None)
        self._recent = recent
        self._whole: Mode  # over all the years
        self._grid = self._observed.grid
        self._data = data
        self._years = len(data.years)
        self._settings = settings
        self._tick = tick
        self._rng = np.random.default_rng(settings.seed)
        self._explosive = np.zeros(2, int)  # draws that were left out, and all that were made
        self._steep_steps = np.zeros(0)  # at the mode, between any cohort effects
        self._accounted: Params | None = None  # the effects' scales, under the likeliest account of each rise

    def records(self, priors: dict[str, Any]) -> tuple[Records, dict[str, xr.Dataset]]:
        structure = self._structure
        years = self._years
        (cautions,) = data_cautions(structure.noise, self._data)
        mode = find_mode(self._recent, priors)
        whole = mode if self._recent is self._problem else mode_over_all_years(self._problem, priors, mode)
        self._whole = whole
        factors = whole.solution.factors
        rises = self._weighed(whole)
        if whole.solution.static is not None:
            self._steep_steps = steep_steps(as_batch(whole.params.curve | {"static": whole.solution.latent.static}))[0]
        at_mode = self._completed(whole.params, whole.solution.latent.static)
        model = normalised_at(structure, at_mode, factors[:years].mean(axis=0), self._grid, factors)
        catalogue = Catalogue(structure, model, self._data.labels)
        drawing = self._by_nuts if self._settings.method == "nuts" else self._by_laplace
        sample, columns, (converged, status) = drawing(mode, catalogue)

        extras: dict[str, Any] = {"seed": self._settings.seed}
        if structure.observation.shape != "quadratic":
            extras["laplace_check"] = check = self._check(sample)
            cautions = cautions + verdict.on_laplace(check)
        given, values = sample.flat(sample.given), catalogue.elements(sample.flat(sample.reported))
        form, scale, shift = compacted(sample.flat((sample.form, sample.scale, sample.shift)))
        origin = Origin(
            Values(form, given.factors[:, :years], given.state, given.smoothed_state, scale, shift), self._grid
        )
        some, states = origin.at(origin.spread(_FOR_RATES)), origin.values.states(origin.values.factors)
        predictor = np.median(past_predictors(structure.observation, origin, some.form.emission, some.factors), axis=0)
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
        params = {"estimate": median, "se": values.std(axis=0, ddof=1), "lower": lower, "upper": upper} | columns
        remarks = [*how_estimated(self._problem, self._data.years, False), *verdict.on_explosive(*self._explosive)]
        remarks += filter(None, beyond_the_priors(structure, repeated(model, 1), 1))
        if self._steep_steps.any():
            remarks.append(SMOOTHED)
        estimates = estimates_of(model.reported, model.params.process) | catalogue.from_elements(median)
        stacked = repeated((model, origin, np.median(states, axis=0), predictor), 1)
        records = Records(
            method=self._settings.method,
            converged=[converged],
            status=["; ".join([status.removesuffix("."), *remarks]) + "."],
            warnings=[cautions],
            loglik=[float(whole.solution.loglik)],
            n_params=[dimension(self._problem.transforms) + int(whole.solution.static_count)],
            excluded_years=[[]],
            extras=[extras],
            parameter=catalogue.names,
            quantity=list(params),
            params=np.stack(list(params.values()), axis=1)[None],
            estimates=repeated(estimates, 1),
            **state_space_tables(structure, *stacked, self._data),
        )
        groups = self._groups(sample, states.reshape(*sample.scale.shape[:2], years, -1), catalogue)
        return with_rises(records, rises, self._data), groups

    def _weighed(self, mode: Mode) -> Rises | None:
        """Proposed rises are weighed once, at the mode."""
        if not has_proposed_rises(self._structure):
            return None
        rises, _ = weigh_rises(as_batch(mode.problem), as_batch(mode.solution), self._data)
        effects = take(accounted(as_batch(mode.params.effects), rises.accounts), 0)
        self._accounted = {name: effects[name]["scale"] for name in ("shock", "lasting")}
        return rises

    def _completed(self, params: Parts, static: NDArray | None) -> Parts:
        """One draw's parameters or many's, with any `static` effects and accounts of rises."""
        if static is not None:
            steps = np.broadcast_to(self._steep_steps, static.shape)
            params = params._replace(curve=params.curve | {"static": static, "steep_steps": steps})
        effects = dict(params.effects)
        for name, scale in (self._accounted or {}).items():
            effects[name] = effects[name] | {"scale": np.broadcast_to(scale, effects[name]["scale"].shape)}
        return params._replace(effects=effects)

    def _by_nuts(self, mode: Mode, catalogue: Catalogue) -> tuple:
        settings, blocks, done, retries = self._settings, [], 0, _RETRIES
        chains, wanted = (
            Chains(mode, settings, self._rng, self._tick),
            settings.draws or _FIRST_DRAWS,
        )
        self._tick(0, settings.chains * (settings.warmup + wanted))
        chains.warm_up(settings.warmup)
        while done < wanted:
            trace = chains.run(wanted - done)
            if settings.draws is None and not done and retries and verdict.diverges_often(trace.stats):
                chains.shorten_steps()  # and these draws count as warm-up
                self._tick(-settings.chains * wanted)
                retries -= 1
                continue
            trace = self._only_stable(mode, chains, trace)
            blocks.append(self._unfolded(mode, trace.move, trace.latent, trace.stats))
            sample, done = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *blocks), wanted
            r_hat, bulk, tail = diagnostics(catalogue.elements(sample.reported)).T
            found = verdict.Mixing(catalogue.names, r_hat, bulk, tail, sample.stats)
            if settings.draws is None and found.needs_more:
                wanted = min(done * 3 // 2, _MOST_DRAWS)
                self._tick(0, settings.chains * (settings.warmup + wanted))
        columns = {"r_hat": found.r_hat, "ess_bulk": found.ess_bulk, "ess_tail": found.ess_tail}
        return sample, columns, found.verdict(settings.max_tree_depth)

    def _only_stable(self, mode: Mode, chains: Chains, trace: Trace) -> Trace:
        """A chain that is watched only while it is stable samples the posterior given stability, and meets no wall."""
        wanted, stable = trace.move.shape[1], self._stable(mode, trace.move)
        while (fewest := int(stable.sum(axis=1).min())) < wanted:
            if stable.shape[1] > _MOST_TRIES * wanted:
                raise DataError(
                    f"{self._data.names[0]}: nearly all of the posterior is explosive. Lower the rank, or use "
                    "stable=False."
                )
            more = chains.run(min(int(1.1 * (wanted - fewest) * stable.shape[1] / (fewest + 1)) + 5, 2 * wanted))
            trace = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), trace, more)
            stable = np.hstack([stable, self._stable(mode, more.move)])
        self._explosive += np.array([(~stable).sum(), stable.size])
        return take(trace, (np.arange(len(stable))[:, None], np.argsort(~stable, axis=1, kind="stable")[:, :wanted]))

    def _stable(self, mode: Mode, moves: NDArray) -> NDArray:
        if not (process := self._structure.process).stable:
            return np.ones(moves.shape[:2], bool)
        params, _, _ = parameters_at(mode.problem.structure, mode.problem.transforms, moves.reshape(-1, moves.shape[2]))
        systems = in_chunks(partial(_systems, process), (params.process,), CHUNK)
        finite = np.isfinite(systems.transition).all(axis=(1, 2))
        largest = np.full(len(finite), np.inf)
        largest[finite] = np.abs(process.roots(take(systems, finite))).max(axis=1)
        return np.reshape(largest, moves.shape[:2]) <= UNIT_ROOT

    def _by_laplace(self, mode: Mode, catalogue: Catalogue) -> tuple:
        """Normal draws round the mode, in the coordinates that NUTS would use, as one chain."""
        basis, count = mode.solution.root, self._settings.chains * (self._settings.draws or _FIRST_DRAWS // 2)
        normal = self._rng.standard_normal((1, count, len(basis)))
        stable = self._stable(mode, normal @ basis.T)
        while stable.sum() < count and stable.size < _MOST_TRIES * count:
            more = self._rng.standard_normal((1, count, len(basis)))
            normal, stable = np.hstack([normal, more]), np.hstack([stable, self._stable(mode, more @ basis.T)])
        self._explosive += np.array([(~stable).sum(), stable.size])
        normal = normal[:, stable[0]][:, :count]
        sample = self._unfolded(mode, normal @ basis.T, None, {}) if normal.size else None
        if sample is None or (valid := np.isfinite(sample.given.terms[0].sum(axis=-1))).sum() < 4:
            raise DataError(f"{self._data.names[0]}: the normal approximation gives no valid draws. Use method='nuts'.")
        sample = take(sample, (slice(None), valid))
        log_density = sample.log_density[0]
        if self._whole is not mode or self._accounted:  # the mode's likelihood has other years, or open rises
            log_density = _log_densities(mode, normal[0, valid] @ basis.T)
        errors = log_density + (normal[0, valid] ** 2).sum(axis=1) / 2
        return (
            sample,
            {},
            verdict.on_normal_draws(
                bool(mode.solution.status == Status.CONVERGED), count, count - int(valid.sum()), errors, len(basis)
            ),
        )

    def _unfolded(self, mode: Mode, moves: NDArray, starts: Latent | None, stats: dict[str, NDArray]) -> _Sample:
        """With the factors and any static effects that go with these parameters. `starts` are guesses at them."""
        shape = moves.shape[:2]
        moves = moves.reshape(-1, moves.shape[2])
        count = len(moves)
        years = self._years
        observation = self._structure.observation
        whole = self._whole
        params, form, log_prior = parameters_at(whole.problem.structure, whole.problem.transforms, moves)
        if starts is None or whole is not mode:
            starts = repeated(whole.solution.latent, count)
        else:
            starts = jax.tree.map(lambda rows: rows.reshape(count, *rows.shape[2:]), starts)
        loglik = None
        if starts.static is not None:
            starts, loglik = draw_static(observation, self._observed, form, starts, random_keys(self._rng, count))
        if starts.static is not None or self._accounted:
            params = self._completed(params, starts.static)
            form = in_chunks(partial(_forms, self._structure), (params,), CHUNK)
        given = condition(observation, self._known_static, years, form, starts.factors, random_keys(self._rng, count))
        log_density = log_prior + (given.terms.sum(axis=1) if loglik is None else loglik)
        normalised = reported_draws(self._structure, params, given.factors[:, :years], self._grid)
        parts = jax.tree.map(
            lambda rows: rows.reshape(*shape, *rows.shape[1:]), (form, log_density, given, *normalised)
        )
        return _Sample(*parts, stats)  # type: ignore[call-arg]

    def _check(self, sample: _Sample) -> laplace_check.LaplaceCheck:
        form, starts = sample.flat((sample.form, sample.given.smoothed))
        rows = np.linspace(0, len(starts) - 1, laplace_check.PARAMETERS).astype(int).repeat(laplace_check.PATHS)
        keys = np.tile(random_keys(self._rng, laplace_check.PATHS), (laplace_check.PARAMETERS, 1))
        picked = jax.tree.map(partial(np.take, indices=rows, axis=0), (form, starts))
        given = condition(self._structure.observation, self._known_static, self._years, *picked, keys)  # type: ignore[call-arg]
        return laplace_check.laplace_check(given.log_ratio.reshape(laplace_check.PARAMETERS, -1))

    def _groups(self, sample: _Sample, states: NDArray, catalogue: Catalogue) -> dict[str, xr.Dataset]:
        leading, years = ("chain", "draw"), self._data.years
        coords = {name: np.arange(size) for name, size in zip(leading, states.shape, strict=False)}
        terms = xr.DataArray(sample.given.terms[..., : len(years)], coords | {"year": years}, (*leading, "year"))
        note = "Each year's log-density given the years before it. These are not leave-one-out terms."
        groups = {
            "posterior": draws_group(catalogue, sample.reported, states, self._structure, years),
            "log_likelihood": xr.Dataset({"one_step_ahead": terms.assign_attrs(note=note)}),
        }
        stats = xr.Dataset({name: (leading, values) for name, values in sample.stats.items()}, coords)
        return groups | ({"sample_stats": stats} if sample.stats else {})


def _log_densities(mode: Mode, moves: NDArray) -> NDArray:
    problem = mode.problem
    _, form, log_prior = parameters_at(problem.structure, problem.transforms, moves)
    starts = repeated(mode.solution.latent, len(moves))
    keys = np.zeros((len(moves), 2), np.uint32)
    if starts.static is None:
        given = condition(problem.observation, problem.observed, int(problem.years), form, starts.factors, keys)
        return np.asarray(given.terms.sum(axis=1) + log_prior)
    _, loglik = draw_static(problem.observation, problem.observed, form, starts, keys)
    return np.asarray(loglik + log_prior)


@Program
def _forms(structure: Structure, params: Parts) -> Form:
    return jax.vmap(structure.form)(params)


@Program
def _systems(process: Process, params: Params) -> System:
    return jax.vmap(process.system)(params)


def draws_group(
    catalogue: Catalogue, reported: list[NDArray], states: NDArray, structure: Structure, years: NDArray
) -> xr.Dataset:
    leading = ("chain", "draw")
    coords = {name: np.arange(size) for name, size in zip(leading, states.shape, strict=False)}
    factors = xr.DataArray(
        states, {"year": years, "factor": list(structure.curve.factor_names)}, (*leading, "year", "factor")
    )
    return xr.Dataset({**catalogue.variables(reported, leading), "factors": factors}, coords)
