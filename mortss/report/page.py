"""The report: one HTML page that needs no other file and no network."""

import base64
import re
from collections.abc import Sequence
from datetime import date
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from mortss._files import PathLike, replacing
from mortss._words import listing
from mortss.actuarial.annuity import Interest
from mortss.errors import DataError, listening
from mortss.forecast.assumptions import ASSUMED, in_words
from mortss.report.outlook import Outlook
from mortss.report.summary import Summary, summary_of
from mortss.report.trend_words import long_run, rises, source_of_trend
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.forecasts import first_forecast_year

_MOST_LISTED = 1000  # populations in the overview
_METHODS = {
    "one-step": "fitted in one step",
    "two-step": "fitted in two steps",
    "given": "at parameters that were given",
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
    jump_off: str = ASSUMED,
    interest: Interest = 0.02,
    long_term_rate: Any = ASSUMED,
    convergence: int = ASSUMED,
    checks: bool | None = None,
) -> None:
    """Forecast a fit, a posterior or many, and write one HTML page to `path`, as the command line does.

    interest: the yearly rate for the annuities, as in `annuity`.
    checks: whether to fit again, for the model's track record on these data and the answer's sensitivities. By default
        only a single SmoothTrend fit gets them.
    The other arguments are those of `Fit.forecast`.
    """
    outlook = Outlook(horizon, draws, seed, jump_off, interest, long_term_rate, convergence, checks)
    with replacing(path) as scratch, listening() as heard:
        fits = as_fits(prepared(result, outlook))
        scratch.write_bytes(page(fits, summary_of(fits, outlook), outlook, heard).encode())


def prepared(result: Fit | Fits, outlook: Outlook) -> Fit | Fits:
    """With the outlook's assumptions, once that is checked."""
    widest = max(as_fits(result).values(), key=lambda fit: fit.data._width)
    outlook.check(widest.model, widest.data)
    return result.assuming(**outlook.assumptions)


def as_fits(result: Fit | Fits) -> Fits:
    if not isinstance(result, Fit | Fits):
        raise DataError(f"Expected what fit, sample or ms.load returns, not {type(result).__name__}.")
    fits = result if isinstance(result, Fits) else Fits({result.data.name: result})
    if not fits:
        raise DataError(f"No population could be fitted. {fits.summary['status'].iloc[0].removeprefix('Not fitted: ')}")
    return fits


def experience_of(fits: Fits) -> pd.DataFrame | None:
    """Actual over expected deaths by lives and by amounts, if these are a scheme's fits."""
    if not all("amounts" in fit._record.extras for fit in fits.values()):
        return None
    return fits.actual_over_expected()


def _doubling(fits: Fits) -> list[float] | None:
    """The factor on a scheme's death rates for a pension twice as large, with its 95% limits."""
    scheme = next(iter(fits.values()))._record.extras.get("scheme")
    if scheme is None or not scheme["gradient"][1]:  # it may have no bands
        return None
    gradient, se = scheme["gradient"]
    return [2 ** (gradient + number * se) for number in (0, -1.96, 1.96)]


def page(fits: Fits, found: Summary, outlook: Outlook, heard: Sequence[str], command: str = "") -> str:
    """`heard` are the warnings that were given on the way to it."""
    general, particular = _warnings(fits, found, heard)
    overview = _overview(fits, found, outlook)
    return rendered(
        "report.html",
        "Mortality forecast",
        command or _python_call(outlook),
        overview=overview,
        listed=_listed(overview, particular),
        sections=[(name, fits[name], section) for name, section in found.sections.items()],
        fitted=len(fits),
        experience=experience_of(fits),
        shared={fit.data.name for fit in fits.values() if "scheme" in fit._record.extras},
        doubling=_doubling(fits),
        general_warnings=general,
        warnings=particular,
        outlook=outlook,
        methods=_METHODS,
    )


def _warnings(fits: Fits, found: Summary, heard: Sequence[str]) -> tuple[list[str], dict[str, list[str]]]:
    """Those about the whole run, and each population's others."""
    statuses = set(fits.summary["status"])  # the page has a place of its own for these
    of_populations = {caution for cautions in found.warnings.values() for caution in cautions}
    # The terminal gives a population's warnings after its name, and the page gives them beside that population.
    after_a_name = {f": {caution}" for caution in statuses | of_populations}
    general = [caution for fit in fits.values() for caution in fit.data.warnings]
    for message in heard:
        if message not in statuses and not any(text in message for text in after_a_name):
            general.append(message)
    general = list(dict.fromkeys(general))
    elsewhere = statuses | set(general)
    return general, {name: [text for text in texts if text not in elsewhere] for name, texts in found.warnings.items()}


def rendered(template: str, title: str, command: str, **content: Any) -> str:
    """Every text in `content` is escaped."""
    environment = Environment(loader=PackageLoader("mortss.report", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters["png"] = lambda image: "data:image/png;base64," + base64.b64encode(image).decode()
    environment.filters["figure"] = lambda value, spec: "\u2013" if pd.isna(value) else format(value, spec)
    environment.filters["listing"] = listing
    environment.filters["files"] = _files
    environment.filters["in_words"] = in_words
    environment.filters["rises"] = rises
    environment.filters["long_run"] = long_run
    environment.filters["source_of_trend"] = source_of_trend
    versions = {package: version(package) for package in ("mortss", "jax", "numpy", "optax", "numpyro")}
    about = {"title": title, "command": command, "today": date.today().isoformat(), "versions": versions}
    return environment.get_template(template).render(about | content)


def _files(notes: tuple[str, ...]) -> str:
    """The reader begins a note with each file's path and its count of rows."""
    found = filter(None, (re.match(r"(?:.*[/\\])?(.+?): [\d,]+ rows?\b", note) for note in notes))
    return listing(list(dict.fromkeys(own[1] for own in found)), 4)


def _python_call(outlook: Outlook) -> str:
    changed = [
        f"{name}={own!r}" for name, own in outlook._asdict().items() if repr(own) != repr(Outlook._field_defaults[name])
    ]
    return f"ms.write_report({', '.join(['fit', 'path', *changed])})"


def _listed(overview: pd.DataFrame, warnings: dict[str, list[str]]) -> pd.DataFrame:
    """The rows that the page has room for, in their order. Those that need the user's attention have first claim."""
    sound = [converged and not warnings.get(str(name)) for name, converged in overview["converged"].items()]
    return overview.take(np.sort(np.argsort(sound, kind="stable")[:_MOST_LISTED]))


def _overview(fits: Fits, found: Summary, outlook: Outlook) -> pd.DataFrame:
    """Life expectancy at the first age, in the first year that all are forecast, and later.

    Populations with a reference are ranked by it. A joint fit has no single one.
    """
    now = first_forecast_year(fits)
    lives = found.life_expectancy[found.life_expectancy["population"].isin(list(fits))]
    lives = lives[lives["age"] == lives.groupby("population")["age"].transform("min")]
    first, later = (
        lives[lives["year"] <= year].drop_duplicates("population", keep="last").set_index("population")
        for year in (now, now + outlook.years_ahead)
    )
    table = fits.summary.join(first.assign(later=later["central"], later_year=later["year"]).astype(float))
    leaning = {name: fit for name, fit in fits.items() if fit.reference is not None and not fit.data.rates_only}
    ratios = pd.Series(
        {name: fit.actual_over_expected()["ratio"].iloc[-1] for name, fit in leaning.items()}, dtype=float
    )
    table = table.assign(ratio=ratios)
    return table.sort_values("central", ascending=False, kind="stable") if leaning else table
