"""Curves from functions of age, with or without cohort effects: StMoMo's family."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mortss._words import listing, require_choice, require_integer
from mortss.curves.age_functions import AgeFunctionsCurve, magnitudes
from mortss.curves.ages import age_grid
from mortss.curves.base import Curve, LinearCurve
from mortss.curves.cohort import WithCohort
from mortss.curves.lee_carter import LeeCarterCurve
from mortss.data.batch import Batch
from mortss.data.mortality import Mortality
from mortss.dynamics.arima import checked_order
from mortss.errors import DataError, ModelError
from mortss.models.presets import chosen_link
from mortss.models.state_space import StateSpaceModel

_MOST_FUNCTIONS = 12
_COHORT_ORDERS: dict[Any, Any] = {"arima": (1, 1, 0), "ar": (1, 0, 0)}
_LEVEL = "", np.ones_like
_SLOPE = "(x - mean age)", lambda x: x - x.mean()


@dataclass(frozen=True, kw_only=True, repr=False)
class _AgePeriodCohort(StateSpaceModel):
    """link: "log" for log m or "logit" for logit q.
    cohort: how forecasts continue the cohort effect: an ARIMA order (p, d, q), with a drift if d is 1. "arima"
        stands for (1, 1, 0), and "ar" for (1, 0, 0).
    clip: so many of the oldest and of the youngest cohorts, which have few cells, get a weight of zero.
    """

    link: str | None = None
    cohort: str | Sequence[int] | None = "arima"
    clip: int = 0

    @abstractmethod
    def _period_curve(self, data: Mortality | None) -> LinearCurve: ...

    def _curve(self, data: Mortality | None) -> Curve:
        if isinstance(self.cohort, list | tuple):
            object.__setattr__(self, "cohort", checked_order(self.cohort))
        else:
            require_choice("cohort, unless it is an ARIMA order,", self.cohort, [*_COHORT_ORDERS, None])
        require_integer("clip", self.clip, 0, 30)
        curve = self._period_curve(data)
        return WithCohort(curve.link, curve, _COHORT_ORDERS.get(self.cohort, self.cohort)) if self.cohort else curve

    def _prepared(self, data: Batch) -> Batch:
        if not self.clip:
            return data
        born = np.subtract.outer(data.years, data.ages)
        kept = np.broadcast_to((born >= born.min() + self.clip) & (born <= born.max() - self.clip), data.deaths.shape)
        return replace(data, _weights=kept * (1.0 if data._weights is None else data._weights))

    def _from_functions(
        self, data: Mortality | None, terms: dict[str, tuple[str, Any]], intercept: bool
    ) -> LinearCurve:
        """`terms` gives each factor's function, as written and as a callable or its values."""
        values = np.ones((1, len(terms))) if data is None else _evaluated(data, terms)
        sizes = magnitudes(values)
        written = tuple(text for text, _ in terms.values())
        link = chosen_link(self.link, self.noise)
        return AgeFunctionsCurve(link, (*terms,), intercept, written, (*sizes.tolist(),), partial(_values_at, terms))


@dataclass(frozen=True, repr=False)
class AgeFunctions(_AgePeriodCohort):
    """A curve of your own: a[x] + the sum over factors of factor[t] function(x) + cohort[t - x].

    functions: by the factor's name, a function of the array of ages, or its values, one for each age.
    intercept: whether there is a free a[x]. cohort: None for no cohort effect, or a process as in APC.
    """

    functions: Mapping[str, Any] = field(hash=False)
    _: KW_ONLY
    intercept: bool = False
    cohort: str | Sequence[int] | None = None

    def __post_init__(self) -> None:
        named = isinstance(self.functions, Mapping) and all(str(name).isidentifier() for name in self.functions)
        if not named or not 1 <= len(self.functions) <= _MOST_FUNCTIONS:
            raise ModelError(
                f"functions must be a dict of 1 to {_MOST_FUNCTIONS} by name, like "
                f"{{'level': lambda x: 1, 'slope': lambda x: x - 70}}, not {self.functions!r}."
            )
        require_choice("intercept", self.intercept, [True, False])
        plain = {name: own if callable(own) else np.asarray(own).tolist() for name, own in self.functions.items()}
        object.__setattr__(self, "functions", plain)
        super().__post_init__()

    def _period_curve(self, data: Mortality | None) -> LinearCurve:
        return self._from_functions(data, self._terms, self.intercept)

    @property
    def _terms(self) -> dict[str, tuple[str, Any]]:
        return {name: (f"{name}(x)", own) for name, own in self.functions.items()}

    def _plain(self, data: Mortality) -> Self:
        return self._with(functions=dict(zip(self.functions, _evaluated(data, self._terms).T, strict=True)))

    def __repr__(self) -> str:
        return super().__repr__().replace(repr(self.functions), f"<{listing(self.functions, _MOST_FUNCTIONS)}>")


@dataclass(frozen=True, kw_only=True, repr=False)
class APC(_AgePeriodCohort):
    """log m[t,x] = a[x] + k[t] + cohort[t - x].

    link: "log" for log m or "logit" for logit q.
    cohort: how forecasts continue the cohort effect: an ARIMA order (p, d, q), with a drift if d is 1. "arima"
        stands for (1, 1, 0), and "ar" for (1, 0, 0).
    clip: so many of the oldest and of the youngest cohorts, which have few cells, get a weight of zero.
    """

    def _period_curve(self, data: Mortality | None) -> LinearCurve:
        return self._from_functions(data, {"k": _LEVEL}, intercept=True)


@dataclass(frozen=True, kw_only=True, repr=False)
class RenshawHaberman(_AgePeriodCohort):
    """log m[t,x] = a[x] + b[x] k[t] + cohort[t - x].

    cohort_trend: whether the cohort effects may have a linear trend. One in k nearly cancels it, so two steps may never
        converge unless this is False. The other arguments are APC's.
    """

    cohort_trend: bool = True

    def _curve(self, data: Mortality | None) -> Curve:
        require_choice("cohort_trend", self.cohort_trend, [True, False])
        curve = super()._curve(data)
        return replace(curve, trendless=not self.cohort_trend) if isinstance(curve, WithCohort) else curve

    def _period_curve(self, data: Mortality | None) -> LinearCurve:
        return LeeCarterCurve(chosen_link(self.link, self.noise), 1, False)


@dataclass(frozen=True, kw_only=True, repr=False)
class M6(_AgePeriodCohort):
    """logit q[t,x] = k1[t] + k2[t] (x - mean age) + cohort[t - x]. The arguments are APC's."""

    link: str | None = "logit"

    def _period_curve(self, data: Mortality | None) -> LinearCurve:
        return self._from_functions(data, {"k1": _LEVEL, "k2": _SLOPE}, intercept=False)


@dataclass(frozen=True, kw_only=True, repr=False)
class M7(_AgePeriodCohort):
    """M6, plus k3[t] ((x - mean age)² - the variance of the ages). The arguments are APC's."""

    link: str | None = "logit"
    cohort: str | Sequence[int] | None = "ar"

    def _period_curve(self, data: Mortality | None) -> LinearCurve:
        bend = "((x - mean age)^2 - variance of ages)", lambda x: (x - x.mean()) ** 2 - x.var()
        return self._from_functions(data, {"k1": _LEVEL, "k2": _SLOPE, "k3": bend}, intercept=False)


@dataclass(frozen=True, kw_only=True, repr=False)
class Plat(_AgePeriodCohort):
    """log m[t,x] = a[x] + k1[t] + k2[t] (mean age - x) + k3[t] max(mean age - x, 0) + cohort[t - x].

    reduced: whether to leave k3 out, as Plat does for old ages. The other arguments are APC's.
    """

    reduced: bool = False
    cohort: str | Sequence[int] | None = "ar"

    def _period_curve(self, data: Mortality | None) -> LinearCurve:
        require_choice("reduced", self.reduced, [True, False])
        terms = {"k1": _LEVEL, "k2": ("(mean age - x)", lambda x: x.mean() - x)}
        young = {} if self.reduced else {"k3": ("max(mean age - x, 0)", lambda x: np.maximum(x.mean() - x, 0))}
        return self._from_functions(data, terms | young, intercept=True)


def _evaluated(data: Mortality, terms: dict[str, tuple[str, Any]]) -> NDArray:
    """(age, factor). A group is taken at its mean age."""
    (ages,) = age_grid(Batch.of(data)).mean_ages
    if len(ages) <= len(terms):
        raise DataError(f"{data.name}: too few ages. This curve needs {len(terms) + 1}, and there are {len(ages)}.")
    return _values_at(terms, ages)


def _values_at(terms: dict[str, tuple[str, Any]], ages: NDArray) -> NDArray:
    """(age, factor), checked."""
    columns = []
    for name, (_, function) in terms.items():
        try:
            with np.errstate(all="ignore"):
                values = function(ages.copy()) if callable(function) else function
                columns.append(np.broadcast_to(np.asarray(values, float), ages.shape))
        except (TypeError, ValueError) as error:
            raise ModelError(f"The function {name} must give a number for each of {len(ages)} ages: {error}") from None
        if not (finite := np.isfinite(columns[-1])).all():
            raise ModelError(
                f"The function {name} is not finite at age {listing(f'{age:g}' for age in ages[~finite])}."
            )
        lengths = np.linalg.norm(columns, axis=1, keepdims=True)
        if not lengths.all() or np.linalg.matrix_rank(columns / lengths, tol=1e-8) < len(columns):
            raise ModelError(f"At these ages the function {name} is zero, or a sum of those before it. Leave it out.")
    return np.transpose(columns)
