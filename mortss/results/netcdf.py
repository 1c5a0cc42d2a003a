"""The saved-fit format. docs/saved-fits.md describes it; a change to it needs a new version and a migration."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from mortss._files import PathLike, replacing
from mortss._observation import Emission
from mortss._structure import Form
from mortss.curves.ages import AgeGrid
from mortss.data.mortality import Mortality
from mortss.errors import DataError
from mortss.forecast.origin import Origin, Slopes, Values
from mortss.results.checksum import checksum, verify
from mortss.results.normalised import StateSpace
from mortss.results.record import Record
from mortss.statespace.system import System

FORMAT_VERSION = 2
_LABELS = ("parameter", "quantity", "factor", "state")
_TABLES = {
    "factors": ("year", "factor"),
    "states": ("year", "state"),
    "loadings": ("row", "state"),
    "params": ("parameter", "quantity"),
}
_CELLS = ("rates", "residuals")
_FACTS = [
    own.name
    for own in fields(Record)
    if own.name not in (*_LABELS, *_TABLES, *_CELLS, "roots", "state_space", "origins", "reference")
]


class Entry(NamedTuple):
    """A population's fit, or the reason it has none."""

    name: str
    model: dict[str, Any]
    data: Mortality | None
    record: Record | None
    failure: str = ""
    groups: dict[str, xr.Dataset] | None = None  # a posterior's
    reference: Any = None  # the Entry of the fit that it leans on


class Saved(NamedTuple):
    entries: list[Entry]
    many: bool


# From a format-1 fit's model, data, kind of origin, internal arrays and fitted states, to its origins.
Migration = Callable[[dict[str, Any], Mortality, str, dict[str, Any], np.ndarray], list[Origin]]


def write(path: PathLike, saved: Saved) -> None:
    """Fits of one model and shape are stacked, since a netCDF group costs more to write than a small fit to make."""
    alike, failures = defaultdict(list), []
    groups: dict[str, xr.Dataset] = {}
    everything, references = list(saved.entries), {}
    for place, entry in enumerate(everything):
        if entry.record is not None and (leans_on := entry.record.reference) is not None:
            if id(leans_on) not in references:
                references[id(leans_on)] = len(everything)
                everything.append(leans_on._entry())
            entry = entry._replace(reference=references[id(leans_on)])
        if entry.data is None or entry.record is None:
            failures.append([place, entry.name, entry.failure])
            continue
        arrays, record = _named_arrays(entry.record), entry.record
        coords = [variable.values.tolist() for variable in entry.data.deaths.coords.variables.values()]
        shapes = (
            {name: np.shape(array) for name, array in arrays.items()},
            record.roots.size,
            entry.data._weights is None,
        )
        key = (
            json.dumps({"model": entry.model}),
            json.dumps([[getattr(record, axis) for axis in _LABELS], coords, shapes]),
        )
        alike[key].append((place, entry, arrays))
        groups |= {f"/posterior_{place}/{name}": group for name, group in (entry.groups or {}).items()}
    for number, ((about, _), members) in enumerate(alike.items()):
        places, entries, arrays = zip(*members, strict=True)
        groups[f"/part_{number}"] = _tables(places, entries).assign_attrs(about=about)
        stacked = {name: np.array([own[name] for own in arrays]) for name in arrays[0]}
        groups[f"/part_{number}/arrays"] = xr.Dataset({name: (_axes(own), own) for name, own in stacked.items()})
    header = {"mortss_format": FORMAT_VERSION, "mortss_version": version("mortss"), "many": int(saved.many)}
    header |= {"checksum": "sha256", "fits": len(saved.entries), "failures": json.dumps(failures)}
    groups["/"] = xr.Dataset(attrs=header)
    content = xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf")  # in memory: on a full disk HDF5 crashes
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(content)
        file.write(checksum(content))


def read(path: PathLike, migrate: Migration | None = None) -> Saved:
    if not Path(path).is_file():
        raise DataError(f"{path} is not a file.")
    known = [1, FORMAT_VERSION] if migrate else [FORMAT_VERSION]
    verified = verify(Path(path))
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False, phony_dims="sort") as opened:
            tree = opened.load() if opened.attrs.get("mortss_format") in known else opened
    except (OSError, ValueError, KeyError, RuntimeError, TypeError):
        raise DataError(f"{path} is not a saved mortss fit, or it is damaged or cut short.") from None
    if "mortss_format" not in tree.attrs:
        raise DataError(f"{path} is a netCDF file, but not a saved mortss fit.")
    if (found := tree.attrs["mortss_format"]) not in known:
        advice = " Upgrade mortss." * bool(found != 1)
        raise DataError(f"{path} is in format {found}, and this mortss writes format {FORMAT_VERSION}.{advice}")
    if "checksum" in tree.attrs and not verified:
        raise DataError(f"{path} has lost its checksum: it is damaged or cut short, or another program has changed it.")
    try:
        entries = {at: Entry(name, {}, None, None, why) for at, name, why in json.loads(tree.attrs["failures"])}
        for name, part in tree.children.items():
            entries |= _entries(part, tree, migrate) if name.startswith("part_") else {}
        for place in sorted(entries, reverse=True):  # a reference comes after those that lean on it
            if entries[place].reference is not None:
                entries[place] = entries[place]._replace(reference=entries[entries[place].reference])
        return Saved([entries[place] for place in range(tree.attrs["fits"])], bool(tree.attrs["many"]))
    except (LookupError, ValueError, TypeError) as error:
        raise DataError(f"{path} is damaged: part of the fit is missing ({error}).") from None


def _tables(places: tuple, entries: tuple) -> xr.Dataset:
    cells, records = entries[0].data.deaths, [entry.record for entry in entries]
    axes = dict.fromkeys(_CELLS, cells.dims) | _TABLES
    tables: dict[str, Any] = {name: (dims, [getattr(own, name) for own in records]) for name, dims in axes.items()}
    tables |= {
        name: (cells.dims, [getattr(own.data, name).values for own in entries]) for name in ("deaths", "exposures")
    }
    tables["roots"] = ("root", "part"), [np.stack([own.roots.real, own.roots.imag], 1) for own in records]
    if entries[0].data._weights is not None:
        tables["weights"] = cells.dims, [entry.data._weights for entry in entries]
    variables: dict[str, Any] = {name: (("fit", *dims), np.stack(own)) for name, (dims, own) in tables.items()}
    variables["facts"] = "fit", np.array([*map(_facts, places, entries)], object)
    names = {"fit": [entry.name for entry in entries], **{axis: getattr(records[0], axis) for axis in _LABELS}}
    return xr.Dataset(
        variables, {**cells.coords, **{axis: np.array(own, object if own else str) for axis, own in names.items()}}
    )


def _facts(place: int, entry: Any) -> str:
    about = {"place": place, "name": entry.data.name, "sex": entry.data.sex, "all_causes": entry.data._all_causes}
    about |= {"reference": entry.reference, "notes": entry.data.notes, "suppressed_below": entry.data.suppressed_below}
    about |= {"reader_warnings": entry.data.warnings, "shows_zeros": entry.data._shows_zeros}
    return json.dumps(about | {name: getattr(entry.record, name) for name in _FACTS})


def _named_arrays(record: Record) -> dict[str, Any]:
    """Such as origin.0.system.transition and origin.0.slopes.curve.b."""
    origins = []
    for origin in record.origins:
        (emission, system), values = origin.values.form, origin.values._asdict() | {"form": None}
        origins.append(origin._asdict() | emission._asdict() | values | {"values": None, "system": system})
    pairs = jax.tree.leaves_with_path({"origin": origins, "state_space": record.state_space})
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in pairs}


def _axes(stacked: np.ndarray) -> tuple[str, ...]:
    return "fit", *(f"axis{place}_{size}" for place, size in enumerate(stacked.shape[1:]))


def _origin(saved: dict[str, Any]) -> Origin:
    emission = Emission(*(saved.get(name, {}) for name in Emission._fields))
    form = Form(emission, System(*map(saved["system"].get, System._fields)))
    values, slopes = Values(form, *(saved[name] for name in Values._fields[1:])), saved.get("slopes")
    rest = saved.get("state_cov"), slopes and Slopes(**slopes), saved.get("bounds"), float(saved["share"])
    return Origin(values, AgeGrid(**saved["grid"]), *rest)


def _entries(part: xr.DataTree, tree: xr.DataTree, migrate: Migration | None) -> dict[int, Entry]:
    about, entries = json.loads(part.attrs["about"]), {}
    labels = {axis: part.dataset[axis].values.tolist() for axis in _LABELS}
    tables = {str(name): table.values for name, table in part.data_vars.items()}
    blank = part.to_dataset()["deaths"].isel(fit=0, drop=True)
    for row, (name, arrays) in enumerate(zip(part.dataset["fit"].values.tolist(), _arrays(part, about), strict=True)):
        own, facts = {key: table[row] for key, table in tables.items()}, json.loads(tables["facts"][row])
        deaths, exposures = (blank.copy(deep=False, data=own[key]).rename(key) for key in ("deaths", "exposures"))
        all_causes = facts.get("all_causes", facts["extras"].get("all_causes", True))
        data = Mortality(deaths, exposures, facts.get("name", name), facts["sex"], own.get("weights"), all_causes)
        data = replace(
            data,
            notes=tuple(facts.get("notes", ())),
            warnings=tuple(facts.get("reader_warnings", ())),
            suppressed_below=facts.get("suppressed_below", 0),
            _shows_zeros=facts.get("shows_zeros", False),
        )
        if migrate and "layout" in about:
            origins = migrate(about["model"], data, about["origin"], arrays["origin"], own["states"])
        else:
            origins = [*map(_origin, arrays["origin"])]
        record = Record(
            **{key: facts[key] for key in _FACTS},
            **labels,
            **{key: own[key] for key in (*_TABLES, *_CELLS)},
            roots=own["roots"] @ np.array([1, 1j]),
            state_space=StateSpace(**arrays["state_space"]) if "state_space" in arrays else None,
            origins=origins,
        )
        posterior = tree.children.get(f"posterior_{facts['place']}")
        groups = {key: node.to_dataset() for key, node in posterior.children.items()} if posterior else None
        entries[facts["place"]] = Entry(
            name, about["model"], data, record, groups=groups, reference=facts.get("reference")
        )
    return entries


def _arrays(part: xr.DataTree, about: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Each fit's, as dicts and lists. Format 1 packed them into one vector."""
    if layout := about.get("layout"):
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in layout.values()])
        pieces = zip(layout.items(), np.split(part.dataset["internal"].values, ends[:-1], axis=1), strict=True)
        stacked = {path.replace("/", "."): values.reshape(len(values), *shape) for (path, shape), values in pieces}
    else:
        stacked = {str(name): own.values for name, own in part["arrays"].data_vars.items()}
    return (_nested({name: own[row] for name, own in stacked.items()}) for row in range(part.sizes["fit"]))


def _nested(flat: Mapping[str, Any]) -> Any:
    children: dict[str, dict[str, Any]] = defaultdict(dict)
    for path, array in flat.items():
        name, _, rest = path.partition(".")
        children[name][rest] = array
    found = {name: own[""] if "" in own else _nested(own) for name, own in children.items()}
    return [found[str(place)] for place in range(len(found))] if all(map(str.isdecimal, found)) else found
