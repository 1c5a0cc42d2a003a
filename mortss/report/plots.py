"""Plots of a fit and its forecast. They use no pyplot, so they need no screen and leave no global state."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mortss.forecast.forecast import Forecast, period_life_expectancy
from mortss.forecast.life_table import can_close
from mortss.results.fit import Fit

_LEVELS = (0.95, 0.8, 0.5)
_SHOWN_AGES = (0, 25, 50, 65, 80, 90)


def fan_chart(fit: Fit, forecast: Forecast) -> Figure:
    """Death rates at a few ages, and life expectancy: observed, fitted, and forecast with 50, 80 and 95% bands."""
    data = fit.data
    closes = can_close(data.ages, data.widths)
    figure = Figure(figsize=(11 if closes else 6.5, 4.4), layout="constrained")
    figure.suptitle(f"{data.name}: {type(fit.model).__name__}, with 50, 80 and 95% intervals", parse_math=False)
    panels = figure.subplots(1, 1 + closes, squeeze=False)[0]
    wanted = _SHOWN_AGES if data.ages[0] < 25 else np.linspace(data.ages[0], data.ages[-1], 4)
    for number, place in enumerate(sorted({int(np.abs(data.ages - age).argmin()) for age in wanted})):
        tables = (data.rates.where(data.rates > 0), fit.rates, forecast.central, forecast.rates)
        _fan(panels[0], *(table.isel(age=place) for table in tables), colour=f"C{number}")
        end = forecast.central["year"].values[-1], forecast.central.values[-1, place]
        panels[0].annotate(
            data.age_labels[place], end, (4, 0), textcoords="offset points", va="center", color=f"C{number}"
        )
    panels[0].set(yscale="log", title="Death rate by age")
    panels[0].margins(x=0.07)
    if closes:
        age = int(data.ages[0])
        tables = (data.rates, fit.rates, forecast.central, forecast.rates)
        _fan(panels[1], *(period_life_expectancy(table, data.sex, age) for table in tables), colour="C0")
        panels[1].set(title=f"Period life expectancy at {age or 'birth'}", ylabel="years")
    return figure


def cointegration_map(p_values: xr.DataArray) -> Figure:
    """The heat map of `ms.cointegration_between_ages`: coloured where the pair cointegrates at 10%."""
    figure = Figure(figsize=(6, 5), layout="constrained")
    axes = figure.add_subplot(xlabel="age", ylabel="age", title="Trace test of no cointegration", aspect="equal")
    colours = colormaps["viridis"].with_extremes(over="white", bad="0.7")
    mesh = axes.pcolormesh(p_values["age"], p_values["other_age"], p_values, cmap=colours, vmin=0, vmax=0.1)
    figure.colorbar(mesh, extend="max", label="p-value")
    return figure


def factor_chart(fit: Fit) -> Figure:
    count = fit.factors.shape[1]
    columns = count if count <= 4 else 3
    rows = -(-count // columns)
    figure = Figure(figsize=(min(11, 5.5 * columns), 2.7 * rows), layout="constrained")
    for number, name in enumerate(fit.factors, 1):
        axes = figure.add_subplot(rows, columns, number, title=name)
        axes.plot(fit.factors[name])
        _tidy(axes)
    return figure


def fit_chart(fit: Fit) -> Figure:
    """The age curve in the first and last years, and every residual."""
    data = fit.data
    figure = Figure(figsize=(11, 4), layout="constrained")
    curves, heat = figure.subplots(1, 2)
    middles = data.ages + np.where(np.isfinite(data.widths), data.widths - 1, 0) / 2
    for number, year in enumerate(data.years[fit.residuals.notnull().any("age").values][[0, -1]]):
        curves.plot(middles, data.rates.where(data.rates > 0).sel(year=year), ".", ms=4, color=f"C{number}")
        curves.plot(middles, fit.rates.sel(year=year), color=f"C{number}", label=str(year))
    curves.set(yscale="log", xlabel="age", title="Observed and fitted death rates")
    curves.legend(frameon=False)
    _tidy(curves)
    edges = np.append(data.ages, data.ages[-1] + (data.widths[-1] if np.isfinite(data.widths[-1]) else 2))
    norm = CenteredNorm(halfrange=float(np.nanquantile(np.abs(fit.residuals), 0.99)) + 1e-12)
    years = np.append(data.years, data.years[-1] + 1) - 0.5
    mesh = heat.pcolormesh(years, edges, fit.residuals.T, cmap="RdBu_r", norm=norm)
    heat.set(ylabel="age", title="Deviance residuals (grey: unobserved)", facecolor="0.7")
    figure.colorbar(mesh, extend="both")
    return figure


def _fan(
    axes: Axes,
    observed: xr.DataArray,
    fitted: xr.DataArray,
    central: xr.DataArray,
    draws: xr.DataArray,
    *,
    colour: str,
) -> None:
    axes.plot(observed["year"], observed, ".", ms=3, color=colour, alpha=0.6)
    for line in (fitted, central):
        axes.plot(line["year"], line, color=colour, lw=1.2)
    for level in _LEVELS:
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        axes.fill_between(draws["year"], lower, upper, color=colour, alpha=0.17, lw=0)
    _tidy(axes)


def _tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.grid(alpha=0.2)
