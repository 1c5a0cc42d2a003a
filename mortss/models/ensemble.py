"""A weighted pool of models."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from mortss._observation import Observation
from mortss.data.mortality import Mortality
from mortss.errors import ModelError
from mortss.inference.estimation import Search
from mortss.models.base import Model
from mortss.models.benchmarks import plain_record
from mortss.models.joint import Joint, LiLee
from mortss.models.omissions import Omissions
from mortss.models.pooled import Pooled
from mortss.models.relative import Relative
from mortss.results.record import Record
from mortss.runtime.batches import Members, each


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

    def _estimate(
        self, populations: Members[Mortality], method: str, omissions: list[Omissions], search: Search
    ) -> Members[tuple[Model, Record]]:
        by_model = [model._estimate(populations, method, omissions, search) for model in self.models]
        return each(partial(self._pooled, method), populations, *by_model)

    def _pooled(self, method: str, data: Mortality, *found: tuple[Model, Record]) -> tuple[Model, Record]:
        shares = np.array(self.weights or [1.0] * len(found))
        shares /= shares.sum()
        members = [(share, model, type(model).__name__, own) for share, (model, own) in zip(shares, found, strict=True)]
        failures = [f"{name}: {own.status}" for _, _, name, own in members if not own.converged]
        logs = np.tensordot(shares, np.log([own.rates for _, own in found]), 1)
        return self._with(models=[model for model, _ in found]), plain_record(
            logs,
            logs[:, :0],
            data,
            method=method,
            converged=not failures,
            shock_years=sorted({year for _, own in found for year in own.shock_years}),
            status=f"Did not converge in every member. {' '.join(failures)}" if failures else "Every member converged.",
            warnings=[f"{name}: {warning}" for _, _, name, own in members for warning in own.warnings],
            formula="\n".join(f"{share:.3g} of {model!r}" for share, model, _, _ in members),
            origins=[
                origin._replace(share=share * origin.share) for share, _, _, own in members for origin in own.origins
            ],
        )

    def _observations(self, data: Mortality) -> list[Observation]:
        return [own for model in self.models for own in model._observations(data)]

    def _check_method(self, method: str, shocks: bool = False) -> None:
        for model in self.models:
            model._check_method(method, shocks)

    def _plain(self, data: Mortality) -> Self:
        return self._with(models=[model._plain(data) for model in self.models])
