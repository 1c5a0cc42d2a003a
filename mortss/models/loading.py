"""Models from model files, and fits from saved files."""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

import mortss
from mortss._files import PathLike
from mortss._words import listing, require_choice
from mortss.curves.law import saved_law
from mortss.data.readers.text import read_text
from mortss.errors import DataError, ModelError
from mortss.models import format_1
from mortss.results import netcdf
from mortss.results.fit import Fit
from mortss.results.fits import Fits
from mortss.results.labelled import labelled
from mortss.results.stack import Row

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
    "fixed": dict,
    "start": dict,
}


def load(path: PathLike, *, law: Callable | Sequence[Callable] | None = None) -> Any:
    """The Fit or Fits that `save` wrote.

    law: the function of a fit of `ms.Law`, or a list of them. A file holds no code, so without it such a fit has its
        tables but cannot forecast.
    """
    laws: list[Any] = []
    if law is not None:
        laws = list(law) if isinstance(law, list | tuple) else [law]
    if not all(map(callable, laws)):
        raise ModelError(f"law must be the function that was given to ms.Law, not {law!r}.")
    saved = netcdf.read(path, lambda spec, *rest: format_1.origins(model_from_spec(spec), *rest))
    outcomes = restore(saved, laws)
    _require_used(laws, outcomes, path)
    fits = Fits(outcomes)
    return fits if saved.many else next(iter(fits.values()))


def restore(saved: netcdf.Saved, laws: Sequence[Callable]) -> dict[str, Row | str]:
    """Each population's fit, or the reason it has none. Fits that shared a reference go on sharing it."""
    found: dict[int, tuple[str, Row | str]] = dict(saved.failures)
    references: dict[int | None, Fit | None] = {None: None}
    # A reference comes after those that lean on it.
    for part in sorted(saved.parts, key=lambda part: -(part.reference or np.inf)):
        if part.reference is not None and part.reference not in references:
            references[part.reference] = labelled(cast(Row, found[part.reference][1]))
        reference = references[part.reference]
        spec = part.spec | ({"reference": reference} if "reference" in part.spec else {})
        records = replace(part.stack.records, reference=reference)
        stack = replace(part.stack, model=model_from_spec(spec, laws), records=records)
        for index, (place, name) in enumerate(zip(part.places, part.names, strict=True)):
            found[place] = name, Row(stack, index)
    return dict(found[place] for place in range(saved.populations))


def _require_used(laws: list[Callable], outcomes: dict[str, Row | str], path: PathLike) -> None:
    stacks = {id(row.stack): row.stack for row in outcomes.values() if isinstance(row, Row)}.values()
    models = [stack.model for stack in stacks] + [
        stack.records.reference.model for stack in stacks if stack.records.reference
    ]
    used = [law for model in models for law in model._laws]
    if unused := [getattr(law, "__name__", law) for law in laws if law not in used]:
        raise ModelError(f"{listing(unused)} is not the law that {path} was fitted with: it gives other rates.")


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
                "'auto'; half_life and starts as numbers; and fixed and start as tables of values by name."
            )
        model_from_spec(spec)
    except (tomllib.TOMLDecodeError, DataError, ModelError) as error:
        raise ModelError(f"{path}: {error}") from None
    return spec, use


def model_from_spec(spec: Any, laws: Sequence[Callable] = ()) -> "Model":
    arguments = dict(spec) if isinstance(spec, dict) else {"curve": spec}
    if (dynamics := arguments.get("dynamics")) is not None:
        arguments["dynamics"] = _build(
            "type", "_process", dynamics if isinstance(dynamics, dict) else {"type": dynamics}
        )
    if arguments.get("model") is not None:
        arguments["model"] = model_from_spec(arguments["model"], laws)
    if isinstance(arguments.get("reference"), str):
        arguments["reference"] = load(arguments["reference"])
    if isinstance(arguments.get("models"), list):
        arguments["models"] = [model_from_spec(member, laws) for member in arguments["models"]]
    if isinstance(arguments.get("law"), dict):
        arguments["law"] = saved_law(arguments, laws)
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
