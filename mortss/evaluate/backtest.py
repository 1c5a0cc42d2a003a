"""Fitting models at past origins, and keeping what their forecasts said beside what happened."""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._words import counted, listing, require_integer, require_probability
from mortss.actuarial.closure import Schedule, can_close, close
from mortss.actuarial.life_table import life_expectancy
from mortss.data.layout import apart, members
from mortss.data.mortality import Mortality
from mortss.errors import DataError, ModelError, warn
from mortss.evaluate.scores import Backtest
from mortss.forecast.paths import LONGEST_HORIZON, Request
from mortss.inference.estimation import Search
from mortss.models.base import Model
from mortss.models.many import BYTES_A_CELL, outcome_of
from mortss.models.omissions import Omissions, weighted
from mortss.noise.base import ZERO_DEATHS_COUNT_AS, floored_log_rates
from mortss.results.fit import Fit
from mortss.runtime.pool import Work, each_result
from mortss.runtime.resources import DEFAULT_MEMORY, Resources

_MOST_CELLS = 50_000_000
_BY_CELL = ("forecast", "lower", "upper", "crps")


class _Task(NamedTuple):
    model: Model
    method: str
    past: Mortality  # it ends at the origin, so nothing later can reach the fit
    exposures: NDArray  # (population, horizon, age), to draw the deaths that would be counted
    observed: NDArray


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
    jobs = [
        (number, whom, place)
        for number, model in enumerate(models.values())
        for place, whom in product(
            range(len(origins)),
            [slice(one, one + 1) for one in range(len(names))] if model._separately(data) else [slice(None)],
        )
        if np.isfinite(observed[whom, place]).any()
    ]

    def up_to(own: Mortality, place: int) -> Mortality:
        last = int(np.clip(origins[place], *own.years[[0, -1]]))
        return own.select(years=(max(int(own.years[0]), last - (window or len(own.years)) + 1), last))

    with Resources().alone():
        known = {
            key: [*models.values()][key[0]]._known_by(up_to(data, key[1]))
            for key in dict.fromkeys(job[::2] for job in jobs)
        }

    def task(job: int) -> _Task:
        number, whom, place = jobs[job]
        model = known[number, place]
        past = up_to(data[names[whom][0]] if model._separately(data) else data, place)
        return _Task(model, methods[number], past, exposures[whom, place], observed[whom, place])

    cells, lives, statuses = np.full((len(_BY_CELL), *shape), np.nan), np.full((2, *shape[:-1]), np.nan), {}
    size, procedure = data.deaths.size // len(names), partial(_scoring, request, steps, level)
    work = Work("backtesting", procedure, task, range(len(jobs)), size, BYTES_A_CELL * size)
    for job, (found, limits, converged, status) in each_result(work, Resources(device, executor, memory, progress)):
        number, whom, place = jobs[job]
        cells[:, number, whom, place], lives[:, number, whom, place] = found, limits
        statuses[job] = [(list(models)[number], name, origins[place], converged, status) for name in names[whom]]
    rows = [row for job in sorted(statuses) for row in statuses[job]]
    fits = pd.DataFrame(rows, columns=["model", "population", "origin", "converged", "status"])
    _warn_about(fits)

    dims = ("model", "population", "origin", "horizon", "age")
    tables: dict[str, Any] = {name: (dims, values) for name, values in zip(_BY_CELL, cells, strict=True)}
    tables |= {"observed": (dims[1:], observed), "last": (("population", "origin", "age"), at(logs, origins))}
    if can_close(data.ages, data.widths):
        tables["forecast_life"] = dims[:-1], _life_expectancy(cells[0], data)
        tables["lower_life"], tables["upper_life"] = ((dims[:-1], own) for own in lives)
        tables["observed_life"] = dims[1:-1], _life_expectancy(observed, data)
    coords = dict(zip(dims, (list(models), names, origins, steps, data.ages), strict=True))
    return Backtest(xr.Dataset(tables, coords, {"level": level}), fits)


def _scoring(request: Request, horizons: NDArray, level: float, tasks: list[_Task]) -> list[tuple[Any, Any, bool, str]]:
    """Neighbouring tasks with one model are fitted as a batch."""
    results = []
    for _, alike in groupby(tasks, lambda task: (task[:2], id(task.model._reference))):
        own = list(alike)
        model, method = own[0][:2]
        for task, result in zip(
            own, model._fit_all([task.past for task in own], method, Omissions(), Search()), strict=True
        ):
            fit = outcome_of(result, task.past)
            results.append(
                (np.nan, np.nan, False, fit) if isinstance(fit, str) else _scored(request, horizons, level, task, fit)
            )
    return results


def _scored(request: Request, horizons: NDArray, level: float, task: _Task, fit: Fit) -> tuple[Any, Any, bool, str]:
    last_year_seen = task.past._seen[..., -1, :].any()
    own = request if last_year_seen else request._replace(jump_off="fitted")
    (central, _, drawn, _), _ = fit._paths(own)
    central, drawn = (apart(rates[..., horizons - 1, :], task.past) for rates in (central, drawn))
    drawn, exposures = drawn.reshape(len(drawn), *task.observed.shape), np.nan_to_num(task.exposures, nan=1.0)
    rng = np.random.default_rng([request.seed, int(task.past.years[-1])])
    deaths = rng.poisson(np.minimum(np.nan_to_num(drawn * exposures, nan=np.inf), 1e18))
    simulated, ends = np.log(np.maximum(deaths, ZERO_DEATHS_COUNT_AS) / exposures), [(1 - level) / 2, (1 + level) / 2]
    logs = np.sort(simulated, axis=0)
    lower, upper = np.quantile(logs, ends, axis=0)
    with np.errstate(divide="ignore"):
        found = np.stack([np.log(central).reshape(lower.shape), lower, upper, crps(logs, task.observed)])
    found[1:, np.isnan(task.observed)] = np.nan
    limits: NDArray | float = np.nan
    if can_close(task.past.ages, task.past.widths):
        limits = np.quantile(_life_expectancy(simulated[:, :, None], task.past)[:, :, 0], ends, axis=0)
    return found, limits, fit.converged, fit.status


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
