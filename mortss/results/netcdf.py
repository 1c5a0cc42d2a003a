"""The saved-fit format. docs/saved-fits.md describes it; a change to it needs a new version and a migration."""

import json
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from mortss._files import PathLike, replacing
from mortss.data.mortality import Mortality
from mortss.errors import DataError
from mortss.forecast.origins import ORIGINS
from mortss.results.record import Facts, Labels, Record
from mortss.results.textbook import StateSpace

FORMAT_VERSION = 1


class Entry(NamedTuple):
    """A population's fit, or the reason it has none."""

    name: str
    model: dict[str, Any]
    data: Mortality | None
    record: Record | None
    failure: str = ""
    groups: dict[str, xr.Dataset] | None = None  # a posterior's


class Saved(NamedTuple):
    entries: list[Entry]
    many: bool


def write(path: PathLike, saved: Saved) -> None:
    """Fits of one model and shape are stacked, since a netCDF group costs more to write than a small fit to make."""
    alike, failures = defaultdict(list), []
    groups: dict[str, xr.Dataset] = {}
    for place, entry in enumerate(saved.entries):
        if entry.data is None or entry.record is None:
            failures.append([place, entry.name, entry.failure])
            continue
        arrays, record = _internal_arrays(entry.record), entry.record
        layout = {name: np.shape(array) for name, array in arrays.items()}
        attrs = {"model": entry.model, "origin": type(record.origin).__name__, "layout": layout}
        coords = [variable.values.tolist() for variable in entry.data.deaths.coords.variables.values()]
        key = json.dumps(attrs), json.dumps([record.labels, coords, record.roots.size, entry.data._weights is None])
        alike[key].append((place, entry, np.concatenate([*map(np.ravel, arrays.values())], dtype=float)))
        groups |= {f"/posterior_{place}/{name}": group for name, group in (entry.groups or {}).items()}
    for number, ((attrs_text, _), members) in enumerate(alike.items()):
        groups[f"/part_{number}"] = _stacked(*zip(*members, strict=True)).assign_attrs(about=attrs_text)
    header = {"mortss_format": FORMAT_VERSION, "mortss_version": version("mortss"), "many": int(saved.many)}
    groups["/"] = xr.Dataset(attrs={**header, "fits": len(saved.entries), "failures": json.dumps(failures)})
    with replacing(path) as scratch:
        xr.DataTree.from_dict(groups).to_netcdf(scratch, engine="h5netcdf")


def read(path: PathLike) -> Saved:
    if not Path(path).is_file():
        raise DataError(f"{path} is not a file.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False, phony_dims="sort") as opened:
            tree = opened.load() if opened.attrs.get("mortss_format") == FORMAT_VERSION else opened
    except (OSError, ValueError, KeyError, RuntimeError, TypeError):
        raise DataError(f"{path} is not a saved mortss fit, or it is damaged or cut short.") from None
    if "mortss_format" not in tree.attrs:
        raise DataError(f"{path} is a netCDF file, but not a saved mortss fit.")
    if tree.attrs["mortss_format"] != FORMAT_VERSION:
        raise DataError(
            f"{path} is in format {tree.attrs['mortss_format']}, and this mortss reads up to format "
            f"{FORMAT_VERSION}. Upgrade mortss."
        )
    try:
        entries = {at: Entry(name, {}, None, None, why) for at, name, why in json.loads(tree.attrs["failures"])}
        for name, node in tree.children.items():
            entries |= _unstacked(node.to_dataset(), tree) if name.startswith("part_") else {}
        return Saved([entries[place] for place in range(tree.attrs["fits"])], bool(tree.attrs["many"]))
    except (LookupError, ValueError, TypeError) as error:
        raise DataError(f"{path} is damaged: part of the fit is missing ({error}).") from None


def _stacked(places: tuple, entries: tuple, internals: tuple) -> xr.Dataset:
    cells, labels = entries[0].data.deaths, entries[0].record.labels
    tables = {
        "deaths": (cells.dims, lambda entry: entry.data.deaths.values),
        "exposures": (cells.dims, lambda entry: entry.data.exposures.values),
        "rates": (cells.dims, lambda entry: entry.record.rates),
        "residuals": (cells.dims, lambda entry: entry.record.residuals),
        "factors": (("year", "factor"), lambda entry: entry.record.factors),
        "states": (("year", "state"), lambda entry: entry.record.states),
        "loadings": (("row", "state"), lambda entry: entry.record.loadings),
        "params": (("parameter", "quantity"), lambda entry: entry.record.params),
        "roots": (("root", "part"), lambda entry: np.stack([entry.record.roots.real, entry.record.roots.imag], 1)),
    }
    if entries[0].data._weights is not None:
        tables["weights"] = cells.dims, lambda entry: entry.data._weights
    variables: dict[str, Any] = {
        name: (("fit", *dims), np.stack([*map(get, entries)])) for name, (dims, get) in tables.items()
    }
    facts = [_facts(place, entry.data, entry.record.facts) for place, entry in zip(places, entries, strict=True)]
    variables |= {"facts": ("fit", np.array(facts, object)), "internal": (("fit", "element"), np.stack(internals))}
    names = {"fit": [entry.name for entry in entries], **labels._asdict()}
    return xr.Dataset(
        variables, {**cells.coords, **{axis: np.array(own, object if own else str) for axis, own in names.items()}}
    )


def _facts(place: int, data: Mortality, facts: Facts) -> str:
    extras = facts.extras | ({} if data._all_causes else {"all_causes": False})
    return json.dumps({"place": place, "sex": data.sex, **facts._replace(extras=extras)._asdict()})


def _unstacked(part: xr.Dataset, tree: xr.DataTree) -> dict[int, Entry]:
    about, entries = json.loads(part.attrs["about"]), {}
    labels = Labels(*(part[axis].values.tolist() for axis in Labels._fields))
    tables = {str(name): table.values for name, table in part.data_vars.items()}
    blank = part["deaths"].isel(fit=0, drop=True)
    for row, name in enumerate(part["fit"].values.tolist()):
        own, facts = {key: table[row] for key, table in tables.items()}, json.loads(tables["facts"][row])
        place, sex, internal = facts.pop("place"), facts.pop("sex"), _nested(own["internal"], about["layout"])
        record = Record(
            Facts(**facts),
            labels,
            **{key: own[key] for key in ("params", "factors", "states", "rates", "residuals", "loadings")},
            roots=own["roots"] @ np.array([1, 1j]),
            state_space=StateSpace(**internal["state_space"]) if "state_space" in internal else None,
            origin=ORIGINS[about["origin"]].restored(internal["origin"]),
        )
        deaths, exposures = (blank.copy(deep=False, data=own[key]).rename(key) for key in ("deaths", "exposures"))
        posterior = tree.children.get(f"posterior_{place}")
        groups = {key: node.to_dataset() for key, node in posterior.children.items()} if posterior else None
        data = Mortality(deaths, exposures, name, sex, own.get("weights"), facts["extras"].get("all_causes", True))
        entries[place] = Entry(name, about["model"], data, record, groups=groups)
    return entries


def _internal_arrays(record: Record) -> dict[str, Any]:
    pairs = jax.tree.leaves_with_path({"origin": record.origin, "state_space": record.state_space})
    return {jax.tree_util.keystr(path, simple=True, separator="/"): leaf for path, leaf in pairs}


def _nested(flat: Any, layout: dict[str, list[int]]) -> dict[str, Any]:
    """The inverse of `_internal_arrays`, as dicts and lists."""
    top: dict[str, Any] = {}
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in layout.values()])
    for (path, shape), values in zip(layout.items(), np.split(flat, ends[:-1]), strict=True):
        *parents, name = path.split("/")
        node = top
        for parent in parents:
            node = node.setdefault(parent, {})
        node[name] = values.reshape(shape)
    return _with_lists(top)


def _with_lists(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    children = {name: _with_lists(child) for name, child in node.items()}
    return [children[str(place)] for place in range(len(node))] if all(map(str.isdecimal, node)) else children
