"""From the text of options to the library's arguments."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from mortss._words import listing, require_choice
from mortss.actuarial.bands import MOST_BANDS
from mortss.cli.advice import for_the_option
from mortss.cli.groups import Assumptions, Layout, Parts, PaymentOptions, Reading
from mortss.data.kinds import likely_records
from mortss.data.members import read_members
from mortss.data.mortality import Mortality, Range
from mortss.data.read import read
from mortss.data.records import read_records
from mortss.data.tables import AXES
from mortss.data.yield_curve import read_yield_curve
from mortss.errors import DataError, ModelError, warn
from mortss.models.base import Model
from mortss.models.loading import load, model_from_spec, read_model_file
from mortss.results.fit import Fit

_CURVES = {"smooth": "SmoothTrend", "lc": "LeeCarter", "cbd": "CBD", "pfm": "PFM", "hp": "HeligmanPollard"}
_CURVES |= {"apc": "APC", "rh": "RenshawHaberman", "m6": "M6", "m7": "M7", "plat": "Plat", "lilee": "LiLee"}
_BENCHMARKS = {"hu": "HyndmanUllah", "rwd": "RandomWalkByAge", "nochange": "NoChange"}
_MODELS = _CURVES | _BENCHMARKS
_DYNAMICS = {"rw": "RandomWalk"} | {name.lower(): name for name in ("LocalTrend", "VAR", "DiffVAR", "VECM", "ARIMA")}


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def model(name: str, parts: Parts) -> tuple[Model, dict[str, Any]]:
    """The model, and what its file says about the data and the method."""
    if name.lower().endswith(".toml") or Path(name).is_file():
        spec, use = read_model_file(name)
    elif (short := _standard(name, _MODELS)) in _MODELS:
        spec, use = {"curve": _MODELS[short]}, {}
    else:
        raise ModelError(f"--model must be {listing(_MODELS, 20)} or a .toml file, not {name!r}.")
    if (settings := dynamics_settings(parts)) or parts.dynamics:
        process = spec.get("dynamics", "RandomWalk")
        process = process if isinstance(process, dict) else {"type": process}
        if dynamics := parts.dynamics or ("vecm" if "rank" in settings else None):
            require_choice("--dynamics", short := _standard(dynamics, _DYNAMICS), _DYNAMICS)
            process = process if process["type"] == _DYNAMICS[short] else {"type": _DYNAMICS[short]}
        spec = spec | {"dynamics": process | settings}
    order = parts.cohort if parts.cohort in ("arima", "ar") else whole_numbers("--cohort", parts.cohort)
    spec = spec | given(discrepancy=parts.discrepancy or None, cohort=order)
    if (parts.joint or parts.shared) and spec["curve"] not in ("Joint", "LiLee"):
        spec = {"curve": "Joint", "dynamics": spec.pop("dynamics", None), "model": spec}
    if parts.reference:
        if spec != {"curve": "SmoothTrend"} or parts.pool:
            raise ModelError("--reference takes the place of a model, so leave out --model and its parts.")
        spec = {"curve": "Relative", "reference": str(parts.reference)}
    spec |= given(noise=parts.noise, shared=parts.shared or None)
    return model_from_spec({"curve": "Pooled", "model": spec} if parts.pool else spec), use


def rivals(names: list[str], parts: Parts, method: str | None) -> tuple[dict[str, Model], dict[str, str]]:
    """The models of a backtest and their methods. A benchmark has no parts, and all share one choice of data."""
    models, methods = {}, {}
    for name in (own.strip() for listed in names for own in listed.split(",")):
        label = Path(name).stem
        if label in models:
            raise ModelError(f"--model has {label} twice.")
        models[label], use = model(name, Parts() if _standard(name, _MODELS) in _BENCHMARKS else parts)
        methods[label] = method or use.get("method", "one-step")
        if unused := sorted(use.keys() - {"method"}):
            warn(f"{name}: its [fit] {listing(unused)} is not applied, since all the models need the same data.")
    return models, methods


def assumptions(asked: Assumptions) -> dict[str, Any]:
    """Those that were given, as arguments of `Fit.assuming`."""
    found = given(jump_off=asked.jump_off, convergence=asked.convergence)
    if asked.long_term_rate is None:
        return found
    try:
        return found | {"long_term_rate": None if asked.long_term_rate == "none" else float(asked.long_term_rate)}
    except ValueError:
        raise ModelError(
            f"--long-term-rate takes a rate such as 0.015, or none, not {asked.long_term_rate!r}."
        ) from None


def dynamics_settings(parts: Parts) -> dict[str, Any]:
    spaces = {"alpha": span_of(parts.alpha), "beta": span_of(parts.beta)}
    return given(
        rank=rank(parts.rank),
        lags=parts.lags,
        deterministic=parts.deterministic,
        stable=False if parts.unstable else None,
        **spaces,
    )


def fixed_values(pairs: list[str] | None) -> dict[str, float] | None:
    """Each pair is like drift[k2]=0."""
    values = {}
    for pair in pairs or ():
        name, _, value = pair.rpartition("=")
        try:
            values[name.strip()] = float(value)
        except ValueError:
            raise ModelError(f"--fix takes a name and a number, such as 'drift[k2]=0', not {pair!r}.") from None
    return values or None


def saved_estimates(path: Path | None) -> dict[str, Any] | None:
    if path is None:
        return None
    if not isinstance(fit := load(path), Fit):
        raise ModelError(f"--start takes the fit of one population, and {path} has several.")
    return fit.estimates


def require_for_posterior(use: dict[str, Any]) -> None:
    """`use` is a model file's [fit] table."""
    if unusable := [name for name in ("fixed", "start", "starts") if name in use]:
        raise ModelError(f"A posterior takes no {listing(unusable)}. Leave that out of the model file's [fit].")


def rank(text: str | None) -> int | str | None:
    return int(text) if text and text.isdecimal() else text


def span_of(columns: list[str] | None) -> list[dict[str, float]] | None:
    """Each column is like a=1,b=-1. A bare name has weight 1."""
    try:
        terms = [[term.partition("=") for term in column.split(",")] for column in columns or ()]
        return [{name.strip(): float(weight or 1) for name, _, weight in column} for column in terms] or None
    except ValueError:
        raise ModelError(f"Write each --alpha or --beta like k1_male=1,k1_female=-1, not {columns}.") from None


def _standard(name: str, choices: dict[str, str]) -> str:
    """The short name, also for a class's name in any case."""
    word = re.sub(r"[-_ ]", "", name.lower())
    return next((short for short, full in choices.items() if word in (short, full.lower())), name)


def span(option: str, text: str | None) -> Range | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d{0,6})[-:](\d{0,6})\+?", text.strip())):
        raise DataError(f"{option} takes a range like 0-95 or 1950-2014, not {text!r}.")
    return int(match[1]) if match[1] else None, int(match[2]) if match[2] else None


def whole_numbers(option: str, text: str | None) -> list[int] | None:
    if text is None:
        return None
    matches = [re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", part.strip()) for part in text.split(",")]
    spans = [range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0) for match in matches]
    if not all(spans):
        raise DataError(f"{option} takes whole numbers and ranges, like 3,10-12, not {text!r}.")
    return [year for years in spans for year in years]


def ranges(reading: Reading, use: dict[str, Any]) -> dict[str, Any]:
    """Any sex, ages and years. What `use`, from a model file, says of them is a default, and is taken out of it."""
    found = given(sex=reading.sex, ages=span("--ages", reading.ages), years=span("--years", reading.years))
    found = {name: use.pop(name) for name in ("sex", "ages", "years") if name in use} | found
    if sex := found.get("sex"):
        found["sex"] = ["female", "male"] if sex == "both" else sex.split(",")
    return found


def data(paths: list[Path], reading: Reading, use: dict[str, Any], may_be_records: bool = False) -> Mortality:
    if asks_for_records(reading) or (may_be_records and likely_records(paths[0], reading.encoding)):
        return records(paths, reading, ranges(reading, use))
    if reading.times or reading.dates:
        raise DataError("--times and --dates are for a row for each person. For such records, give their --period too.")
    conventions = {
        name: getattr(reading, name)
        for name in ("cause", "sheet", "exposure", "per", "decimal", "encoding", "suppressed_below", "year")
    }
    return read(paths, **ranges(reading, use), **conventions, **_steering(reading))


def asks_for_records(reading: Reading) -> bool:
    roles = {text.partition("=")[0] for text in reading.column or ()}
    return bool(reading.period or reading.bands or reading.died or roles & {"start", "death", "exit", "status"})


def records(paths: list[Path], reading: Reading, wanted: dict[str, Any]) -> Mortality:
    """`wanted` is what `ranges` gives."""
    if len(paths) > 1:
        raise DataError("A scheme's records must be in one file. Put them together.")
    names = ("cause", "exposure", "per", "suppressed_below", "year")
    if unused := [f"--{name.replace('_', '-')}" for name in names if getattr(reading, name) is not None]:
        raise DataError(f"A row for each person takes no {listing(unused)}.")
    years = wanted.pop("years", None)
    if years and reading.period:
        raise DataError("Give the records' --period, and no --years.")
    how = {name: getattr(reading, name) for name in ("sheet", "decimal", "encoding", "dates", "died", "times")}
    period = _period(reading.period) if reading.period else years
    return read_records(paths[0], period, bands=_bands(reading.bands), **wanted, **how, **_steering(reading))


def _period(text: str) -> tuple[str, str]:
    end = r"(\d{4}(?:-\d\d-\d\d)?)"
    if not (found := re.fullmatch(rf"{end} ?(?:[-:,/ ]|\.\.|to) ?{end}", text.strip())):
        raise DataError(f"--period takes its first and last days, like 2016-01-01:2023-12-31, not {text!r}.")
    return found[1], found[2]


def _bands(text: str | None) -> int | list[float] | None:
    if text is None:
        return None
    if text.isdecimal() and int(text) <= MOST_BANDS:
        return int(text)
    try:
        return [float(amount) for amount in text.split(",")]
    except ValueError:
        raise DataError(f"--bands takes amounts like 5000,15000, or how many bands, not {text!r}.") from None


def members(path: Path, layout: Layout, date: Any) -> pd.DataFrame:
    how = {name: getattr(layout, name) for name in ("sheet", "decimal", "encoding", "times", "dates")}
    return read_members(path, date=date, **how, **_steering(layout))


def interest(terms: PaymentOptions, layout: Layout) -> Any:
    if terms.yield_curve is None:
        return 0.02 if terms.interest is None else terms.interest
    if terms.interest is not None:
        raise ModelError("Give --interest or --yield-curve, and not both.")
    with for_the_option("curve"):
        return read_yield_curve(
            terms.yield_curve,
            columns=pairs("--curve-column", terms.curve_column, "rate=Euro"),
            per=terms.curve_per,
            sheet=terms.curve_sheet,
            header=whole_numbers("--curve-header", terms.curve_header),
            decimal=layout.decimal,
            encoding=layout.encoding,
        )


def factor_by_age(text: str) -> float | dict[float, float]:
    try:
        if "=" not in text:
            return float(text)
        return {float(age): float(factor) for age, factor in (pair.split("=") for pair in text.split(","))}
    except ValueError:
        raise ModelError(f"--scaling takes a factor like 0.9, male=0.9 or 60=0.8,90=1, not {text!r}.") from None


def table_columns(texts: list[str] | None) -> dict[str, Any]:
    """`read_table`'s columns, from those like age=Vek, and its column, from any other."""
    named = [text for text in texts or () if text.partition("=")[0] in AXES and "=" in text]
    others = [text for text in texts or () if text not in named]
    return {"columns": pairs("--column", named, "age=Vek"), "column": others[-1] if others else None}


def _steering(asked: Reading | Layout) -> dict[str, Any]:
    return {
        "columns": pairs("--column", asked.column, "exposure=risk"),
        "header": whole_numbers("--header", asked.header),
        "sexes": pairs("--sexes", asked.sexes, "H=male"),
    }


def pairs(option: str, texts: list[str] | str | None, example: str) -> dict[str, str] | None:
    """From a repeated option, or from one with commas."""
    parts = [text.partition("=") for text in (texts.split(",") if isinstance(texts, str) else texts or ())]
    if not all(value for _, _, value in parts):
        raise DataError(f"Write each {option} like {example}, not {texts}.")
    return {name: value for name, _, value in parts} or None


def omissions(exclude_years: str | None, shocks: str | None = None, half_life: float | None = None) -> dict[str, Any]:
    words: dict[Any, Any] = {"auto": "auto", "none": []}
    years = words[shocks] if shocks in words else whole_numbers("--shocks", shocks)
    return given(exclude_years=whole_numbers("--exclude-years", exclude_years), shocks=years, half_life=half_life)
