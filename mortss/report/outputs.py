"""The folder of files that a run leaves."""

import base64
from collections.abc import Callable
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from mortss._files import replacing
from mortss.report.digest import Digest, digest
from mortss.results.fit import Fit
from mortss.results.fits import Fits

_MOST_ILLUSTRATED = 12  # populations with a section of their own in the page


def write_outputs(
    result: Fit | Fits, folder: Path, horizon: int, draws: int, seed: int, progress: Callable[[str], None]
) -> dict[str, Digest]:
    """Forecast each fit and write every file. None replaces an earlier one until all are complete."""
    fits = result if isinstance(result, Fits) else Fits({result.data.name: result})
    digests = {}
    for number, (name, fit) in enumerate(fits.items()):
        progress(f"{name}: forecasting")
        digests[name] = digest(fit, fit.forecast(horizon, draws, seed), illustrated=number < _MOST_ILLUSTRATED)
    progress("writing")

    def stacked(table: Callable[[Digest], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat({name: table(each) for name, each in digests.items()}, names=["population"]).reset_index(0)

    tables = {
        "summary.csv": fits.summary.reset_index(),
        "params.csv": stacked(lambda each: each.fit.params.reset_index()),
        "factors.csv": stacked(lambda each: each.fit.factors.reset_index()),
        "forecast.csv": stacked(lambda each: each.rates),
        "life_expectancy.csv": stacked(lambda each: each.life_expectancy),
    }
    page = _page(fits, digests, draws, seed)
    with ExitStack() as stack:

        def staged(name: str) -> Path:
            return stack.enter_context(replacing(folder / name))

        for name, table in tables.items():
            table.assign(population=table["population"].map(_as_text)).to_csv(staged(name), index=False)
        result.save(staged("fit.nc"))
        staged("fan_chart.png").write_bytes(next(iter(digests.values())).pictures["fan"])
        staged("report.html").write_text(page, encoding="utf-8")
    return digests


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")) else cell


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
