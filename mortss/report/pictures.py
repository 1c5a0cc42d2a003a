"""The pictures of a report, as PNG. A joint fit has some for each population."""

from collections.abc import Iterable

from matplotlib.figure import Figure

from mortss.forecast.forecast import Forecast
from mortss.report.figures import png
from mortss.report.fit_plots import factor_chart, fit_chart, loading_chart, residual_map
from mortss.report.forecast_plots import fan_chart
from mortss.results.fit import Fit


def pictures(fit: Fit, forecast: Forecast | None) -> dict[str, list[bytes]]:
    """Those of the forecast, or without one those of the fit."""
    populations: list[str | None] = [*fit.data.populations] or [None]
    if forecast is not None:
        return {"fan": [png(fan_chart(fit, forecast, each)) for each in populations]}
    has_factors = not fit.factors.empty
    figures: dict[str, Iterable[Figure]] = {
        "fit": (plot(fit, each) for each in populations for plot in (fit_chart, residual_map)),
        "loadings": (loading_chart(fit, each) for each in populations * has_factors),
        "factors": map(factor_chart, [fit] * has_factors),
    }
    return {kind: [*map(png, own)] for kind, own in figures.items()}
