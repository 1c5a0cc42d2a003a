"""What the plots share. They use no pyplot, so they need no screen and leave no global state."""

import io
from textwrap import fill
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import NDArray

from mortss._words import require_choice
from mortss.data.layout import members
from mortss.data.mortality import Mortality
from mortss.results.fit import Fit

_LEVELS = np.array([0.95, 0.8, 0.5])
_NARROW, _NARROW_PANEL = 4.2, 2.5  # inches
_NARROW_LINE = 42  # characters of a title


class ReportFigure(Figure):
    def __init__(self, figsize: tuple[float, float], top: float = 0.4, right: float = 0.2) -> None:
        """The margins are in inches. Leaving them to matplotlib would draw everything twice."""
        width, height = figsize
        super().__init__(figsize=figsize)
        self.subplots_adjust(0.8 / width, 0.55 / height, 1 - right / width, 1 - top / height, 0.3, 0.4)

    def _repr_png_(self) -> bytes:
        """Jupyter shows a plain Figure only once pyplot has been used."""
        return png(self)


class Picture(NamedTuple):
    """A figure for a page, as PNG."""

    wide: bytes
    narrow: bytes  # for a phone


def png(figure: Figure, dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def picture(figure: Figure) -> Picture:
    """It leaves the figure narrow."""
    wide = png(figure)
    _narrow(figure)
    return Picture(wide, png(figure, dpi=150))


def _narrow(figure: Figure) -> None:
    """One panel above another, at a width at which a phone shows the text at about its true size."""
    main = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    left = figure.subplotpars.left * figure.get_figwidth()
    right = 0.25 if len(main) == len(figure.axes) else 0.45
    top = 0.95 if figure.get_suptitle() else 0.55
    bottom = 0.55 + sum(0.11 * len(legend.get_texts()) for legend in figure.legends)
    height = top + bottom + _NARROW_PANEL * len(main)
    figure.set_size_inches(_NARROW, height)
    figure.subplots_adjust(left / _NARROW, bottom / height, 1 - right / _NARROW, 1 - top / height, hspace=0.35)
    if len(main) > 1:
        column = figure.add_gridspec(len(main), 1)
        for place, axes in enumerate(main):
            axes.set_subplotspec(column[place])
    for title in [*figure.texts, *(axes.title for axes in main)]:
        title.set(text=fill(title.get_text(), _NARROW_LINE), fontsize=11)
    for heading in figure.texts:
        heading.set_y(1 - 0.1 / height)
    for legend in figure.legends:
        legend.set_loc("lower center")


def one_population(fit: Fit, population: str | None, *tables: xr.DataArray) -> tuple[Mortality, list[xr.DataArray]]:
    require_choice("population", population, fit.data.populations or [None])
    if population is None:
        return fit.data, list(tables)
    return members(fit.data)[fit.data.populations.index(population)], [t.sel(population=population) for t in tables]


def fan(
    axes: Axes,
    observed: xr.DataArray,
    fitted: xr.DataArray,
    central: xr.DataArray,
    draws: xr.DataArray,
    *,
    colour: str,
) -> None:
    axes.plot(observed["year"].values, observed.values, ".", ms=3, color=colour, alpha=0.6)
    for line in (fitted, central):
        axes.plot(line["year"].values, line.values, color=colour, lw=1.2)
    for lower, upper in np.quantile(draws.values, np.transpose([1 - _LEVELS, 1 + _LEVELS]) / 2, axis=0):
        axes.fill_between(draws["year"].values, lower, upper, color=colour, alpha=0.17, lw=0)
    tidy(axes)


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.grid(alpha=0.2)


def panels(titles: list[str], height: float = 2.7, heading: str = "") -> tuple[Figure, list[Axes]]:
    columns = len(titles) if len(titles) <= 4 else 3
    rows = -(-len(titles) // columns)
    figure = ReportFigure((min(11, 5.5 * columns), height * rows), top=0.65 if heading else 0.4)
    figure.suptitle(heading, parse_math=False)
    every = [figure.add_subplot(rows, columns, number + 1) for number in range(len(titles))]
    for axes, title in zip(every, titles, strict=True):
        axes.set_title(title, y=1, parse_math=False)
    return figure, every


def log_scale(axes: Axes) -> None:
    """With plain decimals. Call it after plotting."""
    axes.set_yscale("log")
    decades = np.ptp(np.log10(axes.get_ylim()))
    if decades < 0.7:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def middle_ages(data: Mortality) -> NDArray:
    return data.ages + np.where(np.isfinite(data.widths), data.widths - 1, 0) / 2
