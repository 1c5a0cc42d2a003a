"""One model fitted to each of several populations."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mortss._files import PathLike
from mortss._words import listing
from mortss.cointegration.series import Series
from mortss.curves.joint import joint_curve
from mortss.errors import DataError, ModelError, warn
from mortss.forecast.assumptions import ASSUMED, plain, with_assumptions
from mortss.forecast.request import Request
from mortss.results import experience, netcdf
from mortss.results.fit import Fit
from mortss.results.forecasts import Forecasts
from mortss.results.labelled import labelled
from mortss.results.stack import Row, restacked
from mortss.runtime.resources import Resources
from mortss.runtime.trees import stack


class Fits(Mapping[str, Fit]):
    """The fits by population. One that could not be fitted has a row in `summary`, which says why, and no fit."""

    def __init__(self, outcomes: Mapping[str, Fit | Row | str]) -> None:
        self._outcomes = dict(outcomes)
        self._labelled: dict[str, Fit] = {}
        self._resources = Resources()

    def __getitem__(self, population: str) -> Fit:
        if population not in self._outcomes:
            raise KeyError(f"No population {population!r}. There are: {listing(self._outcomes)}.")
        outcome = self._outcomes[population]
        if isinstance(outcome, str):
            raise DataError(outcome)
        if isinstance(outcome, Fit):
            return outcome
        if population not in self._labelled:
            self._labelled[population] = labelled(outcome)
        return self._labelled[population]

    def __contains__(self, population: object) -> bool:
        return isinstance(self._outcomes.get(str(population)), Fit | Row)

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._outcomes if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each population: converged, status, loglik, aic, bic."""
        rows = []
        for outcome in self._outcomes.values():
            if isinstance(outcome, str):
                rows.append((False, outcome, np.nan, np.nan, np.nan))
            elif isinstance(outcome, Row):
                rows.append(outcome.stack.summary[outcome.place])
            else:
                rows.append((outcome.converged, outcome.status, outcome.loglik, outcome.aic, outcome.bic))
        index = pd.Index(list(self._outcomes), name="population")
        return pd.DataFrame(rows, index, ["converged", "status", "loglik", "aic", "bic"])

    @property
    def estimates(self) -> dict[str, NDArray]:
        """Each fit's, on a first axis in the order of `summary`. A population that was not fitted has NaN."""
        names = list(self._outcomes)
        rows = {place: row for place, row in enumerate(self._rows().values()) if isinstance(row, Row)}
        found: dict[str, NDArray] = {}
        for places, part in restacked(rows):
            estimates = part.records.estimates or stack([self[names[place]].estimates for place in places])
            found = found or {
                name: np.full((len(names), *value.shape[1:]), np.nan) for name, value in estimates.items()
            }
            if _shapes(estimates) != _shapes(found):
                raise ModelError(
                    f"{names[places[0]]} has other parameters than {names[min(rows)]}, so their estimates do not "
                    "stack. Use each fit's own."
                )
            for name, value in estimates.items():
                found[name][places] = value
        return found

    def actual_over_expected(self, level: float = 0.95) -> pd.DataFrame:
        """The total of each fit's `actual_over_expected`; and then those of each sex, and of all together.

        For data from `ms.read_records` the columns that begin with `amounts_` weigh each life by its pension. Their
        limits are wider, since a few large pensions count for much.
        """
        if unfitted := [name for name in self._outcomes if name not in self]:
            warn(f"The totals of actual and expected deaths leave out those that were not fitted: {listing(unfitted)}.")
        return experience.by_population(self, level)

    def _rows(self) -> dict[str, Row | str]:
        return {name: fit._as_row() if isinstance(fit, Fit) else fit for name, fit in self._outcomes.items()}

    def _fitted_rows(self) -> dict[str, Row]:
        return {name: row for name, row in self._rows().items() if isinstance(row, Row)}

    def assuming(self, **assumptions: Any) -> "Fits":
        """The same fits, each as from its own `assuming`."""
        if not assumptions:
            return self
        outcomes = self._rows()
        # A list of rates is kept with its ages, and an open group's age is each population's own.
        by_position = isinstance(plain(assumptions.get("long_term_rate")), list)
        for names, part in restacked(self._fitted_rows()):
            places = range(len(names) if by_position else 1)
            chosen = [labelled(Row(part, place))._chosen_assumptions(**assumptions) for place in places]
            extras = list(map(with_assumptions, part.records.extras, cycle(chosen)))
            part = replace(part, records=replace(part.records, extras=extras))
            outcomes |= {name: Row(part, place) for place, name in enumerate(names)}
        fits = Fits(outcomes)
        fits._resources = self._resources
        return fits

    def forecast(
        self,
        horizon: int = 30,
        draws: int = 1000,
        seed: int = 0,
        *,
        parameter_uncertainty: bool = True,
        jump_off: str = ASSUMED,
        long_term_rate: Any = ASSUMED,
        convergence: int = ASSUMED,
        revised_after: int | None = None,
        **resources: Any,
    ) -> Forecasts:
        """Each population's forecast, as from its own fit. `resources` are device, executor, memory and progress."""
        request = Request(
            horizon, draws, seed, parameter_uncertainty, jump_off, long_term_rate, convergence, revised_after
        )
        return Forecasts(self, request, replace(self._resources, **resources))

    def save(self, path: PathLike) -> None:
        """Write one netCDF file that `ms.load` reads back whole."""
        netcdf.write(path, self._rows(), many=True)

    def _as_series(self) -> Series:
        """All the populations' factors, named and ordered as in a joint model, over the years they share."""
        curves = {fit._only_member("has no factors to test")[0].curve for fit in self.values()}
        if len(curves) != 1:
            raise DataError("These fits do not have one curve in common. Pick one of them.")
        curve = joint_curve(curves.pop(), tuple(self))
        states = pd.concat(
            [fit._as_series().frame.add_suffix(f"_{name}") for name, fit in self.items()], axis=1, join="inner"
        )
        return Series(states[list(curve.factor_names)], curve.identification)

    def __repr__(self) -> str:
        return self.summary.to_string(max_rows=30, max_colwidth=70)

    def _repr_html_(self) -> str:
        return self.summary.to_html(max_rows=30)


def _shapes(estimates: dict[str, NDArray]) -> dict[str, tuple[int, ...]]:
    return {name: value.shape[1:] for name, value in estimates.items()}
