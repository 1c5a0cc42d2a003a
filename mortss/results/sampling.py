"""From a posterior's mode to its draws, their diagnostics and their record."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortss._structure import Parts, Structure, dimension
from mortss.bayes import laplace_check, verdict
from mortss.bayes.arviz_link import diagnostics
from mortss.bayes.chains import Chains, Settings
from mortss.bayes.density import find_mode, posterior_target
from mortss.data.mortality import Mortality
from mortss.errors import DataError
from mortss.forecast.posterior_paths import Draws
from mortss.inference.conditional import Conditional, condition, parameters_at, random_keys
from mortss.inference.likelihood import Problem
from mortss.inference.optimiser import Optimum
from mortss.results.catalogue import Catalogue
from mortss.results.history import posterior_predictors
from mortss.results.record import Outcome, Record, state_space_record
from mortss.results.textbook import reported_draws, textbook_at
from mortss.runtime.programs import Steps

_FIRST_DRAWS, _MOST_DRAWS = 500, 4000  # of each chain, where the user leaves the number open
_RETRIES = 2
_FOR_RATES = 256


class _Sample(NamedTuple):
    """Every array is (chain, draw, ...)."""

    params: Parts
    given: Conditional
    reported: list[NDArray]
    states: NDArray
    stats: dict[str, NDArray]

    def flat(self, part: Any) -> Any:
        return jax.tree.map(lambda array: array.reshape(array.shape[0] * array.shape[1], *array.shape[2:]), part)


class Sampler:
    """`problem` is laid out round the first-step `factors`. `tick(count, total)` is told of NUTS's progress."""

    def __init__(
        self,
        structure: Structure,
        problem: Problem,
        factors: NDArray,
        data: Mortality,
        settings: Settings,
        tick: Callable,
    ) -> None:
        self._structure, self._problem, self._factors, self._data = structure, problem, factors, data
        self._settings, self._tick, self._rng = settings, tick, np.random.default_rng(settings.seed)
        self._target, self._grid = posterior_target(structure), problem.observed.grid

    def record(self, priors: dict[str, Any], cautions: list[str]) -> Steps[tuple[Record, dict[str, xr.Dataset]]]:
        structure, years = self._structure, self._problem.years
        mode = yield from find_mode(structure, self._problem, self._factors, priors)
        book = yield from textbook_at(structure, mode.best.params, mode.best.factors[:years].mean(axis=0), self._grid)
        catalogue = Catalogue(structure, book, self._data)
        drawing = self._by_nuts if self._settings.method == "nuts" else self._by_laplace
        sample, columns, (converged, status) = yield from drawing(mode, catalogue)

        extras: dict[str, Any] = {"seed": self._settings.seed}
        if self._target.observation.shape != "quadratic":
            extras["laplace_check"] = check = yield from self._check(sample)
            cautions = cautions + verdict.on_laplace(check)
        given, values = sample.flat(sample.given), catalogue.elements(sample.flat(sample.reported))
        compact = jax.tree.map(lambda rows: rows[:1] if (rows == rows[:1]).all() else rows, sample.flat(sample.params))
        origin = Draws(compact, given.factors[:, :years], given.state, given.smoothed_state, self._grid)
        predictor = np.median((yield from posterior_predictors(structure, origin, origin.spread(_FOR_RATES))), axis=0)
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
        params = {"estimate": median, "se": values.std(axis=0, ddof=1), "lower": lower, "upper": upper} | columns
        count = dimension(self._problem.charts) + structure.curve.preset_count(book.params.curve)
        loglik = float(mode.best.loglik - mode.best.log_weight)
        outcome = Outcome(self._settings.method, converged, status, cautions, loglik, count)
        states = np.median(sample.states, axis=(0, 1))
        record = state_space_record(outcome, structure, book, params, states, predictor, origin, self._data)
        return record._replace(facts=record.facts._replace(extras=extras)), self._groups(sample, catalogue)

    def _by_nuts(self, mode: Optimum, catalogue: Catalogue) -> Steps[tuple]:
        settings, blocks, done, retries = self._settings, [], 0, _RETRIES
        chains, wanted = (
            Chains(self._target, self._problem, mode, settings, self._rng, self._tick),
            settings.draws or _FIRST_DRAWS,
        )
        self._tick(0, settings.chains * (settings.warmup + wanted))
        yield from chains.warm_up(settings.warmup)
        while done < wanted:
            trace = yield from chains.run(wanted - done)
            if settings.draws is None and not done and retries and verdict.diverges_often(trace.stats):
                chains.shorten_steps()  # and these draws count as warm-up
                self._tick(-settings.chains * wanted)
                retries -= 1
                continue
            blocks.append((yield from self._unfolded(mode, trace.move, trace.factors, trace.stats)))
            sample, done = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *blocks), wanted
            r_hat, bulk, tail = diagnostics(catalogue.elements(sample.reported)).T
            found = verdict.Mixing(catalogue.names, r_hat, bulk, tail, sample.stats)
            if settings.draws is None and found.needs_more:
                wanted = min(done * 3 // 2, _MOST_DRAWS)
                self._tick(0, settings.chains * (settings.warmup + wanted))
        columns = {"r_hat": found.r_hat, "ess_bulk": found.ess_bulk, "ess_tail": found.ess_tail}
        return sample, columns, found.verdict(settings.max_tree_depth)

    def _by_laplace(self, mode: Optimum, catalogue: Catalogue) -> Steps[tuple]:
        """Normal draws round the mode, in the coordinates that NUTS would use, as one chain."""
        basis, count = mode.curvature.basis, self._settings.chains * (self._settings.draws or _FIRST_DRAWS // 2)
        moves = self._rng.standard_normal((1, count, len(basis))) @ basis.T
        starts = np.broadcast_to(mode.best.factors, (1, count, *mode.best.factors.shape))
        sample = yield from self._unfolded(mode, moves, starts, {})
        valid = np.isfinite(sample.given.terms[0].sum(axis=-1))
        if valid.sum() < 4:
            raise DataError(f"{self._data.name}: the normal approximation gives no valid draws. Use method='nuts'.")
        sample = jax.tree.map(lambda array: array[:, valid], sample)
        return sample, {}, verdict.on_normal_draws(mode.converged, count, int((~valid).sum()))

    def _unfolded(self, mode: Optimum, moves: NDArray, starts: NDArray, stats: dict[str, NDArray]) -> Steps[_Sample]:
        shape, (observed, _, years) = moves.shape[:2], self._problem
        params = yield from parameters_at(self._target.structure, mode.charts, moves.reshape(-1, moves.shape[2]))
        starts = starts.reshape(-1, *starts.shape[2:])
        given = yield from condition(
            self._structure, observed, years, params, starts, random_keys(self._rng, len(starts))
        )
        reported, states = yield from reported_draws(self._structure, params, given.factors, years, self._grid)
        parts = jax.tree.map(lambda rows: rows.reshape(*shape, *rows.shape[1:]), (params, given, reported, states))
        return _Sample(*parts, stats)  # type: ignore[call-arg]

    def _check(self, sample: _Sample) -> Steps[laplace_check.LaplaceCheck]:
        params, starts = sample.flat((sample.params, sample.given.smoothed))
        rows = np.linspace(0, len(starts) - 1, laplace_check.PARAMETERS).astype(int).repeat(laplace_check.PATHS)
        keys = np.tile(random_keys(self._rng, laplace_check.PATHS), (laplace_check.PARAMETERS, 1))
        picked = jax.tree.map(partial(np.take, indices=rows, axis=0), (params, starts))
        given = yield from condition(self._structure, self._problem.observed, self._problem.years, *picked, keys)  # type: ignore[call-arg]
        return laplace_check.laplace_check(given.log_ratio.reshape(laplace_check.PARAMETERS, -1))

    def _groups(self, sample: _Sample, catalogue: Catalogue) -> dict[str, xr.Dataset]:
        leading, years = ("chain", "draw"), self._data.years
        coords = {name: np.arange(size) for name, size in zip(leading, sample.states.shape, strict=False)}
        terms = xr.DataArray(sample.given.terms[..., : len(years)], coords | {"year": years}, (*leading, "year"))
        note = "Each year's log-density given the years before it. These are not leave-one-out terms."
        groups = {
            "posterior": draws_group(catalogue, sample.reported, sample.states, self._structure, years),
            "log_likelihood": xr.Dataset({"one_step_ahead": terms.assign_attrs(note=note)}),
        }
        stats = xr.Dataset({name: (leading, values) for name, values in sample.stats.items()}, coords)
        return groups | ({"sample_stats": stats} if sample.stats else {})


def draws_group(
    catalogue: Catalogue, reported: list[NDArray], states: NDArray, structure: Structure, years: NDArray
) -> xr.Dataset:
    leading = ("chain", "draw")
    coords = {name: np.arange(size) for name, size in zip(leading, states.shape, strict=False)}
    factors = xr.DataArray(
        states, {"year": years, "factor": list(structure.curve.factor_names)}, (*leading, "year", "factor")
    )
    return xr.Dataset({**catalogue.variables(reported, leading), "factors": factors}, coords)
