"""The saved-fit format. docs/saved-fits.md describes it; a change to it needs a new version and a migration."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mortss._blocks import Chart
from mortss._files import PathLike, replacing
from mortss._structure import Parts
from mortss.curves.ages import AgeGrid
from mortss.data.mortality import Mortality
from mortss.errors import DataError
from mortss.forecast.paths import Origin
from mortss.results.record import Facts, Record
from mortss.results.textbook import StateSpace

FORMAT_VERSION = 1
_ORIGIN_ARRAYS = ("root", "state", "state_cov", "state_sensitivity")


class Entry(NamedTuple):
    """A population's fit, or the reason it has none."""

    name: str
    model: dict[str, Any]
    data: Mortality | None
    record: Record | None
    failure: str


class Saved(NamedTuple):
    entries: list[Entry]
    many: bool


def write(path: PathLike, saved: Saved) -> None:
    header = {"mortss_format": FORMAT_VERSION, "mortss_version": version("mortss"), "many": int(saved.many)}
    groups = {"/": xr.Dataset(attrs={**header, "populations": len(saved.entries)})}
    for number, entry in enumerate(saved.entries):
        groups |= {f"/population_{number}{name}": group for name, group in _groups(entry).items()}
    with replacing(path) as scratch:
        xr.DataTree.from_dict(groups).to_netcdf(scratch, engine="h5netcdf")


def read(path: PathLike) -> Saved:
    if not Path(path).is_file():
        raise DataError(f"{path} is not a file.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError):
        raise DataError(f"{path} is not a saved mortss fit, or it is damaged or cut short.") from None
    if "mortss_format" not in tree.attrs:
        raise DataError(f"{path} is a netCDF file, but not a saved mortss fit.")
    if tree.attrs["mortss_format"] != FORMAT_VERSION:
        raise DataError(
            f"{path} is in format {tree.attrs['mortss_format']}, and this mortss reads up to format "
            f"{FORMAT_VERSION}. Upgrade mortss."
        )
    try:
        entries = [_entry(tree[f"population_{number}"]) for number in range(tree.attrs["populations"])]
        return Saved(entries, bool(tree.attrs["many"]))
    except (KeyError, ValueError, TypeError) as error:
        raise DataError(f"{path} is damaged: part of the fit is missing ({error}).") from None


def _groups(entry: Entry) -> dict[str, xr.Dataset]:
    data, record = entry.data, entry.record
    if data is None or record is None:
        return {"": xr.Dataset(attrs={"name": entry.name, "failure": entry.failure})}
    tables = {
        "deaths": data.deaths,
        "exposures": data.exposures,
        "rates": record.rates,
        "residuals": record.residuals,
        "factors": _labelled(record.factors),
        "states": _labelled(record.states),
        "params": _labelled(record.params.rename_axis(columns="quantity")),
        "roots": (("root", "part"), np.stack([record.roots.real, record.roots.imag], axis=1)),
    }
    about = {"name": entry.name, "sex": data.sex, "model": json.dumps(entry.model)}
    origin = record.origin
    arrays = {
        "/origin": {name: getattr(origin, name) for name in _ORIGIN_ARRAYS},
        "/origin/grid": origin.grid._asdict(),
        "/state_space": record.state_space._asdict() if record.state_space else {},
    }
    for block, chart in origin.charts._asdict().items():
        arrays[f"/origin/{block}"] = {"chart_coords": chart.coords, **chart.anchor}
    head = xr.Dataset(attrs={**about, "facts": json.dumps(record.facts._asdict())})
    return {"": head, "/tables": xr.Dataset(tables)} | {name: _bare(group) for name, group in arrays.items()}


def _entry(node: Any) -> Entry:
    name = str(node.attrs["name"])
    if "failure" in node.attrs:
        return Entry(name, {}, None, None, node.attrs["failure"])
    tables = node["tables"].to_dataset()
    anchors = [_arrays(node[f"origin/{block}"]) for block in Parts._fields]
    charts = Parts(*(Chart(coords=anchor.pop("chart_coords"), anchor=anchor) for anchor in anchors))
    grid, matrices = _arrays(node["origin/grid"]), _arrays(node["state_space"])
    record = Record(
        facts=Facts(**json.loads(node.attrs["facts"])),
        params=tables["params"].to_pandas().rename_axis(columns=None),
        factors=tables["factors"].to_pandas(),
        states=tables["states"].to_pandas(),
        rates=tables["rates"].rename("rate"),
        residuals=tables["residuals"].rename("residual"),
        roots=tables["roots"].values @ np.array([1, 1j]),
        state_space=StateSpace(**matrices) if matrices else None,
        origin=Origin(charts=charts, grid=AgeGrid(grid["ages"], grid.get("weights")), **_arrays(node["origin"])),
    )
    data = Mortality(tables["deaths"], tables["exposures"], name, node.attrs["sex"])
    return Entry(name, json.loads(node.attrs["model"]), data, record, "")


def _labelled(frame: pd.DataFrame) -> xr.DataArray:
    return xr.DataArray(frame.to_numpy(), [(str(axis.name), np.array(axis.tolist())) for axis in frame.axes])


def _bare(arrays: dict[str, Any]) -> xr.Dataset:
    """Arrays whose axes have no meaning outside mortss. Stored flat, since netCDF has no empty axes."""
    return xr.Dataset(
        {
            name: (f"{name}_element", np.append(np.ravel(array), 0.0), {"shape": json.dumps(np.shape(array))})
            for name, array in arrays.items()
            if array is not None
        }
    )


def _arrays(node: Any) -> dict[str, Any]:
    return {name: array.values[:-1].reshape(json.loads(array.attrs["shape"])) for name, array in node.data_vars.items()}
