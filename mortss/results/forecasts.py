"""The forecasts of several populations, whose draws are never all in memory."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._words import counted, listing, require_integer, require_probability
from mortss.actuarial.annuity import Contract, Interest
from mortss.actuarial.figures import Rates
from mortss.actuarial.intervals import ends_of, interval_table
from mortss.actuarial.limits import require_room_for_figures
from mortss.actuarial.matching import Population
from mortss.actuarial.questions import Question
from mortss.actuarial.rates import DeathRates
from mortss.actuarial.valuation import Basis
from mortss.data.batch import alike
from mortss.data.layout import sexes
from mortss.errors import DataError, ModelError, each_warning_once, quietly, warn
from mortss.forecast.assumptions import plain
from mortss.forecast.forecast import Forecast
from mortss.forecast.request import LONGEST_HORIZON, Request
from mortss.results.answers import Answers, Asked, Judging, answers_in_memory, compiled_answers
from mortss.results.fit import Fit
from mortss.results.labelled import labelled
from mortss.results.plausibility import JUDGED_YEARS
from mortss.results.projection import Forecastable
from mortss.results.stack import Row, Stack
from mortss.runtime.pool import Work, each_result, one_by_one
from mortss.runtime.resources import Resources

_BYTES_A_RATE = 200  # copies on the way to a summary, and the forecasts that wait for a batch
_BYTES_A_COMPILED_RATE = 30

Ask = Callable[[Forecast], list[Asked]]  # given a forecast that stands for all with its labels


class _Change(NamedTuple):
    """A call of `scaled` or `rebased`."""

    method: str
    arguments: dict[str, Any]


class _Group(NamedTuple):
    """Fits of one stack, with the same assumptions."""

    names: list[str]  # as Fits has them, which need not be as their data do
    rows: list[Row]
    first: Fit
    request: Request  # with those assumptions


class _Task(NamedTuple):
    names: list[str]
    stack: Stack
    request: Request
    asked: list[Asked]
    changes: tuple[_Change, ...]
    judging: Judging


class Forecasts(Basis, Mapping[str, Forecast]):
    """`forecasts[name]` draws that population's Forecast. The methods draw each in turn, and keep only what is asked.

    Each population has random numbers of its own, so their draws are independent, but for those that share a
    pool or a reference. The methods' draws are those of each Forecast. Unless they are `rebased`, `to_frame`,
    `life_expectancy` and `annuity` make them in single precision.
    """

    def __init__(self, fits: Any, request: Request, resources: Resources) -> None:
        self._fits = fits
        self._rows = fits._fitted_rows()
        if not self._rows:
            raise DataError("No population was fitted, so there is nothing to forecast. The summary says why.")
        widest = fits[max(self._rows, key=lambda name: self._rows[name].stack.data.labels._width)]
        widest._checked(request)
        self._request = request
        self._resources = resources
        self._ages = widest.data._width
        self._changes: tuple[_Change, ...] = ()
        self._ends_of_lives: dict[str, NDArray] = {}  # over the horizon, once a call has drawn them

    def __getitem__(self, population: str) -> Forecast:
        if population not in self:
            reason = self._fits._outcomes.get(population, f"There are: {listing(self)}.")
            raise KeyError(f"No forecast of {population!r}. {reason}")
        forecast = self._fits[population]._warned_forecast(self._request, self._resources.device)
        return _changed(forecast, self._changes)

    def __contains__(self, population: object) -> bool:
        return population in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    @cached_property
    def central(self) -> xr.DataArray:
        """(population, year, age). Each population's years follow its own data, and the others are NaN."""
        return self._array(rates_question, central=True)

    @property
    def adjustments(self) -> tuple[str, ...]:
        """What `scaled` and `rebased` have done to these forecasts."""
        return self._standing_for(self._groups[0]).adjustments

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """population, year, age, central, and the lower and upper ends of the interval."""
        require_probability("level", level)
        blocks = self._answers(lambda basis: [Asked(rates_question(basis), ends_of(level))])
        return in_order([answers.table(0) for answers in blocks], populations_of(self._fits))

    def life_expectancy(
        self, age: int = 0, kind: str = "period", *, central: bool = False, closure: str = "kannisto"
    ) -> xr.DataArray:
        """As a Forecast's, (draw, population, year). The years outside a population's forecast are NaN."""
        return self._array(lambda basis: basis._life_expectancy(age, kind, closure), central)

    def annuity(
        self,
        age: float = 65,
        interest: Interest = 0.02,
        *,
        timing: str = "due",
        deferred: int = 0,
        term: int | None = None,
        per_year: int = 1,
        increase: float = 0.0,
        kind: str = "cohort",
        year: int | None = None,
        central: bool = False,
        closure: str = "kannisto",
    ) -> xr.DataArray:
        """As a Forecast's, (draw, population). Where their first years differ, a coordinate `year` gives each one's."""
        contract = Contract.of(interest, timing, deferred, term, per_year, increase)
        first_years = {int(group.first.data.years[-1]) + 1 for group in self._groups}
        if year is not None:
            self._require_shared(year, first_years)
        else:
            _warn_of_different_years("annuities", first_years)
        return self._array(lambda basis: basis._annuity(age, contract, kind, year, closure), central)

    def scaled(self, factor: Any) -> Self:
        """The same with every population's death rates times `factor`, as a Forecast's `scaled`."""
        return self._with(_Change("scaled", {"factor": factor}))

    def rebased(self, base: Any, *, year: int) -> Self:
        """Every population's improvements since `year` on the one `base` table, as a Forecast's `rebased`."""
        return self._with(_Change("rebased", {"base": base, "year": year}))

    def summarise(self, statistic: Callable[[Forecast], xr.DataArray], level: float = 0.95) -> pd.DataFrame:
        """The median and interval of anything with draws, such as `lambda forecast: forecast.survival(65)`.

        It calls the function with each population's Forecast, so it is slower than the other methods.
        """
        require_probability("level", level)
        procedure = partial(_statistic_table, statistic, level, self._request, self._changes)
        size = _BYTES_A_RATE * self._request.horizon * self._request.draws * self._ages
        results = one_by_one("forecasting", procedure, [self._fits[name] for name in self], size, self._resources)
        tables, years, cautions = zip(*results, strict=True)
        _warn_about(dict(zip(self, cautions, strict=True)))
        _warn_of_different_years("figures", {int(year) for year in years if isinstance(year, Integral)})
        return pd.concat(tables, keys=list(self), names=["population"]).reset_index(level=0).reset_index(drop=True)

    def _require_shared(self, year: int, first_years: set[int]) -> None:
        first = max(first_years)
        last = min(first_years) + self._request.horizon - 1
        if last < first:
            needed = first - min(first_years) + 1
            raise ModelError(
                f"These forecasts share no year. To reach {first}, they need a horizon of {needed} or more."
            )
        require_integer("year", year, first, last)

    def _populations(self) -> dict[str, Population]:
        return {population: whom for population, (_, whom) in populations_of(self._fits).items()}

    def _rates_by_name(self) -> Callable[[str], DeathRates]:
        populations = populations_of(self._fits)

        @lru_cache(1)  # a joint fit has several populations
        def of_fit(name: str) -> dict[str, DeathRates]:
            return self[name]._by_population(name)

        return lambda population: of_fit(populations[population][0])[population]

    def _for_valuing(self, last_year: int, drawn: bool) -> Self:
        """Each population would otherwise be drawn over the horizon, and then again for as long as its members live."""
        needed = last_year - min(int(stack.data.years[-1]) for stack, _ in self._rows.values())
        horizon = min(max(self._request.horizon, needed), LONGEST_HORIZON)
        longer = copy(self)
        longer._request = self._request._replace(horizon=horizon, draws=self._request.draws if drawn else 1)
        return longer

    def _default_year(self) -> int:
        return first_forecast_year(self._fits)

    def _with(self, change: _Change) -> Self:
        with each_warning_once():  # which checks it
            for group in self._groups:
                getattr(self._standing_for(group), change.method)(**change.arguments)
        changed = copy(self)
        vars(changed).pop("central", None)
        changed._changes = (*self._changes, change)
        return changed

    @cached_property
    def _groups(self) -> list[_Group]:
        names = list(self._rows)
        rows = list(self._rows.values())
        # A list of long-term rates goes with each population's own ages.
        by_position = isinstance(plain(self._request.long_term_rate), list)
        keys = []
        for stack, place in rows:
            assumptions = json.dumps(stack.records.extras[place].get("assumptions"))
            keys.append((id(stack), assumptions, place if by_position else None))
        groups = []
        for numbers in alike(keys):
            first = labelled(rows[numbers[0]])
            with quietly():
                request = first._checked(self._request)
            groups.append(_Group([names[at] for at in numbers], [rows[at] for at in numbers], first, request))
        return groups

    def _standing_for(self, group: _Group) -> Forecast:
        with quietly(), self._resources.alone():
            basis = group.first._forecast(group.request, drawn=False)
        return _changed(replace(basis, _stands_for_many=True), self._changes)

    def _answers(self, ask: Ask) -> Iterator[Answers]:
        """Each block's, in the order in which they finish."""
        with each_warning_once():
            asked = [ask(self._standing_for(group)) for group in self._groups]
        yield from self._answers_to(asked)

    def _answers_to(self, asked: list[list[Asked]]) -> Iterator[Answers]:
        """Given what is asked of each group."""
        requests = []
        for group, questions in zip(self._groups, asked, strict=True):
            reach = max(one.question.figure.reach for one in questions)
            if not _only_scaled(self._changes):  # a base table's year may be any of the forecast's
                reach = max(reach, group.request.horizon)
            requests.append(
                group.request._replace(horizon=reach).check(*group.first.model._drawn_size(group.first.data))
            )
        sizes = [len(group.rows) for group in self._groups]
        starts = np.cumsum([0, *sizes])

        def block(numbers: NDArray) -> _Task:
            number = int(np.searchsorted(starts, numbers[0], side="right")) - 1
            names, rows, _, _ = self._groups[number]
            chosen = numbers - starts[number]
            stack = rows[0].stack.take([rows[at].place for at in chosen])
            names = [names[at] for at in chosen]
            return _Task(names, stack, requests[number], asked[number], self._changes, self._judging(names))

        rates = max(request.horizon for request in requests) * self._request.draws * self._ages
        groups = list(map(range, starts, starts[1:]))
        work = Work("forecasting", _answered, block, groups, rates, _BYTES_A_COMPILED_RATE * rates)
        cautions = {}
        for _, blocks in each_result(work, self._resources):
            for answers in blocks:
                cautions.update(answers.cautions)
                self._remember_ends(answers)
                yield answers
        _warn_about({name: cautions[name] for name in self})

    def _judging(self, names: list[str]) -> Judging:
        if all(name in self._ends_of_lives for name in names):
            return Judging(self._request.horizon, np.array([self._ends_of_lives[name] for name in names]))
        return Judging(self._request.horizon, None)

    def _remember_ends(self, answers: Answers) -> None:
        ends = answers.ends_of_lives
        if ends is not None and ends.shape[2] == min(self._request.horizon, JUDGED_YEARS):
            self._ends_of_lives.update(zip(answers.cautions, ends, strict=True))

    def _array(self, ask: Callable[[Forecast], Question], central: bool) -> xr.DataArray:
        """One figure for all the populations, over all the labels that any has."""
        with each_warning_once():
            bases = [self._standing_for(group) for group in self._groups]
            questions = [ask(basis) for basis in bases]
        populations = pd.Index(list(populations_of(self._fits)))
        axes = {dim: np.unique(np.concatenate([each.axes[dim] for each in questions])) for dim in questions[0].axes}
        shape = len(populations), *map(len, axes.values())
        draws = 1 if central else self._request.draws
        require_room_for_figures(draws, shape)
        values = np.full((draws, *shape), np.nan, float if central else np.float32)
        about = np.empty(len(populations), object)
        for answers in self._answers_to([[Asked(question, every_draw=not central)] for question in questions]):
            question = answers.asked[0].question
            found = answers.found[0]
            rows = populations.get_indexer(pd.Index(answers.populations))
            cells: Any = np.ix_(rows, *(axes[dim].searchsorted(labels) for dim, labels in question.axes.items()))
            values[:, *cells] = found.central if central else found.drawn.swapaxes(0, 1)
            about[rows] = question.about
        coords = {"draw": np.arange(draws), "population": populations.to_numpy(), **axes}
        array = xr.DataArray(values, coords, tuple(coords), questions[0].figure.name)
        for name, value in questions[0].about.items():
            if all(question.about[name] == value for question in questions):
                array.attrs[name] = value
            else:
                array.coords[name] = "population", [facts[name] for facts in about]
        if "age" in axes:
            array.coords["width"] = self._widths(bases, axes["age"])
        return array.isel(draw=0, drop=True) if central else array

    def _widths(self, bases: list[Forecast], ages: NDArray) -> tuple:
        """A coordinate by age; or by population and age, where the groups' differ."""
        by_group = np.array([basis.central["width"].reindex(age=ages).values for basis in bases])
        if (by_group == by_group[0]).all():
            return "age", by_group[0]
        number_of = {name: number for number, group in enumerate(self._groups) for name in group.names}
        return ("population", "age"), by_group[[number_of[name] for name, _ in populations_of(self._fits).values()]]

    def __repr__(self) -> str:
        return f"Forecasts({counted(len(self), 'population')}, {self._request.horizon} years)"


def rates_question(basis: Forecast, most_years: int | None = None) -> Question:
    axes = {"year": basis.central["year"].values[:most_years], "age": basis.central["age"].values}
    return Question(Rates(years=len(axes["year"])), axes, {})


def in_order(tables: Sequence[pd.DataFrame], populations: Iterable[str]) -> pd.DataFrame:
    """One table, with the `populations` in their order."""
    table = pd.concat(tables, ignore_index=True)
    places = pd.Index(list(populations)).get_indexer(pd.Index(table["population"]))
    return table.take(np.argsort(places, kind="stable")).reset_index(drop=True)


def first_forecast_year(fits: Any) -> int:
    """The first that is after every population's data."""
    return max(int(stack.data.years[-1]) for stack, _ in fits._fitted_rows().values()) + 1


def populations_of(fits: Any) -> dict[str, tuple[str, Population]]:
    """For each population, the name of its fit and whom it is for. A joint fit has several."""
    found = {}
    for name, (stack, place) in fits._fitted_rows().items():
        labels = stack.data.labels
        if not labels.populations:
            found[name] = name, Population(labels.sex, labels._bands.get(stack.data.names[place]))
        for population, sex in sexes(labels).items():
            found[population] = name, Population(sex, labels._bands.get(population))
    return found


def _changed(forecast: Forecast, changes: Sequence[_Change]) -> Forecast:
    with quietly():  # the user was warned when they were made
        for method, arguments in changes:
            forecast = getattr(forecast, method)(**arguments)
    return forecast


def _only_scaled(changes: Sequence[_Change]) -> bool:
    return all(change.method == "scaled" for change in changes)


def _answered(task: _Task) -> list[Answers]:
    names, stack, request, asked, changes, judging = task

    def fit_at(place: int) -> Fit:
        return labelled(Row(stack, place))

    if _only_scaled(changes):
        scalings = [change.arguments["factor"] for change in changes]
        return [compiled_answers(names, Forecastable(stack, fit_at), request, asked, scalings, judging)]
    # Turning a base table's chances into rates takes NumPy.
    forecasts = (_changed(fit_at(place)._forecast(request), changes) for place in range(len(stack.data)))
    return [answers_in_memory(*named, asked) for named in zip(names, forecasts, strict=True)]


def _statistic_table(
    statistic: Callable, level: float, request: Request, changes: Sequence[_Change], fit: Fit
) -> tuple[pd.DataFrame, int | None, tuple[str, ...]]:
    """With any one year that the figure is for, and the forecast's warnings."""
    forecast = fit._forecast(request)
    draws = statistic(_changed(forecast, changes))
    table = interval_table(draws.median("draw", skipna=False), draws, level)
    return table.rename(columns={"central": "median"}), draws.attrs.get("year"), forecast.warnings


def _warn_of_different_years(what: str, years: set[int]) -> None:
    if len(years) > 1:
        warn(
            f"These {what} are for different years, {min(years)} to {max(years)}. By default each is for the first "
            f"after its population's data. To compare them, give year={max(years)}."
        )


def _warn_about(cautions: Mapping[str, Sequence[str]]) -> None:
    doubtful = [name for name in cautions if cautions[name]]
    if not doubtful:
        return
    message = f"{doubtful[0]}: {' '.join(cautions[doubtful[0]])}"
    if doubtful[1:]:
        message += f" Also with warnings: {listing(doubtful[1:])}."
    warn(message)
