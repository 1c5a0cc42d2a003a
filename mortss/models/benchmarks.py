"""Models to compare others with. They are not state-space models, and have no likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss._words import listing, require_integer
from mortss.curves.smooth import stretched
from mortss.data.mortality import Mortality
from mortss.errors import DataError
from mortss.inference.benchmarks import functional_model, walk_by_age
from mortss.models.base import Model
from mortss.noise.base import counts, floored_log_rates, zero_deaths_caution
from mortss.results.record import Outcome, Record, record_of
from mortss.runtime.programs import Steps


def plain_record(outcome: Outcome, formula: str, factors: dict, logs: NDArray, origin: Any, data: Mortality) -> Record:
    """Its residuals are those of the log rates."""
    nothing = {"estimate": np.zeros(0), "se": np.zeros(0)}
    return record_of(outcome, formula, nothing, [], factors, np.exp(logs), floored_log_rates(data) - logs, origin)


def _log_rates(data: Mortality, years: int) -> tuple[NDArray, Outcome]:
    logs = floored_log_rates(data)
    if (sparse := np.isfinite(logs).sum(axis=0) < years).any():
        raise DataError(
            f"{data.name}: too few years. This model needs {years}, and has fewer at age {listing(data.ages[sparse])}."
        )
    cautions = zero_deaths_caution(data, "this model needs their logarithm and")
    return logs, Outcome("direct", True, "Estimated directly from the log rates.", cautions)


@dataclass(frozen=True, repr=False)
class NoChange(Model):
    """Each age keeps its last observed rate. The draws are a random walk."""

    _with_drift = False

    def _estimating(self, data: Mortality, method: str, budget: int) -> Steps[tuple[Model, Record]]:
        yield from ()
        logs, outcome = _log_rates(data, 3)
        formula = f"log m[t,x] = log m[t-1,x] + {'drift[x] + ' * self._with_drift}e[t,x]"
        return self, plain_record(outcome, formula, {}, logs, walk_by_age(logs, self._with_drift), data)


@dataclass(frozen=True, repr=False)
class RandomWalkByAge(NoChange):
    """Each age's observed log rate is a random walk with its own drift."""

    _with_drift = True


@dataclass(frozen=True, repr=False)
class HyndmanUllah(Model):
    """The functional model: principal components of smoothed log rates, each forecast by a damped trend.

    order: the number of components.
    """

    order: int = 6

    def __post_init__(self) -> None:
        require_integer("order", self.order, 1, 20)

    def _estimating(self, data: Mortality, method: str, budget: int) -> Steps[tuple[Model, Record]]:
        yield from ()
        logs, outcome = _log_rates(data, max(10, self.order + 2))
        if len(data.ages) <= max(self.order, 3):
            raise DataError(f"{data.name}: too few ages for {self.order} components. Lower the order.")
        deaths, _, weight = counts(data)
        origin, scores, fitted = functional_model(
            logs, weight * np.maximum(deaths, 0.5), stretched(data.ages), self.order
        )
        factors = {f"score{number}": column for number, column in enumerate(scores.T, 1)}
        formula = "smoothed log m[t,x] = mean[x] + the sum of score[t] component[x];  each score is a damped trend"
        return self, plain_record(outcome, formula, factors, fitted, origin, data)._replace(loadings=origin.loadings.T)
