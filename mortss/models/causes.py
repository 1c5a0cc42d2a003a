"""Forecasts by cause of death that add up."""

from dataclasses import dataclass, replace

import xarray as xr

from mortss.data.causes import REST, Causes
from mortss.data.stacking import concat
from mortss.dynamics.base import Dynamics
from mortss.dynamics.vecm import VECM
from mortss.errors import DataError
from mortss.forecast.forecast import Forecast
from mortss.models.joint import Joint
from mortss.models.presets import Level
from mortss.models.state_space import StateSpaceModel
from mortss.results.fit import Fit


@dataclass(frozen=True, eq=False)
class CauseForecast:
    """fit: the joint fit of the named causes. rest: the fit of "other".
    by_cause: their forecasts, with the causes on the population axis. total: the sum, draw by draw.
    """

    fit: Fit
    rest: Fit
    by_cause: Forecast
    total: Forecast


def forecast_causes(
    causes: Causes,
    dynamics: Dynamics | None = None,
    *,
    model: StateSpaceModel | None = None,
    method: str = "one-step",
    horizon: int = 30,
    draws: int = 1000,
    seed: int = 0,
) -> CauseForecast:
    """Fit the named causes together, and "other" on its own, and forecast them all.

    dynamics: of the named causes; by default VECM("auto").
    model: the curve for each cause, such as LeeCarter(); its own dynamics are used for "other". By default there is
        none, and the series are the age-standardised rates, as in Arnold and Sherris (2013).
    method: as in `Model.fit`. horizon (in years), draws, seed: as in `Fit.forecast`.
    """
    if not isinstance(causes, Causes):
        raise DataError(f"forecast_causes takes what read_who or read_hcd returns, not {type(causes).__name__}.")
    data, model = (causes.standardised(), Level()) if model is None else (causes.data, model)
    named = replace(concat({name: data[name] for name in causes.names if name != REST}), name=data.name)
    fit = Joint(model, dynamics=dynamics or VECM("auto")).fit(named, method)
    rest = model.fit(replace(data[REST], name=f"{data.name}, {REST}"), method)
    assert isinstance(fit, Fit) and isinstance(rest, Fit)
    joint, other = fit.forecast(horizon, draws, seed), rest.forecast(horizon, draws, seed + 1)

    def together(main: xr.DataArray, own: xr.DataArray) -> xr.DataArray:
        labelled = own.expand_dims(population=[REST]).assign_coords(sex=("population", [data.sex]))
        return xr.concat([main, labelled], "population", coords="minimal", compat="override").transpose(*main.dims)

    central, rates = together(joint.central, other.central), together(joint.rates, other.rates)
    open_ages = (*named._open_ages, *rest.data._open_ages)
    by_cause = Forecast(
        central, rates, seed, joint.warnings + other.warnings, data.sex, _open_ages=open_ages, _all_causes=False
    )
    sums = {"central": central.sum("population", skipna=False), "rates": rates.sum("population", skipna=False)}
    total = replace(by_cause, **sums, _open_ages=open_ages[:1], _all_causes=True)  # type: ignore[arg-type]
    return CauseForecast(fit, rest, by_cause, total)
