"""A fitted model."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._arrays import in_64_bits
from mortss._files import PathLike
from mortss._words import counted
from mortss.cointegration.series import Series
from mortss.data.layout import apart
from mortss.data.mortality import Mortality
from mortss.errors import ModelError, warn
from mortss.forecast.forecast import Forecast
from mortss.forecast.paths import Request
from mortss.results import netcdf
from mortss.results.record import Record
from mortss.results.textbook import StateSpace
from mortss.runtime.programs import Steps, run
from mortss.runtime.resources import Resources

if TYPE_CHECKING:
    from mortss.model import Model


class Fit:
    """What `model.fit` returns and `ms.load` reads back. A joint model's arrays have a population axis first.

    model: the model, with any choice that was left to the data filled in.
    data: the data as they were given.
    method: "one-step" or "two-step".
    converged, status: whether a maximum was reached, and a sentence on what happened and what to try.
    warnings: what was warned during the fit.
    formula: the model's equations. With `params` and `factors` they give `rates`.
    loglik: with every constant. In two steps it is the first step's, as are deviance, aic and bic.
    deviance: at `rates`. Under Gaussian noise it is the residual sum of squares.
    n_params, n_cells: what aic and bic count.
    params: estimate and se by name. The se of a parameter on a boundary is NaN.
    factors: (year, factor), smoothed.
    states: the factors on the scale on which the dynamics act.
    rates, residuals: (year, age), fitted central death rates and deviance residuals.
    roots: eigenvalues of the dynamics' companion matrix, largest first.
    """

    def __init__(self, model: "Model", data: Mortality, record: Record) -> None:
        self._record = record
        facts = record.facts
        self.model = model
        self.data = data
        self.method: str = facts.method
        self.converged: bool = facts.converged
        self.status: str = facts.status
        self.warnings: tuple[str, ...] = tuple(facts.warnings)
        self.formula: str = facts.formula
        self.loglik: float = facts.loglik
        self.deviance: float = facts.deviance
        self.n_params: int = facts.n_params
        self.n_cells: int = facts.n_cells
        self.excluded_years: tuple[int, ...] = tuple(facts.excluded_years)
        self.roots: NDArray[np.complex128] = record.roots

    # The labelled tables are made on first use, since they cost more than a small population's fit.
    @cached_property
    def params(self) -> pd.DataFrame:
        labels = self._record.labels
        return pd.DataFrame(self._record.params, pd.Index(labels.parameter, name="parameter"), labels.quantity)

    @cached_property
    def factors(self) -> pd.DataFrame:
        return self._by_year(self._record.factors, pd.Index(self._record.labels.factor, name="factor"))

    @cached_property
    def states(self) -> pd.DataFrame:
        return self._by_year(self._record.states, pd.Index(self._record.labels.state, name="state"))

    @cached_property
    def rates(self) -> xr.DataArray:
        return self.data.deaths.copy(deep=False, data=self._record.rates).rename("rate")

    @cached_property
    def residuals(self) -> xr.DataArray:
        return self.data.deaths.copy(deep=False, data=self._record.residuals).rename("residual")

    def _by_year(self, values: NDArray, columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, pd.Index(self.data.years, name="year"), columns)

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        return float(np.log(self.n_cells)) * self.n_params - 2 * self.loglik

    @property
    def state_space(self) -> StateSpace:
        if self._record.state_space is None:
            raise ModelError("Only a linear curve with noise='gaussian' is a linear Gaussian state-space model.")
        return self._record.state_space

    @in_64_bits
    def forecast(
        self,
        horizon: int = 30,
        draws: int = 1000,
        seed: int = 0,
        *,
        parameter_uncertainty: bool = True,
        jump_off: str = "fitted",
        device: str | None = None,
    ) -> Forecast:
        """Death rates for the `horizon` years after the data. The same seed gives the same draws.

        jump_off: start from the last year's "fitted" rates, or from its "observed" ones.
        """
        request = Request(horizon, draws, seed, parameter_uncertainty, jump_off)
        forecast = run(self._forecasting(request), Resources(device).devices()[0])
        for caution in forecast.warnings:
            warn(f"{self.data.name}: {caution}")
        return forecast

    def _forecasting(self, request: Request) -> Steps[Forecast]:
        horizon, draws, seed = request.check(self.data.deaths.size // len(self.data.years))[:3]
        structure = self.model._structure(tuple(self.data.populations))
        central, drawn = yield from self._record.origin.simulate(structure, request)
        cautions = [] if self.converged else ["This forecast is from a fit that did not converge."]
        if broken := int((~(np.isfinite(drawn) & (drawn > 0))).any(axis=(1, 2)).sum()):
            cautions.append(f"{counted(broken, 'draw')} left the range of valid rates. Try simpler dynamics.")
        years = self.data.years[-1] + np.arange(1, horizon + 1)
        labels = self.rates.drop_vars(["first_year", "last_year"], errors="ignore").isel(year=0, drop=True)
        coords, dims = {**labels.coords, "year": years}, self.rates.dims
        return Forecast(
            xr.DataArray(apart(central, self.data), coords, dims, "rate"),
            xr.DataArray(apart(drawn, self.data), {"draw": np.arange(draws), **coords}, ("draw", *dims), "rate"),
            seed,
            tuple(cautions),
            self.data.sex,
        )

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `ms.load` reads back whole."""
        netcdf.write(path, netcdf.Saved([self._entry()], many=False))

    def _as_series(self) -> Series:
        if self.method != "two-step":
            caution = "a one-step fit's factors are smoothed by its own dynamics, which distorts tests on them"
            warn(f"{self.data.name}: {caution}. Use a two-step fit, or rank_table.")
        return Series(self.states, self.model._structure(tuple(self.data.populations)).curve.gauge)

    def _entry(self) -> netcdf.Entry:
        return netcdf.Entry(self.data.name, self.model._spec(), self.data, self._record)

    def __repr__(self) -> str:
        by_age = self.params.index.str.fullmatch(r"[abB]\d*\[(.*,)?\d+\]")
        shown = self.params[~by_age].rename_axis(None).to_string(max_rows=40, float_format="{:.5g}".format)
        lines = [
            f"{self.model!r}, {self.method}",
            repr(self.data),
            self.status,
            *(f"Warning: {warning}" for warning in self.warnings),
            "",
            self.formula,
            "",
            f"loglik {self.loglik:,.2f}   deviance {self.deviance:,.2f}   AIC {self.aic:,.2f}   BIC {self.bic:,.2f}",
            "",
            shown,
        ]
        return "\n".join(lines + [f"({by_age.sum()} more by age in .params)"] * bool(by_age.any()))
