"""Models from model files, and fits from saved files."""

import tomllib
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from mortss._files import PathLike
from mortss._words import listing, require_choice
from mortss.data.text import read_text
from mortss.dynamics.arima import ARIMA
from mortss.dynamics.var import VAR, DiffVAR, RandomWalk
from mortss.dynamics.vecm import VECM
from mortss.errors import DataError, ModelError
from mortss.joint import Joint, LiLee
from mortss.model import Model
from mortss.presets import CBD, PFM, HeligmanPollard, LeeCarter, Level
from mortss.results import netcdf
from mortss.results.fit import Fit
from mortss.results.fits import Fits

_CURVES = {kind.__name__: kind for kind in (LeeCarter, CBD, PFM, HeligmanPollard, Level, Joint, LiLee)}
_DYNAMICS = {kind.__name__: kind for kind in (RandomWalk, VAR, DiffVAR, VECM, ARIMA)}
# What a model file may say about its use, which the command line takes as defaults.
_USE = {"method": str, "sex": str, "ages": list, "years": list, "exclude_years": list}


def load(path: PathLike) -> Any:
    """The Fit or Fits that `save` wrote."""
    saved = netcdf.read(path)
    outcomes = {entry.name: restore(entry) for entry in saved.entries}
    return Fits(outcomes) if saved.many else next(iter(outcomes.values()))


def restore(entry: netcdf.Entry) -> Fit | str:
    if entry.data is None or entry.record is None:
        return entry.failure
    return Fit(model_from_spec(entry.model), entry.data, entry.record)


def read_model(path: PathLike) -> Model:
    """The model in a TOML model file."""
    return model_from_spec(read_model_file(path)[0])


def read_model_file(path: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    """A model file's specification, checked, and its [fit] table."""
    try:
        spec = tomllib.loads(read_text(Path(path)))
        use = spec.pop("fit", {})
        if not isinstance(use, dict) or any(not isinstance(value, _USE.get(key, ())) for key, value in use.items()):
            raise ModelError("[fit] takes method and sex as text, and ages, years and exclude_years as lists.")
        model_from_spec(spec)
    except (tomllib.TOMLDecodeError, DataError, ModelError) as error:
        raise ModelError(f"{path}: {error}") from None
    return spec, use


def model_from_spec(spec: dict[str, Any]) -> Model:
    arguments = dict(spec)
    if (dynamics := spec.get("dynamics")) is not None:
        arguments["dynamics"] = _build(
            _DYNAMICS, "type", dynamics if isinstance(dynamics, dict) else {"type": dynamics}
        )
    if (member := spec.get("model")) is not None:
        arguments["model"] = model_from_spec(member if isinstance(member, dict) else {"curve": member})
    return _build(_CURVES, "curve", arguments)


def _build(kinds: dict[str, Any], key: str, table: dict[str, Any]) -> Any:
    arguments = dict(table)
    name = arguments.pop(key, None)
    require_choice(key, name, kinds)
    known = {field.name: field for field in fields(kinds[name])}
    if unknown := [argument for argument in arguments if argument not in known]:
        raise ModelError(f"{name} has no setting {listing(unknown)}. Its settings: {listing(known, 12) or 'none'}.")
    required = [field.name for field in known.values() if field.default is field.default_factory is MISSING]
    if absent := [argument for argument in required if argument not in arguments]:
        raise ModelError(f"{name} needs a {listing(absent)}.")
    return kinds[name](**arguments)
