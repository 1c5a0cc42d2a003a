"""From a Fit and a request to its Forecast."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortss.data.layout import apart
from mortss.forecast.assumptions import in_words
from mortss.forecast.forecast import Forecast
from mortss.forecast.paths import Paths
from mortss.forecast.request import Request
from mortss.results.jump_off import observed_over_fitted
from mortss.results.plausibility import implausibilities_of_one
from mortss.results.reference import reference_ratios, younger_ages
from mortss.runtime.trees import as_batch, take


def forecast_of(fit: Any, request: Request, drawn: bool) -> Forecast:
    """Unless it is `drawn`, its one draw is the central path, and it is not judged."""
    request = fit._checked(request)
    if drawn:
        paths, cautions = fit._paths(request)
        cautions += implausibilities_of_one(fit, paths, request)
    else:
        found = fit._projection(request)
        paths = Paths(found.central[0], found.trend[0], found.central, None)
        cautions = found.cautions[0]
    years = fit.data.years[-1] + np.arange(1, request.horizon + 1)
    draws = np.arange(len(paths.drawn))
    coords = {**fit._by_age.coords, "year": years}
    dims = fit.rates.dims
    return Forecast(
        central=xr.DataArray(apart(paths.central, fit.data), coords, dims, "rate"),
        rates=xr.DataArray(apart(paths.drawn, fit.data), {"draw": draws, **coords}, ("draw", *dims), "rate"),
        seed=request.seed,
        warnings=tuple(cautions),
        _longer=_Continuation(fit, request, drawn),
        _trend=partial(_whole_trend, fit, paths.trend, request.jump_off),
        _factors=partial(_future_factors, fit, paths.states, years) if len(fit._record.roots) else None,
        _reference_ratios=reference_ratios(fit, request),
        _younger=younger_ages(fit, request),
        _first_unknown_year=fit._last_known_year + 1,
        _draws_id=fit._draws_id,
        _revised_after=request.revised_after,
        _assumptions=in_words(request._asdict()),
        **fit.data._about_lives,
    )


def _whole_trend(fit: Any, future: NDArray, jump_off: str) -> xr.DataArray:
    past = fit._trend
    if jump_off == "observed":  # or the jump would pass for one year's improvement
        past = past * observed_over_fitted(fit)[0]
    trend = np.vstack([past, future])
    coords = {**fit._by_age.coords, "year": fit.data.years[0] + np.arange(len(trend))}
    return xr.DataArray(apart(trend, fit.data), coords, fit.rates.dims, "rate")


def _future_factors(fit: Any, states: Any, years: NDArray) -> xr.DataArray:
    ((observation, origin),), flat = fit._members, states.reshape(-1, states.shape[2])
    if fit._record.factor != fit._record.state:
        params = take(origin.values.form.emission.curve, [0])
        readable = observation.curve.readable(params, flat[None], as_batch(origin.grid))
        flat = np.concatenate(list(readable.values())).T
    coords = {"draw": np.arange(len(states)), "year": years, "factor": list(fit._record.factor)}
    return xr.DataArray(flat.reshape(states.shape), coords, tuple(coords))


class _Continuation:
    """A forecast's own draws over more years. The longest is kept, since cohort figures come in groups."""

    def __init__(self, fit: Any, request: Request, drawn: bool) -> None:
        self._fit = fit
        self._request = request
        self._drawn = drawn
        self._longest: Forecast | None = None

    def __call__(self, horizon: int) -> Any:
        if self._longest is None or horizon > self._request.horizon:
            request = self._request._replace(horizon=horizon)
            self._longest = forecast_of(self._fit, request, self._drawn)
            self._request = request
        return self._longest
