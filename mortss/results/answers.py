"""Figures for a stack of fits, from one compiled program: it draws each once, and returns only what was asked."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from numpy.typing import NDArray

from mortss._arrays import namespace
from mortss.actuarial.by_age import middle_ages
from mortss.actuarial.closure import Schedule, first_for_closure
from mortss.actuarial.figures import Figure, Rates
from mortss.actuarial.graduation import Graduation
from mortss.actuarial.questions import Question, not_finite
from mortss.actuarial.rates import DeathRates
from mortss.actuarial.scaling import scaling_of
from mortss.core.observation import Observation
from mortss.data.batch import Batch
from mortss.data.layout import sexes
from mortss.data.mortality import Mortality
from mortss.errors import quietly
from mortss.forecast.draws import DRAWS_AT_ONCE, some_draws
from mortss.forecast.origin import spread
from mortss.forecast.paths import chosen_sources, walks_of
from mortss.forecast.request import Request
from mortss.forecast.walk import Walk
from mortss.results.plausibility import (
    ENDS,
    JUDGED_DRAWS,
    Lives,
    drawn_lives,
    implausibilities,
    judged_lives,
)
from mortss.results.projection import (
    Adjustment,
    Forecastable,
    adjusted,
    are_broken,
    broken_cautions,
    projection,
    revising_exposures,
    shared_draws,
)
from mortss.results.reference import ReferenceDraws, reference_ratios
from mortss.runtime.programs import Program
from mortss.runtime.quantiles import quantiles_of
from mortss.runtime.trees import repeated, stack
from mortss.statespace.arrays import Array


class Asked(NamedTuple):
    """The central figure and any `quantiles` of its draws; or in place of those, `every_draw`."""

    question: Question
    quantiles: tuple[float, ...] = ()
    every_draw: bool = False


class Judging(NamedTuple):
    """For the check on the spread of life expectancy at the first age."""

    years: int
    known_ends: NDArray | None  # from an earlier call. With them, younger ages need not be drawn.


class Answer(NamedTuple):
    central: NDArray  # (population, ...)
    drawn: NDArray  # (population, draw or quantile, ...)


class Answers(NamedTuple):
    """For some fits with the same labels. A joint fit has several populations."""

    populations: list[str]
    asked: Sequence[Asked]
    found: list[Answer]  # for each that was asked
    cautions: dict[str, list[str]]  # by fit
    ends_of_lives: NDArray | None = None  # by fit, as `implausibilities` takes them

    def table(self, number: int, names: Sequence[str] = ("lower", "upper")) -> pd.DataFrame:
        """A row for each population and label, with the central figure and the quantiles under those `names`."""
        central, quantiles = self.found[number]
        axes = {"population": np.array(self.populations, object)} | self.asked[number].question.axes
        columns = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
        columns["central"] = central
        columns |= dict(zip(names, quantiles.swapaxes(0, 1).astype(float), strict=True))
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def answers_in_memory(name: str, basis: DeathRates, asked: Sequence[Asked]) -> Answers:
    """From one fit's forecast, whose draws are at hand."""
    joint = "population" in basis.central.dims
    found = []
    for question, quantiles, every_draw in asked:
        central = basis._answer(question, central=True).values
        drawn = np.zeros((0, *central.shape))
        if quantiles or every_draw:
            drawn = basis._answer(question, central=False).values
        if quantiles:
            with np.errstate(invalid="ignore"):
                drawn = np.quantile(drawn, quantiles, axis=0)
        found.append(Answer(central, drawn.swapaxes(0, 1)) if joint else Answer(central[None], drawn[None]))
    populations = basis.central["population"].values.tolist() if joint else [name]
    return Answers(populations, asked, found, {name: list(basis.warnings)})


def compiled_answers(
    names: list[str],
    fits: Forecastable,
    request: Request,
    asked: Sequence[Asked],
    scalings: Sequence[Any],
    judging: Judging,
) -> Answers:
    """`scalings` are the arguments of any calls of `scaled`. The request's horizon reaches as far as the figures."""
    data = fits.stack.data
    found = projection(fits, request)
    graduations = _graduations(fits, request, scalings)
    centrals = [_central_figures(data, found.central, graduations, one) for one in asked]
    cautions = found.cautions
    undefined = np.column_stack([_not_finite_by_member(central, len(data)) for central in centrals])
    if any(one.quantiles or one.every_draw for one in asked):
        summary = _summaries_of(fits, request, asked, found.adjustment, graduations, judging)
        drawn = [np.moveaxis(np.concatenate(figures), -1, 1) for figures in summary.figures]
        ends = judging.known_ends if summary.ends_of_lives is None else summary.ends_of_lives
        undefined += summary.undefined
        for row, broken in enumerate(summary.broken.tolist()):
            cautions[row] += broken_cautions(broken)
    else:
        drawn = [np.zeros((len(central), 0, *central.shape[1:])) for central in centrals]
        ends = None
    for row, number in np.argwhere(undefined).tolist():
        cautions[row].append(not_finite(undefined[row, number], asked[number].question.figure.name, np.zeros(0)))
    with quietly():
        implausible = implausibilities(data.labels, fits.fit_at, found.trend, ends, request)
    by_fit = {name: first + later for name, first, later in zip(names, cautions, implausible, strict=True)}
    return Answers(data.populations or names, asked, list(map(Answer, centrals, drawn)), by_fit, ends)


def _not_finite_by_member(values: NDArray, members: int) -> NDArray:
    return (~np.isfinite(values)).reshape(members, values.size // members).sum(axis=1)


def _graduations(fits: Forecastable, request: Request, scalings: Sequence[Any]) -> list[Graduation]:
    """For each of the members' populations, with the members on the first axis of its arrays."""
    data = fits.stack.data
    ratios = None
    if fits.stack.records.reference is not None and (table := reference_ratios(fits.fit_at(0), request)) is not None:
        ratios = repeated(table.values[len(data.years) :], len(data))
    scaling = None
    if scalings:
        middles = [middle_ages(data.ages, data.widths, open_ages) for open_ages in data.open_ages]
        factors = [[scaling_of(factor, data.ages, own)[0] for own in middles] for factor in scalings]
        scaling = jax.tree.map(lambda *each: np.prod(each, axis=0)[:, None], *map(stack, factors))
    of_populations = list(sexes(data.labels).values()) or [data.labels.sex]
    open_ages = list(np.transpose(data.open_ages)[..., None, None]) or [None] * len(of_populations)
    return [Graduation(*pair, scaling, ratios=ratios) for pair in zip(of_populations, open_ages, strict=True)]


@np.errstate(all="ignore")
def _central_figures(data: Batch, rates: NDArray, graduations: list[Graduation], asked: Asked) -> NDArray:
    """(population, ...), from the members' central `rates`."""
    if asked.every_draw:
        return np.zeros((len(data), 0))
    (by_population,) = _figures([asked.question.figure], Schedule(rates, data.ages, data.widths), graduations)
    return np.concatenate(by_population.swapaxes(0, 1))


def _figures(figures: Sequence[Figure], schedule: Schedule, graduations: Sequence[Graduation]) -> list[Any]:
    """Each is (population, ...). The schedule's rates have the populations side by side, and are not yet scaled."""
    xp = namespace(schedule.rates)
    schedules = []
    for rates, graduation in zip(xp.split(schedule.rates, len(graduations), axis=-1), graduations, strict=True):
        if graduation.scaling is not None:
            rates = rates * graduation.scaling.by_group
        schedules.append(schedule._replace(rates=rates))
    return [xp.stack(list(map(figure.of, schedules, graduations))) for figure in figures]


def _youngest_needed(data: Mortality, asked: Sequence[Asked]) -> int:
    """The index of an age group. A life table also uses the one below its first, and those of the closure."""
    if data.populations:
        return 0
    age = min(getattr(one.question.figure, "age", 0) for one in asked)
    group = min(int(np.searchsorted(data.ages, age, side="right")) - 1, first_for_closure(data.ages, data.widths))
    return max(group - 1, 0)


@dataclass(frozen=True)
class _Wanted:
    """All that is static about a program."""

    observations: tuple[Observation, ...]
    ages: tuple[int, ...]
    widths: tuple[float, ...]
    figures: tuple[Figure, ...]
    quantiles: tuple[tuple[float, ...], ...]  # none, for every draw
    youngest: int  # the index of the first age group that is drawn
    lives: Lives | None
    judged_years: int


class _Summary(NamedTuple):
    figures: list[Array]  # each (population, ..., draw or quantile)
    undefined: Array  # how many of each one's values are not finite
    broken: Array
    ends_of_lives: Array | None


def _summaries_of(
    fits: Forecastable,
    request: Request,
    asked: Sequence[Asked],
    adjustment: Adjustment,
    graduations: list[Graduation],
    judging: Judging,
) -> _Summary:
    data = fits.stack.data
    sources = fits.sources
    lives = judged_lives(data.labels)
    youngest = 0
    if lives is None or judging.known_ends is not None:
        youngest = _youngest_needed(data.labels, asked)
    wanted = _Wanted(
        observations=tuple(source.observation for source in sources),
        ages=tuple(data.ages.tolist()),
        widths=tuple(data.widths.tolist()),
        figures=tuple(one.question.figure for one in asked),
        quantiles=tuple(one.quantiles for one in asked),
        youngest=youngest,
        lives=None if youngest else lives,
        judged_years=min(judging.years, request.horizon),
    )
    years = max(request.horizon, request.revised_after or 0)
    walks = walks_of(sources, fits.streams, request, years, revising_exposures(fits, request))
    chosen = chosen_sources(sources, data.names, request)
    rows = spread(sources[0].origin.values.state.shape[1], request.draws)
    return summarised_draws.batch(
        wanted, walks, chosen, adjustment, graduations, common=(shared_draws(fits, request), rows)
    )


@partial(Program, double=False)
def summarised_draws(
    wanted: _Wanted,
    walks: list[Walk],
    chosen: Array | None,
    adjustment: Adjustment,
    graduations: list[Graduation],
    reference: ReferenceDraws | None,
    rows: Array,
) -> _Summary:
    """For one fit. There is a draw for each of the `rows` of its origin."""
    count = len(rows)
    youngest = wanted.youngest
    adjustment, reference = _from_age(youngest, adjustment, reference)

    def of_chunk(draws: Array) -> tuple[list[Array], Array, Array | None]:
        """Each result has the draws last."""
        by_source = [
            some_draws(observation, walk, draws, rows[draws], youngest).rates[: len(adjustment.factors)]
            for observation, walk in zip(wanted.observations, walks, strict=True)
        ]
        whose, theirs, errors = jax.tree.map(
            lambda array: array[..., draws], (chosen, reference, adjustment.band_errors)
        )
        rates = adjusted(_mixed(by_source, whose), adjustment._replace(band_errors=errors), theirs)
        by_draw = jnp.moveaxis(jnp.pad(rates, [(0, 0), (youngest, 0), (0, 0)], constant_values=jnp.nan), -1, 0)
        with jax.numpy_rank_promotion("allow"):  # the life table broadcasts as NumPy does
            schedule = Schedule(by_draw, np.array(wanted.ages), np.array(wanted.widths))
            figures = [jnp.moveaxis(values, 1, -1) for values in _figures(wanted.figures, schedule, graduations)]
            lives = _judged(wanted.lives, rates[: wanted.judged_years], draws[0] < JUDGED_DRAWS)
        return figures, are_broken(rates), lives

    def joined(by_chunk: Array) -> Array:
        return jnp.moveaxis(by_chunk, 0, -2).reshape(*by_chunk.shape[1:-1], -1)[..., :count]

    chunks = jnp.arange(count + -count % DRAWS_AT_ONCE).reshape(-1, DRAWS_AT_ONCE)
    figures, broken, lives = jax.tree.map(joined, lax.map(of_chunk, chunks))
    undefined = jnp.stack(list(map(_count_undefined, wanted.figures, figures)))
    ends = None if lives is None else quantiles_of(lives[..., :JUDGED_DRAWS], ENDS)
    return _Summary(_with_quantiles(figures, wanted.quantiles), undefined, broken.sum(), ends)


def _with_quantiles(figures: list[Array], quantiles: Sequence[Sequence[float]]) -> list[Array]:
    """With each figure's `quantiles` in place of its draws, if it has any.

    A search is slow to compile, so a single one finds all the shares of all those figures.
    """
    searched = [number for number, asked in enumerate(quantiles) if asked]
    if not searched:
        return figures
    shares = sorted(set().union(*quantiles))
    tables = [figures[number].reshape(-1, figures[number].shape[-1]) for number in searched]
    cuts = np.cumsum([len(table) for table in tables[:-1]], dtype=int)
    kept = list(figures)
    for number, found in zip(searched, jnp.split(quantiles_of(jnp.vstack(tables), shares), cuts), strict=True):
        columns = np.searchsorted(shares, quantiles[number])
        kept[number] = found[:, columns].reshape(*figures[number].shape[:-1], len(columns))
    return kept


def _mixed(by_source: list[Array], chosen: Array | None) -> Array:
    """An ensemble's rates (year, age, draw), each draw from its chosen source."""
    if chosen is None:
        return by_source[0]
    return lax.select_n(jnp.broadcast_to(chosen, by_source[0].shape), *by_source)


def _from_age(
    youngest: int, adjustment: Adjustment, reference: ReferenceDraws | None
) -> tuple[Adjustment, ReferenceDraws | None]:
    adjustment = adjustment._replace(factors=adjustment.factors[:, youngest:])
    if adjustment.band_errors is not None:
        adjustment = adjustment._replace(band_errors=adjustment.band_errors[youngest:])
    if reference is not None:
        reference = reference._replace(rates=reference.rates[:, youngest:])
    return adjustment, reference


def _judged(lives: Lives | None, rates: Array, is_needed: Array) -> Array | None:
    """(population, year, draw), for the check on plausibility."""
    if lives is None:
        return None

    def figures(rates: Array) -> Array:
        return jnp.moveaxis(drawn_lives(lives, jnp.moveaxis(rates, -1, 0)), 0, -1)

    return lax.cond(is_needed, figures, lambda _: jnp.zeros(jax.eval_shape(figures, rates).shape), rates)


def _count_undefined(figure: Figure, values: Array) -> Array:
    """Rates that are not valid count among the broken draws."""
    return jnp.zeros((), int) if isinstance(figure, Rates) else (~jnp.isfinite(values)).sum()
