"""Fitting models at past origins, and keeping what their forecasts said beside what happened."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._words import counted, listing, require_integer, require_probability
from mortss.actuarial.closure import Schedule, can_close, close
from mortss.actuarial.life_table import life_expectancy
from mortss.data.batch import Batch, batches_of
from mortss.data.layout import apart, members
from mortss.data.mortality import Mortality
from mortss.errors import DataError, ModelError, warn
from mortss.evaluate.scores import Backtest
from mortss.forecast.request import LONGEST_HORIZON, Request
from mortss.models.base import Model
from mortss.models.many import BYTES_A_CELL
from mortss.models.omissions import Omissions, weighted
from mortss.models.options import Options
from mortss.noise.base import ZERO_DEATHS_COUNT_AS, floored_log_rates
from mortss.results.fit import Fit
from mortss.results.labelled import labelled
from mortss.runtime.pool import Work, each_result
from mortss.runtime.resources import DEFAULT_MEMORY, Resources

_MOST_CELLS = 50_000_000
_BY_CELL = ("forecast", "lower", "upper", "crps")
_BY_LIFE = ("lower_life", "upper_life", "crps_life")


class _Task(NamedTuple):
    """One model at one origin. The arrays are (member, population of a joint model, horizon, age)."""

    model: Model
    method: str
    past: Batch  # it ends at the origin, so nothing later can reach the fit
    exposures: NDArray  # to draw the deaths that would be counted
    observed: NDArray


class _Job(NamedTuple):
    """One fit, by the places of its model, its origin, and the populations that it takes."""

    model: int
    origin: int
    populations: list[int]


class _Source(NamedTuple):
    """The jobs of one batch, with a member for each."""

    jobs: range
    model: Model
    data: Batch


def backtest(
    models: Mapping[str, Model],
    data: Mortality,
    first_origin: int,
    horizons: Iterable[int] = (1, 10, 20),
    *,
    last_origin: int | None = None,
    step: int = 1,
    window: int | None = None,
    method: str | Mapping[str, str] = "one-step",
    exclude_years: Iterable[int] = (),
    jump_off: str = "fitted",
    level: float = 0.95,
    draws: int = 500,
    seed: int = 0,
    device: str | None = None,
    executor: Any = None,
    memory: float = DEFAULT_MEMORY,
    progress: bool = True,
) -> Backtest:
    """Fit each model to the years up to each origin, and score its forecasts of the observed log rates.

    first_origin, last_origin, step: the last fitted years. By default they run while the shortest horizon fits.
    window: the years of a rolling window; by default the window expands.
    method: one for all models, or a dict by name for those that are not "one-step".
    exclude_years: neither fitted nor scored.
    level: of the intervals whose coverage is scored. They are for observed rates, so they add Poisson noise.
    data: one population or many. horizons: the years ahead that are scored.
    jump_off, draws, seed: as in `Fit.forecast`. device, executor, memory, progress: as in `Model.fit`.
    """
    omissions = Omissions.of(data, exclude_years)
    data = omissions.applied(weighted(data, None))
    methods, steps = _methods(models, method), _horizons(horizons)
    origins = _origins(data, first_origin, last_origin, step, window, int(steps[0]))
    require_probability("level", level)
    request = Request(int(steps[-1]), draws, seed, True, jump_off).check(len(data.ages))
    names = data.populations or [data.name]
    shape = len(models), len(names), len(origins), len(steps), len(data.ages)
    if np.prod(shape, dtype=float) > _MOST_CELLS:
        raise ModelError(
            f"This backtest would score more than {_MOST_CELLS:,} cells. Use fewer origins or populations."
        )

    def at(table: NDArray, years: NDArray) -> NDArray:
        """(population, *years' axes, age), NaN beyond the data."""
        table = table.reshape(len(names), *table.shape[-2:])
        beyond = np.concatenate([table, np.nan * table[:, :1]], axis=1)
        return beyond[:, np.minimum(years - data.years[0], len(data.years))]

    logs, targets = floored_log_rates(data), origins[:, None] + steps
    observed, exposures = at(logs, targets), at(np.where(data._seen, data.exposures.values, np.nan), targets)
    scored = np.isfinite(observed).any(axis=(2, 3))
    jobs, sources = _planned(list(models.values()), data, origins, window, scored)

    def task(numbers: NDArray) -> _Task:
        first = jobs[numbers[0]]
        source = next(source for source in sources if numbers[0] in source.jobs)
        members = source.data.take(numbers - source.jobs.start)
        past = members.within(_years_up_to(members.years, origins[first.origin], window))
        whose = [jobs[number].populations for number in numbers], first.origin
        return _Task(source.model, methods[first.model], past, exposures[whose], observed[whose])

    cells = np.full((len(_BY_CELL), *shape), np.nan)
    lives = np.full((len(_BY_LIFE), *shape[:-1]), np.nan)
    statuses = {}
    size = data.deaths.size // len(names)
    groups = [source.jobs for source in sources]
    work = Work("backtesting", partial(_scoring, request, steps, level), task, groups, size, BYTES_A_CELL * size)
    for numbers, results in each_result(work, Resources(device, executor, memory, progress)):
        for job, (found, limits, converged, status) in zip(numbers, results, strict=True):
            number, place, populations = jobs[job]
            cells[:, number, :, place][:, populations] = found
            lives[:, number, :, place][:, populations] = limits
            label = list(models)[number]
            statuses[number, place, populations[0]] = [
                (label, names[population], origins[place], converged, status) for population in populations
            ]
    rows = [row for job in sorted(statuses) for row in statuses[job]]
    fits = pd.DataFrame(rows, columns=["model", "population", "origin", "converged", "status"])
    _warn_about(fits)

    dims = ("model", "population", "origin", "horizon", "age")
    tables: dict[str, Any] = {name: (dims, values) for name, values in zip(_BY_CELL, cells, strict=True)}
    tables |= {"observed": (dims[1:], observed), "last": (("population", "origin", "age"), at(logs, origins))}
    if can_close(data.ages, data.widths):
        tables["forecast_life"] = dims[:-1], _life_expectancy(cells[0], data)
        tables |= {name: (dims[:-1], values) for name, values in zip(_BY_LIFE, lives, strict=True)}
        tables["observed_life"] = dims[1:-1], _life_expectancy(observed, data)
    coords = dict(zip(dims, (list(models), names, origins, steps, data.ages), strict=True))
    return Backtest(xr.Dataset(tables, coords, {"level": level}), fits)


def _planned(
    models: list[Model], data: Mortality, origins: NDArray, window: int | None, scored: NDArray
) -> tuple[list[_Job], list[_Source]]:
    """`scored` (population, origin) marks the fits whose forecasts have anything to be compared with."""
    jobs: list[_Job] = []
    sources = []
    places = {name: place for place, name in enumerate(data.populations or [data.name])}
    for number, model in enumerate(models):
        batches = batches_of(data) if model._separately(data) else [Batch.of(data)]
        for origin in np.flatnonzero(scored.any(axis=0)).tolist():
            with Resources().alone():
                known = model._known_by(data.select(years=_years_up_to(data.years, origins[origin], window)))
            for batch in batches:
                populations = [[places[name] for name in batch.populations or [member]] for member in batch.names]
                kept = np.flatnonzero(scored[populations, origin].any(axis=1))
                members = batch if len(kept) == len(batch) else batch.take(kept)
                sources.append(_Source(range(len(jobs), len(jobs) + len(kept)), known, members))
                jobs += [_Job(number, origin, populations[row]) for row in kept]
    return jobs, sources


def _years_up_to(years: NDArray, origin: int, window: int | None) -> tuple[int, int]:
    last = int(np.clip(origin, years[0], years[-1]))
    return max(int(years[0]), last - (window or len(years)) + 1), last


def _scoring(request: Request, horizons: NDArray, level: float, task: _Task) -> list[tuple[Any, Any, bool, str]]:
    """For each member: its cells, its scores of life expectancy, whether its fit converged, and the status."""
    fits = task.model._fit_batch(task.past, Options(task.method)).by_population()
    results: list[tuple[Any, Any, bool, str]] = []
    for name, exposures, observed in zip(task.past.names, task.exposures, task.observed, strict=True):
        if isinstance(row := fits[name], str):
            results.append((np.nan, np.nan, False, row))
        else:
            fit = labelled(row)
            results.append((*_scored(fit, request, horizons, level, exposures, observed), fit.converged, fit.status))
    return results


def _scored(
    fit: Fit, request: Request, horizons: NDArray, level: float, exposures: NDArray, observed: NDArray
) -> tuple[NDArray, NDArray | float]:
    past = fit.data
    if not past._seen[..., -1, :].any():
        request = request._replace(jump_off="fitted")
    paths, _ = fit._paths(request)
    central = apart(paths.central[horizons - 1], past).reshape(observed.shape)
    drawn = apart(paths.drawn[:, horizons - 1], past).reshape(-1, *observed.shape)
    exposures = np.nan_to_num(exposures, nan=1.0)
    rng = np.random.default_rng([request.seed, int(past.years[-1])])
    deaths = rng.poisson(np.minimum(np.nan_to_num(drawn * exposures, nan=np.inf), 1e18))
    simulated = np.log(np.maximum(deaths, ZERO_DEATHS_COUNT_AS) / exposures)
    ends = [(1 - level) / 2, (1 + level) / 2]
    logs = np.sort(simulated, axis=0)
    lower, upper = np.quantile(logs, ends, axis=0)
    with np.errstate(divide="ignore"):
        found = np.stack([np.log(central), lower, upper, crps(logs, observed)])
    found[1:, np.isnan(observed)] = np.nan
    if not can_close(past.ages, past.widths):
        return found, np.nan
    lives = np.sort(_life_expectancy(simulated[:, :, None], past)[:, :, 0], axis=0)
    observed_lives = _life_expectancy(observed[:, None], past)[:, 0]
    return found, np.stack([*np.quantile(lives, ends, axis=0), crps(lives, observed_lives)])


def crps(ordered: NDArray, observed: NDArray) -> NDArray:
    """The continuous ranked probability score of draws that are sorted along their first axis."""
    count = len(ordered)
    half_spread = np.tensordot((2 * np.arange(count) + 1 - count) / count**2, ordered, 1)
    return np.abs(ordered - observed).mean(axis=0) - half_spread


@np.errstate(all="ignore")
def _life_expectancy(logs: NDArray, data: Mortality) -> NDArray:
    each = zip(np.moveaxis(logs, -4, 0), members(data), strict=True)
    found = [
        life_expectancy(close(Schedule(np.exp(own), data.ages, data.widths)), one.sex, data.ages[0])
        for own, one in each
    ]
    return np.stack(found, axis=-3)


def named_models(models: Any) -> None:
    if not isinstance(models, Mapping) or not models or not all(isinstance(model, Model) for model in models.values()):
        raise ModelError("models must be a dict by name, such as {'lc': ms.LeeCarter(), 'pfm': ms.PFM()}.")


def _methods(models: Any, method: str | Mapping[str, str]) -> list[str]:
    named_models(models)
    chosen = method if isinstance(method, Mapping) else dict.fromkeys(models, method)
    if unknown := [name for name in chosen if name not in models]:
        raise ModelError(f"method names {listing(unknown)}, and the models are {listing(models, 12)}.")
    for name, model in models.items():
        model._check_method(chosen.get(name, "one-step"))
    return [chosen.get(name, "one-step") for name in models]


def _horizons(horizons: Any) -> NDArray:
    given = list(horizons) if isinstance(horizons, Iterable) else [horizons]
    for horizon in given or [None]:
        require_integer("Each horizon", horizon, 1, LONGEST_HORIZON)
    return np.unique(given)


def _origins(data: Mortality, first: int, last: int | None, step: int, window: int | None, shortest: int) -> NDArray:
    lowest, highest = int(data.years[0]) + 2, int(data.years[-1]) - shortest
    if lowest > highest:
        raise DataError(f"{data.years[0]}-{data.years[-1]} is too short to score a horizon of {shortest}.")
    require_integer("first_origin", first, lowest, highest)
    require_integer("last_origin", highest if last is None else last, first, highest)
    require_integer("step", step, 1, 1000)
    if window is not None:
        require_integer("window (at most the years up to the first origin)", window, 3, first - int(data.years[0]) + 1)
    return np.arange(first, (last or highest) + 1, step)


def _warn_about(fits: pd.DataFrame) -> None:
    for name, rows in fits[~fits["converged"].astype(bool)].groupby("model", sort=False):
        first = rows.iloc[0]
        warn(
            f"{name}: {counted(len(rows), 'fit')} failed or did not converge; see .fits. Those with a forecast are "
            f"scored. The first is {first['population']} at {first['origin']}: {first['status']}"
        )
