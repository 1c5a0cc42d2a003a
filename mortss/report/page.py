"""The report: one HTML page that needs no other file and no network."""

import base64
from importlib.metadata import version
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from mortss._files import PathLike, replacing
from mortss.actuarial.annuity import Interest
from mortss.errors import DataError
from mortss.report.summary import Outlook, Summary, summaries
from mortss.results.fit import Fit
from mortss.results.fits import Fits

_METHODS = {
    "one-step": "fitted in one step",
    "two-step": "fitted in two steps",
    "direct": "estimated directly",
    "nuts": "sampled by NUTS",
    "laplace": "sampled from a normal approximation",
}


def write_report(
    result: Fit | Fits,
    path: PathLike,
    horizon: int = 30,
    draws: int = 1000,
    seed: int = 0,
    *,
    jump_off: str = "fitted",
    interest: Interest = 0.02,
    long_term_rate: Any = None,
    convergence: int = 20,
) -> None:
    """Forecast a fit, a posterior or many, and write the page that the command line writes."""
    fits, outlook = as_fits(result), Outlook(horizon, draws, seed, jump_off, interest, long_term_rate, convergence)
    outlook.check(1)
    with replacing(path) as scratch:
        scratch.write_bytes(page(fits, summaries(fits, outlook), outlook).encode())


def as_fits(result: Fit | Fits) -> Fits:
    if not isinstance(result, Fit | Fits):
        raise DataError(f"Expected what fit, sample or ms.load returns, not {type(result).__name__}.")
    fits = result if isinstance(result, Fits) else Fits({result.data.name: result})
    if not fits:
        raise DataError(f"No population could be fitted. {fits.summary['status'].iloc[0].removeprefix('Not fitted: ')}")
    return fits


def page(fits: Fits, found: dict[str, Summary], outlook: Outlook) -> str:
    environment = Environment(loader=PackageLoader("mortss.report", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters["png"] = lambda image: "data:image/png;base64," + base64.b64encode(image).decode()
    environment.filters["figure"] = lambda value, spec: "\u2013" if pd.isna(value) else format(value, spec)
    return environment.get_template("report.html").render(
        overview=_overview(fits, found),
        sections=[(name, fits[name], own) for name, own in found.items() if own.drawings],
        fitted=len(fits),
        outlook=outlook,
        methods=_METHODS,
        versions={package: version(package) for package in ("mortss", "jax", "numpy", "optax", "numpyro")},
    )


def _overview(fits: Fits, found: dict[str, Summary]) -> pd.DataFrame:
    """The summary, with life expectancy at the first age in the last year. A joint fit has no single one."""
    lives = {
        name: life.iloc[(life["age"] == life["age"].min()).sum() - 1]
        for name, own in found.items()
        if len(life := own.life_expectancy) and not fits[name].data.populations
    }
    return fits.summary.join(pd.DataFrame(lives).T.reindex(columns=["year", "age", "central", "lower", "upper"]))
