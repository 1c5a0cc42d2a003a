"""A weighted pool of models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mortss.core.observation import Observation
from mortss.data.batch import Batch
from mortss.data.mortality import Mortality
from mortss.errors import ModelError
from mortss.models.base import Model
from mortss.models.benchmarks import plain_record
from mortss.models.joint import Joint, LiLee
from mortss.models.options import Options
from mortss.models.outcome import Outcome
from mortss.models.pooled import Pooled
from mortss.models.relative import Relative
from mortss.results.record import Record, Records
from mortss.results.stack import Stack, rows_of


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
            isinstance(model, Model) and not isinstance(model, Joint | LiLee | Pooled | Relative)
            for model in self.models
        )
        if not single or len(self.models) < 2:
            raise ModelError(
                f"Ensemble takes a list of two or more models of one population alone, not {self.models!r}."
            )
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

    def _estimate(self, data: Batch, options: Options) -> Outcome:
        by_model = [model._estimate_all(data, options) for model in self.models]
        failures = Outcome.joined(reversed(by_model)).failures
        rows = [rows_of(outcome.stacks) for outcome in by_model]
        stacks = []
        for name in data.names:
            if name not in failures:
                population = data.named([name])
                found = [of_model[name] for of_model in rows]
                models = [row.stack.model for row in found]
                record = self._pooled(
                    options.method, population.first, models, [row.stack.records.row(row.place) for row in found]
                )
                stacks.append(Stack(self._with(models=models), population, Records.of(record)))
        return Outcome(stacks, failures)

    def _pooled(self, method: str, data: Mortality, models: list[Model], records: list[Record]) -> Record:
        shares = np.array(self.weights or [1.0] * len(models))
        shares /= shares.sum()
        failures = []
        warnings = []
        origins = []
        for share, model, record in zip(shares, models, records, strict=True):
            name = type(model).__name__
            if not record.converged:
                failures.append(f"{name}: {record.status}")
            warnings += [f"{name}: {warning}" for warning in record.warnings]
            origins += [origin._replace(share=share * origin.share) for origin in record.origins]
        logs = np.tensordot(shares, np.log([record.rates for record in records]), 1)
        weighed = [record.extras["rises"] for record in records if "rises" in record.extras]
        return plain_record(
            logs,
            logs[:, :0],
            data,
            method=method,
            converged=not failures,
            shock_years=sorted({year for record in records for year in record.shock_years}),
            status=f"Did not converge in every member. {' '.join(failures)}" if failures else "Every member converged.",
            warnings=warnings,
            formula="\n".join(f"{share:.3g} of {model!r}" for share, model in zip(shares, models, strict=True)),
            origins=origins,
            extras={"rises": weighed[0]} if weighed else {},
        )

    def _observations(self, data: Mortality) -> list[Observation]:
        return [own for model in self.models for own in model._observations(data)]

    def _check_method(self, method: str, shocks: bool = False) -> None:
        for model in self.models:
            model._check_method(method, shocks)

    def _plain(self, data: Mortality) -> Self:
        return self._with(models=[model._plain(data) for model in self.models])
