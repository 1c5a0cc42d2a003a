"""The folder of files of a fit and its forecast."""

import base64
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from mortss.report.digest import Digest, digest
from mortss.report.folder import Content, write_folder
from mortss.results.fit import Fit
from mortss.results.fits import Fits

_MOST_ILLUSTRATED = 12  # populations with a section of their own in the page


def write_outputs(
    result: Fit | Fits,
    folder: Path,
    horizon: int,
    draws: int,
    seed: int,
    progress: Callable[[str], None],
    all_causes: bool,
) -> dict[str, Digest]:
    """Forecast each fit and write every file. Rates that are not of `all_causes` have no life expectancy."""
    fits = result if isinstance(result, Fits) else Fits({result.data.name: result})
    digests = {}
    for number, (name, fit) in enumerate(fits.items()):
        progress(f"{name}: forecasting")
        forecast = fit.forecast(horizon, draws, seed)
        digests[name] = digest(name, fit, forecast, illustrated=number < _MOST_ILLUSTRATED, all_causes=all_causes)
    progress("writing")
    files: dict[str, Content] = {
        "summary.csv": fits.summary.reset_index(),
        "params.csv": pd.concat({name: fit.params for name, fit in fits.items()}, names=["population"]).reset_index(),
        "factors.csv": pd.concat({name: fit.factors for name, fit in fits.items()}, names=["population"]).reset_index(),
        "forecast.csv": pd.concat([each.rates for each in digests.values()]),
        "life_expectancy.csv": pd.concat([each.life_expectancy for each in digests.values()]),
        "fit.nc": result.save,
        "fan_chart.png": next(iter(digests.values())).pictures["fan"][0],
        "report.html": _page(fits, digests, draws, seed),
    }
    write_folder(folder, files)
    return digests


def _page(fits: Fits, digests: dict[str, Digest], draws: int, seed: int) -> str:
    environment = Environment(loader=PackageLoader("mortss.report", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters["png"] = lambda image: "data:image/png;base64," + base64.b64encode(image).decode()
    environment.filters["figure"] = lambda value, spec: "\u2013" if pd.isna(value) else format(value, spec)
    return environment.get_template("report.html").render(
        summary=fits.summary,
        sections={name: each for name, each in digests.items() if each.pictures},
        draws=draws,
        seed=seed,
        versions={package: version(package) for package in ("mortss", "jax", "numpy")},
    )
