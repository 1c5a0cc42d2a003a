"""The saved-fit format. docs/saved-fits.md describes it; a change to it needs a new version and a migration."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import jax
import numpy as np
import xarray as xr

from mortss._files import PathLike, replacing
from mortss.actuarial.bands import Band
from mortss.core.observation import Emission
from mortss.core.structure import Form
from mortss.curves.ages import AgeGrid
from mortss.data.batch import Batch, alike
from mortss.data.mortality import Mortality
from mortss.errors import DataError
from mortss.forecast.origin import Origin, Scenarios, Slopes, Values
from mortss.results import format_2
from mortss.results.checksum import checksum, verify
from mortss.results.normalised import StateSpace
from mortss.results.record import FACTS, LABELS, Records
from mortss.results.stack import Row, Stack, restacked
from mortss.runtime.trees import repeated, take
from mortss.statespace.system import System

FORMAT_VERSION = 3
_TABLES = {
    "factors": ("year", "factor"),
    "states": ("year", "state"),
    "loadings": ("row", "state"),
    "params": ("parameter", "quantity"),
}
_CELLS = ("rates", "residuals")
_SHARED = (
    "method",
    "reference",
    "sex",
    "all_causes",
    "notes",
    "reader_warnings",
    "suppressed_below",
    "shows_zeros",
    "bands",
)


class Part(NamedTuple):
    """A stack as it is read, with its model still a specification."""

    spec: dict[str, Any]
    stack: Stack
    places: list[int]  # of its fits in the file
    names: list[str]
    reference: int | None  # the place of the fit that they lean on


class Saved(NamedTuple):
    parts: list[Part]
    failures: dict[int, tuple[str, str]]  # by place: the population, and why it has no fit
    populations: int  # their number; any later places hold references
    many: bool


# From a format-1 fit's model, data, kind of origin, internal arrays and fitted states, to its origins.
Migration = Callable[[dict[str, Any], Mortality, str, dict[str, Any], np.ndarray], list[Origin]]


def write(path: PathLike, outcomes: Mapping[str, Row | str], many: bool) -> None:
    """`outcomes` has each population's fit, or the reason it has none."""
    names = list(outcomes)
    failures = [[place, name, why] for place, (name, why) in enumerate(outcomes.items()) if isinstance(why, str)]
    waiting = restacked({place: row for place, row in enumerate(outcomes.values()) if isinstance(row, Row)})
    references: dict[int, int] = {}
    groups: dict[str, xr.Dataset] = {}
    for number, (places, stack) in enumerate(waiting):  # which grows by each reference that is met
        leans_on = stack.records.reference
        if leans_on is not None and id(leans_on) not in references:
            references[id(leans_on)] = len(names)
            waiting.append(([len(names)], leans_on._as_row().stack))
            names.append(leans_on.data.name)
        tables = _tables(stack, places, [names[place] for place in places], references.get(id(leans_on)))
        groups[f"/part_{number}"] = tables.assign_attrs(about=json.dumps({"model": stack.model._spec()}))
        arrays = _named_arrays(stack.records)
        groups[f"/part_{number}/arrays"] = xr.Dataset({name: (_axes(array), array) for name, array in arrays.items()})
        for place, posterior in zip(places, stack.posteriors or (), strict=False):
            groups |= {f"/posterior_{place}/{name}": group for name, group in posterior.items()}
    header = {"mortss_format": FORMAT_VERSION, "mortss_version": version("mortss"), "many": int(many)}
    header |= {"checksum": "sha256", "fits": len(outcomes), "failures": json.dumps(failures)}
    groups["/"] = xr.Dataset(attrs=header)
    tree = xr.DataTree.from_dict(groups)
    content = tree.to_netcdf(engine="h5netcdf")  # in memory: on a full disk HDF5 crashes
    for node in list(tree.subtree):
        node.orphan()  # or their links would keep the arrays until garbage is next collected
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(content)
        file.write(checksum(content))


def read(path: PathLike, migrate: Migration | None = None) -> Saved:
    if not Path(path).is_file():
        raise DataError(f"{path} is not a file.")
    known = [1, 2, FORMAT_VERSION] if migrate else [FORMAT_VERSION]
    verified = verify(Path(path))
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False, phony_dims="sort") as opened:
            tree = opened.load() if opened.attrs.get("mortss_format") in known else opened
    except (OSError, ValueError, KeyError, RuntimeError, TypeError):
        raise DataError(f"{path} is not a saved mortss fit, or it is damaged or cut short.") from None
    if "mortss_format" not in tree.attrs:
        raise DataError(f"{path} is a netCDF file, but not a saved mortss fit.")
    if (found := tree.attrs["mortss_format"]) not in known:
        advice = "" if found in (1, 2) else " Upgrade mortss."
        raise DataError(f"{path} is in format {found}, and this mortss writes format {FORMAT_VERSION}.{advice}")
    if "checksum" in tree.attrs and not verified:
        raise DataError(f"{path} has lost its checksum: it is damaged or cut short, or another program has changed it.")
    try:
        failures = {place: (name, why) for place, name, why in json.loads(tree.attrs["failures"])}
        groups = [group for name, group in tree.children.items() if name.startswith("part_")]
        parts = [part for group in groups for part in _parts(group, tree, migrate)]
        places = {*failures, *(place for part in parts for place in part.places)}
        needed = {*range(tree.attrs["fits"]), *(part.reference for part in parts if part.reference is not None)}
        if lost := needed - places:
            raise KeyError(min(lost))
        return Saved(parts, failures, int(tree.attrs["fits"]), bool(tree.attrs["many"]))
    except (LookupError, ValueError, TypeError) as error:
        raise DataError(f"{path} is damaged: part of the fit is missing ({error}).") from None


def _tables(stack: Stack, places: list[int], names: list[str], reference: int | None) -> xr.Dataset:
    data = stack.data
    records = stack.records
    cells = data.labels.deaths
    tables: dict[str, Any] = {name: (dims, getattr(records, name)) for name, dims in _TABLES.items()}
    tables |= {name: (cells.dims, getattr(records, name)) for name in _CELLS}
    tables["deaths"] = cells.dims, data.deaths
    tables["exposures"] = cells.dims, data.exposures
    tables["roots"] = ("root", "part"), np.stack([records.roots.real, records.roots.imag], axis=2)
    if data._weights is not None:
        tables["weights"] = cells.dims, data._weights
    shared = {
        "method": records.method,
        "reference": reference,
        "sex": data.labels.sex,
        "all_causes": data.labels._all_causes,
        "notes": data.labels.notes,
        "reader_warnings": data.labels.warnings,
        "suppressed_below": data.suppressed_below,
        "shows_zeros": data.labels._shows_zeros,
        "bands": data.labels._bands,
    }
    columns = {"place": places, "name": data.names} | {name: getattr(records, name) for name in FACTS}
    facts = [json.dumps(shared | dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]
    tables["facts"] = (), np.array(facts, object)
    labels = {"fit": names} | {axis: getattr(records, axis) for axis in LABELS}
    coords = {axis: np.array(values, object if values else str) for axis, values in labels.items()}
    return xr.Dataset(
        {name: (("fit", *dims), values) for name, (dims, values) in tables.items()}, {**cells.coords, **coords}
    )


def _named_arrays(records: Records) -> dict[str, Any]:
    """Such as origin.0.system.transition and origin.0.slopes.curve.b."""
    origins = []
    for origin in records.origins:
        emission, system = origin.values.form
        values = origin.values._asdict() | {"form": None}
        origins.append(origin._asdict() | emission._asdict() | values | {"values": None, "system": system})
    # A parameter's name may hold a population's, and so any character.
    estimates = {quote(name, safe="").replace(".", "%2E"): value for name, value in (records.estimates or {}).items()}
    pairs = jax.tree.leaves_with_path({"origin": origins, "state_space": records.state_space, "estimates": estimates})
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in pairs}


def _axes(stacked: np.ndarray) -> tuple[str, ...]:
    return "fit", *(f"axis{place}_{size}" for place, size in enumerate(stacked.shape[1:]))


def _origin(saved: dict[str, Any]) -> Origin:
    grid = AgeGrid(**saved["grid"])
    curve, noise, effects = (saved.get(name, {}) for name in Emission._fields)
    form = Form(
        Emission(format_2.curve_of(curve, grid), noise, effects), System(*map(saved["system"].get, System._fields))
    )
    return Origin(
        values=Values(form, *(saved[name] for name in Values._fields[1:])),
        grid=grid,
        state_cov=saved.get("state_cov"),
        slopes=Slopes(**saved["slopes"]) if "slopes" in saved else None,
        bounds=saved.get("bounds"),
        share=saved["share"],
        scenarios=Scenarios(**saved["scenarios"]) if "scenarios" in saved else None,
    )


def _parts(group: xr.DataTree, tree: xr.DataTree, migrate: Migration | None) -> Iterator[Part]:
    """One group may hold several stacks, since each of its fits has facts of its own."""
    about = json.loads(group.attrs["about"])
    every_fact = [json.loads(text) for text in group.dataset["facts"].values]
    every_table = {str(name): table.values for name, table in group.data_vars.items()}
    every_array = _arrays(group, about)
    is_format_1 = migrate is not None and "layout" in about
    keys = [json.dumps([facts.get(name) for name in _SHARED]) for facts in every_fact]
    for rows in alike(range(len(keys)) if is_format_1 else keys):
        facts = [every_fact[row] for row in rows]
        tables = take(every_table, rows)
        arrays = _nested(take(every_array, rows))
        names = group.dataset["fit"].values[rows].tolist()
        data = _batch(group, tables, facts, names)
        if migrate is not None and is_format_1:
            saved = take(arrays["origin"], 0)
            origins = repeated(migrate(about["model"], data.first, about["origin"], saved, tables["states"][0]), 1)
        else:
            origins = [*map(_origin, arrays["origin"])]
        columns: dict[str, Any] = {name: [row[name] for row in facts] for name in FACTS}
        columns |= {axis: group.dataset[axis].values.tolist() for axis in LABELS}
        columns |= {name: tables[name] for name in (*_TABLES, *_CELLS)}
        records = Records(
            method=facts[0]["method"],
            roots=tables["roots"] @ np.array([1, 1j]),
            estimates={unquote(name): value for name, value in arrays.get("estimates", {}).items()} or None,
            state_space=StateSpace(**arrays["state_space"]) if "state_space" in arrays else None,
            origins=origins,
            **columns,
        )
        places = [row["place"] for row in facts]
        nodes = [tree.children[name] for place in places if (name := f"posterior_{place}") in tree.children]
        posteriors = [{name: child.to_dataset() for name, child in node.children.items()} for node in nodes]
        stack = Stack(None, data, records, posteriors or None)
        yield Part(about["model"], stack, places, names, facts[0].get("reference"))


def _batch(group: xr.DataTree, tables: dict[str, Any], facts: list[dict[str, Any]], names: list[str]) -> Batch:
    first = facts[0]
    blank = group.to_dataset()["deaths"].isel(fit=0, drop=True)
    labels = Mortality(
        deaths=blank.copy(deep=False, data=tables["deaths"][0]),
        exposures=blank.copy(deep=False, data=tables["exposures"][0]).rename("exposures"),
        sex=first["sex"],
        notes=tuple(first.get("notes", ())),
        warnings=tuple(first.get("reader_warnings", ())),
        suppressed_below=first.get("suppressed_below", 0),
        _all_causes=first.get("all_causes", first["extras"].get("all_causes", True)),
        _shows_zeros=first.get("shows_zeros", False),
        _bands={name: Band(*band) for name, band in first.get("bands", {}).items()},
    )
    names = [row.get("name", name) for row, name in zip(facts, names, strict=True)]
    no_shocks = np.zeros((len(names), len(labels.years)), bool)
    return Batch(labels, names, tables["deaths"], tables["exposures"], tables.get("weights"), no_shocks)


def _arrays(group: xr.DataTree, about: dict[str, Any]) -> dict[str, Any]:
    """By their dotted names. Format 1 packed them into one vector."""
    if not (layout := about.get("layout")):
        return {str(name): array.values for name, array in group["arrays"].data_vars.items()}
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in layout.values()])
    pieces = zip(layout.items(), np.split(group.dataset["internal"].values, ends[:-1], axis=1), strict=True)
    return {path.replace("/", "."): values.reshape(len(values), *shape) for (path, shape), values in pieces}


def _nested(flat: Mapping[str, Any]) -> Any:
    children: dict[str, dict[str, Any]] = defaultdict(dict)
    for path, array in flat.items():
        name, _, rest = path.partition(".")
        children[name][rest] = array
    found = {name: own[""] if "" in own else _nested(own) for name, own in children.items()}
    return [found[str(place)] for place in range(len(found))] if all(map(str.isdecimal, found)) else found
