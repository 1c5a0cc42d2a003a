"""Plots of a fit in the years of its data. For a joint fit, those by age need the `population` to show."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from mortss.errors import ModelError
from mortss.forecast.forecast import Forecast
from mortss.report.figures import ReportFigure, fan, log_scale, middle_ages, one_population, panels, tidy
from mortss.results.fit import Fit

_MOST_PANELS = 9  # more factors share one


def fit_chart(fit: Fit, population: str | None = None) -> Figure:
    """Observed and fitted death rates by age, in the first and last years.

    population: the one to show, in a joint fit. The result is a matplotlib Figure.
    """
    data, (fitted, residuals) = one_population(fit, population, fit.rates, fit.residuals)
    figure, (axes,) = panels([f"{data.name}: observed and fitted rates"], 4)
    for number, year in enumerate(data.years[residuals.notnull().any("age").values][[0, -1]]):
        axes.plot(middle_ages(data), data.rates.where(data.rates > 0).sel(year=year), ".", ms=4, color=f"C{number}")
        axes.plot(middle_ages(data), fitted.sel(year=year), color=f"C{number}", label=str(year))
    axes.set_xlabel("age")
    log_scale(axes)
    axes.legend(frameon=False, loc="lower right")
    tidy(axes)
    return figure


def residual_map(fit: Fit, population: str | None = None) -> Figure:
    """The residuals by year and age. Diagonal stripes are cohort effects, and grey cells were not used.

    population: the one to show, in a joint fit. The result is a matplotlib Figure.
    """
    data, (residuals,) = one_population(fit, population, fit.residuals)
    figure, (axes,) = panels([f"{data.name}: residuals"], 4)
    edges = np.append(data.ages, data.ages[-1] + (data.widths[-1] if np.isfinite(data.widths[-1]) else 2))
    norm = CenteredNorm(halfrange=float(np.nanquantile(np.abs(residuals), 0.99)) + 1e-12)
    years = np.append(data.years, data.years[-1] + 1) - 0.5
    figure.colorbar(axes.pcolormesh(years, edges, residuals.T, cmap="RdBu_r", norm=norm), extend="both")
    axes.set(ylabel="age", facecolor="0.7")
    return figure


def loading_chart(fit: Fit, population: str | None = None) -> Figure:
    """What a unit of each factor adds at each age.

    population: the one to show, in a joint fit. The result is a matplotlib Figure.
    """
    data, (loadings,) = one_population(fit, population, fit.loadings)
    table = loadings.to_pandas().set_axis(middle_ages(data))
    return _by_factor(fit, table.loc[:, table.any()], "Loadings", "age")


def factor_chart(fit: Fit, forecast: Forecast | None = None) -> Figure:
    """The factors by year, and with a `forecast` their future with 50, 80 and 95% bands."""
    if forecast is None:
        return _by_factor(fit, fit.factors, "Factors", "year")
    drawn, past = forecast.factors, xr.DataArray(fit.factors)
    figure, every = panels([str(name) for name in fit.factors], heading="Factors by year")
    for axes, name in zip(every, fit.factors, strict=True):
        own = drawn.sel(factor=name)
        fan(axes, np.nan * past.sel(factor=name), past.sel(factor=name), own.median("draw"), own, colour="C0")
    return figure


def _by_factor(fit: Fit, table: pd.DataFrame, title: str, along: str) -> Figure:
    if table.empty:
        raise ModelError(f"{type(fit.model).__name__} has no factors to plot.")
    if table.shape[1] <= _MOST_PANELS:
        figure, every = panels([str(name) for name in table], heading=f"{title} by {along}")
        for axes, name in zip(every, table, strict=True):
            axes.plot(table[name], marker="." if len(table) == 1 else "")
            tidy(axes)
        return figure
    figure = ReportFigure((11, 3.6), right=2.8)
    axes = figure.add_subplot(title=f"{title} by {along}")
    axes.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.95, table.shape[1])))
    legend = figure.legend(axes.plot(table), list(table), loc="center right", ncols=2, frameon=False, fontsize="small")
    for text in legend.get_texts():
        text.set_parse_math(False)
    tidy(axes)
    return figure
