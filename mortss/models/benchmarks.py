"""Models to compare others with. They are not state-space models, and have no likelihood."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortss._words import listing, require_integer
from mortss.blocks.age_scale import stretched
from mortss.data.batch import Batch
from mortss.data.mortality import Mortality
from mortss.errors import DataError
from mortss.inference.benchmarks import functional_model, walk_by_age
from mortss.models.base import Model
from mortss.models.options import Options
from mortss.models.outcome import Outcome
from mortss.noise.base import counts, floored_log_rates, zero_deaths_cautions
from mortss.results.record import Record, Records
from mortss.results.stack import Stack


def plain_record(logs: NDArray, scores: NDArray, data: Mortality, **facts: Any) -> Record:
    """From fitted log rates, with residuals on that scale."""
    names = [f"score{number + 1}" for number in range(scores.shape[1])]
    facts = {"factor": names, "state": names, "loadings": np.zeros((len(data.ages), 0)), **facts}
    return Record(factors=scores, states=scores, rates=np.exp(logs), residuals=floored_log_rates(data) - logs, **facts)


def _log_rates(data: Mortality, years: int) -> tuple[NDArray, dict[str, Any]]:
    logs = floored_log_rates(data)
    if (sparse := np.isfinite(logs).sum(axis=0) < years).any():
        raise DataError(
            f"{data.name}: too few years. This model needs {years}, and has fewer at age {listing(data.ages[sparse])}."
        )
    (cautions,) = zero_deaths_cautions(Batch.of(data), "this model needs their logarithm and")
    return logs, {
        "method": "direct",
        "converged": True,
        "status": "Estimated directly from the log rates.",
        "warnings": cautions,
    }


class _Benchmark(Model):
    def _groups(self, data: Batch, options: Options) -> list[Batch]:
        """Their estimators take one population at a time."""
        return [data.take([row]) for row in range(len(data))]

    def _estimate(self, data: Batch, options: Options) -> Outcome:
        return Outcome([Stack(self, data, Records.of(self._record(data.first)))], {})

    @abstractmethod
    def _record(self, data: Mortality) -> Record: ...


@dataclass(frozen=True, repr=False)
class NoChange(_Benchmark):
    """Each age keeps its last observed rate. The draws are a random walk."""

    _with_drift = False

    def _record(self, data: Mortality) -> Record:
        logs, facts = _log_rates(data, 3)
        formula = f"log m[t,x] = log m[t-1,x] + {'drift[x] + ' * self._with_drift}e[t,x]"
        return plain_record(
            logs, logs[:, :0], data, formula=formula, origins=[walk_by_age(logs, self._with_drift)], **facts
        )


@dataclass(frozen=True, repr=False)
class RandomWalkByAge(NoChange):
    """Each age's observed log rate is a random walk with its own drift."""

    _with_drift = True


@dataclass(frozen=True, repr=False)
class HyndmanUllah(_Benchmark):
    """The functional model: principal components of smoothed log rates, each forecast by a damped trend.

    order: the number of components.
    """

    order: int = 6

    def __post_init__(self) -> None:
        require_integer("order", self.order, 1, 20)

    def _record(self, data: Mortality) -> Record:
        logs, facts = _log_rates(data, max(10, self.order + 2))
        if len(data.ages) <= max(self.order, 3):
            raise DataError(f"{data.name}: too few ages for {self.order} components. Lower the order.")
        deaths, _, weight = counts(data)
        origin, scores, fitted = functional_model(
            logs, weight * np.maximum(deaths, 0.5), stretched(data.ages), self.order
        )
        loadings = origin.values.form.emission.curve["loadings"][0]
        formula = "smoothed log m[t,x] = mean[x] + the sum of score[t] component[x];  each score is a damped trend"
        return plain_record(fitted, scores, data, formula=formula, origins=[origin], loadings=loadings, **facts)
