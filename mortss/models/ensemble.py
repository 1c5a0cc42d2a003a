"""A weighted pool of models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mortss.data.mortality import Mortality
from mortss.errors import ModelError
from mortss.forecast.origins import Pool
from mortss.models.base import Model
from mortss.models.benchmarks import plain_record
from mortss.models.joint import Joint, LiLee
from mortss.results.record import Outcome, Record
from mortss.runtime.programs import Steps


@dataclass(frozen=True, repr=False)
class Ensemble(Model):
    """Each draw of a forecast is one member's, and the central forecast is the weighted mean of their log rates.

    models: of one population each. All are fitted with the same method.
    weights: in proportion; equal by default.
    """

    models: Sequence[Model]
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        single = isinstance(self.models, list | tuple) and all(
            isinstance(model, Model) and not isinstance(model, Joint | LiLee) for model in self.models
        )
        if not single or len(self.models) < 2:
            raise ModelError(f"Ensemble takes a list of two or more models of one population, not {self.models!r}.")
        object.__setattr__(self, "models", tuple(self.models))
        if self.weights is not None:
            given = np.asarray(self.weights)
            if (
                given.shape != (len(self.models),)
                or given.dtype.kind not in "fi"
                or not ((given > 0) & np.isfinite(given)).all()
            ):
                raise ModelError(f"weights must be a positive number for each model, not {self.weights!r}.")
            object.__setattr__(self, "weights", tuple(given.astype(float).tolist()))

    def _estimating(self, data: Mortality, method: str, budget: int) -> Steps[tuple[Model, Record]]:
        models, records = [], []
        for member in self.models:
            model, record = yield from member._estimating(data, method, budget)
            models.append(model)
            records.append(record)
        shares = np.array(self.weights or [1.0] * len(models))
        shares /= shares.sum()
        members = [(type(model).__name__, record.facts) for model, record in zip(models, records, strict=True)]
        failures = [f"{name}: {facts.status}" for name, facts in members if not facts.converged]
        status = f"Did not converge in every member. {' '.join(failures)}" if failures else "Every member converged."
        outcome = Outcome(
            method, not failures, status, [f"{name}: {w}" for name, facts in members for w in facts.warnings]
        )
        formula = "\n".join(f"{share:.3g} of {model!r}" for share, model in zip(shares, models, strict=True))
        logs = np.tensordot(shares, np.log([record.rates for record in records]), 1)
        origin = Pool.of([record.origin for record in records], shares)
        return self._with(models=models), plain_record(outcome, formula, {}, logs, origin, data)

    def _structure(self, data: Mortality | None = None) -> Any:
        return tuple(model._structure(data) for model in self.models)

    def _check_method(self, method: str, shocks: bool = False) -> None:
        super()._check_method(method, shocks)
        for model in self.models:
            model._check_method(method)

    def _plain(self, data: Mortality) -> Self:
        return self._with(models=[model._plain(data) for model in self.models])
