"""Heat maps of tests and of backtests."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.figure import Figure

from mortss._words import require_choice
from mortss.evaluate.scores import Backtest
from mortss.report.figures import ReportFigure, panels


def cointegration_map(p_values: xr.DataArray) -> Figure:
    """The heat map of `ms.cointegration_between_ages`: coloured where the pair cointegrates at 10%."""
    figure = ReportFigure(figsize=(6, 5))
    axes = figure.add_subplot(xlabel="age", ylabel="age", title="Trace test of no cointegration", aspect="equal")
    colours = colormaps["viridis"].with_extremes(over="white", bad="0.7")
    mesh = axes.pcolormesh(p_values["age"], p_values["other_age"], p_values, cmap=colours, vmin=0, vmax=0.1)
    figure.colorbar(mesh, extend="max", label="p-value")
    return figure


def error_map(scores: Backtest, score: str = "mse") -> Figure:
    """For each model, a score of `scores.by("age")` by age and horizon, on one colour scale."""
    table = scores.by("age")
    require_choice("score", score, table.columns.drop("cells"))
    values, names = table[score], list(table.index.unique("model"))
    style: dict[str, Any]
    if score == "mpe":
        style = {"norm": CenteredNorm(halfrange=values.abs().max()), "cmap": "RdBu_r"}
    elif score == "coverage":
        style = {"vmin": 0, "vmax": 1, "cmap": "viridis"}
    else:
        style = {"norm": LogNorm(values[values > 0].min(), values.max()), "cmap": "magma_r"}
    figure, every = panels([str(name) for name in names], 3.8)
    for axes, name in zip(every, names, strict=True):
        own = values[name].unstack("horizon")
        places = np.arange(own.shape[1])
        mesh = axes.pcolormesh(places, own.index, own, shading="nearest", **style)
        shown = slice(None, None, -(-len(places) // 8))
        axes.set(xlabel="horizon", xticks=places[shown], xticklabels=own.columns[shown])
    every[0].set_ylabel("age")
    figure.colorbar(mesh, ax=every, label=score)
    return figure
