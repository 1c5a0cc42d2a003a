"""StMoMoData and demogdata objects of R, as wide tables."""

from typing import Any

import numpy as np
import pandas as pd

from mortss._words import listing
from mortss.data.labels import looks_open
from mortss.errors import DataError, note, warn


def r_tables(objects: dict[str, Any]) -> list[tuple[str, pd.DataFrame]]:
    """By the objects' names. Data frames are taken as they are."""
    tables = [(str(name), table) for name, value in objects.items() for table in _tables(value)]
    if not tables:
        raise DataError(f"It holds no StMoMoData, demogdata or data frame, only {listing(objects) or 'one object'}.")
    return tables


def r_dates(days: Any, attributes: Any) -> Any:
    """As text. R counts days from 1970, and plain numbers would pass for a spreadsheet's, which start in 1900."""
    return pd.to_datetime(_figures(days), unit="D").strftime("%Y-%m-%d").fillna("").to_numpy(str)


def _tables(value: Any) -> list[pd.DataFrame]:
    if isinstance(value, pd.DataFrame):
        return [value]
    if isinstance(value, dict) and {"Dxt", "Ext"} <= value.keys():
        value = _axes_from_names(value["Dxt"]) | value
        if not {"ages", "years"} <= value.keys():
            raise DataError("Dxt has no row and column names, and the list has no ages and years. Give either.")
        matrices = {"deaths": value["Dxt"], f"{_word(value, 'type')} exposure": value["Ext"]}
        labels = _age_labels(value["ages"], value["Ext"])
        return [_wide(value, _word(value, "series"), what, own, labels, "years") for what, own in matrices.items()]
    if isinstance(value, dict) and {"rate", "age", "year"} <= value.keys():
        if _word(value, "type") != "mortality":
            raise DataError(f"This demogdata object holds {_word(value, 'type')}, not mortality.")
        sizes = list((value.get("pop") or value["rate"]).values())
        labels = _age_labels(value["age"], sizes[0], bool(value.get("pop")))
        return [
            _wide(value, series, what, matrix, labels, "year")
            for key, what in (("rate", "rate"), ("pop", "exposure"))
            for series, matrix in (value.get(key) or {}).items()
        ]
    return []


def _word(value: dict, key: str) -> str:
    return "".join(map(str, np.ravel(value.get(key, ""))[:1]))


def _axes_from_names(matrix: Any) -> dict[str, Any]:
    if not hasattr(matrix, "dims") or not set(matrix.dims) <= set(matrix.coords):
        return {}
    return {"ages": matrix[matrix.dims[0]].values, "years": matrix[matrix.dims[1]].values}


def _age_labels(ages: Any, matrix: Any, of_people: bool = True) -> list[str]:
    """R's ages are numbers. Only the row names, or the last age's size, say that it is an open group."""
    labels = [age if isinstance(age, str) else f"{age:g}" for age in ages]
    if labels[-1].endswith("+") or not all(map(str.isdecimal, labels)):
        return labels
    if str(_axes_from_names(matrix).get("ages", [""])[-1]).endswith("+"):
        labels[-1] += "+"
    elif of_people and looks_open(np.array(labels, int), np.nansum(_figures(matrix), axis=1)):
        labels[-1] += "+"
        warn(f"The last age has more people than the one below, so it is read as the open group {labels[-1]}.")
    else:
        note(f"Nothing marks the last age, {labels[-1]}, as an open group.")
    return labels


def _figures(matrix: Any) -> Any:
    return np.ma.filled(np.ma.array(getattr(matrix, "values", matrix), dtype=float), np.nan)


def _wide(value: dict, series: str, what: str, matrix: Any, labels: list[str], years: str) -> pd.DataFrame:
    names = {"population": _word(value, "label"), "sex": series, "measure": what}
    keys = pd.DataFrame({**{key: name for key, name in names.items() if name}, "age": labels})
    return keys.join(pd.DataFrame(_figures(matrix), columns=[f"{float(year):g}" for year in value[years]]))
