"""Models from model files, and fits from saved files."""

import tomllib
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mortss
from mortss._files import PathLike
from mortss._words import listing, require_choice
from mortss.data.readers.text import read_text
from mortss.errors import DataError, ModelError
from mortss.models import format_1
from mortss.results import netcdf
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.posterior import Posterior

if TYPE_CHECKING:
    from mortss.models.base import Model

# What a model file may say about its use, which the command line takes as defaults.
_USE: dict[str, Any] = {
    "method": str,
    "sex": str,
    "ages": list,
    "years": list,
    "exclude_years": list,
    "shocks": (list, str),
    "half_life": (int, float),
    "starts": int,
}


def load(path: PathLike) -> Any:
    """The Fit or Fits that `save` wrote."""
    saved = netcdf.read(path, lambda spec, *rest: format_1.origins(model_from_spec(spec), *rest))
    references: dict[int, Any] = {}
    outcomes = {entry.name: restore(entry, references) for entry in saved.entries}
    return Fits(outcomes) if saved.many else next(iter(outcomes.values()))


def restore(entry: netcdf.Entry, references: dict[int, Any]) -> Fit | str:
    """`references` keeps those that are restored already, so that fits go on sharing theirs."""
    if entry.data is None or entry.record is None:
        return entry.failure
    if entry.reference is not None and id(entry.reference.record) not in references:
        references[id(entry.reference.record)] = restore(entry.reference, references)
    reference = entry.reference and references[id(entry.reference.record)]
    spec = entry.model | ({"reference": reference} if "reference" in entry.model else {})
    parts = model_from_spec(spec), entry.data, replace(entry.record, reference=reference)
    return Posterior(*parts, entry.groups) if entry.groups else Fit(*parts)


def read_model(path: PathLike) -> "Model":
    """The model in a TOML model file."""
    return model_from_spec(read_model_file(path)[0])


def read_model_file(path: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    """A model file's specification, checked, and its [fit] table."""
    try:
        spec = tomllib.loads(read_text(Path(path)))
        use = spec.pop("fit", {})
        if not isinstance(use, dict) or any(not isinstance(value, _USE.get(key, ())) for key, value in use.items()):
            raise ModelError(
                "[fit] takes method and sex as text; ages, years and exclude_years as lists; shocks as a list or "
                "'auto'; and half_life and starts as numbers."
            )
        model_from_spec(spec)
    except (tomllib.TOMLDecodeError, DataError, ModelError) as error:
        raise ModelError(f"{path}: {error}") from None
    return spec, use


def model_from_spec(spec: Any) -> "Model":
    arguments = dict(spec) if isinstance(spec, dict) else {"curve": spec}
    if (dynamics := arguments.get("dynamics")) is not None:
        arguments["dynamics"] = _build(
            "type", "_process", dynamics if isinstance(dynamics, dict) else {"type": dynamics}
        )
    if arguments.get("model") is not None:
        arguments["model"] = model_from_spec(arguments["model"])
    if isinstance(arguments.get("reference"), str):
        arguments["reference"] = load(arguments["reference"])
    if isinstance(arguments.get("models"), list):
        arguments["models"] = [*map(model_from_spec, arguments["models"])]
    return _build("curve", "_estimate", arguments)


def _build(key: str, mark: str, table: dict[str, Any]) -> Any:
    """The public class named by `table[key]`, which must have the method `mark`. So a new model needs no registry."""

    public = vars(mortss)["__all__"]

    def qualifies(name: Any) -> bool:
        return name in public and name[0].isupper() and name != "Model" and hasattr(getattr(mortss, name), mark)

    arguments = dict(table)
    if not qualifies(name := arguments.pop(key, None)):
        require_choice(key, name, [own for own in public if qualifies(own)])
    kind = getattr(mortss, name)
    known = {field.name: field for field in fields(kind) if not field.name.startswith("_")}
    if unknown := [argument for argument in arguments if argument not in known]:
        raise ModelError(f"{name} has no setting {listing(unknown)}. Its settings: {listing(known, 12) or 'none'}.")
    required = [field.name for field in known.values() if field.default is field.default_factory is MISSING]
    if absent := [argument for argument in required if argument not in arguments]:
        raise ModelError(f"{name} needs a {listing(absent)}.")
    return kind(**arguments)
