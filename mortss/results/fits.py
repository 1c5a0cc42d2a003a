"""One model fitted to each of several populations."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mortss._files import PathLike
from mortss._words import listing
from mortss.cointegration.series import Series
from mortss.curves.joint import joint_curve
from mortss.errors import DataError
from mortss.forecast.assumptions import ASSUMED
from mortss.forecast.paths import Request
from mortss.results import netcdf
from mortss.results.fit import Fit
from mortss.results.forecasts import Forecasts
from mortss.runtime.resources import Resources


class Fits(Mapping[str, Fit]):
    """The fits by population. One that could not be fitted has a row in `summary`, which says why, and no fit."""

    def __init__(self, outcomes: Mapping[str, Fit | str]) -> None:
        self._outcomes, self._resources = dict(outcomes), Resources()

    def __getitem__(self, population: str) -> Fit:
        if population not in self._outcomes:
            raise KeyError(f"No population {population!r}. There are: {listing(self._outcomes)}.")
        if isinstance(outcome := self._outcomes[population], str):
            raise DataError(outcome)
        return outcome

    def __contains__(self, population: object) -> bool:
        return isinstance(self._outcomes.get(str(population)), Fit)

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._outcomes if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each population: converged, status, loglik, aic, bic."""
        rows = [
            (fit.converged, fit.status, fit.loglik, fit.aic, fit.bic)
            if isinstance(fit, Fit)
            else (False, fit, np.nan, np.nan, np.nan)
            for fit in self._outcomes.values()
        ]
        index = pd.Index(list(self._outcomes), name="population")
        return pd.DataFrame(rows, index, ["converged", "status", "loglik", "aic", "bic"])

    def assuming(self, **assumptions: Any) -> "Fits":
        """The same fits, each as from its own `assuming`."""
        fits = Fits(self._outcomes | {name: fit.assuming(**assumptions) for name, fit in self.items()})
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
        return Forecasts(dict(self), request, replace(self._resources, **resources))

    def save(self, path: PathLike) -> None:
        """Write one netCDF file that `ms.load` reads back whole."""
        entries = [
            fit._entry()._replace(name=name) if isinstance(fit, Fit) else netcdf.Entry(name, {}, None, None, fit)
            for name, fit in self._outcomes.items()
        ]
        netcdf.write(path, netcdf.Saved(entries, many=True))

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
