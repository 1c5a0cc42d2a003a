"""From the text of options to the library's arguments."""

import re
from itertools import product
from pathlib import Path
from typing import Any

from mortss._words import listing, require_choice
from mortss.data.mortality import Mortality, Range, concat
from mortss.data.read import read, sources
from mortss.errors import DataError, ModelError
from mortss.models.base import Model
from mortss.models.loading import model_from_spec, read_model_file

_CURVES = {"lc": "LeeCarter", "cbd": "CBD", "pfm": "PFM", "hp": "HeligmanPollard", "lilee": "LiLee"}
_DYNAMICS = {"rw": "RandomWalk", "var": "VAR", "diffvar": "DiffVAR", "vecm": "VECM", "arima": "ARIMA"}


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def model(
    name: str,
    noise: str | None,
    dynamics: str | None,
    settings: dict[str, Any],
    *,
    joint: bool = False,
    shared: bool = False,
) -> tuple[Model, dict[str, Any]]:
    """The model, and what its file says about the data and the method."""
    if name.lower().endswith(".toml") or Path(name).is_file():
        spec, use = read_model_file(name)
    elif _standard(name, _CURVES) in _CURVES:
        spec, use = {"curve": _CURVES[_standard(name, _CURVES)]}, {}
    else:
        raise ModelError(f"--model must be {listing(_CURVES)} or a .toml file, not {name!r}.")
    if dynamics or settings:
        process = spec.get("dynamics", "RandomWalk")
        process = process if isinstance(process, dict) else {"type": process}
        if dynamics := dynamics or ("vecm" if "rank" in settings else None):
            require_choice("--dynamics", short := _standard(dynamics, _DYNAMICS), _DYNAMICS)
            process = process if process["type"] == _DYNAMICS[short] else {"type": _DYNAMICS[short]}
        spec = spec | {"dynamics": process | settings}
    if (joint or shared) and spec["curve"] not in ("Joint", "LiLee"):
        spec = {"curve": "Joint", "dynamics": spec.pop("dynamics", None), "model": spec}
    return model_from_spec(spec | given(noise=noise, shared=shared or None)), use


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


def year_list(text: str | None) -> list[int] | None:
    if text is None:
        return None
    matches = [re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", part.strip()) for part in text.split(",")]
    spans = [range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0) for match in matches]
    if not all(spans):
        raise DataError(f"--exclude-years takes years and ranges like 1918,1940-1945, not {text!r}.")
    return [year for years in spans for year in years]


def populations(paths: list[Path], sex: str | None, ages: Range | None, years: Range | None) -> Mortality:
    found: dict[str, Mortality] = {}
    sexes: list[Any] = ["female", "male"] if sex == "both" else sex.split(",") if sex else [None]
    groups = sources(paths)
    for source, each in product(groups, sexes):
        data = read(source, sex=each, ages=ages, years=years)
        for member in [data[name] for name in data.populations] or [data]:
            name = member.name
            if len(sexes) > 1 and data.populations:
                name = f"{name} {member.sex}"
            elif len(sexes) > 1 and len(groups) == 1:
                name = member.sex
            if name in found:
                raise DataError(f"Two populations are called {name!r}. Rename a file or folder.")
            found[name] = member
    return concat(found) if len(found) > 1 else next(iter(found.values()))
