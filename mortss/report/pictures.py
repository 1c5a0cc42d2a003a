"""The pictures of a report, as PNG. A joint fit has some for each population."""

from collections.abc import Iterable

import xarray as xr
from matplotlib.figure import Figure

from mortss.curves.smooth import SmoothCurve
from mortss.forecast.forecast import Forecast
from mortss.report.figures import Picture, picture
from mortss.report.fit_plots import factor_chart, fit_chart, loading_chart, residual_map
from mortss.report.forecast_plots import fan_chart, improvement_map
from mortss.results.fit import Fit


def pictures(fit: Fit, forecast: Forecast | None = None, scale: xr.DataArray | None = None) -> dict[str, list[Picture]]:
    """Those of the forecast and its improvement scale, or without them those of the fit."""
    populations: list[str | None] = [*fit.data.populations] or [None]
    if forecast is not None:
        return {
            "fan": [picture(fan_chart(fit, forecast, each)) for each in populations],
            "improvement": [] if scale is None else [picture(improvement_map(fit, scale))],
        }
    has_factors = not fit.factors.empty and not isinstance(
        fit._members[0][0].curve, SmoothCurve
    )  # a spline's say little
    figures: dict[str, Iterable[Figure]] = {
        "fit": (plot(fit, each) for each in populations for plot in (fit_chart, residual_map)),
        "loadings": (loading_chart(fit, each) for each in populations * has_factors),
        "factors": map(factor_chart, [fit] * has_factors),
    }
    return {kind: [*map(picture, own)] for kind, own in figures.items()}
