"""StMoMoData and demogdata objects of R, as wide tables."""

from typing import Any

import numpy as np
import pandas as pd

from mortss._words import listing
from mortss.errors import DataError


def r_tables(objects: dict[str, Any]) -> list[tuple[str, pd.DataFrame]]:
    """By the objects' names. Data frames are taken as they are."""
    tables = [(str(name), table) for name, value in objects.items() for table in _tables(value)]
    if not tables:
        raise DataError(f"It holds no StMoMoData, demogdata or data frame, only {listing(objects) or 'one object'}.")
    return tables


def _tables(value: Any) -> list[pd.DataFrame]:
    if isinstance(value, pd.DataFrame):
        return [value]
    if isinstance(value, dict) and {"Dxt", "Ext", "ages", "years"} <= value.keys():
        matrices = {"deaths": value["Dxt"], f"{_word(value, 'type')} exposure": value["Ext"]}
        return [_wide(value, _word(value, "series"), what, own, "ages", "years") for what, own in matrices.items()]
    if isinstance(value, dict) and {"rate", "age", "year"} <= value.keys():
        if _word(value, "type") != "mortality":
            raise DataError(f"This demogdata object holds {_word(value, 'type')}, not mortality.")
        return [
            _wide(value, series, what, matrix, "age", "year")
            for key, what in (("rate", "rate"), ("pop", "exposure"))
            for series, matrix in (value.get(key) or {}).items()
        ]
    return []


def _word(value: dict, key: str) -> str:
    return "".join(map(str, np.ravel(value.get(key, ""))[:1]))


def _wide(value: dict, series: str, what: str, matrix: Any, ages: str, years: str) -> pd.DataFrame:
    labels = [f"{age:g}" for age in value[ages]]
    if hasattr(matrix, "dims") and str(matrix[matrix.dims[0]].values[-1]).endswith("+"):
        labels[-1] += "+"  # only the row names say that the last group is open
    names = {"population": _word(value, "label"), "sex": series, "measure": what}
    keys = pd.DataFrame({**{key: name for key, name in names.items() if name}, "age": labels})
    figures: Any = np.ma.filled(np.ma.array(getattr(matrix, "values", matrix), dtype=float), np.nan)
    return keys.join(pd.DataFrame(figures, columns=[f"{year:g}" for year in value[years]]))
