"""Fan charts."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray

from mortss.actuarial.closure import can_close
from mortss.actuarial.rates import central_only
from mortss.data.causes import REST, Causes
from mortss.errors import quietly
from mortss.forecast.forecast import Forecast
from mortss.models.causes import CauseForecast
from mortss.report.figures import ReportFigure, fan, log_scale, one_population, tidy
from mortss.results.fit import Fit

_SHOWN_AGES = (0, 20, 65, 80, 90)


def fan_chart(
    fit: Fit, forecast: Forecast, population: str | None = None, *, life_expectancy: bool | None = None
) -> Figure:
    """Death rates at a few ages, and life expectancy: observed, fitted, and forecast with 50, 80 and 95% bands.

    A joint fit needs the `population` to show. By default life expectancy is left out for deaths by cause.
    """
    data, (fitted, central, draws) = one_population(fit, population, fit.rates, forecast.central, forecast.rates)
    closes = (data._all_causes if life_expectancy is None else life_expectancy) and can_close(data.ages, data.widths)
    figure = ReportFigure((11 if closes else 6.5, 4.4), top=0.7)
    figure.suptitle(f"{data.name}: {type(fit.model).__name__}, with 50, 80 and 95% intervals", parse_math=False)
    panels = figure.subplots(1, 1 + closes, squeeze=False)[0]
    wanted = _SHOWN_AGES if data.ages[0] < 25 else np.linspace(data.ages[0], data.ages[-1], 4)
    places = sorted({int(np.abs(data.ages - age).argmin()) for age in wanted})
    tables = (data.rates.where(lambda rates: rates > 0), fitted, central, draws)
    for number, place in enumerate(places):
        fan(panels[0], *(table.isel(age=place) for table in tables), colour=f"C{number}")
    panels[0].set_title("Death rate by age", y=1)
    log_scale(panels[0])
    panels[0].margins(x=0.07)
    heights = _kept_apart(central.values[-1, places], panels[0].get_ylim())
    for number, (place, height) in enumerate(zip(places, heights, strict=True)):
        end = central["year"].values[-1], height
        panels[0].annotate(
            data.age_labels[place], end, (4, 0), textcoords="offset points", va="center", color=f"C{number}"
        )
    if closes:
        age = int(data.ages[0])
        with quietly():  # a year with missing rates is a gap in the line
            lines = [
                central_only(own, data.sex, forecast._reference_ratios).life_expectancy(age, central=True)
                for own in (data.history(1).central, fitted, central)
            ]
            drawn = Forecast(
                central, draws, forecast.seed, (), data.sex, _reference_ratios=forecast._reference_ratios
            ).life_expectancy(age)
        fan(panels[1], lines[0], lines[1], lines[2], drawn, colour="C0")
        panels[1].set_title(f"Period life expectancy at {age or 'birth'}, in years", y=1)
    return figure


def _kept_apart(heights: NDArray, limits: tuple[float, float]) -> NDArray:
    """Labels' heights on a log axis, each at least a line of text above the one below."""
    order, lines = np.argsort(heights), (limits[1] / limits[0]) ** (0.045 * np.arange(len(heights)))
    return (np.maximum.accumulate(heights[order] / lines) * lines)[np.argsort(order)]


def cause_chart(causes: Causes, result: CauseForecast) -> Figure:
    """Age-standardised rates by cause and in total, with their forecasts.

    causes: the data. result: what `ms.forecast_causes` gave for them.
    """
    figure = ReportFigure((11, 8), top=0.75)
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
        fan(axes, *series, colour=f"C{number}")
        log_scale(axes)
    return figure


def cash_flow_chart(flows: pd.DataFrame) -> Figure:
    """From the table of `cash_flows`, for as long as the payments can be seen."""
    shown, figure = flows[flows["upper"][::-1].cummax()[::-1] >= flows["upper"].max() / 1000], ReportFigure((8, 3.4))
    figure.subplots_adjust(left=0.14)
    axes = figure.add_subplot(title="Payments in each year, undiscounted, with any 95% interval")
    axes.plot(shown["year"], shown["central"])
    axes.fill_between(shown["year"], shown["lower"], shown["upper"], alpha=0.25, lw=0)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set_ylim(bottom=0)
    tidy(axes)
    return figure


def improvement_map(fit: Fit, scale: xr.DataArray) -> Figure:
    """The yearly fall in q by age and year, for the last 60 fitted years and the forecast."""
    last = int(fit.data.years[-1])
    shown = 100 * scale.sel(year=slice(last - 59, None), age=slice(max(fit.data.ages[-1], 85)))
    figure = ReportFigure((11, 3.8))
    axes = figure.add_subplot(
        xlabel="year", ylabel="age", title="Yearly fall in the chance of dying, smoothed across age"
    )
    norm = CenteredNorm(halfrange=max(float(np.nanquantile(np.abs(shown), 0.98)), 1.0))
    mesh = axes.pcolormesh(shown["year"], shown["age"], shown.T, norm=norm, cmap="RdBu", shading="nearest")
    axes.axvline(last + 0.5, color="black", lw=1)
    figure.colorbar(mesh, label="% a year", extend="both", fraction=0.05, pad=0.02)
    return figure
