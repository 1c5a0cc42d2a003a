"""A fitted model."""

import copy
import hashlib
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortss._files import PathLike
from mortss._words import require_integer
from mortss.actuarial.by_age import middle_ages
from mortss.actuarial.limits import require_draws
from mortss.actuarial.rates import DeathRates
from mortss.cointegration.series import Series
from mortss.core.observation import Observation
from mortss.data.batch import Batch
from mortss.data.layout import apart, side_by_side
from mortss.data.mortality import Mortality
from mortss.effects.base import PASSING
from mortss.errors import ModelError, warn
from mortss.forecast.assumptions import ASSUMED, DEFAULTS, plain, stated, with_assumptions
from mortss.forecast.forecast import Forecast
from mortss.forecast.long_term import rates_by_age
from mortss.forecast.origin import Origin
from mortss.forecast.paths import Paths, random_stream
from mortss.forecast.request import Request
from mortss.forecast.trends import TRENDS
from mortss.noise.base import floored_log_rates, without_years
from mortss.results import display, experience, explained, maxima, netcdf
from mortss.results.cautions import judged_years, other_shocks
from mortss.results.excess import SHOCKS, excess_deaths
from mortss.results.forecasting import forecast_of
from mortss.results.history import past_rates
from mortss.results.normalised import StateSpace
from mortss.results.projection import Forecastable, Projection, paths_of_one, projection
from mortss.results.record import Record, Records, rise_years
from mortss.results.reference import (
    passing_ratio,
    reference_ratios,
)
from mortss.results.simulation import simulated_data
from mortss.results.stack import Row, Stack
from mortss.runtime.numbers import key_of
from mortss.runtime.resources import Resources


class Specification(Protocol):
    """What a result needs of its model."""

    @property
    def _is_smooth_trend(self) -> bool: ...

    def _spec(self) -> dict[str, Any]: ...

    def _observations(self, data: Mortality) -> list[Observation]: ...


class Fit:
    """What `model.fit` returns and `ms.load` reads back. A joint model's arrays have a population axis first.

    model: the model, with any choice that was left to the data filled in.
    data: the data as they were given.
    method: "one-step" or "two-step"; "given" from `model.at`.
    converged, status: whether a maximum was reached, and a sentence on what happened and what to try.
    warnings: what was warned during the fit.
    formula: the model's equations. With `params`, `factors` and `effects` they give `rates`.
    loglik: with every constant. In two steps it is the first step's, as are deviance, aic and bic.
    deviance: at `rates`. Under Gaussian noise it is the residual sum of squares.
    n_params, n_cells: what aic and bic count. A cell counts as one if it has any weight.
    params: estimate and se by name. The se of a parameter on a boundary is NaN.
    factors: (year, factor), smoothed.
    states: the factors on the scale on which the dynamics act.
    loadings: (age, factor), what a unit of each state adds to the curve; for Heligman-Pollard, at the mean states.
    rates, residuals: (year, age), fitted central death rates, any shocks included, and deviance residuals.
    excluded_years: as they were declared.
    shocks, or shock_years: the years taken as shocks. suspected_shocks: others that look like shocks.
    roots: eigenvalues of the dynamics' companion matrix, largest first.
    """

    def __init__(self, model: Specification, data: Mortality, record: Record) -> None:
        self._record = record
        self.model: Any = model
        self.data = data
        self.method: str = record.method
        self.converged: bool = record.converged
        self.status: str = record.status
        self.warnings: tuple[str, ...] = tuple(record.warnings)
        self.formula: str = record.formula
        self.loglik: float = record.loglik
        self.deviance: float = float(np.nansum(record.residuals**2))
        self.n_params: int = record.n_params
        self.n_cells: int = int((~np.isnan(record.residuals)).sum())
        self.excluded_years: tuple[int, ...] = tuple(record.excluded_years)
        self.shock_years: tuple[int, ...] = tuple(record.shock_years)
        self.roots: NDArray[np.complex128] = record.roots

    # The labelled tables are made on first use, since they cost more than a small population's fit.
    @cached_property
    def params(self) -> pd.DataFrame:
        record = self._record
        return pd.DataFrame(record.params, pd.Index(record.parameter, name="parameter"), list(record.quantity))

    @property
    def estimates(self) -> dict[str, NDArray]:
        """The `params` as whole arrays by name, for `ms.loglik`, `model.at` and `start=`.

        Beside them are any constants that go with their scale: the first year's prior, initial_mean and initial_sd.
        """
        self._only_member("has no parameters of a likelihood")
        found = self._record.estimates or self.model._estimates_of(self)
        return {name: np.array(value) for name, value in found.items()}

    @cached_property
    def factors(self) -> pd.DataFrame:
        return self._by_year(self._record.factors, pd.Index(self._record.factor, name="factor"))

    @cached_property
    def states(self) -> pd.DataFrame:
        return self._by_year(self._record.states, pd.Index(self._record.state, name="state"))

    @cached_property
    def rates(self) -> xr.DataArray:
        return self.data.deaths.copy(deep=False, data=self._record.rates).rename("rate")

    @cached_property
    def residuals(self) -> xr.DataArray:
        return self.data.deaths.copy(deep=False, data=self._record.residuals).rename("residual")

    @cached_property
    def loadings(self) -> xr.DataArray:
        return self._by_factor(self._record.loadings).rename("loading")

    def _by_factor(self, values: NDArray) -> xr.DataArray:
        blank = self._by_age.expand_dims(factor=np.array(self._record.state, object), axis=-1)
        return blank.copy(data=values.reshape(blank.shape))

    def _by_year(self, values: NDArray, columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, pd.Index(self.data.years, name="year"), columns)

    @cached_property
    def maxima(self) -> pd.DataFrame:
        """The distinct points at which the starts ended, best first.

        Each has its loglik, its largest_root, the number of starts that reached it, whether it converged, and the
        central life_expectancy at the first age, 30 years on. Starts that ended far below the best are left out.
        """
        observation, _ = self._only_member("has no likelihood")
        rows = self._record.extras.get("maxima") or [maxima.row(self._record, observation, self.data)]
        return pd.DataFrame(rows, columns=maxima.COLUMNS).rename_axis("maximum")

    @property
    def shocks(self) -> tuple[int, ...]:
        return self.shock_years

    @cached_property
    def shock_probabilities(self) -> pd.Series:
        """By year: that it has a rise in deaths which passes. It is 1 if declared, and 0 if no rise was proposed."""
        chances = dict.fromkeys(self.shock_years, 1.0)
        chances |= {rise.year: rise.passes for rise in rise_years(self._record.extras)}
        years = pd.Index(self.data.years, name="year")
        return pd.Series(chances, dtype=float, name="shock_probability").reindex(years, fill_value=0.0)

    @cached_property
    def effects(self) -> xr.Dataset:
        """What is added to the curve, on its scale, (year, age): any of shock, lasting, transitory and discrepancy."""
        blank = self.rates.rename(None)
        return xr.Dataset({name: blank.copy(data=apart(added, self.data)) for name, added in self._effects.items()})

    @cached_property
    def _effects(self) -> dict[str, NDArray]:
        """With any populations side by side."""
        origin, *others = self._record.origins
        some = origin.at(origin.spread(min(origin.rows, 256)))
        added = {} if others else some.form.emission.added(some.factors)
        return {name: np.median(by_row, axis=0) for name, by_row in added.items()}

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

    @property
    def assumptions(self) -> dict[str, Any]:
        """The jump_off, long_term_rate and convergence of its forecasts, unless `forecast` is given others.

        A fit with a reference has the reference's long-term rate and convergence, until it assumes its own.
        """
        found = dict(DEFAULTS)
        if self.reference is not None:
            found = self.reference.assumptions | {"jump_off": DEFAULTS["jump_off"]}
        return found | {name: plain(value) for name, value in self._record.extras.get("assumptions", {}).items()}

    def assuming(self, *, jump_off: str = ASSUMED, long_term_rate: Any = ASSUMED, convergence: int = ASSUMED) -> Self:
        """The same fit with these `assumptions`, which `save` keeps. The arguments are those of `forecast`."""
        chosen = self._chosen_assumptions(jump_off=jump_off, long_term_rate=long_term_rate, convergence=convergence)
        if not chosen:
            return self
        fit = copy.copy(self)
        fit._record = replace(self._record, extras=with_assumptions(self._record.extras, chosen))
        return fit

    def _chosen_assumptions(
        self, *, jump_off: str = ASSUMED, long_term_rate: Any = ASSUMED, convergence: int = ASSUMED
    ) -> dict[str, Any]:
        """Those that are stated, checked and in plain values."""
        request = Request(1, 1, 0, True, jump_off, long_term_rate, convergence)
        checked = self._checked(request)._asdict()
        return {name: plain(checked[name]) for name in stated(request._asdict())}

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
        device: str | None = None,
    ) -> Forecast:
        """Death rates for the `horizon` years after the data. The same seed gives the same draws.

        jump_off: start from the last year's "fitted" rates, or from its "observed" ones.
        long_term_rate: your own view of the yearly fall in death rates, such as 0.015. One rate tapers from age 85 to
            nothing at 110; a dict by age, or a rate for each age, is used as it is. The draws keep their spread.
        convergence: the years in which the model's own falls give way to that rate.
        revised_after: such as 1, for the one-year view. In each draw so many years happen, and the rest is the best
            estimate given their deaths.

        By default jump_off, long_term_rate and convergence are the fit's `assumptions`. For a new fit those are
        "fitted", None for the model's own trend, and 20.
        """
        return self._warned_forecast(
            Request(horizon, draws, seed, parameter_uncertainty, jump_off, long_term_rate, convergence, revised_after),
            device,
        )

    def _warned_forecast(self, request: Request, device: str | None) -> Forecast:
        with Resources(device).alone():
            forecast = self._forecast(request)
        for caution in forecast.warnings:
            warn(f"{self.data.name}: {caution}")
        return forecast

    def history(self, draws: int = 1000, seed: int = 0, *, device: str | None = None) -> DeathRates:
        """The fitted rates, for life tables and annuities. Draws carry the uncertainty of parameters and factors."""
        self._check_past_draws(draws, seed)
        member = self._only_member("has no draws of past rates; use data.history()")
        key = key_of(seed, self.data.name, "history")
        fitted = side_by_side(self._record.rates)
        with Resources(device).alone():
            drawn = past_rates(*member, self._fitted_data, fitted, draws, key, np.arange(len(fitted)))
        rates = self.rates.expand_dims(draw=np.arange(draws)).copy(data=apart(drawn, self.data))
        ratios = reference_ratios(self, Request(0, 1, 0))
        return DeathRates(self.rates, rates, seed, self.warnings, _reference_ratios=ratios, **self.data._about_lives)

    def simulate(self, seed: int = 0) -> Mortality:
        """Data simulated from this model, with the same exposures and missing cells.

        The factors start at the first year's fitted ones and then follow the dynamics afresh, and the deaths are drawn
        from the noise. The parameters are the estimates, or one draw of a posterior.
        """
        require_integer("seed", seed, 0, 2**63 - 1)
        member = self._only_member("cannot simulate data")
        with Resources().alone():
            return simulated_data(*member, self.data, random_stream(seed, self.data.name))

    def _check_past_draws(self, draws: int, seed: int) -> None:
        require_draws(draws, len(self.data.years), self.data._width)
        require_integer("seed", seed, 0, 2**63 - 1)

    def excess_deaths(
        self, *, by_age: bool = False, level: float = 0.95, draws: int = 500, seed: int = 0
    ) -> pd.DataFrame:
        """For each shock year: deaths `observed` and `expected` without it, and the `excess` with its interval.

        by_age: a row for each age too, which gives the shock's age pattern.

        Suppressed counts enter as the fit expects them, and a column `suppressed` then has their part of `observed`.
        """
        if not self.shock_years or self.data.rates_only:
            raise ModelError("Excess deaths need counts of deaths, and a fit with shocks, as in shocks=[2020, 2021].")
        self._check_past_draws(draws, seed)
        with Resources().alone():
            return self._excess_deaths(by_age, level, draws, seed)

    def _excess_deaths(
        self, by_age: bool = False, level: float = 0.95, draws: int = 500, seed: int = 0
    ) -> pd.DataFrame:
        member = self._only_member("has no excess deaths of its own")
        return excess_deaths(*member, self, passing_ratio(self, SHOCKS), by_age, level, draws, seed)

    def actual_over_expected(self, bands: int = 10, level: float = 0.95) -> pd.DataFrame:
        """For a fit with a reference: `actual` deaths, those `expected` at its rates, and the `ratio`, with limits.

        bands: the years of age in each row. The last row is the total. The interval is Poisson's exact one.

        Suppressed counts enter as the fit expects them, and a column `suppressed` then has their part of `actual`.
        For data from `ms.read_records` the total also has the same by amounts, in columns such as `amounts_ratio`.
        """
        require_integer("bands", bands, 1, 200)
        return experience.by_age(self, bands, level)

    @property
    def reference(self) -> "Fit | None":
        """The fit that a Relative one leans on, or what the members of a pool share."""
        return self._record.reference

    @cached_property
    def _trend(self) -> NDArray:
        """The fitted rates without shocks and transitory effects, with any populations side by side."""
        return side_by_side(self._record.rates) / passing_ratio(self, PASSING)

    @cached_property
    def suspected_shocks(self) -> tuple[int, ...]:
        judged = judged_years(self.shock_years, self._record.extras)
        (found,) = other_shocks(Batch.of(self._fitted_data), self.reference, [judged])
        return tuple(self.data.years[found].tolist())

    def pseudo_r2(self) -> xr.DataArray:
        """(age): the share of each age's variation in log rates over time that the fitted rates explain."""
        found = explained.pseudo_r2(self._log_rates, side_by_side(np.log(self._record.rates)))
        return self._by_age.copy(data=found.reshape(self._by_age.shape)).rename("pseudo_r2")

    def partial_r2(self) -> xr.DataArray:
        """(age, factor): the share that each factor explains of the variation that the others leave."""
        return self._by_factor(explained.partial_r2(self._log_rates, self._record.states)).rename("partial_r2")

    @property
    def _log_rates(self) -> NDArray:
        return side_by_side(floored_log_rates(self._fitted_data))

    @property
    def _by_age(self) -> xr.DataArray:
        return self.rates.drop_vars(["first_year", "last_year"], errors="ignore").isel(year=0, drop=True)

    @property
    def _fitted_data(self) -> Mortality:
        """mortss 0.1 left its shock years out."""
        modelled = any("shock" in origin.values.form.emission.effects for origin in self._record.origins)
        left_out = self.excluded_years if modelled else self.excluded_years + self.shock_years
        return without_years(self.data, np.isin(self.data.years, left_out))

    @property
    def _members(self) -> list[tuple[Observation, Origin]]:
        return list(zip(self.model._observations(self.data), self._record.origins, strict=True))

    def _only_member(self, otherwise: str) -> tuple[Observation, Origin]:
        (member, *others) = self._members
        if others or member[0] == TRENDS:
            raise ModelError(f"{type(self.model).__name__} is not a state-space model, so it {otherwise}.")
        return member

    def _checked(self, request: Request) -> Request:
        """With this fit's assumptions where it leaves them open."""
        whole = request.assuming(self.assumptions).check(*self.model._drawn_size(self.data))
        if whole.long_term_rate is None:
            if whole.convergence != self.assumptions["convergence"]:
                warn("The convergence has no effect without a long-term rate. Give one with long_term_rate=.")
            return whole
        rates = rates_by_age(whole.long_term_rate, self._middle_ages)
        if isinstance(plain(whole.long_term_rate), list):  # with their ages, the rates also serve a fit with other ages
            return whole._replace(long_term_rate=dict(zip(self._middle_ages.tolist(), rates.tolist(), strict=True)))
        return whole

    @property
    def _middle_ages(self) -> NDArray:
        return middle_ages(self.data.ages, self.data.widths, self.data._open_ages)

    @property
    def _last_known_year(self) -> int:
        """Of its data, or of its reference's."""
        last = int(self.data.years[-1])
        return last if self.reference is None else max(last, self.reference._last_known_year)

    @property
    def _alone(self) -> Forecastable:
        """As a batch of one."""
        return Forecastable(self._as_row().stack, lambda _: self)

    def _projection(self, request: Request) -> Projection:
        """The request leaves no assumption open."""
        return projection(self._alone, request)

    def _paths(self, request: Request) -> tuple[Paths, list[str]]:
        """With the populations side by side; and cautions. The request leaves no assumption open."""
        return paths_of_one(self._alone, request.check(self.data._width))

    def _forecast(self, request: Request, drawn: bool = True) -> Forecast:
        return forecast_of(self, request, drawn)

    @property
    def _every_warning(self) -> list[str]:
        """The fit's, its reader's, and those of a reference that they do not repeat."""
        found = [*self.data.warnings, *self.warnings]
        if not self.converged:
            found.append(self.status)
        for caution in self.reference._every_warning if self.reference else ():
            if not any(caution in known for known in found):
                found.append(f"The reference: {caution}")
        return found

    @cached_property
    def _draws_id(self) -> str:
        """The same for fits whose draws are joint, because they lean on one reference."""
        if self.reference is not None:
            return self.reference._draws_id
        return hashlib.sha256(self.data.name.encode(errors="replace") + self._record.rates.tobytes()).hexdigest()

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `ms.load` reads back whole."""
        netcdf.write(path, {self.data.name: self._as_row()}, many=False)

    def _as_series(self) -> Series:
        if self.method != "two-step":
            caution = "a one-step fit's factors are smoothed by its own dynamics, which distorts tests on them"
            warn(f"{self.data.name}: {caution}. Use a two-step fit, or rank_table.")
        return Series(self.states, self._only_member("has no factors to test")[0].curve.identification)

    def _as_row(self) -> Row:
        return Row(Stack(self.model, Batch.of(self.data), Records.of(self._record)), 0)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)
