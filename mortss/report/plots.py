"""Plots of a fit and its forecast. They use no pyplot, so they need no screen and leave no global state."""

import io

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from mortss._words import require_choice
from mortss.actuarial.life_table import can_close
from mortss.data.causes import REST, Causes
from mortss.data.layout import members
from mortss.data.mortality import Mortality
from mortss.forecast.forecast import Forecast, period_life_expectancy
from mortss.models.causes import CauseForecast
from mortss.results.fit import Fit

_LEVELS = (0.95, 0.8, 0.5)
_SHOWN_AGES = (0, 20, 65, 80, 90)


class _Figure(Figure):
    def __init__(self, figsize: tuple[float, float]) -> None:
        super().__init__(figsize=figsize, layout="constrained")

    def _repr_png_(self) -> bytes:
        """Jupyter shows a plain Figure only once pyplot has been used."""
        return png(self)


def fan_chart(fit: Fit, forecast: Forecast, population: str | None = None, *, life_expectancy: bool = True) -> Figure:
    """Death rates at a few ages, and life expectancy: observed, fitted, and forecast with 50, 80 and 95% bands.

    A joint fit needs the `population` to show.
    """
    data, (fitted, central, draws) = _one(fit, population, fit.rates, forecast.central, forecast.rates)
    closes = life_expectancy and can_close(data.ages, data.widths)
    figure = _Figure(figsize=(11 if closes else 6.5, 4.4))
    figure.suptitle(f"{data.name}: {type(fit.model).__name__}, with 50, 80 and 95% intervals", parse_math=False)
    panels = figure.subplots(1, 1 + closes, squeeze=False)[0]
    wanted = _SHOWN_AGES if data.ages[0] < 25 else np.linspace(data.ages[0], data.ages[-1], 4)
    for number, place in enumerate(sorted({int(np.abs(data.ages - age).argmin()) for age in wanted})):
        tables = (data.rates.where(data.rates > 0), fitted, central, draws)
        _fan(panels[0], *(table.isel(age=place) for table in tables), colour=f"C{number}")
        end = central["year"].values[-1], central.values[-1, place]
        panels[0].annotate(
            data.age_labels[place], end, (4, 0), textcoords="offset points", va="center", color=f"C{number}"
        )
    panels[0].set(yscale="log", title="Death rate by age")
    panels[0].margins(x=0.07)
    if closes:
        age = int(data.ages[0])
        tables = (data.rates, fitted, central, draws)
        _fan(panels[1], *(period_life_expectancy(table, data.sex, age) for table in tables), colour="C0")
        panels[1].set(title=f"Period life expectancy at {age or 'birth'}", ylabel="years")
    return figure


def cointegration_map(p_values: xr.DataArray) -> Figure:
    """The heat map of `ms.cointegration_between_ages`: coloured where the pair cointegrates at 10%."""
    figure = _Figure(figsize=(6, 5))
    axes = figure.add_subplot(xlabel="age", ylabel="age", title="Trace test of no cointegration", aspect="equal")
    colours = colormaps["viridis"].with_extremes(over="white", bad="0.7")
    mesh = axes.pcolormesh(p_values["age"], p_values["other_age"], p_values, cmap=colours, vmin=0, vmax=0.1)
    figure.colorbar(mesh, extend="max", label="p-value")
    return figure


def factor_chart(fit: Fit) -> Figure:
    count = fit.factors.shape[1]
    columns = count if count <= 4 else 3
    rows = -(-count // columns)
    figure = _Figure(figsize=(min(11, 5.5 * columns), 2.7 * rows))
    for number, name in enumerate(fit.factors, 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_title(name, parse_math=False)
        axes.plot(fit.factors[name])
        _tidy(axes)
    return figure


def fit_chart(fit: Fit, population: str | None) -> Figure:
    """The age curve in the first and last years, and every residual."""
    data, (fitted, residuals) = _one(fit, population, fit.rates, fit.residuals)
    figure = _Figure(figsize=(11, 4))
    curves, heat = figure.subplots(1, 2)
    middles = data.ages + np.where(np.isfinite(data.widths), data.widths - 1, 0) / 2
    for number, year in enumerate(data.years[residuals.notnull().any("age").values][[0, -1]]):
        curves.plot(middles, data.rates.where(data.rates > 0).sel(year=year), ".", ms=4, color=f"C{number}")
        curves.plot(middles, fitted.sel(year=year), color=f"C{number}", label=str(year))
    curves.set(yscale="log", xlabel="age", title="Observed and fitted death rates")
    figure.suptitle(population or "", parse_math=False)
    curves.legend(frameon=False)
    _tidy(curves)
    edges = np.append(data.ages, data.ages[-1] + (data.widths[-1] if np.isfinite(data.widths[-1]) else 2))
    norm = CenteredNorm(halfrange=float(np.nanquantile(np.abs(residuals), 0.99)) + 1e-12)
    years = np.append(data.years, data.years[-1] + 1) - 0.5
    mesh = heat.pcolormesh(years, edges, residuals.T, cmap="RdBu_r", norm=norm)
    heat.set(ylabel="age", title="Deviance residuals (grey: unobserved)", facecolor="0.7")
    figure.colorbar(mesh, extend="both")
    return figure


def cause_chart(causes: Causes, result: CauseForecast) -> Figure:
    """Age-standardised rates by cause and in total, with their forecasts."""
    figure = _Figure(figsize=(11, 7))
    figure.suptitle(
        f"{causes.data.name}: age-standardised deaths per 100,000; 50, 80 and 95% intervals", parse_math=False
    )
    fitted = xr.concat(
        [
            result.fit.rates.reset_coords(drop=True),
            result.rest.rates.reset_coords(drop=True).expand_dims(population=[REST]),
        ],
        "population",
    )
    tables = causes.data.rates, fitted, result.by_cause.central, result.by_cause.rates
    rates = [
        1e5 * (table * (causes._weights(None) if table.sizes["age"] > 1 else 1)).sum("age", skipna=False)
        for table in tables
    ]
    panels = {name: [table.sel(population=name) for table in rates] for name in causes.names}
    panels["total"] = [table.sum("population", skipna=False) for table in rates]
    for number, (name, series) in enumerate(panels.items()):
        axes = figure.add_subplot(-(-len(panels) // 3), 3, number + 1, title=name)
        _fan(axes, *series, colour=f"C{number}")
        axes.set_yscale("log")
        for set_formatter in (axes.yaxis.set_major_formatter, axes.yaxis.set_minor_formatter):
            set_formatter(LogFormatter(labelOnlyBase=False, minor_thresholds=(2, 0.5)))
    return figure


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()


def _one(fit: Fit, population: str | None, *tables: xr.DataArray) -> tuple[Mortality, list[xr.DataArray]]:
    require_choice("population", population, fit.data.populations or [None])
    if population is None:
        return fit.data, list(tables)
    return members(fit.data)[fit.data.populations.index(population)], [t.sel(population=population) for t in tables]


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
